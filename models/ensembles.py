"""Several ensembles as step functions: their statistics `(a, D)`, and the quantiles of their blend.

The quantiles come from each expert's CDF at all members in rising order, so memory is linear in the members.
`members` is always `Case.members`.
"""

from collections.abc import Iterator

import numpy as np

from models.devices import portable
from models.distances import mean_distances
from models.kernels import frozen, kernel, summing_kernel
from models.method import LEVELS, SLACK, THRESHOLDS

_TICKS = 2000
"""Every level is a whole number of these parts of 1."""
_LEVELS_REACHED = frozen(np.searchsorted(THRESHOLDS, np.arange(_TICKS + 1) / _TICKS), np.uint16)

_BLOCK_MEMBERS = 2**16  # sorted at once, and small enough for the processor's cache
_OWNER = 0xFFFF
_MAGNITUDE = 0x7FFFFFFF
_INFINITY = 0x7F800000
_MISSING = 2**62


@portable
def absolute_errors(members: tuple[np.ndarray, ...], observation: np.ndarray) -> np.ndarray:
    """a_i = E|X_i - y| as `(cell, expert)`: NaN for an absent expert, or without an observation."""
    errors, observation = np.empty((len(members), len(observation))), frozen(observation)
    for each, error in zip(members, errors, strict=True):
        _average_errors(frozen(each, np.float32), observation, error)
    return errors.T


@portable
def distances(members: tuple[np.ndarray, ...]) -> np.ndarray:
    """D_ij = E|X_i - X_j| as `(cell, expert, expert)`: the plain expectation, and 0 for an absent expert."""
    return mean_distances(members)


@portable
def blend_quantiles(members: tuple[np.ndarray, ...], weights: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Float32 `(cell, level)`: the first member at which ½ + (m - ½) / (1 + 4v) reaches each of `LEVELS`.

    Here m = weights·F and v = Fᵀ covariance F, so a covariance of 0 gives the linear mixture. Absent experts
    must have 0 in both. A cell without members gets NaN.
    """
    quantiles = np.full((len(weights), len(LEVELS)), np.nan, np.float32)
    weights, covariance, firsts = frozen(weights), frozen(covariance), np.empty(len(LEVELS) + 1, np.uint32)
    for cells, merged in _merge(members):
        _invert_blend(*merged, weights[cells], covariance[cells], _LEVELS_REACHED, firsts, quantiles[cells])
    return quantiles


def _merge(members: tuple[np.ndarray, ...]) -> Iterator[tuple[slice, tuple[np.ndarray, ...]]]:
    """For each block of cells: everyone's members as sorted keys, each expert's count, and room for `_unpack`."""
    sizes = np.array([each.shape[1] for each in members])
    width = int(sizes.sum())
    block = _BLOCK_MEMBERS // (width + 1) + 1
    values, cdfs, sums = np.empty(width, np.float32), np.empty((len(members), width)), np.empty((2, width))
    for start in range(0, len(members[0]), block):
        cells = slice(start, start + block)
        joined = np.concatenate([each[cells] for each in members], axis=1, dtype=np.float32)
        keys, counts = np.empty(joined.shape, np.int64), np.empty((len(joined), len(members)), np.int64)
        _pack(frozen(joined.view(np.int32), np.int32), sizes, keys, counts)
        keys.sort(axis=1)  # NumPy's vectorised sort beats a merge of the sorted rows
        yield cells, (keys, counts, values.view(np.int32), values, cdfs, sums)


@kernel
def _pack(bits: np.ndarray, sizes: np.ndarray, keys: np.ndarray, counts: np.ndarray) -> None:
    """A key is a member's bits, turned so that they sort as integers, followed by its expert."""
    for cell in range(len(bits)):
        start = 0
        for expert in range(len(sizes)):
            count = 0
            for member in range(sizes[expert]):
                place = np.uint64(start + member)  # unsigned, which spares Numba its test for a negative index
                word = np.int64(bits[cell, place])
                known = word & _MAGNITUDE <= _INFINITY
                keys[cell, place] = (word ^ (word >> 31 & _MAGNITUDE)) << 16 | expert if known else _MISSING
                count += 1 if known else 0
            counts[cell, expert] = count
            start += sizes[expert]


@kernel
def _unpack(keys: np.ndarray, counts: np.ndarray, bits: np.ndarray, cdfs: np.ndarray) -> int:
    """Fill in one cell's members and each expert's CDF at them, and return how many there are."""
    total = 0
    for expert in range(len(counts)):
        total += counts[expert]
    for rank in range(total):
        word = keys[rank] >> 16
        bits[rank] = word ^ (word >> 31 & _MAGNITUDE)
    for expert in range(len(counts)):
        passed, step = 0, 1 / max(counts[expert], 1)
        for rank in range(total):
            passed += keys[rank] & _OWNER == expert
            cdfs[expert, rank] = passed * step
    return total


@summing_kernel
def _average_errors(members: np.ndarray, observation: np.ndarray, errors: np.ndarray) -> None:
    for cell in range(len(members)):
        count = members.shape[1]
        while count and np.isnan(members[cell, count - 1]):
            count -= 1
        total = 0.0
        for rank in range(count):
            total += abs(members[cell, rank] - observation[cell])
        errors[cell] = total / count


@kernel
def _invert_blend(
    keys: np.ndarray,
    counts: np.ndarray,
    bits: np.ndarray,
    values: np.ndarray,
    cdfs: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    covariance: np.ndarray,
    levels_reached: np.ndarray,
    firsts: np.ndarray,
    quantiles: np.ndarray,
) -> None:
    """`firsts[k]` is the first member to reach exactly k levels. Looking it up needs no unpredictable branch."""
    levels = quantiles.shape[1]
    for cell in range(len(keys)):
        total = _unpack(keys[cell], counts[cell], bits, cdfs)
        _blend(cdfs, total, weights[cell], covariance[cell], sums)
        first = total - 1
        for level in range(levels + 1):
            firsts[level] = first
        for rank in range(first, -1, -1):
            tick = (sums[0, np.uint64(rank)] + SLACK) * _TICKS
            firsts[levels_reached[np.uint32(min(tick, _TICKS) if tick > 0 else 0)]] = rank
        for level in range(levels if total else 0, 0, -1):
            first = min(first, firsts[np.uint64(level)])
            quantiles[cell, np.uint64(level - 1)] = values[np.uint64(first)]


@kernel
def _blend(cdfs: np.ndarray, total: int, weights: np.ndarray, covariance: np.ndarray, sums: np.ndarray) -> None:
    """Leaves ½ + (m - ½) / (1 + 4v) in the first row of `sums`."""
    for rank in range(total):
        sums[0, rank], sums[1, rank] = -0.5, 1.0
    for row in range(len(cdfs)):
        weight = weights[row]
        for rank in range(total):
            sums[0, rank] += weight * cdfs[row, rank]
        for column in range(row + 1):
            factor = (4 if row == column else 8) * covariance[row, column]
            for rank in range(total if factor else 0):
                sums[1, rank] += factor * cdfs[row, rank] * cdfs[column, rank]
    for rank in range(total):
        sums[0, rank] = 0.5 + sums[0, rank] / sums[1, rank]
