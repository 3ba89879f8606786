"""The space in which errors are about symmetric, and the members summed up in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.kernels import frozen, summing_kernel
from models.method import Case, Setup

POWER = 2 / 3
_THIRDS = np.array([1, 3, 5]) / 6


class Moments(NamedTuple):
    """Each is `(cell, expert)`, and but for the size NaN where the expert is absent."""

    mean: np.ndarray
    spread: np.ndarray
    """The standard deviation of the members."""
    median: np.ndarray
    size: np.ndarray


@dataclass(frozen=True)
class Space:
    """The variable itself or, for an amount, its excess to the `POWER`. Values beyond a bound stand for the bound."""

    lower: float | None = None
    upper: float | None = None

    @classmethod
    def of(cls, setup: Setup) -> "Space":
        return cls(setup.lower_bound, setup.upper_bound)

    @property
    def floor(self) -> float | None:
        """The bound of an amount such as rain or wind speed, which has only a lower one."""
        return self.lower if self.upper is None else None

    def enter(self, values: np.ndarray) -> np.ndarray:
        return self._clip(values) if self.floor is None else np.maximum(values - self.floor, 0) ** POWER

    def leave(self, values: np.ndarray) -> np.ndarray:
        if self.floor is None:
            return self._clip(values)
        excess = np.maximum(values, 0)
        return self.floor + excess * np.sqrt(excess)  # the inverse of `POWER`, and much faster than a power

    def summarise(self, case: Case) -> Moments:
        moments = np.empty((4, len(case.members), case.rows))
        for expert, members in enumerate(case.members):
            _take_moments(frozen(self.enter(members), np.float32), expert, moments)
        return Moments(*moments.transpose(0, 2, 1))

    def impute(self, observation: np.ndarray, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
        """Equally likely values `(cell, draw)` of an observation in this space.

        One at a bound could be any value beyond it, so it is drawn from that part of a logistic forecast.
        """
        draws = seen = self.enter(observation.astype(np.float64))[:, None]
        for bound, side in (self.lower, 1), (self.upper, -1):
            if bound is not None:
                edge, scale = self.enter(np.array(bound)), side * width[:, None] / np.log(4)
                log_levels = np.log(_THIRDS) - np.logaddexp(0, (centre[:, None] - edge) / scale)
                beyond = centre[:, None] + scale * (log_levels - np.log1p(-np.exp(log_levels)))
                draws = np.where(seen == edge, beyond, draws)
        return draws

    def _clip(self, values: np.ndarray) -> np.ndarray:
        return values if self.upper is None else values.clip(self.lower, self.upper)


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
        moments[2, expert, cell] = (
            (members[cell, (count - 1) // 2] + members[cell, count // 2]) / 2 if count else np.nan
        )
        moments[3, expert, cell] = count
        moments[0, expert, cell] = first + total / count
        moments[1, expert, cell] = np.sqrt(abs(squares / count - (total / count) ** 2))
