"""The constants of expectation propagation on the simplex, which its Numba and PyTorch versions share.

`models.simplex` explains the method. The limits are round numbers. `tests/models/test_simplex.py` holds their result
against the integral.
"""

import numpy as np
from scipy.special import erfcx

from models.kernels import frozen

TOLERANCE = 2e-3
"""A cell is done when no site would move its p_i by this share of its deviation, or of its variance."""
BOLD_SWEEPS = 8
DAMPING = 0.6
"""After the bold sweeps, sites move only this part of the way, which ends any oscillation."""
MOST_SWEEPS = 40
LEAST_PRECISION = 1e-3
LEAST_VARIANCE = 1e-30
"""These floors keep every Gaussian a proper one."""
LEAST_WEIGHT = 1e-12
"""No weight is exactly 0, since that marks an absent expert."""
STEPS = 1024
"""`SITES` has this many steps on each side of z = 0."""
_FAR_INSIDE = 30
"""A cut this many deviations from the mean does nothing, and further out `erfcx` would overflow."""


def _tabulate_sites() -> np.ndarray:
    """The site that cuts a unit Gaussian of mean z off at 0, at even steps of z / (1 + |z|) from -1 to 1.

    A site is the Gaussian with the moments of the cut one, divided by the uncut one. Its row has its precision divided
    by (1 + |z|)², and its precision times its mean divided by 1 + |z|, which keeps both finite.
    """
    squashed = np.arange(1 - STEPS, STEPS) / STEPS
    z = squashed / (1 - abs(squashed))
    # These are the moments of a truncated normal distribution, with the hazard φ(z) / Φ(z).
    hazard = np.sqrt(2 / np.pi) / erfcx(-np.minimum(z, _FAR_INSIDE) / np.sqrt(2))
    mean = z + hazard
    variance = 1 - hazard * mean
    precision = 1 / variance - 1
    pull = mean / variance - z
    sites = np.stack([precision / (1 + abs(z)) ** 2, pull / (1 + abs(z))], axis=1)

    # Far outside the cut, what is left is exponential with the mean and the deviation 1 / |z|. Far inside, all is left.
    far_outside = [1, 2]
    far_inside = [0, 0]
    # The last row comes twice, so that interpolation can always read the next one.
    return frozen(np.vstack([far_outside, sites, far_inside, far_inside]))


SITES = _tabulate_sites()
