"""The init times, leads and valid times of a variable, from CF metadata and the usual names."""

import re
from dataclasses import replace
from typing import NamedTuple

import cftime
import numpy as np

from adaweather.errors import InputError
from adaweather.times import parse_time
from workers.readers.container import Array, Container
from workers.readers.coordinates import Coordinates, Spread

_SECONDS = {
    spelling: seconds
    for spellings, seconds in {
        "ns nanosecond": 1e-9,
        "us microsecond": 1e-6,
        "ms millisecond": 1e-3,
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
        "d day": 86400,
    }.items()
    for word in spellings.split()
    for spelling in (word, f"{word}s")
}
_INIT_NAMES = "init_time forecast_reference_time reftime reference_time forecast_date init initial_time init_date"
_LEAD_NAMES = "lead_time forecast_period prediction_timedelta leadtime step lead forecast_hour fhr"
_VALID_NAMES = "valid_time validtime time times date datetime time_counter"
_INIT_ATTRIBUTES = ("SIMULATION_START_DATE", "START_DATE", "forecast_reference_time", "init_time")
_WGRIB2_FIXED_START = "3"
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_EARLIEST, _LATEST = np.array(["1700", "2300"], "datetime64[s]").astype(float)


class Times(NamedTuple):
    """In seconds, with NaN where unknown."""

    valid: Spread
    lead: Spread | None
    period: Spread | None


def read_times(file: Container, coordinates: Coordinates, *, observed: bool, over_period: bool) -> Times:
    """`observed` marks an archive's observations, to which no init time or lead applies."""
    options = coordinates.options
    init, lead, valid = _find(coordinates)
    if observed and valid:
        init = lead = None
    if init and valid and lead and not (options.lead_units or _is_duration(lead)):
        lead = None
    leads = Spread(lead.dims, _durations(lead, options.lead_units)) if lead else None
    if leads is None and options.lead is not None and not (init and valid):
        leads = Spread((), np.array(options.lead.total_seconds()))
    starts = _instants(init) if init else None if leads or observed else _start_attribute(file, valid)
    if starts and leads:
        ends = starts + leads
    elif valid:
        ends = _instants(valid)
        leads = ends - starts if starts else leads
    elif starts:
        raise InputError("It has init times but no lead. Name its leads in read.lead_time, or state read.lead.")
    else:
        raise InputError(
            f"No time was found among: {coordinates.listing()}. "
            "Set read.valid_time, or read.init_time and read.lead_time."
        )
    times = Times(ends, leads, None)
    return _bounded(file, times, valid, lead) if over_period else times


def _find(coordinates: Coordinates) -> tuple[Array | None, Array | None, Array | None]:
    # xarray hands the attributes of an init time on to the valid time that is computed from it.
    derived = [coordinates.named("valid_time")]
    init = coordinates.find("init_time", _INIT_NAMES, standard_name="forecast_reference_time", besides=derived)
    lead = coordinates.find("lead_time", _LEAD_NAMES, standard_name="forecast_period", besides=[init])
    time = coordinates.named("time")
    if lead is None and time and _is_duration(time):
        lead = time
    valid = coordinates.find("valid_time", _VALID_NAMES, standard_name="time", besides=[init, lead])
    if valid is None and not (init and lead):
        valid = coordinates.find("valid_time", "", test=_is_instant, besides=[init, lead])
    if init or not lead or not time or time is lead or (time is valid and coordinates.options.valid_time):
        return init, lead, valid
    if time is not valid:
        return time, lead, valid
    # A bare `time` beside a lead is the valid time in CF, and the init time in WeatherBench and its kin.
    if set(lead.dims) - set(time.dims):
        return time, lead, None
    if lead.name == "forecast_period" or lead.dims:
        return None, lead, time
    if time.text("standard_name") != "time" or not _durations(lead, coordinates.options.lead_units).any():
        return time, lead, None
    raise InputError(
        f"Beside the lead {lead.name!r}, {time.name!r} may be the start of the run or the valid time. "
        f'Set read.init_time = "{time.name}" or read.valid_time = "{time.name}".'
    )


def _is_duration(array: Array) -> bool:
    return array.dtype.kind == "m" or array.text("units").lower() in _SECONDS


def _is_instant(array: Array) -> bool:
    return array.dtype.kind == "M" or " since " in array.text("units")


def _numbers(values: np.ndarray) -> np.ndarray:
    """NumPy's times and durations as seconds."""
    seconds = values.astype(f"{values.dtype.kind}8[s]")
    return np.where(np.isnat(seconds), np.nan, seconds.astype(np.int64))


def _scaled(values: np.ndarray, seconds: float, offset: float = 0) -> np.ndarray:
    result = np.where(values == np.iinfo(np.int64).min, np.nan, values.astype(float) * seconds + offset)
    # Fractions of a day in float32 miss the second.
    step = 60 if values.dtype.itemsize == 4 and values.dtype.kind == "f" and seconds > 1 else 1
    return np.round(result / step) * step


def _durations(array: Array, units: str | None) -> np.ndarray:
    values = array.read()
    if values.dtype.kind == "m":
        return _numbers(values)
    seconds = _SECONDS.get((units or array.text("units")).lower())
    if seconds is None:
        found = f"are in {array.text('units')!r}" if array.text("units") else "have no unit"
        raise InputError(f'The leads in {array.name!r} {found}. Set read.lead_units, for example to "hours".')
    return _scaled(values, seconds)


def _instants(array: Array) -> Spread:
    if array.dtype.kind == "M":
        seconds = _numbers(array.read())
    elif array.dtype.kind in "fiu":
        seconds = _counted(array)
    else:
        labels = array.labels()
        seconds = np.array([_parse(label) for label in labels.ravel()]).reshape(labels.shape)
    if ((seconds < _EARLIEST) | (seconds > _LATEST)).any():
        raise InputError(f"{array.name!r} has times outside the years 1700 to 2300. Correct its values or its units.")
    return Spread(array.label_dims, seconds)


def _counted(array: Array) -> np.ndarray:
    calendar = array.text("calendar").lower()
    if calendar not in _CALENDARS:
        raise InputError(f"{array.name!r} is in the {calendar} calendar, whose days are not real ones. Use real dates.")
    unit, _, origin = array.text("units").partition(" since ")
    seconds = _SECONDS.get(unit.strip().lower())
    if seconds is None or not origin:
        found = f"is in {array.text('units')!r}" if unit else "has no unit"
        raise InputError(f"The time {array.name!r} {found}. Give it units such as 'hours since 1970-01-01'.")
    calendar = calendar or "standard"
    # The library passes over an offset whose hour has one digit, as in CF's own example.
    origin = re.sub(r"(:\d\d(?:\.\d+)?\s*[+-])(\d)(?=:\d\d$|$)", r"\g<1>0\2", origin.strip())
    origin = re.sub(r"(-\d\d?[ T]\d\d?)(Z?)$", r"\1:00\2", origin.replace("_", " "))
    start = cftime.num2date(0, f"seconds since {origin}", calendar)
    return _scaled(array.read(), seconds, (start - cftime.datetime(1970, 1, 1, calendar=calendar)).total_seconds())


def _parse(text: str) -> float:
    return parse_time(text.replace("_", "T")).timestamp()


def _start_attribute(file: Container, valid: Array | None) -> Spread | None:
    if valid and valid.text("reference_time_type") == _WGRIB2_FIXED_START and valid.text("reference_time"):
        return Spread((), np.array(float(valid.text("reference_time"))))
    text = next((file.attrs[name] for name in _INIT_ATTRIBUTES if isinstance(file.attrs.get(name), str)), None)
    try:
        return Spread((), np.array(_parse(text))) if text else None
    except InputError:
        return None


def _bounded(file: Container, times: Times, valid: Array | None, lead: Array | None) -> Times:
    """With the width of the time's bounds, and moved to their end: CF often states the middle of a period."""
    for array in (valid, lead):
        if array and (bounds := file.arrays.get(array.text("bounds"))) and bounds.shape == (*array.shape, 2):
            shared = {name: array.attrs[name] for name in ("units", "calendar") if name in array.attrs}
            stated, edges = (
                _instants(each).values if array is valid else _durations(each, None)
                for each in (array, replace(bounds, attrs=shared | bounds.attrs))
            )
            shift, width = Spread(array.dims, edges.max(axis=-1) - stated), Spread(array.dims, np.ptp(edges, axis=-1))
            return Times(times.valid + shift, times.lead and times.lead + shift, width)
    return times
