"""The continuous ranked probability score, CRPS(F, y) = E|X - y| - ½ E|X - X'|.

A direction is scored on the circle, where |a - b| is the shorter way round (Grimit et al. 2006). Hand its full turn
to either score as `circle`, and `unwrap` its observation before comparing it with a table in any other way.
"""

import numpy as np

from models.kernels import frozen, kernel, summing_kernel
from models.method import BODY_LEVELS, LEVELS


def unwrap(values: np.ndarray, quantiles: np.ndarray, circle: float | None) -> np.ndarray:
    """Moves directions `(cell,)` or `(cell, n)` by whole turns, to within half a turn of each table's median.

    A served table of directions rises like any other. Its median lies in [0, circle), and its ends may run past 0 and
    `circle`, by up to half a turn from the median. So the PIT, the coverage and the error of an unwrapped observation
    are found as for any variable. Without a `circle`, or a table, values stay as they are.
    """
    if circle is None:
        return values
    # With the cells as the last axis, both shapes broadcast against the medians.
    turns = np.nan_to_num(np.round((median(quantiles) - values.T) / circle))
    return (values.T + circle * turns).T


def median(quantiles: np.ndarray) -> np.ndarray:
    """The medians of tables `(cell, level)` whose levels lie evenly about one half."""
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
        # Interpolation is linear, so one matrix takes every table to the even levels.
        interpolation = np.array([np.interp(BODY_LEVELS, levels, peak) for peak in np.eye(len(levels))], np.float32)
        plain_crps, _ = ensemble_crps(quantiles @ interpolation, observation, circle)
        return plain_crps
    scores = np.empty(len(quantiles))
    _score_tables(frozen(quantiles, np.float32), _one_per_row(observation, quantiles), frozen(levels), scores)
    return scores


def _one_per_row(observation: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if np.shape(observation) != rows.shape[:1]:
        raise ValueError(f"Expected one observation for each of {len(rows)} cells, got {np.shape(observation)}.")
    return frozen(observation)


@summing_kernel
def _score_ensembles(members: np.ndarray, observation: np.ndarray, scores: np.ndarray) -> None:
    """Sums |x - y| over the members as `error`, and |x - x'| over their pairs as `spread`.

    Of n sorted members, the one of rank k is the larger in k pairs and the smaller in n - 1 - k. So it enters the
    spread 2k + 1 - n times. These factors sum to 0, so the departures from y serve as well as the members.
    """
    for cell in range(len(members)):
        count = _count(members, cell)
        error = 0.0
        spread = 0.0
        for rank in range(count):
            departure = members[cell, rank] - observation[cell]
            error += abs(departure)
            spread += departure * np.int32(2 * rank + 1 - count)
        if count:
            scores[0, cell], scores[1, cell] = _plain_and_fair(error, spread, count)


@summing_kernel
def _score_directions(members: np.ndarray, observation: np.ndarray, scores: np.ndarray, circle: float) -> None:
    """Takes the same sums on a circle, which has no order, so that every pair has to be tried."""
    for cell in range(len(members)):
        count = _count(members, cell)
        error = 0.0
        spread = 0.0
        for rank in range(count):
            error += _arc(members[cell, rank] - observation[cell], circle)
            for other in range(rank):
                spread += _arc(members[cell, rank] - members[cell, other], circle)
        if count:
            scores[0, cell], scores[1, cell] = _plain_and_fair(error, spread, count)


@kernel
def _count(members: np.ndarray, cell: int) -> int:
    """How many members a cell has before its NaNs."""
    count = members.shape[1]
    while count and np.isnan(members[cell, count - 1]):
        count -= 1
    return count


@kernel
def _plain_and_fair(error: float, spread: float, count: int) -> tuple[float, float]:
    """The plain score takes E|X - X'| over n² pairs, and the fair one over the n(n - 1) of different members."""
    plain = (error - spread / count) / count
    fair = (error - spread / max(count - 1, 1)) / count
    return plain, fair


@kernel
def _arc(difference: float, circle: float) -> float:
    """The size of a difference, taken the shorter way round."""
    return abs(difference - circle * np.rint(difference * (1 / circle)))


@summing_kernel
def _score_tables(quantiles: np.ndarray, observation: np.ndarray, levels: np.ndarray, scores: np.ndarray) -> None:
    """The CRPS is twice the pinball loss, integrated over the levels τ. With d = q(τ) - y it is ∫ |d| - (2τ - 1) d dτ.

    Between two levels d is linear, and beyond the first and the last it is constant, so each piece has a closed form.
    """
    for cell in range(len(quantiles)):
        value = observation[cell]
        total = 0.0
        for index in range(len(levels) - 1):
            low = quantiles[cell, index] - value
            high = quantiles[cell, index + 1] - value
            start = levels[index]
            end = levels[index + 1]
            # This is twice the mean of |d|: two triangles where d changes its sign, and else a trapezium.
            size = (low * low + high * high) / abs(high - low) if low * high < 0 else abs(low + high)
            # This is three times the mean of (2τ - 1) d.
            moment = low * (2 * start + end - 1.5) + high * (start + 2 * end - 1.5)
            total += (end - start) * (size / 2 - moment * (1 / 3))
        lowest = quantiles[cell, 0] - value
        highest = quantiles[cell, -1] - value
        total += levels[0] * (abs(lowest) - (levels[0] - 1) * lowest)
        scores[cell] = total + (1 - levels[-1]) * (abs(highest) - levels[-1] * highest)
