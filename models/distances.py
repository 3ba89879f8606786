"""D_ij = E|X_i - X_j| between ensembles.

About any centre c, |x - x'| = |x - c| + |x' - c| - 2m, where m is the lesser of those two for members on the same
side of c, and else 0. So D_ij = E|X_i - c| + E|X_j - c| - 2 E m, and only pairs on the same side need to be tried. To
try them all in vector registers is several times quicker than to merge the members.
"""

import numpy as np

from models.kernels import frozen, kernel, summing_kernel

_LANES = 8
"""A vector register of 256 bits holds this many float32 values."""
_BLOCK_MEMBERS = 2**16
"""About this many members are joined at once, which fits in the processor's cache."""
_BELOW, _ABOVE = range(2)
"""These are the two sides of the centre."""


def mean_distances(members: tuple[np.ndarray, ...]) -> np.ndarray:
    """`(row, expert, expert)` from `Case.members`: the plain expectation, and 0 for an absent expert."""
    # With all members of a row side by side, each expert's begin at these columns.
    starts = np.cumsum([0, *(ensemble.shape[1] for ensemble in members)])
    result = np.zeros((len(members[0]), len(members), len(members)))
    block_rows = _BLOCK_MEMBERS // (starts[-1] + 1) + 1
    for first in range(0, len(result), block_rows):
        rows = slice(first, first + block_rows)
        joined = np.concatenate([ensemble[rows] for ensemble in members], axis=1, dtype=np.float32)
        _find_distances(frozen(joined, np.float32), starts, result[rows])
    return result


@kernel
def _find_distances(members: np.ndarray, starts: np.ndarray, result: np.ndarray) -> None:
    experts = len(starts) - 1
    counts = np.empty(experts, np.int64)
    to_centre = np.empty(experts)
    # Each side lists how far its members lie from the centre. An expert's run from `edges[side, expert]` to the next.
    sides = np.zeros((2, members.shape[1] + _LANES), np.float32)
    edges = np.zeros((2, experts + 1), np.int64)
    scratch = np.empty(members.shape[1] + _LANES, np.float32)
    for row in range(len(members)):
        distances = result[row]
        centre = _centre(members[row], starts, counts, scratch)
        for expert in range(experts):
            count = counts[expert]
            ensemble = members[row, starts[expert] : starts[expert] + count]
            lower = sides[_BELOW, edges[_BELOW, expert] :]
            upper = sides[_ABOVE, edges[_ABOVE, expert] :]
            below, departures, spread = _split(ensemble, centre, lower, upper)
            edges[_BELOW, expert + 1] = edges[_BELOW, expert] + below
            edges[_ABOVE, expert + 1] = edges[_ABOVE, expert] + count - below
            to_centre[expert] = departures / count
            distances[expert, expert] = 2 * spread / max(count, 1) ** 2
        # The lower triangle first gathers Σ m, and then becomes D.
        for side in range(2):
            _add_minima(sides[side], edges[side], scratch, distances)
        for one in range(experts):
            for other in range(one):
                pairs = counts[one] * counts[other]
                distance = 0.0
                if pairs:
                    distance = max(to_centre[one] + to_centre[other] - 2 * distances[one, other] / pairs, 0.0)
                distances[one, other] = distance
                distances[other, one] = distance


@kernel
def _centre(row: np.ndarray, starts: np.ndarray, counts: np.ndarray, medians: np.ndarray) -> float:
    """The median of the experts' medians, which no outlier can drag away. Fills in each one's count of members."""
    present = 0
    for expert in range(len(counts)):
        count = starts[expert + 1] - starts[expert]
        while count and np.isnan(row[starts[expert] + count - 1]):
            count -= 1
        counts[expert] = count
        if count:
            # An insertion sort keeps the medians in order.
            median = row[starts[expert] + count // 2]
            place = present
            while place and medians[place - 1] > median:
                medians[place] = medians[place - 1]
                place -= 1
            medians[place] = median
            present += 1
    return medians[present // 2]


@summing_kernel
def _split(members: np.ndarray, centre: float, lower: np.ndarray, upper: np.ndarray) -> tuple[int, float, float]:
    """Writes each member's distance from the centre to its side.

    Returns how many lie below the centre, Σ|x - c|, and Σ|x - x'| over the pairs, which is found as in `models.crps`.
    """
    below = 0
    departures = 0.0
    spread = 0.0
    for rank in range(len(members)):
        departure = np.float64(members[rank]) - centre
        below += 1 if departure < 0 else 0
        departures += abs(departure)
        spread += departure * np.int32(2 * rank + 1 - len(members))
    rest = members[below:]
    for rank in range(below):
        lower[rank] = centre - members[rank]
    for rank in range(len(rest)):
        upper[rank] = rest[rank] - centre
    return below, departures, spread


@summing_kernel
def _add_minima(side: np.ndarray, edges: np.ndarray, sums: np.ndarray, totals: np.ndarray) -> None:
    """For each two experts, adds Σ m over their pairs on one side to the lower triangle of `totals`."""
    zero = np.float32(0)
    for expert in range(1, len(totals)):
        ensemble = side[edges[expert] : edges[expert + 1]]
        count = len(ensemble)
        # It meets the members of all earlier experts, in whole registers. The sums beyond those members are not used.
        earlier = (edges[expert] + _LANES - 1) // _LANES * _LANES
        if not (count and earlier):
            continue
        sums[:earlier] = zero
        # Four members are tried in one pass. A missing one lies at 0, whose minimum with any distance adds nothing.
        for rank in range(0, count, 4):
            a = ensemble[rank]
            b = ensemble[rank + 1] if rank + 1 < count else zero
            c = ensemble[rank + 2] if rank + 2 < count else zero
            d = ensemble[rank + 3] if rank + 3 < count else zero
            for member in range(earlier):
                x = side[member]
                sums[member] += (min(x, a) + min(x, b)) + (min(x, c) + min(x, d))
        for other in range(expert):
            part = sums[edges[other] : edges[other + 1]]
            total = 0.0
            for rank in range(len(part)):
                total += part[rank]
            totals[expert, other] += total
