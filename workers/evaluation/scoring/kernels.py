"""The compiled passes over each forecast: its scores, and where the observation and the thresholds fall in it."""

import numpy as np

from models.kernels import kernel, summing_kernel

PIT_BINS = 10
INTERVALS = 3
"""An observation lies outside the 1-99% interval (0), inside that one only (1), or inside the 10-90% one (2)."""
CERTAIN = 10_000
"""A chance of 1, as it is stored."""
_LANES = 8


@summing_kernel
def score_members(
    members: np.ndarray,
    starts: np.ndarray,
    observation: np.ndarray,
    lots: np.ndarray,
    on_bound: np.ndarray,
    thresholds: np.ndarray,
    fair_crps: np.ndarray,
    grams: np.ndarray,
    bins: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Fill in the last four, for all experts' sorted members side by side. An expert's begin at its start.

    `grams` are lower triangles, with each expert's plain CRPS on the diagonal. What belongs to an absent expert is
    left alone.
    """
    experts = len(starts) - 1
    counts, ends = np.empty(experts, np.int64), np.zeros((2, experts + 1), np.int64)
    sides, sums = np.zeros((2, members.shape[1] + _LANES), np.float32), np.empty(members.shape[1] + _LANES, np.float32)
    for case in range(len(members)):
        value = observation[case]
        for expert in range(experts):
            row = members[case, starts[expert] : starts[expert + 1]]
            count = len(row)
            while count and np.isnan(row[count - 1]):
                count -= 1
            row, counts[expert] = row[:count], count
            below = _rank(row, value, False)
            ends[0, expert + 1], ends[1, expert + 1] = ends[0, expert] + below, ends[1, expert] + count - below
            if not count:
                continue
            error, spread = _split(row, value, below, sides[0, ends[0, expert] :], sides[1, ends[1, expert] :])
            grams[case, expert * (expert + 3) // 2] = (error - spread / count) / count
            fair_crps[case, expert] = (error - spread / max(count - 1, 1)) / count
            up_to = _rank(row, value, True) if below < count and row[below] == value else below
            bins[expert, case] = _bin(below / count, up_to / count, lots[case], on_bound[case], count)
            for index in range(len(thresholds)):
                chances[expert, case, index] = _chance(_rank(row, thresholds[index], True) / count)
        for side in range(2):
            _add_overlaps(sides[side], ends[side], counts, sums, grams[case])


@summing_kernel
def _split(row: np.ndarray, value: float, below: int, lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    """Write down how far each member lies below or above the value. Returns Σ|x - y|, and ½ Σ|x - x'| over pairs."""
    error = spread = 0.0
    for rank in range(len(row)):
        departure = np.float64(row[rank]) - value
        error += abs(departure)
        spread += departure * np.int32(2 * rank + 1 - len(row))
    for rank in range(below):
        lower[rank] = value - row[rank]
    rest = row[below:]
    for rank in range(len(rest)):
        upper[rank] = rest[rank] - value
    return error, spread


@summing_kernel
def _add_overlaps(side: np.ndarray, ends: np.ndarray, counts: np.ndarray, sums: np.ndarray, gram: np.ndarray) -> None:
    """½ (|x - y| + |x' - y| - |x - x'|) is the lesser error of two members on one side of y, and else 0.

    So all pairs can be tried in vector registers, which is quicker than to merge the members.
    """
    zero = np.float32(0)
    for expert in range(1, len(counts)):
        own, earlier = side[ends[expert] : ends[expert + 1]], ends[expert]
        if not (len(own) and earlier):
            continue
        width = (earlier + _LANES - 1) & -_LANES
        sums[:width] = 0
        for rank in range(0, len(own), 4):
            a, b = own[rank], own[rank + 1] if rank + 1 < len(own) else zero
            c, d = own[rank + 2] if rank + 2 < len(own) else zero, own[rank + 3] if rank + 3 < len(own) else zero
            for other in range(width):
                x = side[other]
                sums[other] += ((min(x, a)) + (min(x, b))) + ((min(x, c)) + (min(x, d)))
        for other in range(expert):
            part, total = sums[ends[other] : ends[other + 1]], 0.0
            for rank in range(len(part)):
                total += part[rank]
            if total:
                gram[expert * (expert + 1) // 2 + other] += total / (counts[expert] * counts[other])


@kernel
def place_in_tables(
    quantiles: np.ndarray,
    levels: np.ndarray,
    observation: np.ndarray,
    lots: np.ndarray,
    on_bound: np.ndarray,
    thresholds: np.ndarray,
    bins: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Fill in the last two, for tables of quantiles at these levels."""
    for case in range(len(quantiles)):
        row, value = quantiles[case], observation[case]
        if np.isnan(row[0]):
            continue
        below, up_to = _cdf(row, levels, value, False), _cdf(row, levels, value, True)
        bins[case] = _bin(below, up_to, lots[case], on_bound[case], 0)
        for index in range(len(thresholds)):
            chances[case, index] = _chance(_cdf(row, levels, thresholds[index], True))


@kernel
def _bin(below: float, up_to: float, lot: float, on_bound: bool, members: int) -> int:
    """The bin of the PIT and the interval as one number, from P(X < y) and P(X ≤ y).

    The lot, uniform on [0, 1), breaks ties such as a dry day under a forecast with mass at zero. The PIT of members
    is the observation's rank among them.
    """
    pit = below + lot * (up_to - below)
    if on_bound:
        below = up_to = pit
    if members:
        pit = (members * pit + lot) / (members + 1)
    interval = int(up_to >= 0.1 and below <= 0.9) + int(up_to >= 0.01 and below <= 0.99)
    return min(int(pit * PIT_BINS), PIT_BINS - 1) * INTERVALS + interval


@kernel
def _chance(cdf: float) -> int:
    return int(CERTAIN * (1 - cdf) + 0.5)


@kernel
def _cdf(row: np.ndarray, levels: np.ndarray, value: float, inclusive: bool) -> float:
    """P(X < value), or P(X ≤ value): linear between a table's levels."""
    rank = _rank(row, value, inclusive)
    if rank == 0 or rank == len(row):
        return rank / len(row)
    share = (value - row[rank - 1]) / (row[rank] - row[rank - 1])
    return levels[rank - 1] + share * (levels[rank] - levels[rank - 1])


@kernel
def _rank(row: np.ndarray, value: float, inclusive: bool) -> int:
    rank = np.int32(0)
    for index in range(len(row)):
        rank = np.int32(rank + (row[index] <= value if inclusive else row[index] < value))
    return rank
