"""The space in which errors are about symmetric, and the members summed up in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.kernels import frozen, summing_kernel
from models.method import Case

POWER = 2 / 3
_THIRDS = np.array([1, 3, 5]) / 6


class Summary(NamedTuple):
    """Each is `(cell, expert)`, and NaN where the expert is absent."""

    mean: np.ndarray
    spread: np.ndarray
    """The standard deviation of the members."""


@dataclass(frozen=True)
class Space:
    """The variable itself or, if it is bounded, its excess to the `POWER`. Negative values stand for the bound."""

    bound: float | None = None

    def enter(self, values: np.ndarray) -> np.ndarray:
        return values if self.bound is None else np.maximum(values - self.bound, 0) ** POWER

    def leave(self, values: np.ndarray) -> np.ndarray:
        if self.bound is None:
            return values
        excess = np.maximum(values, 0)
        return self.bound + excess * np.sqrt(excess)  # the inverse of `POWER`, and much faster than a power

    def summarise(self, case: Case) -> Summary:
        moments = np.empty((2, case.rows, len(case.members)))
        for expert, members in enumerate(case.members):
            _take_moments(frozen(self.enter(members), np.float32), expert, moments)
        return Summary(*moments)

    def impute(self, observation: np.ndarray, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        """Equally likely values `(cell, draw)` of an observation in this space.

        One at the bound could be any negative value, so it is drawn from that part of a logistic forecast.
        """
        seen = self.enter(observation.astype(np.float64))[:, None]
        if self.bound is None:
            return seen
        centre, scale = centre[:, None], width[:, None] / np.log(4)
        log_levels = np.log(_THIRDS) - np.logaddexp(0, centre / scale)
        return np.where(seen == 0, centre + scale * (log_levels - np.log1p(-np.exp(log_levels))), seen)


@summing_kernel
def _take_moments(members: np.ndarray, expert: int, moments: np.ndarray) -> None:
    for cell in range(len(members)):
        count = members.shape[1]
        while count and np.isnan(members[cell, count - 1]):
            count -= 1
        first = np.float64(members[cell, 0]) if count else 0.0
        total = squares = 0.0
        for rank in range(count):
            departure = members[cell, rank] - first
            total += departure
            squares += departure * departure
        moments[0, cell, expert] = first + total / count
        moments[1, cell, expert] = np.sqrt(abs(squares / count - (total / count) ** 2))
