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
from workers.sources.station.source import LONGEST_SUM_HOURS, AtCell, HourlyValues, measured_variables, place_of

_LOOK_BACK = timedelta(hours=max(LONGEST_CALM_HOURS, LONGEST_SUM_HOURS) + 2)
"""No check and no total depends on a reading that lies further from its hour than this."""


def take_readings(context: Context) -> int:
    """Returns how many hourly values were new."""
    with context.store.database.read() as connection:
        registered = stations.read_stations(connection, context.product.name)
    # A station that has been revoked has no digest.
    active = [station for station in registered if station.digest]
    # A station whose place is gone fails the job, so it goes after the others.
    places = {place.id for place in context.product.places}
    active.sort(key=lambda station: station.place not in places)
    return sum(_take(context, station, place_of(context.product, station).cell) for station in active)


@again_on_conflict
def _take(context: Context, station: OwnStation, cell: int) -> int:
    """Earlier hours are worked out again, since later readings may show a gap to be dry, or a sensor to be stuck."""
    product = context.product
    closed_until = stations.closed_until(now())
    with context.store.database.read() as connection:
        pending = stations.pending_times(connection, station.name, closed_until)
        if not pending:
            return 0
        since = pending[0] - _LOOK_BACK
        until = min(closed_until, pending[-1] + _LOOK_BACK)
        readings = stations.read_readings(connection, station.name, since, until)

    checked = CheckedReadings(readings, station.elevation)
    hours = np.arange(to_hours(readings[0].time), to_hours(until) + 1)
    usual_names = measured_variables(product.settings, station.ignored)
    values = hourly_values(checked, hours, usual_names.values())
    latest_flags = {}
    for variable, usual_name in usual_names.items():
        flags = [flag for flag in checked.flags if flag.quantity in MADE_FROM[usual_name]]
        if flags:
            latest_flags[variable] = _latest(flags)
            # The first hours lack a value merely because the readings before them were not read.
            missing = hours[np.isnan(values[usual_name]) & (hours > to_hours(since) + 1)]
            _take_back(context, station, cell, variable, missing, flags)

    source = AtCell(HourlyValues(product.settings, hours, values), cell, product.domain.size, station.ignored)
    # Hours before the last settled reading are not given again, as they may have been withdrawn or corrected by hand.
    last_settled = max((reading.time for reading in readings if reading.time < pending[0]), default=pending[0])
    times = list(source.available(since=last_settled - HOUR_ENDS + timedelta.resolution))
    (staged,) = stage(context, {TRUTH: (source, times)}, station=station.name)
    with context.publishing() as connection:
        staged.commit(connection, product.name)
        stations.change_station(connection, station.name, flags=station.flags | latest_flags)
        stations.settle_readings(connection, station.name, pending, keep_from=until - CATCH_UP - _LOOK_BACK)
        if staged.fields_new:
            jobs.enqueue(connection, Request.advance(product.name))
    return staged.fields_new


def _take_back(
    context: Context, station: OwnStation, cell: int, variable: str, missing: np.ndarray, flags: Sequence[Flag]
) -> None:
    """Withdraws the hours that the station has given, and that a flag has since left without a value.

    A sensor is seen to be stuck only after hours, whose values have been learned by then.
    """
    if variable not in station.measured:
        return
    first, last = station.measured[variable]
    flagged = np.concatenate([_hours_of(flag) for flag in flags])
    hours = missing[np.isin(missing, flagged) & (missing >= first) & (missing <= last)]
    if not len(hours):
        return
    breaks = np.flatnonzero(np.diff(hours) > 1) + 1
    for stretch in np.split(hours, breaks):
        withdrawal = plan_truth_withdrawal(context, from_hours(stretch[0]), from_hours(stretch[-1]), cell, [variable])
        if withdrawal.observations:
            withdrawal.apply(context)


def _hours_of(flag: Flag) -> np.ndarray:
    """The hour since 1970 that each flagged reading counts for."""
    return np.ceil((flag.times - HOUR_ENDS.total_seconds()) / HOUR)


def _latest(flags: Sequence[Flag]) -> tuple[int, str]:
    """The last hour that was flagged, and why."""
    return max((int(_hours_of(flag)[-1]), flag.reason) for flag in flags)
