"""Which values a variable can have, and which lie so little beyond a bound that they stand for the bound itself."""

import numpy as np

from adaweather import units
from adaweather.variable import CORE_VARIABLES, Variable

FEWEST_TO_JUDGE = 8
"""Among fewer values, strays say nothing about the field as a whole."""

_ROUNDING = 0.05
"""How far below zero packing may leave rain or wind, in the base unit."""
_SUPERSATURATION = 1.1
"""Sensors and models report humidities a little over 100%."""
_WITH_FIXED_MARGINS = (*CORE_VARIABLES, "precipitation_rate")
"""The usual variables to which these two apply."""

# The margins of all other bounds. They are round guesses, wide enough for a meter's offset or a model's overshoot.
_SPAN_BELOW = 0.05
_SPAN_ABOVE = 0.5
"""These are shares of the span between two bounds. A model may not know that a plant is curtailed, and to mask its
highest values would blank the windiest hours. Below, the margin is narrow, since gaps are often coded as -9 or -99."""
_SHARE_OF_LIKELY_ERROR = 0.5
_SHARE_OF_PLAUSIBLE = 0.01
_WITHOUT_SIZE = 0.05
"""In the variable's own unit, where nothing is declared of its size. A code for a gap, such as -1, lies further out."""


def plausible_range(variable: Variable, holds: str) -> tuple[float, float]:
    """For values that hold this of an ensemble. No spread exceeds half of the range."""
    low, high = variable.valid_range
    return (0, (high - low) / 2) if holds == "spread" else (low, high)


def onto_bounds(values: np.ndarray, variable: Variable, holds: str = "values") -> np.ndarray:
    """Moves what lies just beyond a bound onto it. What lies further out stays, for the range check to find."""
    low, high = variable.minimum, variable.maximum
    if holds == "spread" and low != 0:
        return values
    has_fixed_margins = variable.usual_name in _WITH_FIXED_MARGINS
    if low is not None:
        if has_fixed_margins and low == 0:
            lowest = -_ROUNDING / units.lookup(variable.units).scale
        else:
            lowest = low - _margin(variable, _SPAN_BELOW)
        values = np.where((values < low) & (values >= lowest), low, values)
    if high is not None:
        if has_fixed_margins and units.lookup(variable.units).base == "%":
            highest = high * _SUPERSATURATION
        else:
            highest = high + _margin(variable, _SPAN_ABOVE)
        values = np.where((values > high) & (values <= highest), high, values)
    return values


def _margin(variable: Variable, share_of_span: float) -> float:
    """How far beyond a bound a value still counts as on it, by the best measure of size that is declared.

    It never depends on the values, since those that are read together differ with tiles and batches.
    """
    low, high = variable.minimum, variable.maximum
    if low is not None and high is not None:
        return share_of_span * (high - low)
    if variable.likely_error:
        return _SHARE_OF_LIKELY_ERROR * variable.likely_error
    if variable.plausible:
        least, most = variable.valid_range
        return _SHARE_OF_PLAUSIBLE * (most - least)
    return _WITHOUT_SIZE
