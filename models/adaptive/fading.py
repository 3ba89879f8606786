"""Sums over past rounds that fade with age. They add up in any order, and a round can be taken out again."""

from dataclasses import dataclass

import numpy as np

from models.kernels import frozen, kernel
from models.method import Arrays


@dataclass(frozen=True)
class Tally:
    """Weighted sums and their weights, each `(cell, column)`."""

    total: np.ndarray
    count: np.ndarray

    def mean(self, prior: np.ndarray | float = 0.0, weight: np.ndarray | float = 1e-6) -> np.ndarray:
        """The mean, with `prior` counted `weight` times."""
        return (self.total + weight * prior) / (self.count + weight)

    def aged(self, half_lives: np.ndarray) -> "Tally":
        """The tally as it will be after this many half-lives without an observation."""
        kept = np.exp2(-half_lives)
        return Tally(kept * self.total, kept * self.count)


@dataclass(frozen=True)
class Averages:
    """Keeps one entry of a state: running means of some columns, at each of several half-lives."""

    name: str
    half_lives: tuple[float, ...]
    """In rounds."""

    def start(self, cells: int, columns: int) -> Arrays:
        return {self.name: np.zeros((cells, len(self.half_lives), 2, columns), np.float32)}

    def read(self, state: Arrays) -> list[Tally]:
        """A tally for each half-life, as of the latest round learned."""
        return [Tally(*each) for each in state[self.name].transpose(1, 2, 0, 3).astype(np.float64, order="C")]

    def add(self, state: Arrays, values: np.ndarray, weights: np.ndarray, advance: np.ndarray) -> None:
        """Count, in place, the `values` that are not NaN. `weights` is `(cell, 1)` or `(cell, column)`.

        `advance` is how many rounds the case lies after the cell's latest, negative if it is late. Where it is
        NaN the cell is left alone.
        """
        _add(state[self.name], frozen(values), frozen(weights), frozen(advance), frozen(np.array(self.half_lives)))


@kernel
def _add(
    sums: np.ndarray, values: np.ndarray, weights: np.ndarray, advance: np.ndarray, half_lives: np.ndarray
) -> None:
    for cell in range(len(sums)):
        if np.isnan(advance[cell]):
            continue
        for pace in range(len(half_lives)):
            faded = np.exp2(-abs(advance[cell]) / half_lives[pace])
            kept, gain = (faded, 1.0) if advance[cell] > 0 else (1.0, faded)
            for column in range(sums.shape[3]):
                value = weight = 0.0
                if column < values.shape[1] and not np.isnan(values[cell, column]):
                    value, weight = values[cell, column], gain * weights[cell, min(column, weights.shape[1] - 1)]
                sums[cell, pace, 0, column] = kept * sums[cell, pace, 0, column] + weight * value
                sums[cell, pace, 1, column] = max(kept * sums[cell, pace, 1, column] + weight, 0.0)
