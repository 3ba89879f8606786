"""How the errors of a run's steps and variables move together: the correlations of a Gaussian copula.

A variable's error is a sum of six independent parts, each of which lasts for its own time. The share of each part in
the variance varies with the lead. The correlation between the leads i and j is then

    the sum over the parts p of  sqrt(share[i, p] * share[j, p]) * persistence(|i - j|)[p].

Any shares give a valid correlation matrix, for any leads, so a few numbers are all that has to be learned and stored.

Stored revisions hold shares, and their scenarios must not change: leave the parts, knots and priors as they are.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from models.declaration import Declaration

KNOTS = np.array([6, 24, 60, 132, 276])
"""The leads, in hours, at which shares are given. Shares are linear in between."""
_LIFETIMES = np.array([1e-9, 2, 8, 32, 720])
"""The hours in which each of the first five parts fades to 1/e. The first is gone by the next step."""
_DAILY_LIFETIME = 72
_DAILY_SHARPNESS = 4
"""The sixth part returns at the same time of day. These round guesses say how it fades, and how narrow its peak is."""

# The prior shares are round guesses, which some weeks of observations replace.
# Their columns are the parts: one step; 2, 8, 32 and 720 hours; and the daily one.
_PRIOR_SHARES = {
    "smooth": (0.01, 0.04, 0.25, 0.60, 0.05, 0.05),
    "steady": (0.05, 0.20, 0.35, 0.20, 0.05, 0.15),
    "fitful": (0.20, 0.35, 0.25, 0.10, 0.05, 0.05),
}
_SYNOPTIC_SHARES = (0.02, 0.05, 0.18, 0.60, 0.10, 0.05)
_SYNOPTIC_WEIGHTS = np.array([[0], [0], [0.2], [0.5], [0.7]])
"""At long leads any variable's error is that of whole weather systems. This is their weight at each knot."""


class Dependence(NamedTuple):
    """One variable's part of the copula. It is stored as JSON."""

    shares: Sequence[Sequence[float]]
    """The shares `(knot, part)`, for as many knots as the leads need."""
    links: Mapping[str, float]
    """The correlation with other variables at the same step. Of a pair, only the first in the alphabet is asked."""

    def over(self, leads: tuple[int, ...]) -> np.ndarray:
        """The correlation matrix of the steps at these leads."""
        knots = KNOTS[: len(self.shares)]
        shares = np.column_stack([np.interp(leads, knots, part) for part in np.transpose(self.shares)])
        deviations = np.sqrt(shares / shares.sum(axis=1, keepdims=True))
        return np.einsum("ip,jp,ijp->ij", deviations, deviations, _persistence_between(leads))


def persistence(lags: np.ndarray) -> np.ndarray:
    """The correlation of each part with itself after some hours. The parts lie along a new last axis."""
    fading = np.exp(-lags[..., None] / _LIFETIMES)
    # This is the periodic kernel of Gaussian processes, times a fading one. A product of kernels is a kernel.
    daily = np.exp(-_DAILY_SHARPNESS * np.sin(np.pi * lags / 24) ** 2 - lags / _DAILY_LIFETIME)
    return np.concatenate([fading, daily[..., None]], axis=-1)


@lru_cache(4)
def _persistence_between(leads: tuple[int, ...]) -> np.ndarray:
    return persistence(np.abs(np.subtract.outer(leads, leads)))


def prior(name: str, variables: Mapping[str, Declaration]) -> Dependence:
    """What the declarations of a product's variables assume of one of them, before any observation."""
    short_range = _PRIOR_SHARES[variables[name].persistence]
    shares = (1 - _SYNOPTIC_WEIGHTS) * short_range + _SYNOPTIC_WEIGHTS * _SYNOPTIC_SHARES
    links = {other: _declared_link(name, other, variables) for other in variables if other > name}
    return Dependence(shares.tolist(), links)


def _declared_link(one: str, other: str, variables: Mapping[str, Declaration]) -> float:
    """Either variable may declare the pair's correlation. If both do, it is the mean of the two."""
    declared = [variables[one].correlations.get(other), variables[other].correlations.get(one)]
    links = [link for link in declared if link is not None]
    return sum(links) / len(links) if links else 0.0


def of_revision(name: str, variables: Mapping[str, Declaration], stored: Sequence | None) -> Dependence:
    """The dependence that a revision has stored. A revision of format 1 has stored none, and gets the prior."""
    return Dependence(*stored) if stored else prior(name, variables)
