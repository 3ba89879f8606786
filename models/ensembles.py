"""Several ensembles as step functions: their statistics `(a, D)`, and the quantiles of their blend.

Both come from one sweep over all members in rising order, so memory is linear in the members.
`members` is always `Case.members`.
"""

from typing import NamedTuple

import numpy as np

from models.devices import portable
from models.kernels import frozen, kernel, summing_kernel
from models.method import LEVELS

THRESHOLDS = frozen(LEVELS - 1e-6)
"""A step that ends on a level reaches it, whichever way its sum was rounded."""

_ONE = np.uint64(1)  # unsigned indices spare Numba its test for negative ones
_OWNER = 0xFFFF
_MAGNITUDE = 0x7FFFFFFF
_LOWEST, _HIGHEST = -(2**62), 2**62


class Merged(NamedTuple):
    values: np.ndarray
    """Float32 `(cell, member)`: everyone's members in rising order, then padding."""
    owners: np.ndarray
    """`(cell, member)`: the expert of each."""
    counts: np.ndarray
    """`(cell, expert)`: how many members are not NaN."""


def merge(members: tuple[np.ndarray, ...]) -> Merged:
    """All experts' members in one rising row for each cell."""
    joined = np.concatenate(members, axis=1, dtype=np.float32)
    sizes = np.array([each.shape[1] for each in members])
    bits, owners = np.zeros(joined.shape, np.int32), np.zeros(joined.shape, np.uint16)
    counts = np.empty((len(joined), len(members)), np.int64)
    scratch = np.empty((3, joined.shape[1] + 2), np.int64)
    _merge(frozen(joined.view(np.int32), np.int32), sizes, bits, owners, counts, scratch)
    return Merged(bits.view(np.float32), owners, counts)


@portable
def absolute_errors(members: tuple[np.ndarray, ...], observation: np.ndarray) -> np.ndarray:
    """a_i = E|X_i - y| as `(cell, expert)`: NaN for an absent expert, or without an observation."""
    errors = np.empty((len(members), len(observation)))
    for each, error in zip(members, errors, strict=True):
        _average_errors(frozen(each, np.float32), frozen(observation), error)
    return errors.T


@portable
def distances(members: tuple[np.ndarray, ...]) -> np.ndarray:
    """D_ij = E|X_i - X_j| as `(cell, expert, expert)`: the plain expectation, and 0 for an absent expert."""
    result = np.zeros((len(members[0]), len(members), len(members)))
    _sum_distances(*merge(members), result, np.empty((2, len(members))))
    return result


@portable
def blend_quantiles(members: tuple[np.ndarray, ...], weights: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Float32 `(cell, level)`: the first member at which ½ + (m - ½) / (1 + 4v) reaches each of `LEVELS`.

    Here m = weights·F and v = Fᵀ covariance F, so a covariance of 0 gives the linear mixture. Absent experts
    must have 0 in both. A cell without members gets NaN.
    """
    quantiles = np.full((len(weights), len(LEVELS)), np.nan, np.float32)
    merged = merge(members)
    scratch = np.empty((2, len(members))), np.empty(merged.values.shape[1])
    _invert_blend(*merged, frozen(weights), frozen(covariance), THRESHOLDS, quantiles, *scratch)
    return quantiles


@kernel
def _merge(
    bits: np.ndarray, sizes: np.ndarray, values: np.ndarray, owners: np.ndarray, counts: np.ndarray, keys: np.ndarray
) -> None:
    """A key is a member's bits, turned so that they sort as integers, followed by its owner."""
    for cell in range(len(bits)):
        start = total = 0
        merged, spare, incoming = keys[0], keys[1], keys[2]
        for expert in range(len(sizes)):
            count = sizes[expert]
            while count and bits[cell, start + count - 1] & _MAGNITUDE > 0x7F800000:  # NaN
                count -= 1
            for rank in range(count):
                word = np.int64(bits[cell, np.uint64(start + rank)])
                incoming[rank + 1] = (word ^ (word >> 31 & _MAGNITUDE)) << 16 | expert
            _merge_pair(merged, total, incoming, count, spare)
            merged, spare = spare, merged
            counts[cell, expert] = count
            start += sizes[expert]
            total += count
        for rank in range(total):
            word = merged[rank + 1] >> 16
            values[cell, rank] = word ^ (word >> 31 & _MAGNITUDE)
            owners[cell, rank] = merged[rank + 1] & _OWNER


@kernel
def _merge_pair(left: np.ndarray, left_size: int, right: np.ndarray, right_size: int, merged: np.ndarray) -> None:
    """Merge runs that start at index 1. Working from both ends, without branches, keeps the processor busy."""
    left[0] = right[0] = _LOWEST
    left[left_size + 1] = right[right_size + 1] = _HIGHEST
    left_low = right_low = _ONE
    left_high, right_high = np.uint64(left_size), np.uint64(right_size)
    size = left_size + right_size
    for step in range((size + 1) // 2):
        first, second = left[left_low], right[right_low]
        merged[step + 1] = min(first, second)
        left_low += np.uint64(first < second)
        right_low += np.uint64(first >= second)
        first, second = left[left_high], right[right_high]
        merged[np.uint64(size - step)] = max(first, second)
        left_high -= np.uint64(first >= second)
        right_high -= np.uint64(first < second)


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
def _sum_distances(
    values: np.ndarray, owners: np.ndarray, counts: np.ndarray, result: np.ndarray, scratch: np.ndarray
) -> None:
    """In Σ|x - x'| over two ensembles, a member counts once for each of the other's below it, less those above."""
    experts = counts.shape[1]
    balance = scratch[0]
    for cell in range(len(values)):
        total = 0
        for expert in range(experts):
            balance[expert] = -counts[cell, expert]
            total += counts[cell, expert]
        for rank in range(total):
            owner, value = owners[cell, rank], np.float64(values[cell, rank]) - values[cell, 0]
            for other in range(experts):
                result[cell, owner, other] += value * balance[other]
            result[cell, owner, owner] += value
            balance[owner] += 2
        for expert in range(experts):
            for other in range(expert + 1):
                pairs = max(counts[cell, expert] * counts[cell, other], 1)
                distance = (result[cell, expert, other] + result[cell, other, expert]) / pairs
                result[cell, expert, other] = result[cell, other, expert] = distance


@kernel
def _invert_blend(
    values: np.ndarray,
    owners: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    covariance: np.ndarray,
    thresholds: np.ndarray,
    quantiles: np.ndarray,
    scratch: np.ndarray,
    blend: np.ndarray,
) -> None:
    experts = counts.shape[1]
    steps, cdfs = scratch[0], scratch[1]
    for cell in range(len(values)):
        total = 0
        for expert in range(experts):
            steps[expert], cdfs[expert] = 1 / counts[cell, expert], 0.0
            total += counts[cell, expert]
        mean = variance = 0.0
        for rank in range(total):
            owner = owners[cell, rank]
            step = steps[owner]
            slope = step * covariance[cell, owner, owner]
            for other in range(experts):
                slope += 2 * covariance[cell, owner, other] * cdfs[other]
            cdfs[owner] += step
            mean += step * weights[cell, owner]
            variance += step * slope
            blend[rank] = 0.5 + (mean - 0.5) / (1 + 4 * variance)
        rank = 0
        for level in range(len(thresholds) if total else 0):
            while rank < total - 1 and blend[rank] < thresholds[level]:
                rank += 1
            quantiles[cell, level] = values[cell, rank]
