"""D_ij = E|X_i - X_j| between ensembles.

About any centre c, |x - x'| = |x - c| + |x' - c| - 2m, where m is the lesser of those two for members on the same
side of c, and else 0. To try all such pairs in vector registers is several times quicker than to merge the members.
"""

import numpy as np

from models.kernels import frozen, kernel, summing_kernel

_LANES = 8
_BLOCK_MEMBERS = 2**16  # joined at once, and small enough for the processor's cache


def mean_distances(members: tuple[np.ndarray, ...]) -> np.ndarray:
    """`(row, expert, expert)` from `Case.members`: the plain expectation, and 0 for an absent expert."""
    starts = np.cumsum([0, *(each.shape[1] for each in members)])
    result, block = np.zeros((len(members[0]), len(members), len(members))), _BLOCK_MEMBERS // (starts[-1] + 1) + 1
    for first in range(0, len(result), block):
        joined = np.concatenate([each[first : first + block] for each in members], axis=1, dtype=np.float32)
        _find_distances(frozen(joined, np.float32), starts, result[first : first + block])
    return result


@kernel
def _find_distances(members: np.ndarray, starts: np.ndarray, result: np.ndarray) -> None:
    """`sides` has how far each member lies below and above the centre, and `ends` where each expert's end."""
    experts, width = len(starts) - 1, members.shape[1] + _LANES
    counts, ends, errors = np.empty(experts, np.int64), np.zeros((2, experts + 1), np.int64), np.empty(experts)
    sides, sums = np.zeros((2, width), np.float32), np.empty(width, np.float32)
    for row in range(len(members)):
        centre, distances = _centre(members[row], starts, counts, sums), result[row]
        for expert in range(experts):
            own = members[row, starts[expert] : starts[expert] + counts[expert]]
            below, error, spread = _split(own, centre, sides[0, ends[0, expert] :], sides[1, ends[1, expert] :])
            ends[0, expert + 1], ends[1, expert + 1] = ends[0, expert] + below, ends[1, expert] + len(own) - below
            errors[expert], distances[expert, expert] = error / len(own), 2 * spread / max(len(own), 1) ** 2
        for side in range(2):
            _add_minima(sides[side], ends[side], sums, distances)
        for one in range(experts):
            for other in range(one):
                pairs = counts[one] * counts[other]
                distance = errors[one] + errors[other] - 2 * distances[one, other] / pairs if pairs else 0.0
                distances[one, other] = distances[other, one] = max(distance, 0.0)


@kernel
def _centre(row: np.ndarray, starts: np.ndarray, counts: np.ndarray, medians: np.ndarray) -> float:
    """The median of the experts' medians, which no wild expert can drag away. Fills in each one's count of members."""
    present = 0
    for expert in range(len(counts)):
        count = starts[expert + 1] - starts[expert]
        while count and np.isnan(row[starts[expert] + count - 1]):
            count -= 1
        counts[expert] = count
        if count:
            place, median = present, row[starts[expert] + count // 2]
            while place and medians[place - 1] > median:
                medians[place] = medians[place - 1]
                place -= 1
            medians[place] = median
            present += 1
    return medians[present // 2]


@summing_kernel
def _split(members: np.ndarray, centre: float, lower: np.ndarray, upper: np.ndarray) -> tuple[int, float, float]:
    """Returns how many members lie below the centre, Σ|x - c|, and Σ|x - x'| over the pairs."""
    below, error, spread = 0, 0.0, 0.0
    for rank in range(len(members)):
        departure = np.float64(members[rank]) - centre
        below += 1 if departure < 0 else 0
        error += abs(departure)
        spread += departure * np.int32(2 * rank + 1 - len(members))
    rest = members[below:]
    for rank in range(below):
        lower[rank] = centre - members[rank]
    for rank in range(len(rest)):
        upper[rank] = rest[rank] - centre
    return below, error, spread


@summing_kernel
def _add_minima(side: np.ndarray, ends: np.ndarray, sums: np.ndarray, totals: np.ndarray) -> None:
    """Add Σ m over each two experts' pairs on one side to the lower triangle. Four members are tried at once."""
    zero = np.float32(0)
    for expert in range(1, len(totals)):
        own, width = side[ends[expert] : ends[expert + 1]], (ends[expert] + _LANES - 1) & -_LANES
        if not (len(own) and width):
            continue
        sums[:width] = zero
        for rank in range(0, len(own), 4):
            a, b = own[rank], own[rank + 1] if rank + 1 < len(own) else zero
            c, d = own[rank + 2] if rank + 2 < len(own) else zero, own[rank + 3] if rank + 3 < len(own) else zero
            for other in range(width):
                x = side[other]
                sums[other] += (min(x, a) + min(x, b)) + (min(x, c) + min(x, d))
        for other in range(expert):
            part, total = sums[ends[other] : ends[other + 1]], 0.0
            for rank in range(len(part)):
                total += part[rank]
            totals[expert, other] += total
