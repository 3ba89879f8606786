"""The best fixed mixture as a method, to measure regret against."""

import numpy as np

from models.hindsight import best_mixture
from models.mixtures import LossLearner, issue_mixture
from models.simplex import gram


def mixture_loss(errors, distances, weights):
    """S(p) as `(cell,)`, for weights `(cell, component)` or `(component,)`."""
    return np.einsum("...i,...ij,...j->...", weights, gram(errors, distances), weights)


class Hindsight(LossLearner):
    """Issues equal weights and records the losses."""

    def issue(self, state, case, pooled):
        return issue_mixture(case, np.ones(len(case.members)), self.setup.device)

    def best_weights(self, state):
        """The best mixture of each cell, as `(cell, expert)`."""
        return best_mixture(*self.losses.totals(state))

    def best_shared_weights(self, states):
        """The one best mixture for all cells of all these states, as `(expert,)`."""
        summed = {
            name: np.sum([state[name].sum(axis=0, keepdims=True) for state in states], axis=0)
            for name in ("errors", "distances")
        }
        return self.best_weights(summed)[0]
