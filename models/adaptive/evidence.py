"""What an observation teaches the running means and the regressions."""

import numpy as np

from models.adaptive.blend import newton_step
from models.adaptive.calibration import Calibration
from models.adaptive.columns import clip, stack
from models.adaptive.ridge import Ridge
from models.adaptive.sharing.freshest import LATEST_ROUND, note_latest
from models.adaptive.track_record import AMOUNT, BIASES, CLIMATE, CROSS_VARIABLE, MISSES, SKEW, UNPROVEN
from models.method import Arrays, Case, Issued, Setup
from models.space import Space

# The limits are guesses.
LARGEST_ERROR = 6.0
"""In error scales. A larger error counts as this one, as in a winsorised mean."""
OUTLIER_ERROR, GROWING_OUTLIER_ERROR = 7.0, 20.0
"""In error scales, the error that marks an outlier. The second is for a magnitude or an amount, and is larger, since a
shower that no model saw is weather."""
LEAST_GROWING_OUTLIER = 25.0
"""In likely errors above the minimum, such as 25 mm or 25 m/s. Nothing smaller is an outlier, however dry the past."""
OUTLIER_WEIGHT = 0.1
"""It is above 0, so that a lasting change is learned in the end."""
DOUBTFUL_START = 4.0
"""In error scales, the error beyond which a row's first observation waits for a second one."""
FIRST_LEEWAY = 1.5
"""The error scale of a young row is itself in doubt. So the limits start wider by this share, which then fades."""

ERROR_VARIANCE = 1.7
"""The variance of Student's distribution with 8 degrees of freedom and an error scale of 1."""
SIZE_VARIANCE = 0.65
"""The variance of that error's size. It is 0.71 for this distribution, and 0.57 for a Gaussian."""


class Evidence:
    """One round's observations beside the forecast as it was issued.

    It does not depend on the state. So rounds add up in any order, and with a `sign` of -1 the evidence takes back
    exactly what it taught.
    """

    def __init__(
        self, setup: Setup, case: Case, issued: Issued, calibration: Calibration, observation: np.ndarray, sign: int = 1
    ) -> None:
        self.setup = setup
        self.space = Space.of(setup.declaration)
        self.case = case
        self.issued = issued
        self.calibration = calibration
        self.sign = sign
        self.observation = np.where(np.isnan(issued.quantiles[:, 0]), np.nan, observation)
        # Experts that have joined since the forecast was issued have no weight.
        self.weights = np.zeros(calibration.rounds.shape, order="F")
        self.weights[:, : issued.weights.shape[1]] = issued.weights
        self.components = calibration.components(setup, self.weights)

        centre = self.components.centre
        draws = self.space.impute(self.observation, centre[:, 0], self.components.error_scale[:, 0])
        # A forecast that was sharper than usual is judged by the usual error, so that it makes no false outliers.
        error_scale = np.maximum(self.components.error_scale, calibration.usual_error_scale)
        leeway = 1 + FIRST_LEEWAY / (1 + calibration.rounds[:, :1])
        surprise = abs(draws[:, :1] - centre) / error_scale
        self.outliers = self._is_outlier((surprise / leeway)[:, 0])
        self.trust = self._trust(surprise)
        self.reach = LARGEST_ERROR * error_scale * leeway
        self.draws = clip(draws, centre - self.reach, centre + self.reach)
        """`(row, draw)`: the modelled observation. It has several values only where it may lie beyond a bound."""
        self.observed = _mean_of_draws(self.draws)

    def teach(self, state: Arrays, shift: Ridge, stretch: Ridge) -> None:
        """Update all of the state but its losses and its clock, in place."""
        calibration = self.calibration
        days = np.where(np.isnan(self.observation), np.nan, self.case.valid_day - state["clock"])
        advance = days / self.setup.interval_days
        # A component that knew no bias yet made an error that says little of its later ones. The ramp is a guess.
        weights = self.sign * self.trust * (calibration.rounds + 0.02) / (calibration.rounds + 1)
        self._teach_averages(state, weights, advance)
        weight = weights[:, :1]
        self._teach_shift(state, shift, weight, advance)
        self._teach_shape(state, stretch, weight * calibration.growth.relevance, advance)

    def statistics(self) -> tuple[np.ndarray, np.ndarray]:
        """The round's `(a, D)`, which `Losses` adds up."""
        return self.components.statistics(self.observation)

    def _is_outlier(self, surprise: np.ndarray) -> np.ndarray:
        if self.space.floor is None:
            return surprise > OUTLIER_ERROR
        likely_error = self.setup.declaration.likely_error
        if likely_error is None:
            # Nothing says which values are large, and the first rain after a dry past would be flagged.
            return np.zeros(len(surprise), bool)
        is_large = self.observation > self.space.floor + LEAST_GROWING_OUTLIER * likely_error
        return is_large & (surprise > GROWING_OUTLIER_ERROR)

    def _trust(self, surprise: np.ndarray) -> np.ndarray:
        """What each observation counts, as `(row, 1)`."""
        is_outlier = self.outliers[:, None]
        is_far = surprise > DOUBTFUL_START if self.space.floor is None else is_outlier
        is_first = self.calibration.rounds[:, :1] < 0.5
        trust = np.where(is_outlier, OUTLIER_WEIGHT, 1)
        return np.where(is_far & is_first, UNPROVEN, trust)

    def _teach_averages(self, state: Arrays, weights: np.ndarray, advance: np.ndarray) -> None:
        """`weights` is `(row, component)`."""
        calibration = self.calibration
        growth = calibration.growth
        weight = weights[:, :1]
        relevant_weight = weight * growth.relevance
        # The usual errors leave out the help of the freshest observation, whose age differs from run to run.
        unaided = calibration.summary.centre + calibration.shift - calibration.nowcast
        BIASES.add(state, self._expert_errors() / growth.factor, self.sign * self.trust * growth.relevance, advance)
        MISSES.add(state, self._misses(unaided) / growth.factor, weights * growth.relevance, advance)
        # The usual centre is that of all days. The usual spread and disagreement are those of the relevant ones.
        CLIMATE.add(state, stack(calibration.summary), stack([weight, relevant_weight, relevant_weight]), advance)
        if self.space.floor is not None:
            AMOUNT.add(state, growth.amount, self.sign * growth.amount, advance)
        is_small_product = LATEST_ROUND in state
        if is_small_product:
            CROSS_VARIABLE.add(state, calibration.cross_variable, weight, advance)
            # An error midway between the consensus's and the regression's lasts better than either.
            error = self.observed - (unaided + calibration.summary.centre) / 2
            note_latest(
                state,
                error,
                calibration.summary.centre,
                calibration.usual_error_scale,
                is_trusted=self.sign * self.trust >= 1,
                is_newest=advance >= 0,
            )

    def _teach_shift(self, state: Arrays, ridge: Ridge, weight: np.ndarray, advance: np.ndarray) -> None:
        """Fits the shift to the CRPS, by iteratively reweighted least squares with one iteration for each round.

        The target is the shift that was issued, plus Newton's step on the score of the served table.
        """
        error_scale = self.components.error_scale
        step, curvature = newton_step(self.space, self.issued.quantiles, self.observation)
        target = self.calibration.shift + error_scale * step
        precision = weight * curvature / (ERROR_VARIANCE * error_scale**2)
        ridge.add(state, self.calibration.shift_predictors, target, precision, advance)

    def _teach_shape(self, state: Arrays, ridge: Ridge, weight: np.ndarray, advance: np.ndarray) -> None:
        """Fits the stretch and the skew to the errors, which are taken in error scales. The caps on them are guesses.

        The stretch is a gamma regression of the absolute error with a log link. Its target is that model's working
        response, log(predicted) + observed / predicted - 1.
        """
        errors = (self.draws - self.components.centre) / self.components.error_scale
        target = np.log(self.calibration.stretch) + np.minimum(_mean_of_draws(abs(errors)), 5) - 1
        ridge.add(state, self.calibration.stretch_predictors, target, weight / SIZE_VARIANCE, advance)
        # Shifting all errors changes the mean of e (|e| - 2) at the rate 2 E|e| - 2, which is 0. So this statistic
        # tells a skew from a bias, and one large error sways it less than it would the third moment.
        errors = errors.clip(-4, 4)
        SKEW.add(state, _mean_of_draws(errors * (abs(errors) - 2)), weight, advance)

    def _expert_errors(self) -> np.ndarray:
        """Each raw expert's mean less the observation, held near its known bias.

        One broken run must not pass for a bias. A newcomer's bias may be of any size, so its limit starts far wider.
        """
        known_bias = self.calibration.corrections
        reach = self.reach * (1 + 1 / (self.calibration.rounds[:, 1:] + 0.01) ** 2)
        errors = self.space.summarise(self.case).mean - self.observed
        return clip(errors, known_bias - reach, known_bias + reach)

    def _misses(self, unaided: np.ndarray) -> np.ndarray:
        """Each component's absolute error, and NaN for an absent one."""
        centres = unaided + self.calibration.offsets(self.setup)
        total = sum(abs(draw[:, None] - centres) for draw in self.draws.T)
        return np.where(self.weights > 0, total / self.draws.shape[1], np.nan)


def _mean_of_draws(draws: np.ndarray) -> np.ndarray:
    return np.add.reduce(draws, axis=1, keepdims=True) / draws.shape[1]
