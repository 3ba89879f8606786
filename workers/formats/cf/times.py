"""The init times, leads and valid times of a variable, from CF metadata and the usual names."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaweather.errors import InputError
from workers.formats.cf.container import Array, Container
from workers.formats.cf.coordinates import Coordinates, Spread
from workers.formats.cf.seconds import durations, instants, is_duration, is_instant, parse_instant

# A reforecast starts at its `hdate`, and its `time` only dates the model.
_INIT_NAMES = (
    "hdate init_time forecast_reference_time reftime reference_time forecast_date init initial_time init_date "
    "initial_time0_hours"
)
_LEAD_NAMES = (
    "lead_time forecast_period prediction_timedelta leadtime step lead forecast_hour fhr lead_hours lead_days "
    "lead_time_hours forecast_time0"
)
_VALID_NAMES = "valid_time validtime time times date datetime time_counter"
_INIT_ATTRIBUTES = (
    "SIMULATION_START_DATE",
    "START_DATE",
    "forecast_reference_time",
    "init_time",
    "initialization_time",
    "initial_time",
)
_LIKE_A_START = re.compile(r"(init\w*?|run|base|issued?|analysis|cycle|ref|forecast_start)_?(time|date|datetime|at)?")
_WGRIB2_FIXED_START = "3"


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
    if init and valid and lead and not (options.lead_units or is_duration(lead)):
        lead = None
    leads = Spread(lead.dims, durations(lead, options.lead_units)) if lead else None
    if leads is None and options.lead is not None and not (init and valid):
        leads = Spread((), np.array(options.lead.total_seconds()))
    starts = instants(init) if init else None
    if not (init or observed or (leads and valid)):
        starts = _base_date(coordinates) or _start_attribute(file, coordinates.variable, valid)
    if starts and valid and not leads:
        leads = instants(valid) - starts
    if starts and leads:
        ends = starts + leads
    elif valid:
        ends = instants(valid)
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
    init = init or _named_like_a_start(coordinates)
    lead = coordinates.find("lead_time", _LEAD_NAMES, standard_name="forecast_period", besides=[init])
    time = coordinates.named("time")
    if lead is None and time and is_duration(time):
        lead = time
    valid = coordinates.find("valid_time", _VALID_NAMES, standard_name="time", besides=[init, lead])
    if valid is None and not (init and lead):
        valid = coordinates.find("valid_time", "", test=is_instant, besides=[init, lead])
    if init or not lead or not time or time is lead or (time is valid and coordinates.options.valid_time):
        return init, lead, valid
    if time is not valid:
        return time, lead, valid
    # A bare `time` beside a lead is the valid time in CF, and the init time in WeatherBench and its kin.
    if set(lead.dims) - set(time.dims):
        return time, lead, None
    if lead.name == "forecast_period" or lead.dims:
        return None, lead, time
    if time.text("standard_name") != "time" or not durations(lead, coordinates.options.lead_units).any():
        return time, lead, None
    raise InputError(
        f"Beside the lead {lead.name!r}, {time.name!r} may be the start of the run or the valid time. "
        f'Set read.init_time = "{time.name}" or read.valid_time = "{time.name}".'
    )


def _named_like_a_start(coordinates: Coordinates) -> Array | None:
    """Alone, an `analysis_time` is when the values are valid. Beside another time or a lead, it starts their run."""
    timed = [array for array in coordinates.arrays.values() if is_instant(array) or is_duration(array)]
    starts = [array for array in timed if is_instant(array) and _LIKE_A_START.fullmatch(array.name.lower())]
    is_free = len(starts) == 1 and starts[0].name != coordinates.options.valid_time
    return starts[0] if is_free and len(timed) > 1 else None


def _base_date(coordinates: Coordinates) -> Spread | None:
    """The Bureau of Meteorology's start of a run, as the numbers YYYYMMDD and HHMM."""
    date, clock = coordinates.named("base_date"), coordinates.named("base_time")
    if not (date and clock and date.dims == clock.dims and date.dtype.kind == clock.dtype.kind == "i"):
        return None
    parse = np.vectorize(lambda day, time: parse_instant(f"{day}T{time:04}"), otypes=[float])
    return Spread(date.dims, parse(date.read(), clock.read()))


def _start_attribute(file: Container, variable: Array, valid: Array | None) -> Spread | None:
    if ncl := re.fullmatch(r"(\d\d)/(\d\d)/(\d{4}) \((\d\d:\d\d)\)", variable.text("initial_time")):
        return Spread((), np.array(parse_instant(ncl.expand(r"\3-\1-\2T\4"))))
    if valid and valid.text("reference_time_type") == _WGRIB2_FIXED_START and valid.text("reference_time"):
        return Spread((), np.array(float(valid.text("reference_time"))))
    text = next((file.attrs[name] for name in _INIT_ATTRIBUTES if isinstance(file.attrs.get(name), str)), None)
    try:
        return Spread((), np.array(parse_instant(text))) if text else None
    except InputError:
        return None


def _bounded(file: Container, times: Times, valid: Array | None, lead: Array | None) -> Times:
    """With the width of the time's bounds, and moved to their end: CF often states the middle of a period."""
    for array in (valid, lead):
        if array and (bounds := file.arrays.get(array.text("bounds"))) and bounds.shape == (*array.shape, 2):
            shared = {name: array.attrs[name] for name in ("units", "calendar") if name in array.attrs}
            stated, edges = (
                instants(each).values if array is valid else durations(each, None)
                for each in (array, replace(bounds, attrs=shared | bounds.attrs))
            )
            shift, width = Spread(array.dims, edges.max(axis=-1) - stated), Spread(array.dims, np.ptp(edges, axis=-1))
            return Times(times.valid + shift, times.lead and times.lead + shift, width)
    return times
