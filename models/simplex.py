"""The mixtures p on the simplex, weighed by their cumulative loss S(p) = a·p - ½ pᵀDp.

On the simplex S(p) = pᵀCp, where C_ij = (a_i + a_j - D_ij) / 2 is positive semidefinite. So exp(-η S) is a
Gaussian cut off by p_i ≥ 0. Expectation propagation replaces each cut with a Gaussian factor, its site, chosen
to give p_i the mean and variance that the cut would. All sites move at once, so no expert comes first.
"""

import math

import numpy as np

from models.devices import portable
from models.kernels import frozen, kernel

SWEEPS = 60
TOLERANCE = 1e-3
LEAST_PRECISION = 1e-3
_LANES = 32


def gram(errors: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """C as `(cell, component, component)`."""
    return (errors[:, :, None] + errors[:, None, :] - distances) / 2


@portable
def moments(errors: np.ndarray, distances: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean `(cell, component)` and covariance `(cell, component, component)` of p under exp(-rate S(p))."""
    cells, size = errors.shape
    if size == 1:
        return np.ones((cells, 1)), np.zeros((cells, 1, 1))
    A0 = 2 * rate * gram(errors, distances)
    tau = np.full((cells, size), float(size * size))
    nu = np.full((cells, size), 2.0 * size)
    from scipy.special import erfcx
    for sweep in range(30):
        inv = np.linalg.inv(A0 + tau[:, :, None] * np.eye(size))
        u = inv.sum(2); s = u.sum(1, keepdims=True)
        cov = inv - u[:, :, None] * u[:, None, :] / s[:, :, None]
        mean = (cov @ nu[:, :, None])[:, :, 0] + u / s
        var = np.einsum("cii->ci", cov)
        tc = np.maximum(1 / var - tau, 1e-6); nc = mean / var - nu
        z = nc / np.sqrt(tc)
        h = math.sqrt(2 / math.pi) / erfcx(-np.clip(z, -30, 30) / math.sqrt(2))
        w = 1 / np.maximum(z * z, 1)
        t = np.where(z < -30, np.sqrt(w) * (1 - 2 * w + 10 * w * w), z + h)
        v = np.where(z < -30, w * (1 - 6 * w + 50 * w * w), 1 - h * t)
        d = 1 if sweep < 10 else 0.5
        tau += d * (np.maximum(tc / v - tc, LEAST_PRECISION) - tau)
        nu += d * (np.sqrt(tc) * t / v - nc - nu)
    mean = np.maximum(mean, 1e-12)
    return mean / mean.sum(1, keepdims=True), cov
