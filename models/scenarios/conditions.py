"""The weather as people speak of it: the felt temperature, and a code for the sky.

The limits of the codes are rules of thumb. They have not been verified against observed weather.
"""

import bisect

import numpy as np

WET_MM = 0.1
"""More than this counts as rain, in a step or in a day."""
WET_CHANCE = 0.5
"""From this chance of rain, the code is that of rain or snow."""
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
"""The words for each WMO code (table 4677). Forecast services use 0 to 3 for the cloud cover."""

# Each set of codes has the limits at which one code gives way to the next.
_CLOUD_CODES = (0, 1, 2, 3)
_CLOUD_PERCENT = (20, 50, 80)
_RAIN_CODES = (61, 63, 65)
_RAIN_MM_PER_HOUR = (2.5, 7.6)
_SNOW_CODES = (71, 73, 75)
_SNOW_MM_PER_HOUR = (1.0, 2.5)

_WARMEST_SNOW_KELVINS = 274.15
_FOG_CODE = 45
_LEAST_FOG_HUMIDITY = 99
_MOST_FOG_WIND = 3


def apparent_temperature(kelvins: np.ndarray, vapour_hpa: np.ndarray, wind: np.ndarray) -> np.ndarray:
    """Steadman's felt temperature in the shade, as the Australian Bureau of Meteorology gives it. Wind is in m/s."""
    return kelvins + 0.33 * vapour_hpa - 0.7 * wind - 4


def weather_code(
    wet_chance: float, mm_per_hour: float, kelvins: float, cloud: float, humidity: float, wind: float
) -> int | None:
    """The code for these medians, any of which may be NaN. It is None if it is dry and the cloud is not known."""
    if wet_chance >= WET_CHANCE:
        if kelvins <= _WARMEST_SNOW_KELVINS:
            return _SNOW_CODES[bisect.bisect(_SNOW_MM_PER_HOUR, mm_per_hour)]
        return _RAIN_CODES[bisect.bisect(_RAIN_MM_PER_HOUR, mm_per_hour)]
    if humidity >= _LEAST_FOG_HUMIDITY and wind < _MOST_FOG_WIND:
        return _FOG_CODE
    if np.isnan(cloud):
        return None
    return _CLOUD_CODES[bisect.bisect(_CLOUD_PERCENT, cloud)]
