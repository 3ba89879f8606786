"""Rounds a table of quantiles to the precision that it is kept in."""

import numpy as np

from models.kernels import frozen, kernel
from models.method import LEVELS

STEPS_IN_SPREAD = 200
"""At least this many steps lie between the 10% and the 90% quantile."""
_MOST_STEPS = 2**16 - 3
"""A row's steps must add up within 16 bits, although rounding may move each of its ends outward."""
_MOST_EVEN_STEPS = 2**15
"""The largest power of two that fits there."""
_TENTH = int(LEVELS.searchsorted(0.1))
_NINETIETH = int(LEVELS.searchsorted(0.9)) - 1
"""These are the columns just inside the 10% and the 90% level."""
_DECIMAL_STEPS = frozen(np.outer(10.0 ** np.arange(-45, 39), [1, 2, 5]).ravel())
"""1, 2, 5, 10 ... over the range of float32. Such steps leave 100%, or a member of 0.3 mm, exactly where it is."""


def round_quantiles(
    quantiles: np.ndarray, minimum: float | None = None, maximum: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Round float32 `(row, level)` in place, each row to a step of its own.

    A quantile on one of the variable's bounds stays on it, and none is moved past one.
    Returns the uint16 gaps between the levels, in steps, and as `(row, 2)` the lowest quantile and the step.
    """
    gaps = np.zeros(quantiles.shape, np.uint16)
    scale = np.zeros((len(quantiles), 2))
    lower_bound = np.float32(-np.inf if minimum is None else minimum)
    upper_bound = np.float32(np.inf if maximum is None else maximum)
    _round(quantiles, _DECIMAL_STEPS, lower_bound, upper_bound, gaps, scale, np.empty(quantiles.shape[1]))
    return gaps, scale


@kernel
def _round(
    quantiles: np.ndarray,
    steps: np.ndarray,
    minimum: float,
    maximum: float,
    gaps: np.ndarray,
    scale: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fills in `gaps` and `scale`. `counts` is room for each level's number of steps above the lowest quantile."""
    levels = quantiles.shape[1]
    index = 0
    for row in range(len(quantiles)):
        lowest = np.float64(quantiles[row, 0])
        highest = np.float64(quantiles[row, levels - 1])
        if not 0 < highest - lowest < np.inf:
            # The row is a single value, or missing.
            scale[row, 0] = lowest
            continue

        # The step is the coarsest that is fine enough, unless the row would then have too many. Neighbouring rows are
        # alike, so the search goes on from the last row's step.
        fine_enough = (np.float64(quantiles[row, _NINETIETH]) - quantiles[row, _TENTH]) / STEPS_IN_SPREAD
        finest = (highest - lowest) / _MOST_STEPS
        while index > 0 and steps[index] > fine_enough:
            index -= 1
        while index < len(steps) - 1 and (steps[index + 1] <= fine_enough or steps[index] < finest):
            index += 1
        step = steps[index]

        inverse = 1 / step
        first = np.rint(lowest * inverse)
        start = first * step
        end = (np.rint(highest * inverse) - first) * step + start
        if _keeps_bound(-lowest, -start, -minimum) and _keeps_bound(highest, end, maximum):
            for level in range(levels):
                counts[level] = np.rint(quantiles[row, level] * inverse) - first
        else:
            # A bound such as 19.73 lies between the decimal steps, so the steps run from end to end of the row.
            start = lowest
            step = _even_step(highest - lowest, step)
            for level in range(levels):
                counts[level] = np.rint((quantiles[row, level] - start) / step)

        for level in range(levels):
            quantiles[row, level] = counts[level] * step + start
        for level in range(1, levels):
            gaps[row, level] = np.int32(counts[level] - counts[level - 1])
        scale[row, 0] = start
        scale[row, 1] = step


@kernel
def _keeps_bound(value: float, rounded: float, upper_bound: float) -> bool:
    """Whether rounding leaves a value on the bound if it was there, and otherwise does not take it beyond."""
    if value == upper_bound:
        return bool(np.float32(rounded) == upper_bound)
    return bool(np.float32(rounded) <= upper_bound)


@kernel
def _even_step(span: float, coarsest: float) -> float:
    """A step that divides the span by a power of two, so that the steps add up to it without any rounding error."""
    parts = 1
    while parts * coarsest < span and parts < _MOST_EVEN_STEPS:
        parts *= 2
    return span / parts
