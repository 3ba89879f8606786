"""Turns the readings of the user's own stations into truth, once their hour is over."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.store import jobs, stations
from adaweather.store.database import again_on_conflict
from adaweather.store.jobs import Request
from adaweather.store.stations import CATCH_UP, HOUR_ENDS, OwnStation
from adaweather.times import from_hours, now, to_hours
from workers.engine.context import Context
from workers.engine.ingest.staging import stage
from workers.engine.repair.withdrawal import plan_truth_withdrawal
from workers.sources.station.checks import HOUR, LONGEST_CALM_HOURS, CheckedReadings, Flag
from workers.sources.station.hourly import MADE_FROM, hourly_values
from workers.sources.station.source import LONGEST_SUM_HOURS, AtCell, HourlyValues, place_of

_LOOK_BACK = timedelta(hours=max(LONGEST_CALM_HOURS, LONGEST_SUM_HOURS) + 2)


def take_readings(context: Context) -> int:
    """Returns how many values were new."""
    with context.store.database.read() as connection:
        own = [each for each in stations.read_stations(connection, context.product.name) if each.digest]
    known = {place.id for place in context.product.places}
    # One whose place is gone fails the job, but only after the others.
    own.sort(key=lambda each: each.place not in known)
    return sum(_take(context, each, place_of(context.product, each).cell) for each in own)


@again_on_conflict
def _take(context: Context, station: OwnStation, cell: int) -> int:
    """Earlier hours are worked out again, since later readings may show a gap to be dry, or a sensor to be stuck."""
    product, until = context.product, stations.closed_until(now())
    with context.store.database.read() as connection:
        if not (pending := stations.pending_times(connection, station.name, until)):
            return 0
        since, until = pending[0] - _LOOK_BACK, min(until, pending[-1] + _LOOK_BACK)
        readings = stations.read_readings(connection, station.name, since, until)
    checked = CheckedReadings(readings, station.elevation)
    hours = np.arange(to_hours(readings[0].time), to_hours(until) + 1)
    values = hourly_values(checked, hours)
    wanted = [name for name in values if name in product.settings.variables and name not in station.ignored]
    flags = {name: [flag for flag in checked.flags if flag.quantity in MADE_FROM[name]] for name in wanted}
    for name in wanted:
        # The first hours lack a value merely because the readings before them were not read.
        missing = hours[np.isnan(values[name]) & (hours > to_hours(since) + 1)]
        _take_back(context, station, cell, name, missing, flags[name])
    source = AtCell(HourlyValues(product.settings, hours, values), cell, product.domain.size, station.ignored)
    # The hours before may have been withdrawn or corrected by hand since.
    first = max((each.time for each in readings if each.time < pending[0]), default=pending[0])
    times = list(source.available(since=first - HOUR_ENDS + timedelta.resolution))
    (staged,) = stage(context, {TRUTH: (source, times)}, station=station.name)
    noted = {name: _latest(own) for name, own in flags.items() if own}
    with context.publishing() as connection:
        staged.commit(connection, product.name)
        stations.change_station(connection, station.name, flags=station.flags | noted)
        stations.settle_readings(connection, station.name, pending, keep_from=until - CATCH_UP - _LOOK_BACK)
        if staged.fields_new:
            jobs.enqueue(connection, Request.advance(product.name))
    return staged.fields_new


def _take_back(
    context: Context, station: OwnStation, cell: int, variable: str, missing: np.ndarray, flags: Sequence[Flag]
) -> None:
    """A sensor is seen to be stuck only after hours, whose values have been learned by then."""
    first, last = station.measured.get(variable, (0, -1))
    flagged = np.concatenate([[], *(_hours_of(flag) for flag in flags)])
    hours = missing[np.isin(missing, flagged) & (missing >= first) & (missing <= last)]
    for stretch in np.split(hours, np.flatnonzero(np.diff(hours) > 1) + 1) if len(hours) else ():
        plan = plan_truth_withdrawal(context, from_hours(stretch[0]), from_hours(stretch[-1]), cell, [variable])
        if plan.observations:
            plan.apply(context)


def _hours_of(flag: Flag) -> np.ndarray:
    return np.ceil((flag.times - HOUR_ENDS.total_seconds()) / HOUR)


def _latest(flags: Sequence[Flag]) -> tuple[int, str]:
    return max((int(_hours_of(flag)[-1]), flag.reason) for flag in flags)
