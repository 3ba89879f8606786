"""Several ensembles as step functions: their statistics `(a, D)`, and the quantiles of their blend.

The quantiles come from one pass over all members in rising order, so memory is linear in the members.
`members` is always `Case.members`. The kernels index with unsigned integers where that spares Numba its test for a
negative index.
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
"""For each whole number of ticks, how many levels a CDF of that size has reached."""

_BLOCK_MEMBERS = 2**16
"""About this many members are sorted at once, which fits in the processor's cache."""

# To sort the members of all experts together, each becomes one int64, its key. The upper bits are its value, and the
# lowest 16 are its expert. NumPy's vectorised sort of these beats a merge of the sorted rows.
_EXPERT_BITS = 16
_EXPERT_MASK = 2**_EXPERT_BITS - 1
_MISSING_KEY = 2**62
"""This sorts after every member."""
_ALL_BUT_THE_SIGN = 0x7FFFFFFF
_INFINITY = 0x7F800000
"""These are bits of a float32. Those of a NaN, less the sign, are larger than infinity's."""


@portable
def absolute_errors(members: tuple[np.ndarray, ...], observation: np.ndarray) -> np.ndarray:
    """a_i = E|X_i - y| as `(cell, expert)`: NaN for an absent expert, or without an observation."""
    errors = np.empty((len(members), len(observation)))
    observation = frozen(observation)
    for expert, ensemble in enumerate(members):
        _average_errors(frozen(ensemble, np.float32), observation, errors[expert])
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
    weights = frozen(weights)
    covariance = frozen(covariance)
    for cells, keys, counts in _merge(members):
        quantile_bits = quantiles[cells].view(np.int32)
        _invert_blend(keys, counts, weights[cells], covariance[cells], _LEVELS_REACHED, quantile_bits)
    return quantiles


def _merge(members: tuple[np.ndarray, ...]) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yields each block of cells, with the sorted keys of all its members and each expert's count of them."""
    sizes = np.array([ensemble.shape[1] for ensemble in members])
    block_cells = _BLOCK_MEMBERS // (int(sizes.sum()) + 1) + 1
    for start in range(0, len(members[0]), block_cells):
        cells = slice(start, start + block_cells)
        joined = np.concatenate([ensemble[cells] for ensemble in members], axis=1, dtype=np.float32)
        keys = np.empty(joined.shape, np.int64)
        counts = np.empty((len(joined), len(members)), np.int64)
        _make_keys(frozen(joined.view(np.int32), np.int32), sizes, keys, counts)
        keys.sort(axis=1)
        yield cells, keys, counts


@kernel
def _make_keys(member_bits: np.ndarray, sizes: np.ndarray, keys: np.ndarray, counts: np.ndarray) -> None:
    for cell in range(len(member_bits)):
        start = 0
        for expert in range(len(sizes)):
            count = 0
            for member in range(sizes[expert]):
                column = np.uint64(start + member)
                bits = np.int64(member_bits[cell, column])
                is_number = (bits & _ALL_BUT_THE_SIGN) <= _INFINITY
                key = (_flip_negative(bits) << _EXPERT_BITS) | expert
                keys[cell, column] = key if is_number else _MISSING_KEY
                count += 1 if is_number else 0
            counts[cell, expert] = count
            start += sizes[expert]


@kernel
def _flip_negative(bits: np.int64) -> np.int64:
    """Turns the bits of a float32 into an integer that sorts as the float does, or such an integer back into the bits.

    Read as integers, positive floats are in order and negative ones in reverse. To flip their other bits mends that.
    """
    return bits ^ _ALL_BUT_THE_SIGN if bits < 0 else bits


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
    quantile_bits: np.ndarray,
) -> None:
    """Finds the first member at which the blend's CDF reaches each level.

    A walk along both members and levels would branch unpredictably. So each member looks up how many levels it reaches.
    """
    levels = quantile_bits.shape[1]
    experts = counts.shape[1]
    cdf = np.empty(keys.shape[1])
    firsts = np.empty(levels + 1, np.uint32)
    scratch = np.empty((experts + 3, experts))
    for cell in range(len(keys)):
        total = counts[cell].sum()
        if not total:
            continue
        _blend(keys[cell, :total], counts[cell], weights[cell], covariance[cell], scratch, cdf)

        # `firsts[k]` becomes the first member that reaches exactly k levels, or else the last member.
        last = total - 1
        for reached in range(levels + 1):
            firsts[reached] = last
        for rank in range(last, -1, -1):
            ticks = (cdf[np.uint64(rank)] + SLACK) * _TICKS
            # Written so, even a NaN gives an index.
            whole_ticks = np.uint32(min(ticks, _TICKS) if ticks > 0 else 0)
            firsts[levels_reached[whole_ticks]] = rank

        # The quantile of the k-th level is the first member that reaches k levels or more.
        first = last
        for reached in range(levels, 0, -1):
            first = min(first, firsts[np.uint64(reached)])
            key = keys[cell, np.uint64(first)]
            quantile_bits[cell, np.uint64(reached - 1)] = _flip_negative(key >> _EXPERT_BITS)


@kernel
def _blend(
    keys: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    covariance: np.ndarray,
    scratch: np.ndarray,
    cdf: np.ndarray,
) -> None:
    """Fills `cdf` with ½ + (m - ½) / (1 + 4v) at each member, where m = w·F and v = FᵀΣF.

    A member of expert i raises F_i alone, by s_i = 1 / its count. That adds w_i s_i to m, and 8 s_i (ΣF)_i +
    4 s_i² Σ_ii to 4v. This step in turn grows by 8 s_i s_j Σ_ij with each member of expert j. So all are running sums.
    """
    experts = len(counts)
    steps = scratch[0]
    mean_steps = scratch[1]
    variance_steps = scratch[2]
    growth = scratch[3:]
    for one in range(experts):
        steps[one] = 1 / max(counts[one], 1)
        for other in range(one + 1):
            growth[one, other] = 8 * covariance[one, other] * steps[one] * steps[other]
            growth[other, one] = growth[one, other]
        mean_steps[one] = weights[one] * steps[one]
        variance_steps[one] = growth[one, one] / 2

    numerator = -0.5
    denominator = 1.0
    for rank in range(len(keys)):
        expert = np.uint64(keys[rank] & _EXPERT_MASK)
        numerator += mean_steps[expert]
        denominator += variance_steps[expert]
        cdf[rank] = 0.5 + numerator / denominator
        for other in range(experts):
            variance_steps[other] += growth[expert, other]
