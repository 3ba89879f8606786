"""The catalogue of what has been taken in: the newest members of each expert, and the newest truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from adaweather.config.source import TRUTH
from adaweather.store.arrays import ArrayRow
from adaweather.store.database import ConflictError, between, upsert
from adaweather.store.schema import forecasts, truths


@dataclass(frozen=True)
class Forecast:
    """One lead of one expert's run. Its row has the array `members`, `(cell, member)` with each cell's sorted."""

    init_time: datetime
    expert: str
    lead_hours: int
    members: int
    digest: str
    address: ArrayRow


@dataclass(frozen=True)
class Truth:
    """The observations of one valid time. Its row has the array `observation`."""

    valid_time: datetime
    digest: str
    address: ArrayRow


def read_forecasts(connection: Connection, product: str, *conditions: ColumnElement[bool]) -> list[Forecast]:
    query = select(forecasts).where(forecasts.c.product == product, *conditions)
    return [
        Forecast(row.init_time, row.expert, row.lead_hours, row.members, row.digest, ArrayRow.parse(row.array_row))
        for row in connection.execute(query.order_by(forecasts.c.init_time, forecasts.c.lead_hours))
    ]


def expert_forecasts(
    connection: Connection, product: str, expert: str, since: datetime | None, until: datetime | None
) -> list[Forecast]:
    return read_forecasts(
        connection, product, forecasts.c.expert == expert, *between(forecasts.c.init_time, since, until)
    )


def forecasts_of_pending_runs(connection: Connection, product: str) -> list[Forecast]:
    """All forecasts of every run that has one which no revision has seen."""
    pending = forecasts.alias()
    runs = select(pending.c.init_time).filter_by(product=product, pending=True)
    return read_forecasts(connection, product, forecasts.c.init_time.in_(runs))


def replace_forecasts(
    connection: Connection, product: str, expert: str, changes: Sequence[tuple[Forecast | None, Forecast]]
) -> None:
    """Each new one was merged over the old one beside it, and would lose members if that were no longer the newest."""
    if not changes:
        return
    times = [new.init_time for _, new in changes]
    stored = expert_forecasts(connection, product, expert, min(times), max(times))
    digests = {(each.init_time, each.lead_hours): each.digest for each in stored}
    if any(digests.get((new.init_time, new.lead_hours)) != (old and old.digest) for old, new in changes):
        raise ConflictError("Another process has stored members of the same run meanwhile.")
    rows = [
        {"product": product, "init_time": each.init_time, "expert": each.expert, "lead_hours": each.lead_hours}
        | {"members": each.members, "digest": each.digest, "array_row": str(each.address), "pending": True}
        for _, each in changes
    ]
    upsert(connection, forecasts, rows)


def mark_blended(connection: Connection, product: str, blended: Sequence[Forecast]) -> None:
    """A forecast that was replaced meanwhile has another digest, and stays pending."""
    names = ("init_time", "expert", "lead_hours", "digest")
    statement = forecasts.update().filter_by(product=product, **{name: bindparam(f"_{name}") for name in names})
    if blended:
        keys = [{f"_{name}": getattr(each, name) for name in names} for each in blended]
        connection.execute(statement.values(pending=False), keys)


def read_truths(
    connection: Connection, product: str, since: datetime | None, until: datetime | None
) -> dict[datetime, Truth]:
    query = select(truths).where(truths.c.product == product, *between(truths.c.valid_time, since, until))
    rows = connection.execute(query.order_by(truths.c.valid_time))
    return {row.valid_time: Truth(row.valid_time, row.digest, ArrayRow.parse(row.array_row)) for row in rows}


def replace_truth(connection: Connection, product: str, old: Truth | None, new: Truth) -> None:
    """`new` was merged over `old`, so it would lose observations if `old` were no longer the newest."""
    key = {"product": product, "valid_time": new.valid_time}
    values = {"digest": new.digest, "array_row": str(new.address)}
    if old is None:
        connection.execute(truths.insert(), key | values)
    elif not connection.execute(truths.update().filter_by(**key, digest=old.digest).values(values)).rowcount:
        raise ConflictError("Another process has stored observations of the same time meanwhile.")


def first_init_time(connection: Connection, product: str) -> datetime | None:
    return connection.scalar(select(func.min(forecasts.c.init_time)).filter_by(product=product))


def newest_init_time(connection: Connection, product: str, expert: str) -> datetime | None:
    query = select(forecasts.c.init_time).filter_by(product=product, expert=expert)
    return connection.scalar(query.order_by(forecasts.c.init_time.desc()).limit(1))


def newest_time(connection: Connection, product: str, source: str) -> datetime | None:
    return newest_truth_time(connection, product) if source == TRUTH else newest_init_time(connection, product, source)


def newest_truth_time(connection: Connection, product: str) -> datetime | None:
    return connection.scalar(select(func.max(truths.c.valid_time)).filter_by(product=product))
