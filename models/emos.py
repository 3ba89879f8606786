"""Ensemble model output statistics: a Gaussian with the mean a + Σ b_i x̄_i and the variance c + d s².

x̄_i is the mean of expert i, and s² the variance of all members together. Both parts are least-squares fits, in each
row, to sums that fade with age. That stands in for a rolling window, and needs no history. The constants are guesses.
"""

import numpy as np
from scipy.special import ndtri

from models.declaration import Declaration
from models.losses import fading, renormalise
from models.method import LEVELS, Arrays, Case, Issued, Method, Origin, Setup, widen_with_zeros
from models.space import POWER, Space, error_from_data

HALF_LIFE = 45.0
"""In rounds."""
SLOPE_DEVIATION = 0.1
"""How far Σ b_i is expected to lie from 1."""
SHARE_DEVIATION = 0.3
"""How far each b_i is expected to lie from an equal share."""
GUESS_FADING_ROUNDS = 4
"""The first guess of the variance counts as one round, and falls by a factor of e in this many."""

_NORMAL = ndtri(LEVELS)


class Emos(Method):
    """The state holds two tables of Σ zzᵀ.

    In `mean`, z is (1, the error of the experts' mean, that mean, each expert's departure from it). In `variance`, z is
    (1, the squared error of the forecast, s²).
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.space = Space.of(setup.declaration)
        self.half_life_days = setup.half_life_days(HALF_LIFE)
        self.first_error = _first_error(setup.declaration, self.space)

    def start(self, rows: int) -> Arrays:
        size = 3 + len(self.setup.experts)
        return {
            "mean": np.zeros((rows, size, size)),
            "variance": np.zeros((rows, 3, 3)),
            "clock": np.full(rows, -np.inf),
        }

    def carry(self, state: Arrays, origin: Origin) -> Arrays:
        return widen_with_zeros(state, self.start(len(state["clock"])))

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        present = case.present
        equal_weights = renormalise(present, present)
        moments = self.space.summarise(case)
        means, spreads = np.nan_to_num(moments.mean), np.nan_to_num(moments.spread)
        usual, scatter = _centre(state["mean"])
        usual_error, usual_predictors, usual_departures = usual[:, 0], usual[:, 1:], usual[:, 2:]

        # An absent expert stands where it usually does, so that the mean does not jump when it drops out.
        mean = (equal_weights * (means - usual_departures)).sum(axis=1, keepdims=True)
        mean += (present.all(axis=1) * usual_departures.mean(axis=1))[:, None]
        departures = np.where(present, means - mean, usual_departures)
        member_variance = (equal_weights * (spreads**2 + (departures - usual_departures) ** 2)).sum(axis=1)
        variance = self._error_variance(state["variance"], member_variance, mean[:, 0])

        # A ridge regression of the mean's error pulls the b_i toward equal shares that add up to 1.
        predictors = np.hstack([mean, departures])
        deviations = np.array([SLOPE_DEVIATION] + [SHARE_DEVIATION] * present.shape[1])
        ridge = variance[:, None, None] * np.diag(deviations**-2.0)
        coefficients = np.linalg.solve(scatter[:, 1:, 1:] + ridge, scatter[:, 1:, :1])[..., 0]
        centre = mean[:, 0] + usual_error + (coefficients * (predictors - usual_predictors)).sum(axis=1)

        quantiles = self.space.leave(centre[:, None] + np.sqrt(variance)[:, None] * _NORMAL).astype(np.float32)
        quantiles[~present.any(axis=1)] = np.nan
        weights = renormalise(equal_weights + coefficients[:, 1:], present).astype(np.float32)
        fit = np.stack([centre, variance, member_variance], axis=1)
        return Issued(quantiles, weights, {"predictors": predictors, "fit": fit})

    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        self._count(state, case, issued, observation, sign=1)

    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> None:
        self._count(state, case, issued, new, sign=1)
        self._count(state, case, issued, old, sign=-1)

    def _error_variance(self, sums: np.ndarray, member_variance: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        """c + d s², with neither part below 0. Until errors are known, it is s² plus the square of a first error."""
        count = sums[:, 0, 0]
        usual, scatter = _centre(sums)
        first_error = self.first_error
        if first_error is None:
            first_error = error_from_data(np.sqrt(abs(usual[:, 0])), np.sqrt(member_variance), forecast)
        usual_variance, usual_member_variance = np.maximum(usual.T, 1e-9 * first_error**2)

        # The slope d has a prior under which d s² is a third of the variance, give or take 0.2. A squared Gaussian
        # error varies by twice its squared mean, so the prior's weight is 2 / 0.2² = 50 times the usual s⁴.
        prior_weight = 50 * usual_member_variance**2
        prior_sum = prior_weight * usual_variance / usual_member_variance / 3
        slope = (scatter[:, 0, 1] + prior_sum) / (scatter[:, 1, 1] + prior_weight)
        share = np.clip(slope * usual_member_variance / usual_variance, 0, 0.9)
        relative_member_variance = np.minimum(member_variance / usual_member_variance, 25)
        fitted = usual_variance * (1 - share + share * relative_member_variance)

        guess_weight = np.exp(-count / GUESS_FADING_ROUNDS)
        return (count * fitted + guess_weight * (member_variance + first_error**2)) / (count + guess_weight)

    def _count(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray, sign: int) -> None:
        """Adds a round to the sums in place, or takes it out with a `sign` of -1."""
        rows = ~np.isnan(observation) & ~np.isnan(issued.quantiles[:, 0])
        predictors = issued.memo["predictors"][rows]
        centre, variance, member_variance = issued.memo["fit"][rows].T
        draws = self.space.impute(observation[rows], centre, np.sqrt(variance * 2 / np.pi))
        ones = np.ones(len(draws))
        error_of_mean = draws.mean(axis=1) - predictors[:, 0]
        squared_error = np.square(draws - centre[:, None]).mean(axis=1)
        newer_experts = np.zeros((len(draws), 1 + len(self.setup.experts) - predictors.shape[1]))
        vectors = {
            "mean": np.column_stack([ones, error_of_mean, predictors, newer_experts]),
            "variance": np.column_stack([ones, squared_error, member_variance]),
        }
        kept, gain = fading((state["clock"] - case.valid_day)[rows, None, None], self.half_life_days)
        for name, vector in vectors.items():
            state[name][rows] = kept * state[name][rows] + sign * gain * vector[:, :, None] * vector[:, None, :]
        state["clock"][rows] = np.maximum(state["clock"][rows], case.valid_day[rows])


def _first_error(declaration: Declaration, space: Space) -> float | np.ndarray | None:
    """The error that is added to the members' spread until errors are known, or None if the data must give it."""
    if declaration.circle:
        return declaration.circle / 360  # The published scores of this baseline start from one degree.
    if declaration.likely_error is None or space.floor is None:
        return declaration.likely_error
    return declaration.likely_error**POWER


def _centre(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From Σ zzᵀ with z = (1, x), the mean of x and its sums of products about that mean."""
    mean = sums[:, 0, 1:] / np.maximum(sums[:, 0, :1], 1e-200)
    return mean, sums[:, 1:, 1:] - mean[:, :, None] * sums[:, None, 0, 1:]
