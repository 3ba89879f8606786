"""Draws scenarios, as arrays `(step, scenario)`.

At each step the scenarios are evenly spaced quantiles of the served table, so their margins are exact. The copula only
says which scenario gets which quantile (ensemble copula coupling; Schefzik, Thorarinsdottir and Gneiting, 2013).
"""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from models.scenarios.dependence import Dependence

COUNT = 1000
"""The number of scenarios behind days and chances."""
_JITTER = 1e-6
"""Added to the diagonal of a correlation matrix, so that a singular one has a Cholesky factor too."""
_RAW_BITS = 64
_FRACTION_BITS = 52
"""A float64 holds a whole number of this many bits, plus a half, exactly."""


def draw_ranks(
    dependence: Mapping[str, Dependence], init_hour: int, leads: Sequence[int], count: int
) -> dict[str, np.ndarray]:
    """For each variable of a run, each scenario's rank at each step. The same arguments give the same ranks.

    Independent normal noise is first mixed between the variables, and then smoothed over each variable's steps.
    """
    names = sorted(dependence)
    smoothers = [_cholesky(dependence[name].over(tuple(leads))) for name in names]
    links = np.array([[_link(dependence, one, other) for other in names] for one in names])
    noise = np.array([_normal_noise(f"{name} {init_hour}", len(leads), count) for name in names])
    mixer = _cholesky(_links_before_smoothing(links, smoothers))
    mixed = np.tensordot(mixer, noise, 1)
    return {name: rank(smoothers[index] @ mixed[index]) for index, name in enumerate(names)}


def shuffle_ranks(init_hour: int, leads: Sequence[int], count: int) -> np.ndarray:
    """The ranks of scenarios whose steps are independent."""
    return rank(_normal_noise(str(init_hour), len(leads), count))


def rank(values: np.ndarray) -> np.ndarray:
    """The rank of each value along the last axis, counted from 0."""
    ranks = np.empty(values.shape, np.int16)
    np.put_along_axis(ranks, values.argsort(kind="stable"), np.arange(values.shape[-1], dtype=np.int16), -1)
    return ranks


def spread_evenly(tables: np.ndarray, levels: Sequence[float] | np.ndarray, count: int) -> np.ndarray:
    """The quantiles at (i + 1/2) / count of tables whose last axis is the level."""
    position = np.interp((np.arange(count) + 0.5) / count, levels, np.arange(len(levels)))
    below = np.minimum(position.astype(int), len(levels) - 2)
    low, high = tables[..., below], tables[..., below + 1]
    return low + (position - below).astype(np.float32) * (high - low)


def arrange(rising: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Gives each scenario the value that has its rank, from values that rise along the last axis."""
    return np.take_along_axis(rising, ranks, -1)


def _link(dependence: Mapping[str, Dependence], one: str, other: str) -> float:
    first, second = sorted((one, other))
    return dependence[first].links.get(second, 0)


def _normal_noise(seed: str, steps: int, count: int) -> np.ndarray:
    """The noise is made from raw bits, since NumPy keeps their stream between versions and not that of its normals."""
    bits = np.random.PCG64(zlib.crc32(seed.encode())).random_raw((steps, count))
    whole_numbers = bits >> np.uint64(_RAW_BITS - _FRACTION_BITS)
    # The half keeps the uniform numbers off 0 and 1, whose normal quantiles are infinite.
    uniform = (whole_numbers + 0.5) / 2**_FRACTION_BITS
    return ndtri(uniform)


def _cholesky(correlation: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(correlation + _JITTER * np.eye(len(correlation)))


def _links_before_smoothing(links: np.ndarray, smoothers: Sequence[np.ndarray]) -> np.ndarray:
    """The correlations that the noises need, so that the smoothed variables come near to `links`.

    Smoothing two noises by the matrices A and B weakens their correlation, on average over the steps, by the factor
    trace(A Bᵀ) / steps. Dividing by that factor makes up for it.
    """
    steps = len(smoothers[0])
    flat = np.reshape(smoothers, (len(smoothers), -1))
    traces = flat @ flat.T
    wanted = np.clip(links * steps / traces, -1, 1)
    np.fill_diagonal(wanted, 1)
    return _valid_correlation(wanted)


def _valid_correlation(wanted: np.ndarray) -> np.ndarray:
    """Links are declared or learned pair by pair, and may contradict each other. Negative eigenvalues show that."""
    eigenvalues, eigenvectors = np.linalg.eigh(wanted)
    covariance = (eigenvectors * eigenvalues.clip(0)) @ eigenvectors.T
    variances = covariance.diagonal()
    return covariance / np.sqrt(np.outer(variances, variances))
