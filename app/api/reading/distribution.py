"""Means, quantiles and probabilities from a table of quantiles. Its last axis is the level, and NaN gives NaN.

The quantile function is linear between the levels and flat beyond them, as it is when the table is scored. Where
several levels have the same quantile, as at a bound, that value has a probability of its own.
`circle` is the full turn of a direction, whose table may run past north on either side, as in -10, 5, 20.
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
    """`(level, 1 + wanted)`. The mean and the quantiles are all linear in the table, so one product gives them."""
    if not all(levels[0] <= level <= levels[-1] for level in wanted):
        raise InputError(f"Choose quantiles from {levels[0]:g} to {levels[-1]:g}.")
    # The mean is the integral of the quantile function. By the trapezoid rule, each level stands for the
    # probability from the midpoint below it to the midpoint above it.
    midpoints = np.add(levels[:-1], levels[1:]) / 2
    of_mean = np.diff(midpoints, prepend=0, append=1)
    of_quantiles = [np.interp(wanted, levels, one_level) for one_level in np.eye(len(levels))]
    return np.column_stack([of_mean, of_quantiles])


def summarise_members(members: np.ndarray, wanted: Levels, circle: float | None) -> np.ndarray:
    """The mean and the wanted quantiles of samples `(row, member)`, as `numpy.quantile` defines them.

    Each row rises, has at least one member, and has its NaNs last.
    """
    is_present = np.isfinite(members)
    counts = is_present.sum(axis=1, keepdims=True)
    if circle:
        mean = mean_direction(np.nan_to_num(members), is_present, circle)[:, None]
        members = np.sort(members + turns_towards(members, mean, circle))
    else:
        mean = np.nansum(members, axis=1, keepdims=True) / counts
    ranks = np.multiply(wanted, counts - 1)
    below = np.take_along_axis(members, np.floor(ranks).astype(int), 1)
    above = np.take_along_axis(members, np.ceil(ranks).astype(int), 1)
    return np.hstack([mean, below + (ranks % 1) * (above - below)])


def cdf(table: np.ndarray, levels: Levels, threshold: Limit, circle: float | None) -> np.ndarray:
    """P(X ≤ threshold), which takes in any mass at the threshold itself. Directions count clockwise from north."""
    if not circle:
        return _linear_cdf(table, levels, threshold)
    # Any threshold below north gives 0, and any beyond the full turn gives 1.
    within_a_turn = np.clip(threshold, -1, circle)
    return _turning_cdf(table, levels, within_a_turn, circle).clip(0, 1)


def chance_between(table: np.ndarray, levels: Levels, low: Limit, high: Limit, circle: float | None) -> np.ndarray:
    """P(low < X ≤ high). On a circle that is the sector which runs clockwise from `low` to `high`."""
    if not circle:
        return _linear_cdf(table, levels, high) - _linear_cdf(table, levels, low)
    start = low % circle
    angle = np.where(high - low >= circle, circle, (high - low) % circle)
    return _turning_cdf(table, levels, start + angle, circle) - _turning_cdf(table, levels, start, circle)


def turns_towards(directions: np.ndarray, target: np.ndarray, circle: float) -> np.ndarray:
    """What to add to each direction, in whole turns, to bring it within half a turn of the target."""
    return circle * np.round((target - directions) / circle)


def wrap(directions: np.ndarray, circle: float) -> np.ndarray:
    """The directions as float32 in [0, circle)."""
    wrapped = (directions % circle).astype(np.float32)
    # Rounding can lift a direction just short of north to the full turn.
    return wrapped % np.float32(circle)


def mean_direction(directions: np.ndarray, weights: np.ndarray, circle: float) -> np.ndarray:
    """The direction of the weighted sum of unit vectors, along the last axis."""
    radians = directions * np.float64(2 * np.pi / circle)
    east = (np.sin(radians) * weights).sum(axis=-1)
    north = (np.cos(radians) * weights).sum(axis=-1)
    return np.arctan2(east, north) * circle / (2 * np.pi)


def _turning_cdf(table: np.ndarray, levels: Levels, threshold: Limit, circle: float) -> np.ndarray:
    """The mass from north, which counts, clockwise to the threshold. It gains 1 with each further turn.

    The table lies on a line, on which north recurs at every full turn. This adds up the mass from each such north.
    """
    norths = circle * np.arange(-2.0, 2.0)
    tables = np.broadcast_to(table, (len(norths), *table.shape))
    norths = np.expand_dims(norths, tuple(range(1, table.ndim)))
    just_before_norths = norths - np.spacing(np.float32(2 * circle))
    masses = _linear_cdf(tables, levels, norths + threshold) - _linear_cdf(tables, levels, just_before_norths)
    return masses.sum(axis=0)


def _linear_cdf(table: np.ndarray, levels: Levels, threshold: Limit) -> np.ndarray:
    """Inverts the quantile function. It is 0 below the lowest quantile, and 1 from the highest on."""
    # The threshold takes the table's precision, so that 0.1 reaches a stored 0.1.
    limit = np.asarray(threshold, table.dtype)[..., None]
    reached = (table <= limit).sum(axis=-1, keepdims=True)
    upper = reached.clip(1, len(levels) - 1)
    lower = upper - 1
    below = np.take_along_axis(table, lower, -1).astype(float)
    above = np.take_along_axis(table, upper, -1).astype(float)
    share = (limit - below) / np.where(above > below, above - below, 1)
    probability = np.take(levels, lower) + share * np.diff(levels)[lower]
    probability[reached == 0] = 0.0
    probability[reached == len(levels)] = 1.0
    probability[np.isnan(below)] = np.nan
    return probability[..., 0]
