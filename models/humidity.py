"""Converts between dew point, relative humidity and vapour pressure. Temperatures are in kelvin.

All of it is Magnus's formula over water, e = 6.1094 hPa * exp(17.625 t / (243.04 + t)) for t in °C, with the constants
of Alduchov and Eskridge (1996).
"""

import numpy as np

FREEZING = 273.15
_HPA_AT_FREEZING = 6.1094
_SLOPE = 17.625
_SCALE = 243.04


def _log_saturation(temperature: np.ndarray) -> np.ndarray:
    """The logarithm of the vapour pressure at saturation, relative to that at 0 °C."""
    return _SLOPE * (temperature - FREEZING) / (_SCALE + temperature - FREEZING)


def vapour_pressure(dew_point: np.ndarray) -> np.ndarray:
    """In hPa. Given the air's temperature, it is the vapour pressure at saturation."""
    return _HPA_AT_FREEZING * np.exp(_log_saturation(dew_point))


def humidity_of(temperature: np.ndarray, dew_point: np.ndarray) -> np.ndarray:
    """The relative humidity, in percent."""
    return 100 * np.exp(_log_saturation(dew_point) - _log_saturation(temperature))


def dew_point_of(temperature: np.ndarray, humidity: np.ndarray) -> np.ndarray:
    """The inverse of `humidity_of`."""
    log_vapour = _log_saturation(temperature) + np.log(humidity / 100)
    return FREEZING + _SCALE * log_vapour / (_SLOPE - log_vapour)
