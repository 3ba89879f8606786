"""Ridge regressions that forget, with a prior that the whole domain teaches."""

from dataclasses import dataclass

import numpy as np

from models.kernels import frozen, kernel, summing_kernel
from models.method import Arrays


@dataclass(frozen=True)
class Ridge:
    """Keeps one entry of a state: for each half-life, the lower triangle of Σ w zzᵀ with z = (target, features).

    New features go last, so a state is widened by appending zeros.
    """

    name: str
    half_lives: tuple[float, ...]
    """In rounds."""
    means: np.ndarray
    """Of the coefficients, before any data."""
    deviations: np.ndarray
    """`(half-life, feature)`: how far from `means` they are expected to lie."""

    def start(self, cells: int) -> Arrays:
        size = len(self.means) + 1
        return {self.name: np.zeros((cells, len(self.half_lives), size * (size + 1) // 2), np.float32)}

    def predict(self, state: Arrays, features: np.ndarray, domain: np.ndarray | None) -> np.ndarray:
        """`(cell, half-life)`. The fit to the sums `domain` is the prior of each cell's own."""
        means = np.tile(self.means, (len(self.half_lives), 1))
        if domain is not None:
            means = self._fit(domain[None], means)[0]
        return np.einsum("chf,cf->ch", self._fit(state[self.name], means), features)

    def add(
        self, state: Arrays, features: np.ndarray, target: np.ndarray, weights: np.ndarray, advance: np.ndarray
    ) -> None:
        """Count a round in place, as `Averages.add` does. The weights are inverse variances."""
        rows = np.zeros((len(features), len(self.means) + 1))
        rows[:, 0], rows[:, 1 : features.shape[1] + 1] = target, features
        _add(state[self.name], frozen(rows), frozen(weights), frozen(advance), frozen(np.array(self.half_lives)))

    def _fit(self, sums: np.ndarray, means: np.ndarray) -> np.ndarray:
        coefficients = np.empty((len(sums), *means.shape))
        _solve(frozen(sums, np.float32), frozen(means), frozen(self.deviations**-2.0), coefficients)
        return coefficients


@kernel
def _add(sums: np.ndarray, rows: np.ndarray, weights: np.ndarray, advance: np.ndarray, half_lives: np.ndarray) -> None:
    products = np.empty(sums.shape[2])
    for cell in range(len(sums)):
        if np.isnan(advance[cell]):
            continue
        place = 0
        for row in range(rows.shape[1]):
            for column in range(row + 1):
                products[place] = weights[cell] * rows[cell, row] * rows[cell, column]
                place += 1
        for pace in range(len(half_lives)):
            faded = np.exp2(-abs(advance[cell]) / half_lives[pace])
            kept, gain = (faded, 1.0) if advance[cell] > 0 else (1.0, faded)
            for place in range(len(products)):
                sums[cell, pace, place] = kept * sums[cell, pace, place] + gain * products[place]


@summing_kernel
def _solve(sums: np.ndarray, means: np.ndarray, precisions: np.ndarray, coefficients: np.ndarray) -> None:
    size = means.shape[1]
    lower = np.empty((size, size))
    for cell in range(len(sums)):
        for pace in range(len(means)):
            solution = coefficients[cell, pace]
            for row in range(size):
                start = (row + 1) * (row + 2) // 2
                for column in range(row + 1):
                    total = np.float64(sums[cell, pace, start + 1 + column])
                    if column == row:
                        total = total * (1 + 1e-5) + precisions[pace, row]
                    for inner in range(column):
                        total -= lower[row, inner] * lower[column, inner]
                    lower[row, column] = (
                        total * lower[column, column] if column < row else max(total, precisions[pace, row]) ** -0.5
                    )
                total = sums[cell, pace, start] + precisions[pace, row] * means[pace, row]
                for inner in range(row):
                    total -= lower[row, inner] * solution[inner]
                solution[row] = total * lower[row, row]
            for row in range(size - 1, -1, -1):
                solution[row] *= lower[row, row]
                for inner in range(row):
                    solution[inner] -= lower[row, inner] * solution[row]
