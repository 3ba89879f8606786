"""Turns airports' reports, in IEM's columns, into hourly values of the usual variables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from adaweather import units
from adaweather.variable import USUAL_VARIABLES
from models.humidity import humidity_of
from workers.formats.metar import IEM_COLUMNS, OKTAS

LAYERS = ("skyc1", "skyc2", "skyc3", "skyc4")

_PERCENT = {code: 100 * oktas / 8 for code, oktas in OKTAS.items()}
"""A report of CAVOK, NSC or NCD says nothing of higher cloud, and so gives no value."""
_LOWLAND_M = 300
"""Up to this height the altimeter setting is within about 2 hPa of the pressure at sea level."""
_TRACE_INCHES = 0.005
"""IEM writes a trace of rain as a tiny number, which counts as none."""


class Reports:
    """The reports of one station. The table has IEM's columns, with `seconds` since 1970 and `elevation`."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._parsed: dict[str, np.ndarray] = {}

    def numbers(self, column: str) -> np.ndarray:
        """Several variables need some columns, which are parsed only once."""
        if column not in self._parsed:
            self._parsed[column] = pd.to_numeric(self.table[column], errors="coerce").to_numpy(float)
        return self._parsed[column]

    def values(self, column: str, name: str) -> np.ndarray:
        """A column as the usual variable of this name."""
        return _possible(name, self.numbers(column), IEM_COLUMNS[column].units)


def _possible(name: str, values: np.ndarray, unit: str) -> np.ndarray:
    """Converts to the usual unit, and puts NaN for what cannot be."""
    variable = USUAL_VARIABLES[name]
    low, high = variable.valid_range
    values = units.convert(values, unit, variable.units).round(2)
    return np.where((values >= low) & (values <= high), values, np.nan)


def _dew_point(reports: Reports) -> np.ndarray:
    """Rounding can put it a degree above the temperature. More than that is a fault."""
    dew_point = reports.values("dwpf", "dew_point")
    return np.where(dew_point > reports.values("tmpf", "temperature") + 1, np.nan, dew_point)


def _humidity(reports: Reports) -> np.ndarray:
    return np.minimum(humidity_of(reports.values("tmpf", "temperature"), _dew_point(reports)), 100)


def _direction(reports: Reports) -> np.ndarray:
    """A calm is reported as 0 degrees, and has no direction."""
    return np.where(reports.numbers("sknt") > 0, reports.values("drct", "wind_direction") % 360, np.nan)


def _pressure(reports: Reports) -> np.ndarray:
    """Most airports outside the US report only the altimeter setting."""
    altimeter = np.where(reports.numbers("elevation") > _LOWLAND_M, np.nan, reports.values("alti", "pressure"))
    at_sea_level = reports.values("mslp", "pressure")
    return np.where(np.isnan(at_sea_level), altimeter, at_sea_level)


def _cloud_cover(reports: Reports) -> np.ndarray:
    """Each layer includes those below it, so the largest is the total."""
    covers = [reports.table[layer].astype(str).str.strip().map(_PERCENT).to_numpy(float) for layer in LAYERS]
    return np.fmax.reduce(covers)


def _rain(reports: Reports) -> np.ndarray:
    inches = reports.numbers("p01i")
    return _possible("precipitation", np.where(np.abs(inches) < _TRACE_INCHES, 0, inches), IEM_COLUMNS["p01i"].units)


class Reading(NamedTuple):
    """How a variable is read from reports."""

    columns: tuple[str, ...]
    """IEM's columns that it needs."""
    decode: Callable[[Reports], np.ndarray]
    """Gives a value for each report."""
    reach_minutes: int = 30
    """A report counts for an hour only if it is this near to it."""


def _plain(column: str, name: str) -> Reading:
    return Reading((column,), lambda reports: reports.values(column, name))


READINGS = {
    "temperature": _plain("tmpf", "temperature"),
    "dew_point": Reading(("tmpf", "dwpf"), _dew_point),
    "humidity": Reading(("tmpf", "dwpf"), _humidity),
    "wind_direction": Reading(("drct", "sknt"), _direction),
    "wind_speed": _plain("sknt", "wind_speed"),
    "wind_gust": _plain("gust", "wind_gust"),
    "pressure": Reading(("alti", "mslp"), _pressure),
    "cloud_cover": Reading(LAYERS, _cloud_cover),
    "precipitation": Reading(("p01i",), _rain, reach_minutes=15),
}
"""The usual variables that airports report."""


def hourly_values(reports: Reports, name: str, days: range) -> np.ndarray:
    """Each hour takes the nearest report that has the variable. Half past counts toward the hour after it."""
    reading = READINGS[name]
    values = reading.decode(reports)
    seconds = reports.table["seconds"].to_numpy(np.int64)
    nearest_hours = (seconds + 1800) // 3600
    seconds_off = np.abs(seconds - 3600 * nearest_hours)
    rows = nearest_hours - 24 * days.start
    hourly = np.full(24 * len(days), np.nan)
    is_inside = (rows >= 0) & (rows < len(hourly))
    usable = np.flatnonzero(~np.isnan(values) & (seconds_off <= 60 * reading.reach_minutes) & is_inside)
    nearest_first = usable[np.argsort(seconds_off[usable], kind="stable")]
    filled_rows, firsts = np.unique(rows[nearest_first], return_index=True)
    hourly[filled_rows] = values[nearest_first[firsts]]
    return hourly
