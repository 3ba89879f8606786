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

    Or of a day's truth: `time` is then 00 UTC, the leads are the hours of the day, and the array is `observation`.
    """

    source: str
    variable: str
    time: datetime
    address: Address
    members: tuple[int, ...]
    """How many each lead has."""
    pending: bool = field(default=False, compare=False)

    @property
    def key(self) -> tuple[str, datetime]:
        return self.variable, self.time

    def __bool__(self) -> bool:
        return bool(self.address)

    def only(self, leads: Iterable[int]) -> "Input":
        address, counts = self.address.only(leads), dict(zip(self.address.leads, self.members, strict=True))
        return replace(self, address=address, members=tuple(counts[lead] for lead in address.leads))

    def over(self, old: "Input | None") -> "Input":
        """With those leads of `old` that this lacks."""
        if not old:
            return self
        counts = dict(zip(old.address.leads + self.address.leads, old.members + self.members, strict=True))
        return replace(
            self, address=self.address.over(old.address), members=tuple(map(counts.__getitem__, sorted(counts)))
        )


def read_inputs(connection: Connection, product: str, *conditions: ColumnElement[bool]) -> list[Input]:
    columns = inputs.c.source, inputs.c.variable, inputs.c.time, inputs.c.address, inputs.c.members, inputs.c.pending
    query = select(*columns).where(inputs.c.product == product, *conditions).order_by(inputs.c.time)
    return [to_input(*row) for row in connection.execute(query)]


def to_input(
    source: str, variable: str, time: datetime, address: Address, members: list[int], pending: bool = False
) -> Input:
    return Input(
        source, variable, time, address, tuple(members if members[1:] else members * len(address.leads)), pending
    )


def source_inputs(
    connection: Connection, product: str, source: str, since: datetime | None, until: datetime | None
) -> list[Input]:
    """For the truth, of the days that hold this span of valid times."""
    since = start_of_day(since) if since and source == TRUTH else since
    return read_inputs(connection, product, inputs.c.source == source, *between(inputs.c.time, since, until))


def read_truth(
    connection: Connection, product: str, variable: str, since: datetime | None, until: datetime | None
) -> Address:
    """The observations of the days that hold a span, with hours since 1970 in the place of leads."""
    span = between(inputs.c.time, since and start_of_day(since), until)
    days = read_inputs(connection, product, inputs.c.source == TRUTH, inputs.c.variable == variable, *span)
    return Address(tuple(each for day in days for each in day.address.shifted(to_hours(day.time)).segments))


def pending_times(connection: Connection, product: str) -> list[datetime]:
    """The init times of the forecasts that no revision has seen, rising."""
    query = select(inputs.c.time).filter_by(product=product, pending=True).distinct()
    return sorted(connection.scalars(query))


def forecasts_between(connection: Connection, product: str, since: datetime, until: datetime) -> list[Input]:
    return read_inputs(connection, product, inputs.c.source != TRUTH, inputs.c.time.between(since, until))


def replace_inputs(connection: Connection, product: str, changes: Sequence[tuple[Input | None, Input]]) -> None:
    """Of one source. Each was merged over the old one beside it, and would lose values if that had changed since."""
    if not changes:
        return
    source, times = changes[0][1].source, [new.time for _, new in changes]
    stored = {each.key: each for each in source_inputs(connection, product, source, min(times), max(times))}
    if any(stored.get(new.key) != old for old, new in changes):
        raise ConflictError(f"Another process has stored values of {source} for the same time meanwhile.")
    upsert(connection, inputs, [to_row(product, new) | {"pending": source != TRUTH} for _, new in changes])


def to_row(product: str, each: Input) -> dict[str, object]:
    members = each.members if len(set(each.members)) > 1 else each.members[:1]
    return vars(each) | {"product": product, "members": members}


def mark_blended(connection: Connection, product: str, blended: Sequence[Input]) -> None:
    """A forecast that was replaced meanwhile has another address, and stays pending."""
    _change(connection, product, inputs.update().values(pending=False), blended)


def mark_pending(connection: Connection, product: str, forecasts: Sequence[Input]) -> None:
    _change(connection, product, inputs.update().values(pending=True), forecasts)


def remove_inputs(connection: Connection, product: str, removed: Sequence[Input]) -> None:
    _change(connection, product, inputs.delete(), removed)


def _change(connection: Connection, product: str, statement: Update | Delete, chosen: Sequence[Input]) -> None:
    names = ("source", "time", "variable", "address")
    if keys := [{f"_{name}": getattr(each, name) for name in names} for each in chosen]:
        connection.execute(
            statement.filter_by(product=product, **{name: bindparam(f"_{name}") for name in names}), keys
        )


def first_init_time(connection: Connection, product: str) -> datetime | None:
    query = select(func.min(inputs.c.time)).filter_by(product=product)
    return connection.scalar(query.where(inputs.c.source != TRUTH))


def newest_time(connection: Connection, product: str, source: str) -> datetime | None:
    """The init time of an expert's newest run, or the valid time of the newest truth."""
    time = connection.scalar(select(func.max(inputs.c.time)).filter_by(product=product, source=source))
    if time is None or source != TRUTH:
        return time
    return valid_time(time, max(day.address.leads[-1] for day in source_inputs(connection, product, TRUTH, time, time)))
