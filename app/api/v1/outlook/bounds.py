"""Carries a variable's values to its base unit and back, so that a value on a bound stays exactly on it.

Values are float32, and 3.3 MW times a million need not be the float32 that is nearest to 3,300,000 W. A farm at its
capacity would then count as above it.
"""

import math

import numpy as np

from adaweather.units import from_base, to_base
from adaweather.variable import Variable

Bounds = tuple[float, float]


def bounds_of(variable: Variable) -> Bounds:
    """The bounds in the variable's own unit. One that is not declared is infinite."""
    low = -math.inf if variable.minimum is None else variable.minimum
    high = math.inf if variable.maximum is None else variable.maximum
    return low, high


def base_bounds_of(variable: Variable) -> Bounds:
    low, high = bounds_of(variable)
    return to_base(low, variable.units), to_base(high, variable.units)


def into_base(values: np.ndarray, variable: Variable) -> np.ndarray:
    return _pin(to_base(values, variable.units), base_bounds_of(variable), values, bounds_of(variable))


def out_of_base(values: np.ndarray, variable: Variable) -> np.ndarray:
    """The result is float64."""
    converted = from_base(values.astype(float), variable.units)
    return _pin(converted, bounds_of(variable), values, base_bounds_of(variable))


def _pin(converted: np.ndarray, converted_bounds: Bounds, original: np.ndarray, original_bounds: Bounds) -> np.ndarray:
    """Puts each value on the converted bound if it was on or beyond the original one."""
    low, high = converted_bounds
    original_low, original_high = np.array(original_bounds, np.float32)
    original = original.astype(np.float32, copy=False)
    pinned = converted.clip(low, high)
    pinned[original <= original_low] = low
    pinned[original >= original_high] = high
    return pinned
