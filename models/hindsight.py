"""The best fixed mixture in hindsight: the yardstick of regret. It has seen the future, so it is never served."""

import numpy as np
from scipy.optimize import nnls

from models.method import Arrays, Case, Issued
from models.mixtures import LossLearner, issue_mixture
from models.simplex import gram

_RIDGE = 1e-10
"""Shares the weight evenly among identical experts."""


def best_mixture(errors: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The p on the simplex, as `(cell, component)`, that minimises S(p) = a·p - ½ pᵀDp = pᵀCp.

    It points the same way as the q ≥ 0 that minimises qᵀCq + (Σq - 1)², which is non-negative least squares.
    """
    cells, size = errors.shape
    grams = gram(errors, distances)
    scale = np.trace(grams, axis1=1, axis2=2)[:, None, None]
    spectrum, axes = np.linalg.eigh(grams / np.where(scale > 0, scale, 1))
    roots = np.sqrt(np.maximum(spectrum, 0) + _RIDGE)[:, :, None] * axes.transpose(0, 2, 1)
    designs = np.concatenate([roots, np.ones((cells, 1, size))], axis=1)
    target = np.append(np.zeros(size), 1)
    best = np.array([nnls(design, target, maxiter=50 * size)[0] for design in designs]).reshape(cells, size)
    return best / best.sum(axis=1, keepdims=True)


def mixture_loss(errors: np.ndarray, distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """S(p) as `(cell,)`, for weights `(cell, component)` or `(component,)`."""
    return np.einsum("...i,...ij,...j->...", weights, gram(errors, distances), weights)


class Hindsight(LossLearner):
    """A first pass over the cases, which issues equal weights and records the losses.

    A second pass hands `best_weights` to `issue_mixture`.
    """

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        return issue_mixture(case, np.ones(len(case.members)), self.setup.device)

    def best_weights(self, state: Arrays) -> np.ndarray:
        """The best mixture of each cell, as `(cell, expert)`."""
        return best_mixture(*self.losses.totals(state))

    def best_shared_weights(self, states: list[Arrays]) -> np.ndarray:
        """The one best mixture for all cells of all these states, as `(expert,)`."""
        summed = {
            name: np.sum([state[name].sum(axis=0, keepdims=True) for state in states], axis=0)
            for name in ("errors", "distances")
        }
        return self.best_weights(summed)[0]
