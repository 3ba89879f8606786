"""A station's hourly values, as an airport would report them, in the usual units of `CORE_VARIABLES`."""

from collections.abc import Callable

import numpy as np

from adaweather.store.stations import HOUR_ENDS
from models.humidity import dew_point_of, humidity_of
from workers.sources.station.checks import HOUR, MINUTE, NEAR, CheckedReadings, Trace

MADE_FROM = {
    "temperature": ("temperature",),
    "dew_point": ("temperature", "humidity", "dew_point"),
    "humidity": ("humidity",),
    "wind_speed": ("wind_speed",),
    "wind_gust": ("wind_gust",),
    "wind_direction": ("wind_direction",),
    "pressure": ("pressure", "station_pressure"),
    "precipitation": ("precipitation",),
}
"""The variables that a station can measure, with the quantities whose faults are theirs."""

_AROUND = HOUR_ENDS.total_seconds()
_WIND_MEAN = 10 * MINUTE
_LAPSE_RATE, _BAROMETRIC_EXPONENT = 0.0065, 5.257


def hourly_values(checked: CheckedReadings, hours: np.ndarray) -> dict[str, np.ndarray]:
    """At these hours since 1970. NaN where the readings do not tell."""
    traces = checked.traces

    def each_hour(rule: Callable[..., float], *quantities: str) -> np.ndarray:
        return np.array([rule(HOUR * hour, *(traces[name] for name in quantities)) for hour in hours.tolist()])

    temperature, humidity = each_hour(_instant, "temperature"), each_hour(_instant, "humidity")
    dew_point, pressure = each_hour(_instant, "dew_point"), each_hour(_instant, "pressure")
    if len(traces["humidity"].times) or any(flag.quantity == "humidity" for flag in checked.flags):
        dew_point = dew_point_of(temperature, humidity)
    else:
        dew_point[dew_point > temperature + 1] = np.nan
        humidity = np.minimum(humidity_of(temperature, dew_point), 100)
    if checked.elevation is not None:
        pressure = _at_sea_level(each_hour(_instant, "station_pressure"), temperature, checked.elevation)
    return {
        "temperature": temperature,
        "dew_point": dew_point,
        "humidity": humidity,
        "wind_speed": each_hour(_mean_speed, "wind_speed"),
        "wind_gust": each_hour(_gust, "wind_gust", "wind_speed"),
        "wind_direction": each_hour(_direction, "wind_direction", "wind_speed"),
        "pressure": pressure,
        "precipitation": each_hour(_rain, "precipitation"),
    }


def _around(trace: Trace, time: float, before: float, after: float) -> Trace:
    """Of a console that posts seldom, the nearest reading."""
    if len((found := trace.within(time - before, time + after)).times):
        return found
    near = trace.within(time - NEAR - 1, time + _AROUND)
    return near.where(abs(near.times - time).argsort()[:1])


def _instant(time: float, trace: Trace) -> float:
    values = _around(trace, time, _AROUND + 1, _AROUND).values
    return float(np.median(values)) if len(values) else np.nan


def _mean_speed(time: float, speed: Trace) -> float:
    values = _around(speed, time, _WIND_MEAN, 0).values
    return float(values.mean()) if len(values) else np.nan


def _direction(time: float, direction: Trace, speed: Trace) -> float:
    """Of the mean wind vector. A calm has none."""
    times, degrees = _around(direction, time, _WIND_MEAN, 0)
    vector = np.nansum(speed.at(times) * np.exp(1j * np.radians(degrees)))
    return float(np.round(np.degrees(np.angle(vector)), 3) % 360) if abs(vector) > 1e-6 else np.nan


def _gust(time: float, gust: Trace, speed: Trace) -> float:
    """An hour with a gap may have missed its strongest."""
    times, values = gust.within(time - HOUR, time)
    if np.diff(np.r_[time - HOUR, times, time]).max() > NEAR + MINUTE:
        return np.nan
    return float(np.r_[values, speed.within(time - HOUR, time).values].max())


def _rain(time: float, rises: Trace) -> float:
    """A rise counts when it is seen, so the hours add up to the counter. Across a long gap only a dry spell is sure."""
    first, last = rises.times.searchsorted([time - HOUR, time], "right")
    if first == 0:
        return np.nan
    for edge, after in ((time - HOUR, first), (time, last)):
        is_dry = after < len(rises.values) and rises.values[after] == 0
        if edge - rises.times[after - 1] > NEAR and not is_dry:
            return np.nan
    return float(rises.values[first:last].sum())


def _at_sea_level(pressure: np.ndarray, temperature: np.ndarray, elevation: float) -> np.ndarray:
    """Through a column of air with the standard lapse rate."""
    return pressure * (1 + _LAPSE_RATE * elevation / temperature) ** _BAROMETRIC_EXPONENT
