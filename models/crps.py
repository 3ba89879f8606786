"""The continuous ranked probability score, CRPS(F, y) = E|X - y| - ½ E|X - X'|.

A direction is scored on the circle, where |a - b| is the shorter way round (Grimit et al. 2006). Hand its full turn
to either score as `circle`, and `unwrap` its observation before comparing it with a table in any other way.
"""

import numpy as np

from models.kernels import frozen, kernel, summing_kernel
from models.method import BODY_LEVELS, LEVELS


def unwrap(values: np.ndarray, quantiles: np.ndarray, circle: float | None) -> np.ndarray:
    """Directions `(cell,)` or `(cell, n)`, moved by whole turns to within half a turn of each table's median.

    A served table of directions rises like any other. Its median lies in [0, circle), and its ends may run past 0 and
    `circle`, by up to half a turn from the median. So the PIT, the coverage and the error of an unwrapped observation
    are found as for any variable. Without a `circle`, or a table, values stay as they are.
    """
    if circle is None:
        return values
    return (values.T + circle * np.nan_to_num(np.round((median(quantiles) - values.T) / circle))).T


def median(quantiles: np.ndarray) -> np.ndarray:
    """Of tables `(cell, level)` whose levels lie evenly about one half."""
    levels = quantiles.shape[1]
    return (quantiles[:, (levels - 1) // 2] + quantiles[:, levels // 2]) / 2


def ensemble_crps(
    members: np.ndarray, observation: np.ndarray, circle: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The plain and the fair CRPS of `(cell, member)` in the layout of `Case.members`, as float64 `(cell,)`.

    The plain score is that of the members' step function. The fair one estimates the score of an endless
    ensemble, and for one member is the absolute error too. Both are NaN without members or observation.
    """
    scores = np.full((2, len(members)), np.nan)
    arrays = frozen(members, np.float32), _one_per_row(observation, members), scores
    if circle is None:
        _score_ensembles(*arrays)
    else:
        _score_directions(*arrays, float(circle))
    return scores[0], scores[1]


def quantile_crps(
    quantiles: np.ndarray, observation: np.ndarray, levels: np.ndarray = LEVELS, circle: float | None = None
) -> np.ndarray:
    """The exact CRPS of a served table `(cell, level)`, as float64 `(cell,)`, NaN where an input is.

    The quantile function is linear between the levels, and flat beyond the first and the last. On a `circle`
    the score is that of the table's 100 evenly spaced quantiles.
    """
    if quantiles.shape[1:] != levels.shape:
        raise ValueError(f"Expected quantiles of shape (cell, {len(levels)}), got {quantiles.shape}.")
    if circle is not None:
        shares = np.array([np.interp(BODY_LEVELS, levels, peak) for peak in np.eye(len(levels))], np.float32)
        return ensemble_crps(quantiles @ shares, observation, circle)[0]
    scores = np.empty(len(quantiles))
    _score_tables(frozen(quantiles, np.float32), _one_per_row(observation, quantiles), frozen(levels), scores)
    return scores


def _one_per_row(observation: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if np.shape(observation) != rows.shape[:1]:
        raise ValueError(f"Expected one observation for each of {len(rows)} cells, got {np.shape(observation)}.")
    return frozen(observation)


@summing_kernel
def _score_ensembles(members: np.ndarray, observation: np.ndarray, scores: np.ndarray) -> None:
    for cell in range(len(members)):
        count, error, spread = _count(members, cell), 0.0, 0.0
        for rank in range(count):
            departure = members[cell, rank] - observation[cell]
            error += abs(departure)
            spread += departure * np.int32(2 * rank + 1 - count)  # sums to ½ Σ|x - x'| over all pairs
        if count:
            scores[0, cell], scores[1, cell] = _plain_and_fair(error, spread, count)


@summing_kernel
def _score_directions(members: np.ndarray, observation: np.ndarray, scores: np.ndarray, circle: float) -> None:
    for cell in range(len(members)):
        count, error, spread = _count(members, cell), 0.0, 0.0
        for rank in range(count):
            error += _arc(members[cell, rank] - observation[cell], circle)
            for other in range(rank):
                spread += _arc(members[cell, rank] - members[cell, other], circle)
        if count:
            scores[0, cell], scores[1, cell] = _plain_and_fair(error, spread, count)


@kernel
def _count(members: np.ndarray, cell: int) -> int:
    count = members.shape[1]
    while count and np.isnan(members[cell, count - 1]):
        count -= 1
    return count


@kernel
def _plain_and_fair(error: float, spread: float, count: int) -> tuple[float, float]:
    return (error - spread / count) / count, (error - spread / max(count - 1, 1)) / count


@kernel
def _arc(difference: float, circle: float) -> float:
    return abs(difference - circle * np.rint(difference * (1 / circle)))


@summing_kernel
def _score_tables(quantiles: np.ndarray, observation: np.ndarray, levels: np.ndarray, scores: np.ndarray) -> None:
    """With d(τ) = q(τ) - y, the score is ∫ |d| - (2τ - 1) d dτ."""
    for cell in range(len(quantiles)):
        value, total = observation[cell], 0.0
        for index in range(len(levels) - 1):
            low, high = quantiles[cell, index] - value, quantiles[cell, index + 1] - value
            start, end = levels[index], levels[index + 1]
            size = (low * low + high * high) / abs(high - low) if low * high < 0 else abs(low + high)
            moment = low * (2 * start + end - 1.5) + high * (start + 2 * end - 1.5)
            total += (end - start) * (size / 2 - moment * (1 / 3))
        low, high = quantiles[cell, 0] - value, quantiles[cell, -1] - value
        total += levels[0] * (abs(low) - (levels[0] - 1) * low)
        scores[cell] = total + (1 - levels[-1]) * (abs(high) - levels[-1] * high)
