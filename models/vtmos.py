"""VT-MOS: the aggregating algorithm over all mixtures p of the experts, weighed by w(p) ∝ exp(-η S(p)).

F̂(y) = ½ - ¼ ln( E_w exp(-2 (p·F(y))²) / E_w exp(-2 (1 - p·F(y))²) )

This is the forecast of the paper (Dhanuka et al.). F(y) are the experts' CDFs, and S(p) is the CRPS that the mixture
has gathered so far. `docs/method.md` says how the two classes approximate the expectations.
"""

import numpy as np

from models import ensembles
from models.losses import fold_absent, renormalise
from models.method import LEVELS, THRESHOLDS, Arrays, Case, Issued, Setup
from models.mixtures import LossLearner
from models.simplex import gram, moments

_NEGLIGIBLE = 1e-12
"""A sample that weighs less cannot move a float32 sum."""


class Vtmos(LossLearner):
    """Takes p·F(y) as Gaussian, with mean m and variance v under w, which gives F̂ = ½ + (m - ½) / (1 + 4v).

    For a Gaussian U, E exp(-2U²) = exp(-2m² / (1 + 4v)) / √(1 + 4v). The same holds for 1 - U with 1 - m, so the log of
    the ratio is -2 (2m - 1) / (1 + 4v).
    """

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        errors, distances = self.totals(state, case)
        mean, covariance = moments(errors, distances, self.rate, self.setup.device)
        weights, covariance = fold_absent(mean, covariance, case.present)
        quantiles = ensembles.blend_quantiles(case.members, weights, covariance, device=self.setup.device)
        return Issued(quantiles, weights.astype(np.float32))


class SampledVtmos(LossLearner):
    """The paper's Algorithm 1: both expectations are taken over mixtures that were drawn once, uniformly."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # Seeded by name, an expert keeps its draws whatever the order and whoever joins.
        generators = [np.random.default_rng(list(expert.encode())) for expert in setup.experts]
        # Exponential draws, divided by their sum, are uniform on the simplex.
        draws = np.stack([generator.exponential(size=setup.samples) for generator in generators], axis=1)
        self.mixtures = draws / draws.sum(axis=1, keepdims=True)

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        grams = gram(*self.losses.totals(state))
        present = case.present
        quantiles = np.full((case.rows, len(LEVELS)), np.nan, np.float32)
        weights = np.zeros(present.shape, np.float32)
        for cell in np.flatnonzero(present.any(axis=1)):
            losses = np.einsum("sn,sn->s", self.mixtures @ grams[cell], self.mixtures)
            masses = np.exp(-self.rate * (losses - losses.min()))
            shares = renormalise((masses @ self.mixtures)[None], present[cell, None])[0]
            weights[cell] = shares
            values, cdfs = _step_functions([members[cell] for members in case.members])
            # An absent expert says what the blend of the others does.
            cdfs[~present[cell]] = shares @ cdfs
            kept = masses > _NEGLIGIBLE
            blend = _substitute(self.mixtures[kept], masses[kept], cdfs)
            quantiles[cell] = values[np.searchsorted(np.maximum.accumulate(blend), THRESHOLDS)]
        return Issued(quantiles, weights)


def _step_functions(members: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The values at which any expert's CDF steps, and all CDFs there as `(expert, value)`."""
    known = [ensemble[~np.isnan(ensemble)] for ensemble in members]
    values = np.unique(np.concatenate(known))
    cdfs = [ensemble.searchsorted(values, side="right") / max(len(ensemble), 1) for ensemble in known]
    return values, np.stack(cdfs)


def _substitute(mixtures: np.ndarray, masses: np.ndarray, cdfs: np.ndarray) -> np.ndarray:
    """F̂ at each value, with both expectations as sums over the mixtures. The masses need not add up to 1."""
    mixed = mixtures.astype(np.float32) @ cdfs.astype(np.float32)
    numerator = masses @ np.exp(-2 * np.square(mixed))
    denominator = masses @ np.exp(-2 * np.square(1 - mixed))
    return 0.5 - np.log(numerator / denominator) / 4
