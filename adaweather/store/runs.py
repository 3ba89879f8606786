"""Issued runs. A revision never changes: an expert that arrives later, or a refresh, makes a new one."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, select

from adaweather.store.addresses import Address, Leads, leads_from_json, leads_to_json
from adaweather.store.database import between
from adaweather.store.schema import revisions
from adaweather.times import from_hours, to_hours

_IS_GOOD = revisions.c.withdrawn.is_not(True)


class Contribution(NamedTuple):
    """The `members` that an expert gave to a revision. A network's rows have its `weights` over the raw experts too."""

    init_time: datetime
    """This is the init time of the expert's run, which is earlier than the product's where it stands in."""
    address: Address
    """Its leads are those of the product's run."""


@dataclass(frozen=True)
class Revision:
    """One variable of one issue of a run.

    Its rows have quantiles (see `read_quantiles`), `weights`, `member_count`, `rounds_learned` and the method's memo.
    Each group's attributes `levels`, `components`, `experts` and `predictors` label their last axes.
    """

    variable: str
    init_time: datetime
    number: int
    as_of: datetime
    """It has seen only the truth known by this time."""
    issued_at: datetime
    method: str
    network: int | None
    """The number, in the registry, of the network that it used."""
    notes: tuple[str, ...]
    address: Address
    inputs: dict[str, Contribution]
    expected: dict[str, Leads]
    """The leads that each expert was counted on for."""
    refreshed: bool = False
    """It revises the hours ahead by newer observations, and keeps the earlier ones of the revision before."""
    dependence: Sequence | None = None
    """How its scenarios move together, in the form of `Dependence`. Format 1 had none."""
    withdrawn: bool = False
    """It stays on record, and is served only to whoever names it."""
    provisional: bool = False
    """Its scoring is deferred, since more experts may be on their way."""

    @property
    def leads(self) -> Leads:
        return self.address.leads


def inputs_to_json(inputs: dict[str, Contribution]) -> dict[str, Any]:
    return {name: (to_hours(time), address.to_json()) for name, (time, address) in inputs.items()}


def add_revisions(connection: Connection, product: str, added: Sequence[Revision]) -> None:
    if added:
        connection.execute(revisions.insert(), [_to_row(product, revision) for revision in added])


def mark_withdrawn(connection: Connection, product: str, withdrawn: Sequence[Revision]) -> None:
    """A revision is withdrawn in all of its variables."""
    for init_time, number in {(revision.init_time, revision.number) for revision in withdrawn}:
        statement = revisions.update().filter_by(product=product, init_time=init_time, number=number)
        connection.execute(statement.values(withdrawn=True))


def read_revisions(
    connection: Connection, product: str, since: datetime | None, until: datetime | None, variable: str | None = None
) -> list[Revision]:
    """Every revision of the runs from `since` to `until`, oldest first, of one variable or of all."""
    query = select(revisions).filter_by(**_of(product, variable)).where(*between(revisions.c.init_time, since, until))
    return [_to_revision(row) for row in connection.execute(query.order_by(revisions.c.init_time, revisions.c.number))]


def latest_runs(
    connection: Connection,
    product: str,
    variable: str,
    limit: int,
    since: datetime | None = None,
    until: datetime | None = None,
    with_withdrawn: bool = False,
) -> list[Revision]:
    """The newest revision of each of the last `limit` runs in a span, oldest first. By default none is withdrawn."""
    init_time = revisions.c.init_time
    key = _of(product, variable)
    newest = select(init_time, func.max(revisions.c.number).label("number")).filter_by(**key)
    newest = newest.where(*between(init_time, since, until))
    if not with_withdrawn:
        newest = newest.where(_IS_GOOD)
    last = newest.group_by(init_time).order_by(init_time.desc()).limit(limit).subquery()
    query = select(revisions).filter_by(**key).where(init_time == last.c.init_time, revisions.c.number == last.c.number)
    return [_to_revision(row) for row in connection.execute(query.order_by(init_time))]


def run_span(connection: Connection, product: str, variable: str | None = None) -> tuple[datetime, datetime] | None:
    """The init times of the first and the newest run that is not withdrawn."""
    key = _of(product, variable)
    # SQLite takes a minimum or a maximum from the index only when it is asked for alone.
    first = connection.scalar(select(func.min(revisions.c.init_time)).filter_by(**key).where(_IS_GOOD))
    last = connection.scalar(select(func.max(revisions.c.init_time)).filter_by(**key).where(_IS_GOOD))
    return (first, last) if first and last else None


def read_methods(connection: Connection, product: str) -> set[str]:
    """The methods that have issued a revision."""
    return set(connection.scalars(select(revisions.c.method).filter_by(product=product).distinct()))


def count_runs(connection: Connection, product: str) -> int:
    query = select(func.count(revisions.c.init_time.distinct())).filter_by(product=product)
    return connection.execute(query).scalar_one()


def _of(product: str, variable: str | None) -> dict[str, str]:
    return {"product": product, "variable": variable} if variable else {"product": product}


def _to_row(product: str, revision: Revision) -> dict[str, Any]:
    expected = {name: leads_to_json(leads) for name, leads in revision.expected.items()}
    return vars(revision) | {"product": product, "inputs": inputs_to_json(revision.inputs), "expected": expected}


def _to_revision(row: Any) -> Revision:
    fields = row._asdict()
    del fields["product"]
    fields["notes"] = tuple(row.notes)
    fields["withdrawn"] = bool(row.withdrawn)
    fields["provisional"] = bool(row.provisional)
    fields["expected"] = {name: leads_from_json(leads) for name, leads in row.expected.items()}
    fields["inputs"] = {
        name: Contribution(from_hours(hours), Address.from_json(address))
        for name, (hours, address) in row.inputs.items()
    }
    return Revision(**fields)
