"""Ridge regressions that forget, with a prior that the whole domain teaches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.adaptive.blend import weigh
from models.kernels import frozen, kernel, summing_kernel
from models.method import Arrays

LOCAL_SHARE = 0.75
"""Of a prior's deviation, the part that is left to each cell once the domain has been fitted."""


class Prior(NamedTuple):
    """What a coefficient is expected to be, before any data."""

    mean: float
    deviation: float


class Ridge:
    """Keeps one entry of a state: the lower triangle of Σ w zzᵀ with z = (target, predictors).

    New predictors go last, so a state is widened by appending zeros.
    """

    def __init__(self, name: str, half_life: float, priors: Sequence[Prior]) -> None:
        self.name, self.half_life = name, half_life
        self.means, deviations = np.array(priors).T
        self.precisions = deviations**-2.0

    def start(self, cells: int) -> Arrays:
        size = len(self.means) + 1
        return {self.name: np.zeros((cells, size * (size + 1) // 2), np.float32)}

    def predict(self, state: Arrays, predictors: np.ndarray, domain: Arrays | None) -> np.ndarray:
        """`(cell, 1)`. The fit to the `domain`, which has a row for each lead, is the prior of each cell's own."""
        means, precisions = self.means[None], self.precisions[None]
        if domain is not None:
            means = _fit(domain[self.name], means, precisions)
            precisions = precisions / np.where(domain["cells"] > 0, LOCAL_SHARE**2, 1)[:, None]
        return weigh(predictors, _fit(state[self.name], means, precisions))

    def add(
        self, state: Arrays, predictors: np.ndarray, target: np.ndarray, weights: np.ndarray, advance: np.ndarray
    ) -> None:
        """Count a round in place, as `Averages.add` does. The weights are inverse variances."""
        rows = np.zeros((len(predictors), len(self.means) + 1))
        rows[:, :1], rows[:, 1 : predictors.shape[1] + 1] = target, predictors
        _add(state[self.name], frozen(rows), frozen(weights[:, 0]), frozen(advance / self.half_life))


def _fit(sums: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    coefficients = np.empty((len(sums), means.shape[1]))
    _solve(frozen(sums, np.float32), frozen(means), frozen(precisions), coefficients)
    return coefficients


@kernel
def _add(sums: np.ndarray, rows: np.ndarray, weights: np.ndarray, half_lives: np.ndarray) -> None:
    for cell in range(len(sums)):
        if np.isnan(half_lives[cell]):
            continue
        faded = np.exp2(-abs(half_lives[cell]))
        kept, gain = (faded, weights[cell]) if half_lives[cell] > 0 else (1.0, faded * weights[cell])
        for row in range(rows.shape[1]):
            for column in range(row + 1):
                place = np.uint64(row * (row + 1) // 2 + column)
                sums[cell, place] = kept * sums[cell, place] + gain * rows[cell, row] * rows[cell, column]


@summing_kernel
def _solve(sums: np.ndarray, all_means: np.ndarray, all_precisions: np.ndarray, coefficients: np.ndarray) -> None:
    """Cholesky's method. The diagonal is raised by more than float32's rounding, and holds its own inverse."""
    size = all_means.shape[1]
    lower = np.empty((size, size))
    for cell in range(len(sums)):
        lead = cell * len(all_means) // len(sums)
        solution, means, precisions = coefficients[cell], all_means[lead], all_precisions[lead]
        for row in range(size):
            start = (row + 1) * (row + 2) // 2
            for column in range(row + 1):
                total = np.float64(sums[cell, start + 1 + column])
                if column == row:
                    total = total * (1 + 1e-5) + precisions[row]
                for inner in range(column):
                    total -= lower[row, inner] * lower[column, inner]
                lower[row, column] = (
                    total * lower[column, column] if column < row else 1 / np.sqrt(max(total, precisions[row]))
                )
            total = sums[cell, start] + precisions[row] * means[row]
            for inner in range(row):
                total -= lower[row, inner] * solution[inner]
            solution[row] = total * lower[row, row]
        for row in range(size - 1, -1, -1):
            solution[row] *= lower[row, row]
            for inner in range(row):
                solution[inner] -= lower[row, inner] * solution[row]
