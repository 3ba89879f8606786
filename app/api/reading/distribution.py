"""What a table of quantiles says. Its last axis is the level, and NaN gives NaN.

The quantile function is linear between the levels and flat beyond them, as it is when the table is scored.
`circle` is the full turn of a direction, whose table may run past north on either side.
"""

from functools import lru_cache

import numpy as np

from adaweather.errors import InputError

Levels = tuple[float, ...]
Limit = float | np.ndarray


def mean_and_quantiles(table: np.ndarray, levels: Levels, wanted: Levels, circle: float | None) -> np.ndarray:
    """Float64, with the mean and then each wanted quantile along the last axis. Directions are not yet wrapped."""
    coefficients = _coefficients(levels, wanted)
    summary = table @ coefficients
    if circle:
        summary[..., 0] = mean_direction(table, coefficients[:, 0], circle)
    return summary


@lru_cache(256)
def _coefficients(levels: Levels, wanted: Levels) -> np.ndarray:
    if not all(levels[0] <= level <= levels[-1] for level in wanted):
        raise InputError(f"Choose quantiles from {levels[0]:g} to {levels[-1]:g}.")
    midpoints = np.add(levels[:-1], levels[1:]) / 2
    shares = np.diff(midpoints, prepend=0, append=1)
    return np.column_stack([shares, [np.interp(wanted, levels, unit) for unit in np.eye(len(levels))]])


def summarise_members(members: np.ndarray, wanted: Levels, circle: float | None) -> np.ndarray:
    """The same of a sample `(row, member)`. Each row rises, has a member, and has its NaNs last."""
    counts = np.isfinite(members).sum(axis=1, keepdims=True)
    if circle:
        mean = mean_direction(np.nan_to_num(members), np.isfinite(members), circle)[:, None]
        members = np.sort(members + turns_towards(members, mean, circle))
    else:
        mean = np.nansum(members, axis=1, keepdims=True) / counts
    ranks = np.multiply(wanted, counts - 1)
    low, high = (np.take_along_axis(members, rounded(ranks).astype(int), 1) for rounded in (np.floor, np.ceil))
    return np.hstack([mean, low + ranks % 1 * (high - low)])


def cdf(table: np.ndarray, levels: Levels, threshold: Limit, circle: float | None) -> np.ndarray:
    """P(X ≤ threshold), which takes in any mass at the threshold itself. Directions count clockwise from north."""
    if not circle:
        return _linear_cdf(table, levels, threshold)
    return _turning_cdf(table, levels, np.clip(threshold, -1, circle), circle).clip(0, 1)


def chance_between(table: np.ndarray, levels: Levels, low: Limit, high: Limit, circle: float | None) -> np.ndarray:
    """P(low < X ≤ high). On a circle that is the sector which runs clockwise from `low` to `high`."""
    if not circle:
        return _linear_cdf(table, levels, high) - _linear_cdf(table, levels, low)
    start, width = low % circle, np.where(high - low >= circle, circle, (high - low) % circle)
    return _turning_cdf(table, levels, start + width, circle) - _turning_cdf(table, levels, start, circle)


def turns_towards(directions: np.ndarray, target: np.ndarray, circle: float) -> np.ndarray:
    """What to add to each direction, in whole turns, to bring it within half a turn of the target."""
    return circle * np.round((target - directions) / circle)


def wrap(directions: np.ndarray, circle: float) -> np.ndarray:
    """Float32 in [0, circle). The second pass is for those that rounding lifts to the full turn."""
    return (directions % circle).astype(np.float32) % np.float32(circle)


def mean_direction(directions: np.ndarray, weights: np.ndarray, circle: float) -> np.ndarray:
    radians = directions * np.float64(2 * np.pi / circle)
    east, north = ((part(radians) * weights).sum(axis=-1) for part in (np.sin, np.cos))
    return np.arctan2(east, north) * circle / (2 * np.pi)


def _turning_cdf(table: np.ndarray, levels: Levels, threshold: Limit, circle: float) -> np.ndarray:
    """The mass from north, which counts, clockwise to the threshold. It gains 1 with each further turn."""
    norths = circle * np.arange(-2.0, 2.0).reshape(-1, *[1] * (table.ndim - 1))
    just_before = norths - np.spacing(np.float32(2 * circle))
    turns = np.broadcast_to(table, (len(norths), *table.shape))
    return (_linear_cdf(turns, levels, norths + threshold) - _linear_cdf(turns, levels, just_before)).sum(axis=0)


def _linear_cdf(table: np.ndarray, levels: Levels, threshold: Limit) -> np.ndarray:
    # In the table's precision, so that a threshold of 0.1 reaches a stored 0.1.
    limit = np.asarray(threshold, table.dtype)[..., None]
    reached = (table <= limit).sum(axis=-1, keepdims=True)
    upper = reached.clip(1, len(levels) - 1)
    low, high = (np.take_along_axis(table, index, -1).astype(float) for index in (upper - 1, upper))
    share = (limit - low) / np.where(high > low, high - low, 1)
    inside = np.take(levels, upper - 1) + share * np.diff(levels)[upper - 1]
    probability = np.where(reached == 0, 0.0, np.where(reached == len(levels), 1.0, inside))
    return np.where(np.isnan(low), np.nan, probability)[..., 0]
