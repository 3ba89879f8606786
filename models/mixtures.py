"""Linear mixtures of the raw experts: equal weights, exponential weights, and a network alone."""

from typing import ClassVar

import numpy as np

from models import ensembles
from models.losses import Losses, renormalise
from models.method import Arrays, Case, Issued, Method, Origin, Setup


def issue_mixture(case: Case, weights: np.ndarray, device: str | None = None) -> Issued:
    """The linear mixture with weights `(row, expert)` or `(expert,)`, renormalised over those present."""
    weights = renormalise(weights, case.present)
    no_covariance = np.zeros((*weights.shape, weights.shape[1]))
    quantiles = ensembles.blend_quantiles(case.members, weights, no_covariance, device=device)
    return Issued(quantiles, weights.astype(np.float32))


class Equal(Method):
    """The same weight for each expert that is present, whatever its number of members."""

    def start(self, rows: int) -> Arrays:
        return {}

    def carry(self, state: Arrays, origin: Origin) -> Arrays:
        return state

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        return issue_mixture(case, np.ones(len(case.members)), self.setup.device)

    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        """There is nothing to learn."""

    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> None:
        """Nothing was learned."""


class NetworkAlone(Equal):
    """The network where it is present, and equal weights over the other experts where it is not."""

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        weights = np.array([expert == self.setup.network for expert in self.setup.experts], np.float64)
        return issue_mixture(case, weights, self.setup.device)


class LossLearner(Method):
    """A method whose whole state is the losses of the raw experts' mixtures."""

    default_rate: ClassVar[float] = 2.0

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.losses = Losses.of(setup, len(setup.experts))
        rate = self.default_rate if setup.rate is None else setup.rate
        self.rate = rate * setup.declaration.rate_scale

    def start(self, rows: int) -> Arrays:
        return self.losses.start(rows)

    def carry(self, state: Arrays, origin: Origin) -> Arrays:
        return self.losses.widen(state)

    def totals(self, state: Arrays, case: Case) -> tuple[np.ndarray, np.ndarray]:
        """The state's a and D, with the network's record added in the rows where the network is present."""
        setup = self.setup
        errors, distances = self.losses.totals(state)
        if setup.record is None or setup.network not in setup.experts:
            return errors, distances
        error, distance = setup.record.one_round(setup.experts, setup.network)
        present = case.present[:, setup.experts.index(setup.network)]
        rounds = np.where(present, setup.record.worth(case.valid_day, setup.interval_days), 0)
        return errors + np.multiply.outer(rounds, error), distances + np.multiply.outer(rounds, distance)

    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        device = self.setup.device
        # The case keeps the distances that Numba works out, for others to use. A device works out its own.
        distances = case.distances if device is None else ensembles.distances(case.members, device=device)
        self.losses.add(state, self._errors(case, observation), distances, issued.weights, case.valid_day)

    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> None:
        self.losses.correct(state, self._errors(case, old), self._errors(case, new), issued.weights, case.valid_day)

    def _errors(self, case: Case, observation: np.ndarray) -> np.ndarray:
        return ensembles.absolute_errors(case.members, observation, device=self.setup.device)


class Vovk(LossLearner):
    """Exponential weights: each expert in proportion to exp(-η S), with S its cumulative CRPS."""

    default_rate = 1.0

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        errors, distances = self.totals(state, case)
        scores = errors - distances.diagonal(axis1=1, axis2=2) / 2
        # Scores count from the best of those present, so that not all weights underflow.
        best = scores.min(axis=1, keepdims=True, where=case.present, initial=scores.max(initial=0))
        return issue_mixture(case, np.exp(-self.rate * np.maximum(scores - best, 0)), self.setup.device)
