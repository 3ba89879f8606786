"""The compiled passes over each forecast: where the observation and the thresholds fall in it.

The probability integral transform (PIT) is the forecast's CDF at the observation, and is uniform if the forecast is
calibrated. Where the CDF jumps at the observation, the PIT is drawn from within the jump.
"""

import numpy as np

from models.kernels import kernel, summing_kernel

PIT_BINS = 10
INTERVALS = 3
OUTSIDE, INSIDE_98_ONLY, INSIDE_80 = range(INTERVALS)
"""An observation lies outside the 1-99% interval, inside that one only, or inside the 10-90% one too."""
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
    """Fills in the last four arrays for an expert's sorted members. `errors` get E|X - y|."""
    for case in range(len(members)):
        value = observation[case]
        count = members.shape[1]
        while count and np.isnan(members[case, count - 1]):
            count -= 1
        if not count:
            continue
        row = members[case, :count]
        error = 0.0
        for rank in range(count):
            error += abs(np.float64(row[rank]) - value)
        errors[case] = error / count
        counts[case] = count
        below = _rank(row, value, False)
        is_tied = below < count and row[below] == value
        up_to = _rank(row, value, True) if is_tied else below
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
    """Fills in the last two arrays for tables of quantiles at these levels."""
    for case in range(len(quantiles)):
        row = quantiles[case]
        value = observation[case]
        if np.isnan(row[0]):
            continue
        below = _cdf(row, levels, value, False)
        up_to = _cdf(row, levels, value, True)
        bins[case] = _bin(below, up_to, lots[case], on_bound[case], 0)
        for index in range(len(thresholds)):
            chances[case, index] = _chance(_cdf(row, levels, thresholds[index], True))


@kernel
def _bin(below: float, up_to: float, lot: float, on_bound: bool, members: int) -> int:
    """The bin of the PIT and the interval as one number, from P(X < y) and P(X ≤ y).

    The lot, uniform on [0, 1), breaks ties such as a dry day under a forecast with mass at zero. `members` is the
    size of an ensemble, and 0 for a table.
    """
    pit = below + lot * (up_to - below)
    if on_bound:
        # An interval that ends on a bound holds all of the mass there, and so more than it claims. The lot decides.
        below = up_to = pit
    if members:
        # This is the observation's rank, spread evenly over the n + 1 places among n members.
        pit = (members * pit + lot) / (members + 1)
    if up_to >= 0.1 and below <= 0.9:
        interval = INSIDE_80
    elif up_to >= 0.01 and below <= 0.99:
        interval = INSIDE_98_ONLY
    else:
        interval = OUTSIDE
    pit_bin = min(int(pit * PIT_BINS), PIT_BINS - 1)
    return pit_bin * INTERVALS + interval


@kernel
def _chance(cdf: float) -> int:
    """The chance of a higher value, as it is stored."""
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
    """How many values lie below `value`, or at most at it. To count all in vector registers beats a search."""
    rank = np.int32(0)
    for index in range(len(row)):
        counts = row[index] <= value if inclusive else row[index] < value
        rank = np.int32(rank + counts)
    return int(rank)
