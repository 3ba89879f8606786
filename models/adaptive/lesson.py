"""What an observation teaches the running means and the regressions."""

import numpy as np

from models.adaptive.history import AMOUNT, BIASES, CLIMATE, MISSES, SKEW
from models.adaptive.memo import Memo
from models.adaptive.ridge import Ridge
from models.method import Arrays, Case, Issued
from models.space import Space

DOUBTFUL, EXTREME = 2.7, 6.0
"""In widths: an error beyond the first weighs less in the regression, and none counts as more than the second."""
WILD, WILD_IF_BOUNDED = 7.0, 20.0
"""In widths, the error that is flagged. The second is larger, since a shower that no model saw is weather."""
LEAST_WILD_AMOUNT = 25.0
"""In a bounded variable's unit, such as mm or m/s. Nothing smaller is flagged, however dry the past has been."""
WILD_WEIGHT = 0.1
"""Above 0, so that a lasting change is learned in the end."""

ERROR_VARIANCE, SIZE_VARIANCE = 1.7, 0.65
"""Of an error whose mean size is 1, and of that size."""


class Lesson:
    """One round's observations beside the forecast as it was issued. It does not depend on the state.

    So lessons add up in any order, and one with a `sign` of -1 takes back exactly what it taught.
    """

    def __init__(self, space: Space, case: Case, issued: Issued, observation: np.ndarray, sign: int = 1) -> None:
        self.space, self.case, self.absent = space, case, issued.weights == 0
        self.observation = np.where(self.absent.all(axis=1), np.nan, observation)
        self.memo = memo = Memo.unpack(issued.memo, experts=issued.weights.shape[1] - 1)
        self.mixture = mixture = memo.mixture(space, issued.weights)
        draws = space.impute(self.observation, mixture.centre[:, 0], mixture.width[:, 0])
        yardstick = np.maximum(mixture.width, memo.usual_width) * (1 + 1.5 / (1 + memo.rounds[:, :1]))
        self.wild = self._is_wild((abs(draws[:, :1] - mixture.centre) / yardstick)[:, 0])
        self.reach = EXTREME * yardstick
        self.draws = np.clip(draws, mixture.centre - self.reach, mixture.centre + self.reach)
        self.seen = self.draws.mean(axis=1, keepdims=True)
        self.weight = sign * np.where(self.wild, WILD_WEIGHT, 1)[:, None]

    def teach(self, state: Arrays, shift: Ridge, stretch: Ridge, interval_days: float) -> None:
        """Update all of the state but its losses and its clock, in place."""
        memo, scale = self.memo, self.memo.scale
        advance = np.where(np.isnan(self.observation), np.nan, (self.case.valid_day - state["clock"]) / interval_days)
        # A component that knew no bias yet made an error that says little of its later ones.
        ripe = self.weight * (memo.rounds + 0.02) / (memo.rounds + 1)
        weight = ripe[:, :1] * scale.relevance
        BIASES.add(state, self._biases() / scale.factor, self.weight * scale.relevance, advance)
        MISSES.add(state, self._misses() / scale.factor, ripe * scale.relevance, advance)
        CLIMATE.add(state, np.hstack(memo.weather), np.hstack([ripe[:, :1], weight, weight]), advance)
        AMOUNT.add(state, scale.amount, np.sign(self.weight) * scale.amount, advance)

        errors = (self.draws - self.mixture.centre) / self.mixture.width
        size = abs(errors).mean(axis=1, keepdims=True)
        precision = DOUBTFUL / np.maximum(size, DOUBTFUL) / (ERROR_VARIANCE * self.mixture.width**2)
        shift.add(state, memo.shift_predictors, self.seen - memo.weather.centre, weight * precision, advance)
        needed, precision = np.minimum(size, 5) * memo.stretch, 1 / (SIZE_VARIANCE * memo.stretch**2)
        stretch.add(state, memo.width_predictors, needed - 1, weight * precision, advance)
        errors = np.clip(errors, -4, 4)
        # Shifting all errors leaves the mean of e (|e| - 2) about as it is, so it tells a skew from a bias.
        SKEW.add(state, (errors * (abs(errors) - 2)).mean(axis=1, keepdims=True), weight, advance)

    def statistics(self) -> tuple[np.ndarray, np.ndarray]:
        """The round's `(a, D)`."""
        return self.mixture.statistics(self.observation)

    def _is_wild(self, surprise: np.ndarray) -> np.ndarray:
        if self.space.floor is None:
            return surprise > WILD
        return (surprise > WILD_IF_BOUNDED) & (self.observation > self.space.floor + LEAST_WILD_AMOUNT)

    def _biases(self) -> np.ndarray:
        """One broken run must not pass for a bias, but a newcomer's bias may be of any size."""
        known = self.memo.corrections
        reach = self.reach * (1 + 1 / (self.memo.rounds[:, 1:] + 0.01) ** 2)
        errors = self.space.summarise(self.case).mean[:, : known.shape[1]] - self.seen
        return np.clip(errors, known - reach, known + reach)

    def _misses(self) -> np.ndarray:
        return np.where(self.absent, np.nan, abs(self.draws[:, None] - self.memo.centres[:, :, None]).mean(axis=2))
