"""The catalogue of what has been taken in: each expert's runs, and the truth by day."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, Delete, Update, bindparam, func, select

from adaweather.config.source import TRUTH
from adaweather.store.addresses import Address
from adaweather.store.database import ConflictError, between, upsert
from adaweather.store.schema import inputs
from adaweather.times import start_of_day, to_hours, valid_time


@dataclass(frozen=True)
class Input:
    """One variable of an expert's run, whose rows have the array `members`.

    It may also be one variable of a day's truth. `time` is then 00 UTC, the leads are the hours of the day,
    and the array is `observation`.
    """

    source: str
    variable: str
    time: datetime
    address: Address
    members: tuple[int, ...]
    """This counts the members of each lead."""
    pending: bool = field(default=False, compare=False)

    @property
    def key(self) -> tuple[str, datetime]:
        return self.variable, self.time

    def __bool__(self) -> bool:
        return bool(self.address)

    def only(self, leads: Iterable[int]) -> "Input":
        address = self.address.only(leads)
        counts = self._members_by_lead()
        return replace(self, address=address, members=tuple(counts[lead] for lead in address.leads))

    def over(self, old: "Input | None") -> "Input":
        """This input, and `old` at the leads that this one lacks."""
        if not old:
            return self
        address = self.address.over(old.address)
        counts = old._members_by_lead() | self._members_by_lead()
        return replace(self, address=address, members=tuple(counts[lead] for lead in address.leads))

    def _members_by_lead(self) -> dict[int, int]:
        return dict(zip(self.address.leads, self.members, strict=True))


def read_inputs(connection: Connection, product: str, *conditions: ColumnElement[bool]) -> list[Input]:
    columns = inputs.c.source, inputs.c.variable, inputs.c.time, inputs.c.address, inputs.c.members, inputs.c.pending
    query = select(*columns).where(inputs.c.product == product, *conditions).order_by(inputs.c.time)
    return [to_input(*row) for row in connection.execute(query)]


def to_input(
    source: str, variable: str, time: datetime, address: Address, members: list[int], pending: bool = False
) -> Input:
    """Make an input of a stored row, in which a single count of members stands for all leads."""
    if len(members) == 1:
        members = members * len(address.leads)
    return Input(source, variable, time, address, tuple(members), pending)


def source_inputs(
    connection: Connection, product: str, source: str, since: datetime | None, until: datetime | None
) -> list[Input]:
    """An expert's runs in a span of init times, or the days of truth that hold a span of valid times."""
    if since and source == TRUTH:
        since = start_of_day(since)
    return read_inputs(connection, product, inputs.c.source == source, *between(inputs.c.time, since, until))


def read_truth(
    connection: Connection, product: str, variable: str, since: datetime | None, until: datetime | None
) -> Address:
    """The observations of the days that hold a span, with hours since 1970 in the place of leads."""
    span = between(inputs.c.time, start_of_day(since) if since else None, until)
    days = read_inputs(connection, product, inputs.c.source == TRUTH, inputs.c.variable == variable, *span)
    return Address(tuple(segment for day in days for segment in day.address.shifted(to_hours(day.time)).segments))


def pending_times(connection: Connection, product: str) -> list[datetime]:
    """The init times of the forecasts that no revision has seen, rising."""
    query = select(inputs.c.time).filter_by(product=product, pending=True).distinct()
    return sorted(connection.scalars(query))


def forecasts_between(connection: Connection, product: str, since: datetime, until: datetime) -> list[Input]:
    return read_inputs(connection, product, inputs.c.source != TRUTH, inputs.c.time.between(since, until))


def replace_inputs(connection: Connection, product: str, changes: Sequence[tuple[Input | None, Input]]) -> None:
    """Store inputs of one source, each given as a pair of the old one and the new.

    The new one was merged over the old. If the old one has changed since, values would be lost, which is a conflict.
    """
    if not changes:
        return
    source = changes[0][1].source
    times = [new.time for _, new in changes]
    stored = {old.key: old for old in source_inputs(connection, product, source, min(times), max(times))}
    if any(stored.get(new.key) != old for old, new in changes):
        raise ConflictError(f"Another process has stored values of {source} for the same time meanwhile.")
    upsert(connection, inputs, [to_row(product, new) | {"pending": source != TRUTH} for _, new in changes])


def to_row(product: str, stored: Input) -> dict[str, object]:
    members = stored.members if len(set(stored.members)) > 1 else stored.members[:1]
    return vars(stored) | {"product": product, "members": members}


def mark_blended(connection: Connection, product: str, blended: Sequence[Input]) -> None:
    """End the wait of forecasts. One that was replaced meanwhile has another address, and stays pending."""
    _change(connection, product, inputs.update().values(pending=False), blended)


def mark_pending(connection: Connection, product: str, forecasts: Sequence[Input]) -> None:
    _change(connection, product, inputs.update().values(pending=True), forecasts)


def remove_inputs(connection: Connection, product: str, removed: Sequence[Input]) -> None:
    _change(connection, product, inputs.delete(), removed)


def _change(connection: Connection, product: str, statement: Update | Delete, chosen: Sequence[Input]) -> None:
    """Apply a statement to the rows of some inputs, as far as they still have the same address."""
    if not chosen:
        return
    columns = ("source", "time", "variable", "address")
    # SQLAlchemy keeps the columns' own names for the values that an update sets.
    statement = statement.filter_by(product=product, **{name: bindparam(f"_{name}") for name in columns})
    connection.execute(statement, [{f"_{name}": getattr(one, name) for name in columns} for one in chosen])


def first_init_time(connection: Connection, product: str) -> datetime | None:
    query = select(func.min(inputs.c.time)).filter_by(product=product)
    return connection.scalar(query.where(inputs.c.source != TRUTH))


def newest_time(connection: Connection, product: str, source: str) -> datetime | None:
    """The init time of an expert's newest run, or the valid time of the newest truth."""
    time = connection.scalar(select(func.max(inputs.c.time)).filter_by(product=product, source=source))
    if time is None or source != TRUTH:
        return time
    newest_day = source_inputs(connection, product, TRUTH, time, time)
    return valid_time(time, max(observed.address.leads[-1] for observed in newest_day))
