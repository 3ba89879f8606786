"""Sums over past rounds that fade with age. They add up in any order, and a round can be taken out again."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.kernels import frozen, kernel
from models.method import Arrays


class WeightedSums(NamedTuple):
    """Weighted sums and their weights, each `(cell, column)`."""

    total: np.ndarray
    count: np.ndarray  # type: ignore[assignment]

    @property
    def first(self) -> "WeightedSums":
        return WeightedSums(self.total[:, :1], self.count[:, :1])

    def mean(self, prior: np.ndarray | float = 0.0, weight: np.ndarray | float = 1e-6) -> np.ndarray:
        """The mean, with `prior` counted `weight` times."""
        return (self.total + weight * prior) / (self.count + weight)

    def aged(self, half_lives: np.ndarray) -> "WeightedSums":
        """The sums as they will be after this many half-lives without an observation."""
        kept = np.exp2(-half_lives)
        return WeightedSums(kept * self.total, kept * self.count)


@dataclass(frozen=True)
class Averages:
    """Keeps one entry of a state: running means of some columns, at each of several half-lives."""

    name: str
    half_lives: tuple[float, ...]
    """In rounds."""

    def start(self, cells: int, columns: int) -> Arrays:
        return {self.name: np.zeros((cells, len(self.half_lives), 2, columns), np.float32)}

    def read(self, state: Arrays) -> list[WeightedSums]:
        """The sums for each half-life, as of the latest round learned."""
        return [
            WeightedSums(total.T, count.T)
            for total, count in state[self.name].transpose(1, 2, 3, 0).astype(np.float64, order="C")
        ]

    def add(self, state: Arrays, values: np.ndarray, weights: np.ndarray, advance: np.ndarray) -> None:
        """Count, in place, the `values` that are not NaN. `weights` is `(cell, 1)` or `(cell, column)`.

        `advance` is how many rounds the case lies after the cell's latest, negative if it is late. Where it is
        NaN the cell is left alone.
        """
        _add(state[self.name], frozen(values.T), frozen(weights.T), frozen(advance), frozen(np.array(self.half_lives)))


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
                if column < len(values) and not np.isnan(values[column, cell]):
                    value, weight = values[column, cell], gain * weights[min(column, len(weights) - 1), cell]
                sums[cell, pace, 0, column] = kept * sums[cell, pace, 0, column] + weight * value
                sums[cell, pace, 1, column] = max(kept * sums[cell, pace, 1, column] + weight, 0.0)
