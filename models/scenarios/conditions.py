"""The weather as people speak of it."""

import bisect

import numpy as np

WET_MM = 0.1
"""More than this counts as rain, in a step or in a day."""
SUMMARIES = {
    0: "Clear",
    1: "Mainly clear",
    2: "Partly cloudy",
    3: "Overcast",
    45: "Fog",
    61: "Light rain",
    63: "Rain",
    65: "Heavy rain",
    71: "Light snow",
    73: "Snow",
    75: "Heavy snow",
}
"""By WMO code (table 4677). Forecast services use 0 to 3 for the cloud cover."""
_CLOUD_PERCENT = (20, 50, 80)
_RAIN_MM_PER_HOUR, _SNOW_MM_PER_HOUR = (2.5, 7.6), (1.0, 2.5)
_SNOW_KELVINS = 274.15
_FOG_HUMIDITY, _FOG_WIND = 99, 3


def apparent_temperature(kelvins: np.ndarray, vapour_hpa: np.ndarray, wind: np.ndarray) -> np.ndarray:
    """Steadman's, in the shade, as the Australian Bureau of Meteorology gives it. The wind is in m/s."""
    return kelvins + 0.33 * vapour_hpa - 0.7 * wind - 4


def weather_code(
    wet_chance: float, mm_per_hour: float, kelvins: float, cloud: float, humidity: float, wind: float
) -> int | None:
    """From medians, any of which may be NaN. None if it is dry and nothing is known of the sky."""
    if wet_chance >= 0.5:
        first, limits = (71, _SNOW_MM_PER_HOUR) if kelvins <= _SNOW_KELVINS else (61, _RAIN_MM_PER_HOUR)
        return first + 2 * bisect.bisect(limits, mm_per_hour)
    if humidity >= _FOG_HUMIDITY and wind < _FOG_WIND:
        return 45
    return None if np.isnan(cloud) else bisect.bisect(_CLOUD_PERCENT, cloud)
