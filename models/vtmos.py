"""VT-MOS: the aggregating algorithm over all mixtures p of the experts, weighed by w(p) ∝ exp(-η S(p)).

F̂(y) = ½ - ¼ ln( E_w exp(-2 (p·F(y))²) / E_w exp(-2 (1 - p·F(y))²) )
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
    """Takes p·F(y) as Gaussian, with mean m and variance v under w, which gives F̂ = ½ + (m - ½) / (1 + 4v)."""

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        weights, covariance = fold_absent(
            *moments(*self.totals(state, case), self.rate, self.setup.device), case.present
        )
        quantiles = ensembles.blend_quantiles(case.members, weights, covariance, device=self.setup.device)
        return Issued(quantiles, weights.astype(np.float32))


class SampledVtmos(LossLearner):
    """The paper's Algorithm 1: both expectations are taken over mixtures that were drawn once, uniformly."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # Seeded by name, an expert keeps its draws whatever the order and whoever joins.
        generators = [np.random.default_rng(list(expert.encode())) for expert in setup.experts]
        draws = np.stack([generator.exponential(size=setup.samples) for generator in generators], axis=1)
        self.mixtures = draws / draws.sum(axis=1, keepdims=True)

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        grams, present = gram(*self.losses.totals(state)), case.present
        quantiles = np.full((case.rows, len(LEVELS)), np.nan, np.float32)
        weights = np.zeros(present.shape, np.float32)
        for cell in np.flatnonzero(present.any(axis=1)):
            losses = np.einsum("sn,sn->s", self.mixtures @ grams[cell], self.mixtures)
            masses = np.exp(-self.rate * (losses - losses.min()))
            weights[cell] = shares = renormalise((masses @ self.mixtures)[None], present[cell, None])[0]
            values, cdfs = _step_functions([members[cell] for members in case.members])
            cdfs[~present[cell]] = shares @ cdfs
            kept = masses > _NEGLIGIBLE
            blend = _substitute(self.mixtures[kept], masses[kept], cdfs)
            quantiles[cell] = values[np.searchsorted(np.maximum.accumulate(blend), THRESHOLDS)]
        return Issued(quantiles, weights)


def _step_functions(members: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The values at which any expert's CDF steps, and all CDFs there as `(expert, value)`."""
    known = [each[~np.isnan(each)] for each in members]
    values = np.unique(np.concatenate(known))
    return values, np.stack([each.searchsorted(values, side="right") / max(len(each), 1) for each in known])


def _substitute(mixtures: np.ndarray, masses: np.ndarray, cdfs: np.ndarray) -> np.ndarray:
    """F̂ at each value."""
    mixed = mixtures.astype(np.float32) @ cdfs.astype(np.float32)
    below, above = (masses @ np.exp(-2 * np.square(each)) for each in (mixed, 1 - mixed))
    return 0.5 - np.log(below / above) / 4
