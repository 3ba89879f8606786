"""Rounds a table of quantiles to the precision that it is kept in."""

import numpy as np

from models.kernels import frozen, kernel
from models.method import LEVELS

STEPS_IN_SPREAD = 200
"""At least this many steps lie between the 10% and the 90% quantile."""
_MOST_STEPS = 2**16 - 3
_LOW, _HIGH = LEVELS.searchsorted([0.1, 0.9]) - [0, 1]
# Decimal steps leave a bound, and a member such as 0.3 mm, exactly where it is.
_STEPS = frozen(np.outer(10.0 ** np.arange(-45, 39), [1, 2, 5]).ravel())


def round_quantiles(quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Round float32 `(row, level)` in place, each row to a step of its own.

    Returns the uint16 gaps between the levels, in steps, and as `(row, 2)` the lowest quantile and the step.
    """
    gaps, scale = np.zeros(quantiles.shape, np.uint16), np.zeros((len(quantiles), 2))
    _round(quantiles, _STEPS, gaps, scale, np.empty(quantiles.shape[1]))
    return gaps, scale


@kernel
def _round(quantiles: np.ndarray, steps: np.ndarray, gaps: np.ndarray, scale: np.ndarray, counts: np.ndarray) -> None:
    levels, index = quantiles.shape[1], 0
    for row in range(len(quantiles)):
        lowest, highest = np.float64(quantiles[row, 0]), np.float64(quantiles[row, levels - 1])
        if not 0 < highest - lowest < np.inf:
            scale[row, 0] = lowest
            continue
        fine = (np.float64(quantiles[row, _HIGH]) - quantiles[row, _LOW]) / STEPS_IN_SPREAD
        least = (highest - lowest) / _MOST_STEPS
        while index > 0 and steps[index] > fine:
            index -= 1
        while index < len(steps) - 1 and (steps[index + 1] <= fine or steps[index] < least):
            index += 1
        step = steps[index]
        inverse = 1 / step
        first = np.rint(lowest * inverse)
        lowest = first * step
        for level in range(levels):
            counts[level] = np.rint(quantiles[row, level] * inverse) - first
        for level in range(levels):
            quantiles[row, level] = counts[level] * step + lowest
        for level in range(1, levels):
            gaps[row, level] = np.int32(counts[level] - counts[level - 1])
        scale[row, 0], scale[row, 1] = lowest, step
