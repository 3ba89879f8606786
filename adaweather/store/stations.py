"""The user's own weather stations, and their readings of the last two days. Of a secret, only the digest is stored."""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from adaweather.errors import InputError, NotFoundError, suggest
from adaweather.store.database import upsert
from adaweather.store.keys import digest
from adaweather.store.schema import station_readings, stations
from adaweather.times import from_hours, now, to_hours

WUNDERGROUND_PATH = "/weatherstation/updateweatherstation.php"
ECOWITT_PATH = "/data/report"
RAIN_COUNTERS = (
    *("totalrainin", "yearlyrainin", "monthlyrainin", "weeklyrainin", "dailyrainin"),
    *("yrain_piezo", "mrain_piezo", "wrain_piezo", "drain_piezo"),
)
"""The best counter comes first: a tipping bucket is surer than a piezo gauge, and a reset may hide some rain."""

SECRET_LENGTH = 20
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"
"""A secret is typed into a phone or a console, so none looks like another. Twenty of them are 99 bits."""

CATCH_UP = timedelta(hours=24)
"""How old a reading may be when it arrives."""
HOUR_ENDS = timedelta(minutes=2)
"""An hour's values use the readings up to this long after it."""
_HOUR_IS_STORED = HOUR_ENDS + timedelta(minutes=1)
_GRACE_HOURS = 7 * 24
"""A station that falls silent stays the only truth of its variables for this long."""
_SILENCE = timedelta(hours=1)
_FLAG_SHOWN = timedelta(hours=24)


class StationReading(NamedTuple):
    time: datetime
    values: dict[str, float]
    """These are in the units of the usual variables. A rain counter, in mm, goes by the console's name for it."""


@dataclass(frozen=True)
class OwnStation:
    name: str
    product: str
    place: str
    digest: str | None
    """The digest of its secret is None once the station is revoked."""
    elevation: float | None
    ignored: list[str]
    measured: dict[str, list[int]]
    """By variable, the first and the last hour since 1970 for which it gave the truth."""
    flags: dict[str, tuple[int, str]]
    """By what is measured, the last hour that was left out, and why."""

    @property
    def measures(self) -> list[str]:
        """The variables whose truth it is at present."""
        return [name for name in self.measured if self._is_used(name) and to_hours(now()) in self.reserved_hours(name)]

    def reserved_hours(self, variable: str) -> range:
        """The hours in which no other truth counts. A gap stays one, since another site's weather has other biases."""
        if variable not in self.measured:
            return range(0)
        first, last = self.measured[variable]
        if self._is_used(variable):
            last += _GRACE_HOURS
        return range(first, last + 1)

    def _is_used(self, variable: str) -> bool:
        return self.digest is not None and variable not in self.ignored


@dataclass(frozen=True)
class StationHealth:
    name: str
    place: str
    newest: datetime | None
    silent: bool
    measures: list[str]
    flags: list[str]

    @property
    def needs_attention(self) -> bool:
        return self.silent or bool(self.flags)


def read_stations(connection: Connection, product: str | None = None) -> list[OwnStation]:
    """The stations of a product, or of all. Revoked ones count, since the hours that they measured stay theirs."""
    query = select(*(stations.c[field.name] for field in fields(OwnStation))).order_by(stations.c.name)
    if product:
        query = query.filter_by(product=product)
    return [OwnStation(*row) for row in connection.execute(query)]


def find_station(connection: Connection, name: str, product: str | None = None) -> OwnStation:
    known = {station.name: station for station in read_stations(connection, product) if station.digest}
    if name not in known:
        cure = suggest(name, known) if known else "`adaweather stations add NAME` makes one."
        whose = f" of {product!r}" if product else ""
        raise NotFoundError(f"There is no station {name!r}{whose}. {cure}")
    return known[name]


def add_station(connection: Connection, name: str, product: str, place: str, **choices: Any) -> str:
    """Add a station and return its secret, which cannot be had again. A revoked one that returns keeps its hours."""
    for other in read_stations(connection):
        is_here = (other.product, other.place) == (product, place)
        if other.digest and (other.name == name or is_here):
            raise InputError(f"There is a station {other.name!r} at {other.place} already. Revoke it first.")
        if other.name == name and other.measured and not is_here:
            raise InputError(f"The name {name!r} belongs to the hours measured at {other.place}. Choose another.")
    secret = "".join(secrets.choice(_LETTERS) for _ in range(SECRET_LENGTH))
    row = {"name": name, "product": product, "place": place, "digest": digest(secret), "flags": {}, **choices}
    upsert(connection, stations, [row], on_insert={"measured": {}})
    return secret


def change_station(connection: Connection, name: str, **values: Any) -> None:
    connection.execute(stations.update().filter_by(name=name).values(**values))


def revoke_station(connection: Connection, name: str) -> None:
    change_station(connection, find_station(connection, name).name, digest=None)
    connection.execute(station_readings.delete().filter_by(station=name))


def mark_measured(connection: Connection, name: str, hours: Mapping[str, Iterable[int]]) -> None:
    """Widen each variable's span of measured hours by these. Hours that are still ahead do not count."""
    spans = connection.scalar(select(stations.c.measured).filter_by(name=name)) or {}
    present = to_hours(now())
    for variable, new_hours in hours.items():
        past = [hour for hour in (*new_hours, *spans.get(variable, ())) if hour <= present]
        if past:
            spans[variable] = [min(past), max(past)]
    change_station(connection, name, measured=spans)


def add_readings(connection: Connection, by_digest: Mapping[str, Iterable[StationReading]]) -> None:
    """Store readings by the digest of their station's secret. Those of a station revoked meanwhile are dropped."""
    rows = [
        {"station": station.name, "time": time, "product": station.product, "values": values, "pending": True}
        for station in read_stations(connection)
        for time, values in by_digest.get(station.digest or "", ())
    ]
    upsert(connection, station_readings, rows)


def closed_until(time: datetime) -> datetime:
    """The end of the last hour whose readings should all be stored by this time."""
    return from_hours(to_hours(time - _HOUR_IS_STORED)) + HOUR_ENDS


def pending_times(connection: Connection, name: str, until: datetime) -> list[datetime]:
    """The rising times of the readings that are part of no hourly value yet."""
    query = select(station_readings.c.time).filter_by(station=name, pending=True)
    return sorted(connection.scalars(query.where(station_readings.c.time <= until)))


def has_closed_hour(product: str, connection: Connection) -> bool:
    query = select(station_readings.c.time).filter_by(product=product, pending=True)
    return connection.scalar(query.where(station_readings.c.time <= closed_until(now())).limit(1)) is not None


def read_readings(connection: Connection, name: str, since: datetime, until: datetime) -> list[StationReading]:
    time = station_readings.c.time
    query = select(time, station_readings.c["values"]).filter_by(station=name).where(time.between(since, until))
    return [StationReading(*row) for row in connection.execute(query.order_by(time))]


def settle_readings(connection: Connection, name: str, used: Iterable[datetime], keep_from: datetime) -> None:
    """Mark the readings at some times as used, and delete the used ones from before `keep_from`."""
    statement = station_readings.update().filter_by(station=name, time=bindparam("used")).values(pending=False)
    connection.execute(statement, [{"used": time} for time in used])
    old = station_readings.delete().filter_by(station=name, pending=False)
    connection.execute(old.where(station_readings.c.time < keep_from))


def read_health(connection: Connection, product: str | None = None) -> list[StationHealth]:
    return [_health(connection, station) for station in read_stations(connection, product) if station.digest]


def _health(connection: Connection, station: OwnStation) -> StationHealth:
    newest = connection.scalar(select(func.max(station_readings.c.time)).filter_by(station=station.name))
    flagged = {what: (from_hours(hour), reason) for what, (hour, reason) in station.flags.items()}
    return StationHealth(
        name=station.name,
        place=station.place,
        newest=newest,
        silent=newest is not None and newest < now() - _SILENCE,
        measures=station.measures,
        flags=[
            f"Its {what.replace('_', ' ')} was left out, last at {time:%Y-%m-%dT%H:%MZ}: {reason}"
            for what, (time, reason) in flagged.items()
            if time > now() - _FLAG_SHOWN
        ],
    )
