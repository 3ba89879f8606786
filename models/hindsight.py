"""The best fixed mixture in hindsight: the yardstick of regret. It has seen the future, so it is never served."""

import numpy as np
from scipy.optimize import nnls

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
