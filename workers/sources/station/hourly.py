"""A station's hourly values of the usual variables, as an airport would report them, and in their usual units."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adaweather.store.stations import HOUR_ENDS
from models.humidity import dew_point_of, humidity_of
from workers.sources.station.checks import HOUR, MINUTE, NEAR, CheckedReadings, Trace

_AROUND = HOUR_ENDS.total_seconds()
_WIND_MEAN = 10 * MINUTE
_LAPSE_RATE = 0.0065
"""In kelvin for each metre, as in the standard atmosphere."""
_BAROMETRIC_EXPONENT = 5.257
"""Gravity, divided by the gas constant of dry air and by the lapse rate."""


class _Hours:
    """Checked readings, and the hours since 1970 at which values are wanted."""

    def __init__(self, checked: CheckedReadings, hours: np.ndarray) -> None:
        self._checked = checked
        self._hours = hours.tolist()

    def apply(self, rule: Callable[..., float], *quantities: str) -> np.ndarray:
        """A rule takes the seconds of an hour's end, and the traces of these quantities."""
        traces = [self._checked.traces[quantity] for quantity in quantities]
        return np.array([rule(HOUR * hour, *traces) for hour in self._hours])

    @cached_property
    def _temperature(self) -> np.ndarray:
        return self.apply(_instant, "temperature")

    @cached_property
    def _moisture(self) -> tuple[np.ndarray, np.ndarray]:
        """The dew point and the humidity. A console works its dew point out from the humidity, if it has that."""
        checked = self._checked
        if len(checked.traces["humidity"].times) or any(flag.quantity == "humidity" for flag in checked.flags):
            humidity = self.apply(_instant, "humidity")
            return dew_point_of(self._temperature, humidity), humidity
        dew_point = self.apply(_instant, "dew_point")
        dew_point[dew_point > self._temperature + 1] = np.nan
        return dew_point, np.minimum(humidity_of(self._temperature, dew_point), 100)

    def temperature(self) -> np.ndarray:
        return self._temperature

    def dew_point(self) -> np.ndarray:
        dew_point, _ = self._moisture
        return dew_point

    def humidity(self) -> np.ndarray:
        _, humidity = self._moisture
        return humidity

    def pressure(self) -> np.ndarray:
        if self._checked.elevation is None:
            return self.apply(_instant, "pressure")
        return _at_sea_level(self.apply(_instant, "station_pressure"), self._temperature, self._checked.elevation)


def _around(trace: Trace, time: float, before: float, after: float) -> Trace:
    """The readings around a time. From a console that posts seldom, it takes the nearest one."""
    around = trace.within(time - before, time + after)
    if len(around.times):
        return around
    near = trace.within(time - NEAR - 1, time + _AROUND)
    return near.where(abs(near.times - time).argsort()[:1])


def _instant(time: float, trace: Trace) -> float:
    values = _around(trace, time, _AROUND + 1, _AROUND).values
    return float(np.median(values)) if len(values) else np.nan


def _mean_speed(time: float, speed: Trace) -> float:
    values = _around(speed, time, _WIND_MEAN, 0).values
    return float(values.mean()) if len(values) else np.nan


def _direction(time: float, direction: Trace, speed: Trace) -> float:
    """The direction of the mean wind vector. A calm has none."""
    times, degrees = _around(direction, time, _WIND_MEAN, 0)
    vector = np.nansum(speed.at(times) * np.exp(1j * np.radians(degrees)))
    return float(np.round(np.degrees(np.angle(vector)), 3) % 360) if abs(vector) > 1e-6 else np.nan


def _whole_hour(time: float, trace: Trace) -> np.ndarray:
    """The readings of the hour before. An hour with a gap may have missed its extreme, and so has only a NaN."""
    times, values = trace.within(time - HOUR, time)
    longest_gap = np.diff(np.r_[time - HOUR, times, time]).max()
    return values if longest_gap <= NEAR + MINUTE else np.array([np.nan])


def _lowest(time: float, trace: Trace) -> float:
    return float(_whole_hour(time, trace).min())


def _highest(time: float, trace: Trace) -> float:
    return float(_whole_hour(time, trace).max())


def _gust(time: float, gust: Trace, speed: Trace) -> float:
    return float(speed.within(time - HOUR, time).values.max(initial=_highest(time, gust)))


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
    """The barometric formula, for a column of air below the station that has the standard lapse rate."""
    return pressure * (1 + _LAPSE_RATE * elevation / temperature) ** _BAROMETRIC_EXPONENT


class _Measure(NamedTuple):
    quantities: tuple[str, ...]
    """The readings whose faults are the variable's."""
    values: Callable[[_Hours], np.ndarray]


def _by_rule(rule: Callable[..., float], quantity: str, *helping: str) -> _Measure:
    """The rule also sees the `helping` quantities, but can do without them."""
    return _Measure((quantity,), lambda hours: hours.apply(rule, quantity, *helping))


_MEASURES = {
    "temperature": _Measure(("temperature",), _Hours.temperature),
    "dew_point": _Measure(("temperature", "humidity", "dew_point"), _Hours.dew_point),
    "humidity": _Measure(("humidity",), _Hours.humidity),
    "wind_speed": _by_rule(_mean_speed, "wind_speed"),
    "wind_gust": _by_rule(_gust, "wind_gust", "wind_speed"),
    "wind_direction": _by_rule(_direction, "wind_direction", "wind_speed"),
    "pressure": _Measure(("pressure", "station_pressure"), _Hours.pressure),
    "precipitation": _by_rule(_rain, "precipitation"),
    "minimum_temperature": _by_rule(_lowest, "temperature"),
    "maximum_temperature": _by_rule(_highest, "temperature"),
}
MADE_FROM = {name: measure.quantities for name, measure in _MEASURES.items()}
"""The usual variables that a station can measure, with the quantities whose faults are theirs."""


def hourly_values(
    checked: CheckedReadings, hours: np.ndarray, names: Iterable[str] = MADE_FROM
) -> dict[str, np.ndarray]:
    """These usual variables at these hours since 1970, with NaN where the readings do not tell."""
    at_hours = _Hours(checked, hours)
    return {name: _MEASURES[name].values(at_hours) for name in names}
