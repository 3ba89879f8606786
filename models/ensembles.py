"""Several ensembles as step functions: their statistics `(a, D)`, and the quantiles of their blend.

The quantiles come from one pass over all members in rising order, so memory is linear in the members.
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
    weights, covariance = frozen(weights), frozen(covariance)
    for cells, keys, counts in _merge(members):
        _invert_blend(keys, counts, weights[cells], covariance[cells], _LEVELS_REACHED, quantiles[cells].view(np.int32))
    return quantiles


def _merge(members: tuple[np.ndarray, ...]) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """For each block of cells: everyone's members as sorted keys, and each expert's count."""
    sizes = np.array([each.shape[1] for each in members])
    width = int(sizes.sum())
    block = _BLOCK_MEMBERS // (width + 1) + 1
    for start in range(0, len(members[0]), block):
        cells = slice(start, start + block)
        joined = np.concatenate([each[cells] for each in members], axis=1, dtype=np.float32)
        keys, counts = np.empty(joined.shape, np.int64), np.empty((len(joined), len(members)), np.int64)
        _pack(frozen(joined.view(np.int32), np.int32), sizes, keys, counts)
        keys.sort(axis=1)  # NumPy's vectorised sort beats a merge of the sorted rows
        yield cells, keys, counts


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
    weights: np.ndarray,
    covariance: np.ndarray,
    levels_reached: np.ndarray,
    bits: np.ndarray,
) -> None:
    """`firsts[k]` is the first member to reach exactly k levels. Looking it up needs no unpredictable branch."""
    levels, experts = bits.shape[1], counts.shape[1]
    firsts, blend, room = np.empty(levels + 1, np.uint32), np.empty(keys.shape[1]), np.empty((experts + 3, experts))
    for cell in range(len(keys)):
        total = counts[cell].sum()
        _blend(keys[cell, :total], counts[cell], weights[cell], covariance[cell], room, blend)
        first = total - 1
        for level in range(levels + 1):
            firsts[level] = first
        for rank in range(first, -1, -1):
            tick = (blend[np.uint64(rank)] + SLACK) * _TICKS
            firsts[levels_reached[np.uint32(min(tick, _TICKS) if tick > 0 else 0)]] = rank
        for level in range(levels if total else 0, 0, -1):
            first = min(first, firsts[np.uint64(level)])
            word = keys[cell, np.uint64(first)] >> 16
            bits[cell, np.uint64(level - 1)] = word ^ (word >> 31 & _MAGNITUDE)


@kernel
def _blend(
    keys: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    covariance: np.ndarray,
    room: np.ndarray,
    blend: np.ndarray,
) -> None:
    """½ + (m - ½) / (1 + 4v) at each member. A member raises only its own expert's F, so m and v are running sums."""
    experts = len(counts)
    steps, mean_steps, variance_steps, growth = room[0], room[1], room[2], room[3:]
    for one in range(experts):
        steps[one] = 1 / max(counts[one], 1)
        for other in range(one + 1):
            growth[one, other] = growth[other, one] = 8 * covariance[one, other] * steps[one] * steps[other]
        mean_steps[one], variance_steps[one] = weights[one] * steps[one], growth[one, one] / 2
    above, below = -0.5, 1.0
    for rank in range(len(keys)):
        owner = np.uint64(keys[rank] & _OWNER)
        above += mean_steps[owner]
        below += variance_steps[owner]
        blend[rank] = 0.5 + above / below
        for other in range(experts):
            variance_steps[other] += growth[owner, other]
