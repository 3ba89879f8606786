"""Exponentially weighted running means, kept as a sum and its weight.

A round counts 2^(-age / half-life), where its age runs to the row's newest observation. So rounds add up in any order,
and one can be taken out again by adding it with a negative weight.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.kernels import frozen, kernel
from models.method import Arrays

_TOTAL, _COUNT = 0, 1


class WeightedSums(NamedTuple):
    """Weighted sums and their weights, each `(row, column)`."""

    total: np.ndarray
    count: np.ndarray  # type: ignore[assignment]

    @property
    def first(self) -> "WeightedSums":
        """The first column alone."""
        return WeightedSums(self.total[:, :1], self.count[:, :1])

    def mean(self, prior: np.ndarray | float = 0.0, weight: np.ndarray | float = 1e-6) -> np.ndarray:
        """The mean, as if `prior` had been seen in `weight` more rounds. This is the posterior mean of a Gaussian."""
        return (self.total + weight * prior) / (self.count + weight)

    def aged(self, half_lives: np.ndarray) -> "WeightedSums":
        """The sums as they will be after this many half-lives without an observation."""
        kept = np.exp2(-half_lives)
        return WeightedSums(kept * self.total, kept * self.count)


@dataclass(frozen=True)
class Averages:
    """Keeps one array of a state, `(row, half-life, total or count, column)`."""

    name: str
    half_lives: tuple[float, ...]
    """In rounds."""

    def start(self, rows: int, columns: int) -> Arrays:
        return {self.name: np.zeros((rows, len(self.half_lives), 2, columns), np.float32)}

    def read(self, state: Arrays) -> list[WeightedSums]:
        """The sums for each half-life, as of the latest round learned."""
        rows_last = state[self.name].transpose(1, 2, 3, 0).astype(np.float64, order="C")
        return [WeightedSums(total.T, count.T) for total, count in rows_last]

    def add(self, state: Arrays, values: np.ndarray, weights: np.ndarray, advance: np.ndarray) -> None:
        """Count, in place, the `values` that are not NaN. `weights` is `(row, 1)` or `(row, column)`.

        `advance` is how many rounds the case lies after the row's latest, and is negative if the case is late. A row
        where it is NaN is left alone. Columns that `values` lacks at its end count as NaN.
        """
        _add(state[self.name], frozen(values.T), frozen(weights.T), frozen(advance), frozen(np.array(self.half_lives)))


@kernel
def _add(
    sums: np.ndarray, values: np.ndarray, weights: np.ndarray, advance: np.ndarray, half_lives: np.ndarray
) -> None:
    for row in range(len(sums)):
        if np.isnan(advance[row]):
            continue
        for pace in range(len(half_lives)):
            faded = np.exp2(-abs(advance[row]) / half_lives[pace])
            # A newer round fades the sums. A late round is faded itself.
            kept, gain = (faded, 1.0) if advance[row] > 0 else (1.0, faded)
            for column in range(sums.shape[3]):
                value = weight = 0.0
                if column < len(values) and not np.isnan(values[column, row]):
                    value = values[column, row]
                    weight = gain * weights[min(column, len(weights) - 1), row]
                sums[row, pace, _TOTAL, column] = kept * sums[row, pace, _TOTAL, column] + weight * value
                # Taking a round back must not leave a count that rounding has made negative.
                sums[row, pace, _COUNT, column] = max(kept * sums[row, pace, _COUNT, column] + weight, 0.0)
