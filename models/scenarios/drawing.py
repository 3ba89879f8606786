"""Scenarios, as arrays `(step, scenario)`.

At each step they are evenly spaced quantiles of the served table, so the margins are exact. The copula only says
which scenario gets which (ensemble copula coupling; Schefzik, Thorarinsdottir and Gneiting, 2013).
"""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from models.scenarios.dependence import Dependence

COUNT = 1000
"""The scenarios behind days and chances."""
_JITTER = 1e-6


def draw_ranks(
    dependence: Mapping[str, Dependence], init_hour: int, leads: Sequence[int], count: int
) -> dict[str, np.ndarray]:
    """For each variable of a run, each scenario's rank at each step. The same arguments give the same ranks."""
    names = sorted(dependence)
    factors = [_factor(dependence[name].over(tuple(leads))) for name in names]
    links = np.array([[dependence[min(a, b)].links.get(max(a, b), 0) for b in names] for a in names])
    noise = np.array([_noise(f"{name} {init_hour}", len(leads), count) for name in names])
    linked = np.tensordot(_factor(_before_smoothing(links, factors)), noise, 1)
    return {name: rank(factor @ own) for name, factor, own in zip(names, factors, linked, strict=True)}


def shuffle_ranks(init_hour: int, leads: Sequence[int], count: int) -> np.ndarray:
    """Those of independent steps."""
    return rank(_noise(str(init_hour), len(leads), count))


def rank(values: np.ndarray) -> np.ndarray:
    """Along the last axis, from 0."""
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
    return np.take_along_axis(rising, ranks, -1)


def _noise(seed: str, steps: int, count: int) -> np.ndarray:
    """From raw bits, whose stream NumPy keeps from version to version, unlike that of its normal numbers."""
    bits = np.random.PCG64(zlib.crc32(seed.encode())).random_raw((steps, count))
    return ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)


def _factor(correlation: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(correlation + _JITTER * np.eye(len(correlation)))


def _before_smoothing(links: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
    """The valid correlation of the noises that comes nearest to `links` once each is smoothed in its own way."""
    flat = np.reshape(factors, (len(factors), -1))
    wanted = np.clip(links * len(factors[0]) / (flat @ flat.T), -1, 1)
    np.fill_diagonal(wanted, 1)
    values, vectors = np.linalg.eigh(wanted)
    valid = vectors * values.clip(0) @ vectors.T
    return valid / np.sqrt(np.outer(valid.diagonal(), valid.diagonal()))
