"""VT-MOS: the aggregating algorithm over all mixtures p of the experts, weighed by w(p) ∝ exp(-η S(p)).

F̂(y) = ½ - ¼ ln( E_w exp(-2 (p·F(y))²) / E_w exp(-2 (1 - p·F(y))²) )
"""

import numpy as np

from models import ensembles
from models.losses import renormalise
from models.method import LEVELS, Arrays, Case, Issued, Setup
from models.mixtures import LossLearner
from models.simplex import gram

_NEGLIGIBLE = 1e-12
"""A sample that weighs less cannot move a float32 sum."""


class Vtmos(LossLearner):
    """Takes p·F(y) as Gaussian, with mean m and variance v under w, which gives F̂ = ½ + (m - ½) / (1 + 4v)."""

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        weights, covariance = self.losses.posterior(state, self.rate, case.present)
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
        grams = gram(*self.losses.totals(state))
        values, owners, counts = ensembles.merge(case.members)
        quantiles = np.full((case.cells, len(LEVELS)), np.nan, np.float32)
        weights = np.zeros(counts.shape, np.float32)
        for cell in np.flatnonzero(counts.any(axis=1)):
            blend, weights[cell] = self._blend(grams[cell], owners[cell], counts[cell])
            quantiles[cell] = values[cell, np.searchsorted(np.maximum.accumulate(blend), ensembles.THRESHOLDS)]
        return Issued(quantiles, weights)

    def _blend(self, gram: np.ndarray, owners: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F̂ at each of a cell's merged members, and the mean mixture of the experts that are present."""
        losses = np.einsum("sn,sn->s", self.mixtures @ gram, self.mixtures)
        masses = np.exp(-self.rate * (losses - losses.min()))
        weights = renormalise((masses @ self.mixtures)[None], counts[None] > 0)[0]
        cdfs = np.cumsum(owners[: counts.sum()] == np.arange(len(counts))[:, None], axis=1)
        cdfs = cdfs / np.maximum(counts, 1)[:, None]
        cdfs[counts == 0] = weights @ cdfs
        kept = masses > _NEGLIGIBLE
        mixed = self.mixtures[kept].astype(np.float32) @ cdfs.astype(np.float32)
        below, above = (masses[kept] @ np.exp(-2 * np.square(each)) for each in (mixed, 1 - mixed))
        return 0.5 - np.log(below / above) / 4, weights
