"""Ensemble model output statistics: a Gaussian with the mean a + Σ b_i x̄_i and the variance c + d s².

Both are least-squares fits, in each cell, to sums that fade with age. That stands in for a rolling window, and needs
no history.
"""

import numpy as np
from scipy.special import ndtri

from models.declaration import Declaration
from models.losses import renormalise
from models.method import LEVELS, Arrays, Case, Issued, Method, Origin, Setup, widen_with_zeros
from models.space import POWER, Space, error_from_data

HALF_LIFE = 45.0
"""In rounds."""
SLOPE_DEVIATION = 0.1
"""How far Σ b_i is expected to lie from 1."""
SHARE_DEVIATION = 0.3
"""How far each b_i is expected to lie from an equal share."""

_NORMAL = ndtri(LEVELS)


class Emos(Method):
    """The state holds Σ zzᵀ for z = (1, error of the mean, mean, each expert's departure) and for z = (1, e², s²)."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.space = Space.of(setup.declaration)
        self.half_life_days = (HALF_LIFE if setup.half_life is None else setup.half_life) * setup.interval_days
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
        present, (usual, scatter) = case.present, _centre(state["mean"])
        equal = renormalise(present, present)
        means, spreads = np.nan_to_num(self.space.summarise(case)[:2])
        mean = (equal * (means - usual[:, 2:])).sum(axis=1, keepdims=True)
        mean += (present.all(axis=1) * usual[:, 2:].mean(axis=1))[:, None]
        departures = np.where(present, means - mean, usual[:, 2:])  # an absent expert stands where it usually does
        variance = (equal * (spreads**2 + (departures - usual[:, 2:]) ** 2)).sum(axis=1)
        noise = self._variance(state["variance"], variance, mean[:, 0])

        predictors = np.hstack([mean, departures])
        deviations = np.array([SLOPE_DEVIATION] + [SHARE_DEVIATION] * present.shape[1])
        ridge = noise[:, None, None] * np.diag(deviations**-2.0)
        coefficients = np.linalg.solve(scatter[:, 1:, 1:] + ridge, scatter[:, 1:, :1])[..., 0]
        centre = mean[:, 0] + usual[:, 0] + (coefficients * (predictors - usual[:, 1:])).sum(axis=1)

        quantiles = self.space.leave(centre[:, None] + np.sqrt(noise)[:, None] * _NORMAL).astype(np.float32)
        quantiles[~present.any(axis=1)] = np.nan
        weights = renormalise(equal + coefficients[:, 1:], present).astype(np.float32)
        return Issued(quantiles, weights, {"predictors": predictors, "fit": np.stack([centre, noise, variance], 1)})

    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        self._count(state, case, issued, observation, 1)

    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> None:
        self._count(state, case, issued, new, 1)
        self._count(state, case, issued, old, -1)

    def _variance(self, sums: np.ndarray, variance: np.ndarray, forecast: np.ndarray) -> np.ndarray:
        """c + d s² with neither below 0. Until errors are known, it is the members' variance and one unit more."""
        count, (usual, scatter) = sums[:, 0, 0], _centre(sums)
        first_error = self.first_error or error_from_data(np.sqrt(abs(usual[:, 0])), np.sqrt(variance), forecast)
        error, spread = np.maximum(usual.T, 1e-9 * first_error**2)
        doubt = 50 * spread**2  # as if the share of d s² were known to be a third, give or take 0.2
        slope = (scatter[:, 0, 1] + doubt * error / spread / 3) / (scatter[:, 1, 1] + doubt)
        share = np.clip(slope * spread / error, 0, 0.9)
        fitted = error * (1 - share + share * np.minimum(variance / spread, 25))
        guess = np.exp(-count / 4)
        return (count * fitted + guess * (variance + first_error**2)) / (count + guess)

    def _count(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray, sign: int) -> None:
        cells = ~np.isnan(observation + issued.quantiles[:, 0])
        predictors, (centre, noise, variance) = issued.memo["predictors"][cells], issued.memo["fit"][cells].T
        draws = self.space.impute(observation[cells], centre, np.sqrt(noise * 2 / np.pi))
        ones, error = np.ones(len(draws)), draws.mean(axis=1) - predictors[:, 0]
        joined_since = np.zeros((len(draws), 1 + len(self.setup.experts) - predictors.shape[1]))
        rows = {
            "mean": np.column_stack([ones, error, predictors, joined_since]),
            "variance": np.column_stack([ones, np.square(draws - centre[:, None]).mean(axis=1), variance]),
        }
        age = (state["clock"] - case.valid_day)[cells, None, None] / self.half_life_days
        kept, gain = np.exp2(np.minimum(age, 0)), sign * np.exp2(np.minimum(-age, 0))
        for name, row in rows.items():
            state[name][cells] = kept * state[name][cells] + gain * row[:, :, None] * row[:, None, :]
        state["clock"][cells] = np.maximum(state["clock"][cells], case.valid_day[cells])


def _first_error(declaration: Declaration, space: Space) -> float | None:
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
