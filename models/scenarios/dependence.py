"""How the errors of a run's steps and variables move together: the correlations of a Gaussian copula.

A variable's error is a sum of independent parts, each of which lasts for its own time. Their shares vary with the lead.
Any shares give a valid correlation matrix, for any leads, from a few numbers.

Stored revisions hold shares, and their scenarios must not change: leave the parts, knots and priors as they are.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

KNOTS = np.array([6, 24, 60, 132, 276])
"""The leads, in hours, at which shares are given. They are linear in between."""
_LIFETIMES = np.array([1e-9, 2, 8, 32, 720])

# Of a single step; of 2, 8, 32 and 720 hours; and returning at the same time of day.
_SMOOTH = (0.01, 0.04, 0.25, 0.60, 0.05, 0.05)
_STEADY = (0.05, 0.20, 0.35, 0.20, 0.05, 0.15)
_FITFUL = (0.20, 0.35, 0.25, 0.10, 0.05, 0.05)
_SYNOPTIC = (0.02, 0.05, 0.18, 0.60, 0.10, 0.05)
_SYNOPTIC_SHARE = np.array([[0], [0], [0.2], [0.5], [0.7]])
"""At long leads the error is that of whole weather systems."""
_PRIOR_SHARES = {"pressure": _SMOOTH} | dict.fromkeys(
    ("wind_speed", "wind_gust", "wind_direction", "precipitation", "eastward_wind", "northward_wind"), _FITFUL
)
_PRIOR_LINKS = {
    ("temperature", "dew_point"): 0.2,
    ("temperature", "humidity"): -0.5,
    ("dew_point", "humidity"): 0.6,
    ("wind_speed", "wind_gust"): 0.85,
    ("cloud_cover", "precipitation"): 0.4,
    ("cloud_cover", "humidity"): 0.2,
    ("humidity", "precipitation"): 0.2,
}


class Dependence(NamedTuple):
    """Of one variable. It is stored as JSON."""

    shares: Sequence[Sequence[float]]
    """`(knot, part)`, for as many knots as the leads need."""
    links: Mapping[str, float]
    """The correlation with other variables at the same step."""

    def over(self, leads: tuple[int, ...]) -> np.ndarray:
        """The correlation matrix of the steps."""
        knots = KNOTS[: len(self.shares)]
        shares = np.column_stack([np.interp(leads, knots, part) for part in np.transpose(self.shares)])
        sizes = np.sqrt(shares / shares.sum(axis=1, keepdims=True))
        return np.einsum("ip,jp,ijp->ij", sizes, sizes, _persistence_between(leads))


def persistence(lags: np.ndarray) -> np.ndarray:
    """The correlation of each part with itself after some hours, along a new last axis."""
    daily = np.exp(-4 * np.sin(np.pi * lags / 24) ** 2 - lags / 72)
    return np.concatenate([np.exp(-lags[..., None] / _LIFETIMES), daily[..., None]], axis=-1)


@lru_cache(4)
def _persistence_between(leads: tuple[int, ...]) -> np.ndarray:
    return persistence(np.abs(np.subtract.outer(leads, leads)))


def prior(variable: str) -> Dependence:
    """What is assumed before any observation."""
    shares = (1 - _SYNOPTIC_SHARE) * _PRIOR_SHARES.get(variable, _STEADY) + _SYNOPTIC_SHARE * _SYNOPTIC
    links = {pair[pair[0] == variable]: link for pair, link in _PRIOR_LINKS.items() if variable in pair}
    return Dependence(shares.tolist(), links)


def of_revision(variable: str, stored: Sequence | None) -> Dependence:
    """One that was issued before anything was learned has the prior."""
    return Dependence(*stored) if stored else prior(variable)
