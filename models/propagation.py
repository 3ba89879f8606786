"""The constants of expectation propagation on the simplex, which its Numba and PyTorch versions share."""

import numpy as np
from scipy.special import erfcx

from models.kernels import frozen

TOLERANCE = 2e-3
"""A cell is done when no site would move its p_i by this share of its deviation, or of its variance."""
BOLD_SWEEPS = 8
"""After these, sites move only part of the way, which ends any oscillation."""
DAMPING = 0.6
MOST_SWEEPS = 40
LEAST_PRECISION = 1e-3
LEAST_VARIANCE = 1e-30
LEAST_WEIGHT = 1e-12
STEPS = 1024


def _tabulate_sites() -> np.ndarray:
    """The site that cuts a unit Gaussian of mean z off at 0, at even steps of z / (1 + |z|) from -1 to 1.

    Its precision is divided by (1 + |z|)², and its precision times its mean by 1 + |z|, which keeps both finite.
    """
    squashed = np.arange(1 - STEPS, STEPS) / STEPS
    z = squashed / (1 - abs(squashed))
    hazard = np.sqrt(2 / np.pi) / erfcx(-np.minimum(z, 30) / np.sqrt(2))
    mean = z + hazard
    variance = 1 - hazard * mean
    sites = np.stack([(1 / variance - 1) / (1 + abs(z)) ** 2, (mean / variance - z) / (1 + abs(z))], axis=1)
    return frozen(np.vstack([[1, 2], sites, [0, 0], [0, 0]]))


SITES = _tabulate_sites()
