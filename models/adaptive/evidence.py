"""What an observation teaches the running means and the regressions."""

import numpy as np

from models.adaptive.blend import newton_step
from models.adaptive.columns import stack
from models.adaptive.recipe import Recipe
from models.adaptive.ridge import Ridge
from models.adaptive.sharing.freshest import LATEST_ROUND
from models.adaptive.track_record import AMOUNT, BIASES, CLIMATE, MISSES, OTHER_LEVELS, SKEW, UNPROVEN
from models.method import Arrays, Case, Issued, Setup
from models.space import Space

EXTREME = 6.0
"""In widths: no error counts as more."""
WILD, WILD_AMOUNT = 7.0, 20.0
"""In widths, the error that is flagged. The second is larger, since a shower that no model saw is weather."""
LEAST_WILD_AMOUNT = 25.0
"""In likely errors. Nothing smaller is flagged, however dry the past has been."""
WILD_WEIGHT = 0.1
"""Above 0, so that a lasting change is learned in the end."""
DOUBTFUL_START = 4.0
"""In widths, the error of a row's first observation that waits for a second one."""

ERROR_VARIANCE, SIZE_VARIANCE = 1.7, 0.65
"""Of an error whose mean size is 1, and of that size."""


class Evidence:
    """One round's observations beside the forecast as it was issued. It does not depend on the state.

    So it adds up in any order, and with a `sign` of -1 takes back exactly what it taught.
    """

    def __init__(self, setup: Setup, case: Case, issued: Issued, observation: np.ndarray, sign: int = 1) -> None:
        self.setup, self.space, self.case, self.issued, self.sign = (
            setup,
            Space.of(setup.declaration),
            case,
            issued,
            sign,
        )
        self.observation = np.where(np.isnan(issued.quantiles[:, 0]), np.nan, observation)
        self.recipe = recipe = Recipe.unpack(issued.memo, issued.weights.shape[1] - 1, setup)
        self.weights = np.zeros(recipe.rounds.shape, order="F")
        self.weights[:, : issued.weights.shape[1]] = issued.weights
        self.components = recipe.components(setup, self.weights)
        centre, rounds = self.components.centre, recipe.rounds[:, :1]
        draws = self.space.impute(self.observation, centre[:, 0], self.components.width[:, 0])
        width, leeway = np.maximum(self.components.width, recipe.usual_width), 1 + 1.5 / (1 + rounds)
        surprise = abs(draws[:, :1] - centre) / width
        self.outliers = self._is_wild((surprise / leeway)[:, 0])
        far = surprise > DOUBTFUL_START if self.space.floor is None else self.outliers[:, None]
        self.trust = np.where(far & (rounds < 0.5), UNPROVEN, np.where(self.outliers[:, None], WILD_WEIGHT, 1))
        self.reach = EXTREME * width * leeway
        self.draws = np.minimum(np.maximum(draws, centre - self.reach), centre + self.reach)
        self.seen = _mean(self.draws)

    def teach(self, state: Arrays, shift: Ridge, stretch: Ridge) -> None:
        """Update all of the state but its losses and its clock, in place."""
        recipe, scale = self.recipe, self.recipe.scale
        days = np.where(np.isnan(self.observation), np.nan, self.case.valid_day - state["clock"])
        advance = days / self.setup.interval_days
        # A component that knew no bias yet made an error that says little of its later ones.
        ripe = self.sign * self.trust * (recipe.rounds + 0.02) / (recipe.rounds + 1)
        weight = ripe[:, :1] * scale.relevance
        unaided = recipe.summary.centre + recipe.shift - recipe.nowcast
        BIASES.add(state, self._biases() / scale.factor, self.sign * self.trust * scale.relevance, advance)
        MISSES.add(state, self._misses(unaided) / scale.factor, ripe * scale.relevance, advance)
        CLIMATE.add(state, stack(recipe.summary), stack([ripe[:, :1], weight, weight]), advance)
        if self.space.floor is not None:
            AMOUNT.add(state, scale.amount, self.sign * scale.amount, advance)
        if LATEST_ROUND in state:
            OTHER_LEVELS.add(state, recipe.levels, ripe[:, :1], advance)
            # Midway between the errors of the consensus and of the regression, which lasts better than either.
            self._note_latest(state[LATEST_ROUND], self.seen - (unaided + recipe.summary.centre) / 2, advance >= 0)

        width = self.components.width
        step, curvature = newton_step(self.components, self.issued.quantiles, self.observation)
        precision = ripe[:, :1] * curvature / (ERROR_VARIANCE * width**2)
        shift.add(state, recipe.shift_predictors, recipe.shift + width * step, precision, advance)
        errors = (self.draws - self.components.centre) / width
        needed = np.log(recipe.stretch) + np.minimum(_mean(abs(errors)), 5) - 1
        stretch.add(state, recipe.width_predictors, needed, weight / SIZE_VARIANCE, advance)
        errors = errors.clip(-4, 4)
        # Shifting all errors leaves the mean of e (|e| - 2) about as it is, so it tells a skew from a bias.
        SKEW.add(state, _mean(errors * (abs(errors) - 2)), weight, advance)

    def statistics(self) -> tuple[np.ndarray, np.ndarray]:
        """The round's `(a, D)`."""
        return self.components.statistics(self.observation)

    def _is_wild(self, surprise: np.ndarray) -> np.ndarray:
        if self.space.floor is None:
            return surprise > WILD
        least = LEAST_WILD_AMOUNT * (self.setup.declaration.likely_error or np.inf)
        return (surprise > WILD_AMOUNT) & (self.observation > self.space.floor + least)

    def _note_latest(self, latest: np.ndarray, error: np.ndarray, newest: np.ndarray) -> None:
        columns = stack([error, self.recipe.summary.centre, np.minimum(abs(error) / self.recipe.usual_width, 4)])
        np.copyto(latest, np.where(self.sign * self.trust < 1, np.nan, columns), where=newest[:, None])

    def _biases(self) -> np.ndarray:
        """One broken run must not pass for a bias, but a newcomer's bias may be of any size."""
        known = self.recipe.corrections
        reach = self.reach * (1 + 1 / (self.recipe.rounds[:, 1:] + 0.01) ** 2)
        errors = self.space.summarise(self.case).mean - self.seen
        return np.minimum(np.maximum(errors, known - reach), known + reach)

    def _misses(self, unaided: np.ndarray) -> np.ndarray:
        centres = unaided + self.recipe.departures(self.setup)
        total = sum(abs(draw[:, None] - centres) for draw in self.draws.T)
        return np.where(self.weights > 0, total / self.draws.shape[1], np.nan)


def _mean(draws: np.ndarray) -> np.ndarray:
    return np.add.reduce(draws, axis=1, keepdims=True) / draws.shape[1]
