"""A coordinate's instants and durations as seconds, with NaN where unknown."""

import re

import cftime
import numpy as np

from adaweather.errors import InputError
from adaweather.times import parse_time
from workers.formats.cf.container import Array
from workers.formats.cf.coordinates import Spread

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
_CDO_DATES = "day as %Y%m%d.%f"
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_EARLIEST, _LATEST = np.array(["1700", "2300"], "datetime64[s]").astype(float)


def is_duration(array: Array) -> bool:
    return array.dtype.kind == "m" or array.text("units").lower() in _SECONDS


def is_instant(array: Array) -> bool:
    return array.dtype.kind == "M" or " since " in array.text("units")


def _numbers(values: np.ndarray) -> np.ndarray:
    """NumPy's times and durations as seconds."""
    seconds = values.astype(f"{values.dtype.kind}8[s]")
    return np.where(np.isnat(seconds), np.nan, seconds.astype(np.int64))


def _scaled(values: np.ndarray, seconds: float, offset: float = 0) -> np.ndarray:
    result = np.where(values == np.iinfo(np.int64).min, np.nan, values.astype(float) * seconds + offset)
    if values.dtype.kind != "f" or values.dtype.itemsize != 4:
        return np.round(result)
    # A float32 misses the second, and after a century of days it misses the hour by minutes.
    hours, step = np.round(result / 3600) * 3600, 60 if seconds > 1 else 1
    is_hour = np.abs(result - hours) <= np.abs(np.spacing(values)) * seconds / 2
    return np.where(is_hour, hours, np.round(result / step) * step)


def durations(array: Array, units: str | None) -> np.ndarray:
    values = array.read()
    if values.dtype.kind == "m":
        return _numbers(values)
    named = re.search(r"_(hours?|days?)$", array.name.lower())
    stated = re.sub(r" since [a-z_ ]+$", "", array.text("units"))
    seconds = _SECONDS.get((units or stated or (named[1] if named else "")).lower())
    if seconds is None:
        found = f"are in {array.text('units')!r}" if array.text("units") else "have no unit"
        raise InputError(f'The leads in {array.name!r} {found}. Set read.lead_units, for example to "hours".')
    return _scaled(values, seconds)


def instants(array: Array) -> Spread:
    if array.dtype.kind == "M":
        seconds = _numbers(array.read())
    elif array.dtype.kind in "fiu":
        seconds = _counted(array)
    else:
        labels = array.labels()
        seconds = np.array([parse_instant(label) for label in labels.ravel()]).reshape(labels.shape)
    if ((seconds < _EARLIEST) | (seconds > _LATEST)).any():
        raise InputError(f"{array.name!r} has times outside the years 1700 to 2300. Correct its values or its units.")
    return Spread(array.label_dims, seconds)


def _counted(array: Array) -> np.ndarray:
    calendar = array.text("calendar").lower()
    if calendar not in _CALENDARS:
        raise InputError(f"{array.name!r} is in the {calendar} calendar, whose days are not real ones. Use real dates.")
    if array.text("units") == _CDO_DATES:
        days, share = np.divmod(array.read().astype(float), 1)
        return (
            np.vectorize(lambda day: parse_instant(f"{day:08.0f}"), otypes=[float])(days) + np.round(share * 1440) * 60
        )
    unit, _, origin = array.text("units").partition(" since ")
    seconds = _SECONDS.get(unit.strip().lower())
    if seconds is None or not origin:
        found = f"is in {array.text('units')!r}" if unit else "has no unit"
        raise InputError(f"The time {array.name!r} {found}. Give it units such as 'hours since 1970-01-01'.")
    if (zone := re.search(r"[a-z]{2,}$", origin.strip().lower())) and zone[0] not in ("utc", "gmt", "ut"):
        raise InputError(f"The time {array.name!r} is in the zone {zone[0].upper()}. Write its offset, as in +09:00.")
    calendar = calendar or "standard"
    # The library passes over an offset whose hour has one digit, as in CF's own example.
    origin = re.sub(r"(:\d\d(?:\.\d+)?\s*[+-])(\d)(?=:\d\d$|$)", r"\g<1>0\2", origin.strip())
    origin = re.sub(r"(-\d\d?[ T]\d\d?)(Z?)$", r"\1:00\2", origin.replace("_", " "))
    start = cftime.num2date(0, f"seconds since {origin}", calendar)
    return _scaled(array.read(), seconds, (start - cftime.datetime(1970, 1, 1, calendar=calendar)).total_seconds())


def parse_instant(text: str) -> float:
    return parse_time(text.replace("_", "T")).timestamp()
