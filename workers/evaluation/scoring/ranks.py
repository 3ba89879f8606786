"""The compiled passes over each forecast: where the observation and the thresholds fall in it."""

import numpy as np

from models.kernels import kernel, summing_kernel

PIT_BINS = 10
INTERVALS = 3
"""An observation lies outside the 1-99% interval (0), inside that one only (1), or inside the 10-90% one (2)."""
CERTAIN = 10_000
"""A chance of 1, as it is stored."""


@summing_kernel
def place_among_members(
    members: np.ndarray,
    observation: np.ndarray,
    lots: np.ndarray,
    on_bound: np.ndarray,
    thresholds: np.ndarray,
    bins: np.ndarray,
    chances: np.ndarray,
    errors: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill in the last four, for an expert's sorted members. `errors` get E|X - y|, or 0 where it is absent."""
    for case in range(len(members)):
        count, value = members.shape[1], observation[case]
        while count and np.isnan(members[case, count - 1]):
            count -= 1
        if not count:
            continue
        row, error = members[case, :count], 0.0
        for rank in range(count):
            error += abs(np.float64(row[rank]) - value)
        errors[case], counts[case] = error / count, count
        below = _rank(row, value, False)
        up_to = _rank(row, value, True) if below < count and row[below] == value else below
        bins[case] = _bin(below / count, up_to / count, lots[case], on_bound[case], count)
        for index in range(len(thresholds)):
            chances[case, index] = _chance(_rank(row, thresholds[index], True) / count)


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
    return int(rank)
