"""What a table of quantiles says. Its last axis is the level, and NaN gives NaN.

The quantile function is linear between the levels and flat beyond them, as it is when the table is scored.
"""

from functools import lru_cache

import numpy as np

from adaweather.errors import InputError

Levels = tuple[float, ...]


def mean_and_quantiles(table: np.ndarray, levels: Levels, wanted: Levels) -> np.ndarray:
    """Float64, with the mean and then each wanted quantile along the last axis."""
    return table @ _coefficients(levels, wanted)


@lru_cache(256)
def _coefficients(levels: Levels, wanted: Levels) -> np.ndarray:
    if not all(levels[0] <= level <= levels[-1] for level in wanted):
        raise InputError(f"Choose quantiles from {levels[0]:g} to {levels[-1]:g}.")
    midpoints = np.add(levels[:-1], levels[1:]) / 2
    shares = np.diff(midpoints, prepend=0, append=1)
    return np.column_stack([shares, [np.interp(wanted, levels, unit) for unit in np.eye(len(levels))]])


def cdf(table: np.ndarray, levels: Levels, threshold: float | np.ndarray) -> np.ndarray:
    """P(X ≤ threshold), which takes in any mass at the threshold itself."""
    # In the table's precision, so that a threshold of 0.1 reaches a stored 0.1.
    limit = np.asarray(threshold, table.dtype)[..., None]
    reached = (table <= limit).sum(axis=-1, keepdims=True)
    upper = reached.clip(1, len(levels) - 1)
    low, high = (np.take_along_axis(table, index, -1).astype(float) for index in (upper - 1, upper))
    share = (limit - low) / np.where(high > low, high - low, 1)
    inside = np.take(levels, upper - 1) + share * np.diff(levels)[upper - 1]
    probability = np.where(reached == 0, 0.0, np.where(reached == len(levels), 1.0, inside))
    return np.where(np.isnan(low), np.nan, probability)[..., 0]
