"""The space in which a variable's errors are about symmetric, and a summary of the members in that space.

The errors of a magnitude or an amount grow with its value, so its excess over the minimum is raised to a power below 1.
Any other variable is modelled as it is. Bounds are treated as censoring, as in a Tobit model: the forecast distribution
runs on past a bound, and all that lies beyond it is the probability of the bound itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.declaration import Declaration
from models.kernels import frozen, summing_kernel
from models.method import Case

POWER = 2 / 3
"""A compromise between no transform and the square root. `Space.expand` is written for this value alone."""
_MIDDLES_OF_THIRDS = np.array([1, 3, 5]) / 6


class Moments(NamedTuple):
    """Each expert's members in a few numbers, as `(row, expert)`. An absent expert has size 0, and NaN otherwise."""

    mean: np.ndarray
    spread: np.ndarray
    """The standard deviation of the members."""
    median: np.ndarray
    size: np.ndarray


@dataclass(frozen=True)
class Space:
    """Maps a variable's values to those that are modelled, and back. The bounds are in the variable's unit."""

    lower: float | None = None
    upper: float | None = None
    floor: float | None = None
    """The value from which the errors grow, which is `lower`. It is None unless the `POWER` applies."""

    @classmethod
    def of(cls, declaration: Declaration) -> "Space":
        lower, upper = _as_float32(declaration.minimum), _as_float32(declaration.maximum)
        errors_grow = declaration.family in ("magnitude", "amount")
        return cls(lower, upper, floor=lower if errors_grow else None)

    def enter(self, values: np.ndarray) -> np.ndarray:
        """From the variable's values to modelled ones. A value beyond a bound counts as the bound."""
        values = self.clip(values)
        if self.floor is None:
            return values
        return (values - self.floor) ** POWER

    def leave(self, modelled: np.ndarray) -> np.ndarray:
        """From modelled values to the variable's. What lies beyond a bound lands on it."""
        if self.floor is None:
            return self.clip(modelled)
        values = self.floor + self.expand(modelled)
        return values if self.upper is None else np.minimum(values, self.upper)

    @staticmethod
    def expand(modelled: np.ndarray) -> np.ndarray:
        """The excess over the floor that modelled values stand for, whatever the upper bound."""
        positive = np.maximum(modelled, 0)
        return positive * np.sqrt(positive)  # This is the power 3/2, and much faster.

    def clip(self, values: np.ndarray) -> np.ndarray:
        if self.lower is None and self.upper is None:
            return values
        return np.clip(values, self.lower, self.upper)

    def summarise(self, case: Case) -> Moments:
        moments = np.empty((len(Moments._fields), len(case.members), case.rows))
        for expert, members in enumerate(case.members):
            _take_moments(frozen(self.enter(members), np.float32), expert, moments)
        return Moments(*moments.transpose(0, 2, 1))

    def impute(self, observation: np.ndarray, centre: np.ndarray, mean_error: np.ndarray) -> np.ndarray:
        """Equally likely modelled values of each observation, as `(row, draw)`.

        An observation on a bound could be any value beyond it. Three quantiles of that tail of the forecast stand in
        for it, as in the expectation step of a censored regression. The forecast is taken to be logistic, with this
        `centre` and mean absolute error, because its tail has a closed form.
        """
        observation = observation.astype(np.float64)[:, None]
        draws = self.enter(observation)
        centre = centre[:, None]
        logistic_scale = mean_error[:, None] / np.log(4)
        if self.lower is not None:
            tail = _logistic_tail(self.enter(np.array(self.lower)), centre, logistic_scale)
            draws = np.where(observation <= self.lower, tail, draws)
        if self.upper is not None:
            tail = _logistic_tail(self.enter(np.array(self.upper)), centre, -logistic_scale)
            draws = np.where(observation >= self.upper, tail, draws)
        return draws


def error_from_data(past_error: np.ndarray, spread: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    """What stands in for the likely error of a variable that declares none. It is always above 0.

    It is the larger of the errors so far and the experts' spread, each of which is 0 while unknown. A lone single run
    has neither at first. It starts from a tenth of its forecast, or from one unit if it forecasts exactly 0.
    """
    size = abs(forecast)
    last_resort = np.where(size > 0, size / 10, 1)
    measured = np.maximum(past_error, spread)
    # Equal forecasts leave a spread of the size of float32's rounding, which measures nothing.
    return np.where(measured > 1e-6 * size + 1e-30, measured, last_resort)


def _as_float32(bound: float | None) -> float | None:
    """Values are stored as float32, so one that lies on a bound such as 0.1 equals only the rounded bound."""
    return None if bound is None else float(np.float32(bound))


def _logistic_tail(edge: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Quantiles of the part of a logistic distribution that lies below `edge`, or above it if `scale` is negative."""
    # Logarithms keep a far tail from underflowing.
    log_mass = -np.logaddexp(0, (centre - edge) / scale)
    log_levels = np.log(_MIDDLES_OF_THIRDS) + log_mass
    logits = log_levels - np.log1p(-np.exp(log_levels))
    return centre + scale * logits


@summing_kernel
def _take_moments(members: np.ndarray, expert: int, moments: np.ndarray) -> None:
    """Fills in one expert of `moments`, which is `(field of Moments, expert, row)`."""
    for row in range(len(members)):
        count = members.shape[1]
        while count and np.isnan(members[row, count - 1]):
            count -= 1
        # Sums about the first member do not lose a small spread beside a large mean.
        first = np.float64(members[row, 0]) if count else 0.0
        total = squares = 0.0
        for rank in range(count):
            departure = members[row, rank] - first
            total += departure
            squares += departure * departure
        median = (members[row, (count - 1) // 2] + members[row, count // 2]) / 2 if count else np.nan
        moments[0, expert, row] = first + total / count
        moments[1, expert, row] = np.sqrt(abs(squares / count - (total / count) ** 2))
        moments[2, expert, row] = median
        moments[3, expert, row] = count
