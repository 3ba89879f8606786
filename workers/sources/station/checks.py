"""Parts a station's readings into series that can be trusted, and flags for what cannot."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from adaweather.store.stations import RAIN_COUNTERS, StationReading

MINUTE, HOUR = 60, 3600
NEAR = 15 * MINUTE
"""Readings further apart say nothing of each other."""


class Trace(NamedTuple):
    """One quantity, at rising seconds since 1970."""

    times: np.ndarray
    values: np.ndarray

    def where(self, chosen: np.ndarray) -> "Trace":
        return Trace(self.times[chosen], self.values[chosen])

    def within(self, after: float, until: float) -> "Trace":
        part = slice(*self.times.searchsorted([after, until], "right"))
        return Trace(self.times[part], self.values[part])

    def at(self, times: np.ndarray) -> np.ndarray:
        """The latest value at each time, or NaN if there is none near."""
        latest = self.times.searchsorted(times, "right")
        # A reading from infinitely long ago serves the times before the first.
        ages = times - np.r_[-np.inf, self.times][latest]
        return np.where(ages <= NEAR, np.r_[np.nan, self.values][latest], np.nan)


_NO_READINGS = Trace(np.empty(0), np.empty(0))


class Flag(NamedTuple):
    quantity: str
    times: np.ndarray
    reason: str


class _Limits(NamedTuple):
    low: float
    high: float
    spike: float
    """A reading this far from the median of its neighbours is a spike."""
    stuck_hours: float
    """A sensor that has not changed for so long is stuck."""


_LIMITS = {
    "temperature": _Limits(183, 333, 8, 6),
    "dew_point": _Limits(183, 310, 15, 12),
    "humidity": _Limits(1, 100, 50, 12),
    "wind_speed": _Limits(0, 85, 30, 6),
    "wind_gust": _Limits(0, 115, 50, 6),
    "wind_direction": _Limits(0, 360, np.inf, 6),
    "pressure": _Limits(870, 1090, 8, 12),
    "station_pressure": _Limits(450, 1090, 8, 12),
}
"""In the usual units. `low` and `high` lie near the world records, and the others are round guesses."""
LONGEST_CALM_HOURS = 24
_FOG = 95
"""Above this humidity a sensor is saturated, and may rest for days."""
_TURNS_A_VANE = 1.5
"""In a lighter wind, in m/s, a sound vane may rest too."""
_OUTDOORS = ("temperature", "humidity", "wind_speed", "wind_direction")
_FROZEN_HOURS = 3
"""If all outdoor readings rest for so long, or twice as long in a calm, the console has lost its sensors."""
_RAIN_AT_ONCE = 10
_RAIN_PER_MINUTE = 5
"""Between two readings a counter can rise by at most the first, and the second for each minute, in mm."""
_LEAST_DIP = 0.6
"""A counter that comes back from 0 to this many mm or fewer may as well have counted new rain."""
_LONGEST_RAIN_GAP = 3 * HOUR
"""A console that was off for longer may have missed both rain and a reset."""
_IMPOSSIBLE = "it was beyond all records. Check the sensor."
_SPIKE = "it leapt and came back. Check the sensor."
_STUCK = "it has not changed for hours. Check the sensor and its battery."
_FROZEN = "no outdoor reading has changed for hours. Check that the console hears its sensors."
_UNCALIBRATED = (
    "the console does not reduce it to sea level. Calibrate its relative pressure, "
    "or give the barometer's height: adaweather stations change NAME --elevation METRES"
)


class CheckedReadings:
    """`traces` has every quantity, without what is in `flags`. Precipitation is the rise since the reading before."""

    def __init__(self, readings: Sequence[StationReading], elevation: float | None) -> None:
        self._readings = readings
        self._times = np.array([reading.time.timestamp() for reading in readings])
        self.flags: list[Flag] = []
        self.traces = {quantity: self._trace(quantity) for quantity in _LIMITS}
        self.elevation = elevation if len(self.traces["station_pressure"].times) else None
        """Set where the pressure at sea level is to come from the absolute one."""
        self._choose_pressure()
        for quantity, limits in _LIMITS.items():
            values = self.traces[quantity].values
            self._leave_out(quantity, (values < limits.low) | (values > limits.high), _IMPOSSIBLE)
            self._leave_out(quantity, _spikes(self.traces[quantity], limits.spike), _SPIKE)
        frozen = self._frozen_times()
        for quantity in (*_OUTDOORS, "dew_point", "wind_gust"):
            self._leave_out(quantity, np.isin(self.traces[quantity].times, frozen), _FROZEN)
        # All are judged before any is left out, since the vane is judged by the wind's speed.
        stuck = {quantity: self._stuck(quantity) for quantity in _LIMITS}
        for quantity, is_stuck in stuck.items():
            self._leave_out(quantity, is_stuck, _STUCK)
        self._check_rain(frozen)

    def _leave_out(self, quantity: str, chosen: np.ndarray, reason: str) -> None:
        if chosen.any():
            self.flags.append(Flag(quantity, self.traces[quantity].times[chosen], reason))
            self.traces[quantity] = self.traces[quantity].where(~chosen)

    def _trace(self, name: str) -> Trace:
        values = np.array([each.values.get(name, np.nan) for each in self._readings], float)
        return Trace(self._times, values).where(~np.isnan(values))

    def _choose_pressure(self) -> None:
        """A console sends its absolute pressure as the relative one, until its owner calibrates it."""
        relative, absolute = self.traces["pressure"], self.traces["station_pressure"]
        if self.elevation is None:
            self._leave_out("pressure", relative.values == absolute.at(relative.times), _UNCALIBRATED)
            self.traces["station_pressure"] = _NO_READINGS
        else:
            self.traces["pressure"] = _NO_READINGS

    def _frozen_times(self) -> np.ndarray:
        """A console that loses its sensors may repeat their last readings."""
        times = self.traces["temperature"].times
        together = np.stack([self.traces[quantity].at(times) for quantity in _OUTDOORS], axis=1)
        is_whole = ~np.isnan(together).any(axis=1)
        hours = _hours_unchanged(times[is_whole], together[is_whole])
        is_windy = together[is_whole, _OUTDOORS.index("wind_speed")] > 0
        return times[is_whole][hours >= np.where(is_windy, _FROZEN_HOURS, 2 * _FROZEN_HOURS)]

    def _stuck(self, quantity: str) -> np.ndarray:
        times, values = self.traces[quantity]
        # Only the readings at which a sound sensor would have moved count toward the limit.
        counts = np.ones(len(times), bool)
        limit = np.full(len(times), _LIMITS[quantity].stuck_hours, float)
        if quantity == "wind_direction":
            counts = self.traces["wind_speed"].at(times) >= _TURNS_A_VANE
        elif quantity.startswith("wind"):
            limit[values == 0] = LONGEST_CALM_HOURS
        elif quantity == "humidity":
            counts = values < _FOG
        return _hours_unchanged(times, values[:, None], counts) >= limit

    def _check_rain(self, frozen: np.ndarray) -> None:
        sent = (name for each in reversed(self._readings) for name in RAIN_COUNTERS if name in each.values)
        # The best counter of the newest reading that has any is used throughout.
        counter_name = next(sent, None)
        counter = self._trace(counter_name) if counter_name else _NO_READINGS
        self.traces["precipitation"] = counter
        self._leave_out("precipitation", np.isin(counter.times, frozen), _FROZEN)
        self._leave_out("precipitation", self.traces["precipitation"].values < 0, _IMPOSSIBLE)
        counter = self.traces["precipitation"]
        times, values = counter.where(~_dips(counter))
        seconds = np.diff(times, prepend=times[:1])
        rises = np.diff(values, prepend=values[:1])
        most = _RAIN_AT_ONCE + _RAIN_PER_MINUTE * np.minimum(seconds, HOUR) / MINUTE
        # A counter that falls has started again from nothing, or its owner has put it right.
        is_reset = (rises < 0) & (values <= most) & (values < -rises)
        rain = np.where(is_reset, values, np.maximum(rises, 0))
        is_leap = (rain > most) & (seconds <= HOUR)
        if is_leap.any():
            self.flags.append(Flag("precipitation", times[is_leap], "its counter leapt by more than can fall."))
        is_unknown = is_leap | (seconds > np.where(rises < 0, NEAR, _LONGEST_RAIN_GAP))
        self.traces["precipitation"] = Trace(times, np.where(is_unknown, np.nan, rain))


def _spikes(trace: Trace, limit: float) -> np.ndarray:
    """A front moves the median with it, and a spike does not."""
    if len(trace.times) < 3:
        return np.zeros(len(trace.times), bool)
    times, values = (sliding_window_view(np.pad(each, 2, constant_values=np.nan), 5) for each in trace)
    is_near = abs(times - trace.times[:, None]) <= NEAR
    medians = np.nanmedian(np.where(is_near, values, np.nan), axis=1)
    return (is_near.sum(axis=1) >= 3) & (abs(trace.values - medians) > limit)


def _hours_unchanged(times: np.ndarray, values: np.ndarray, counts: np.ndarray | bool = True) -> np.ndarray:
    """For each row of `values`, how long its whole stretch of equal rows lasts. Silence adds little to that."""
    is_new = (np.diff(values, axis=0, prepend=np.nan) != 0).any(axis=1)
    stretch = np.cumsum(is_new)
    since_last = np.minimum(np.diff(times, prepend=times[:1]), HOUR)
    seconds = np.where(~is_new & counts, since_last, 0)
    return np.bincount(stretch, seconds)[stretch] / HOUR


def _dips(counter: Trace) -> np.ndarray:
    """A console that restarts may send 0 until it hears its gauge. The way back up is no rain."""
    times, values = counter
    is_dip = np.zeros(len(times), bool)
    for fall in np.flatnonzero((values[1:] == 0) & (values[:-1] > _LEAST_DIP)) + 1:
        back = fall + np.argmax(values[fall:] > 0)
        is_dip[fall:back] = values[back] >= values[fall - 1] and times[back] - times[fall] <= HOUR
    return is_dip
