"""Issued runs. A revision never changes: an expert that arrives later makes a new one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, func, select

from adaweather.store.arrays import ArrayRow
from adaweather.store.database import between
from adaweather.store.schema import revisions, steps
from adaweather.times import valid_time


@dataclass(frozen=True)
class Step:
    """One lead of a revision.

    Its row has the arrays `quantiles`, `weights`, `member_count` and `rounds_learned`, and the method's memo.
    The group's attributes `levels`, `components` and `experts` label their last axes.
    """

    init_time: datetime
    lead_hours: int
    address: ArrayRow
    inputs: dict[str, ArrayRow]
    """The `members` of each expert that was blended. A network's row has its `weights` over the raw experts too."""
    expected: tuple[str, ...]

    @property
    def valid_time(self) -> datetime:
        return valid_time(self.init_time, self.lead_hours)


@dataclass(frozen=True)
class Revision:
    init_time: datetime
    number: int
    as_of: datetime
    """It has seen only the truth known by this time."""
    issued_at: datetime
    method: str
    network: int | None
    """The number, in the registry, of the network that it used."""
    notes: tuple[str, ...]
    steps: tuple[Step, ...]


def add_revisions(connection: Connection, product: str, added: Sequence[Revision]) -> None:
    revision_rows, step_rows = [], []
    for revision in added:
        key = {"product": product, "init_time": revision.init_time, "revision": revision.number}
        fields = ("as_of", "issued_at", "method", "network", "notes")
        revision_rows.append(key | {name: getattr(revision, name) for name in fields})
        step_rows += [
            key
            | {"lead_hours": step.lead_hours, "array_row": str(step.address), "expected": step.expected}
            | {"inputs": {expert: str(address) for expert, address in step.inputs.items()}}
            for step in revision.steps
        ]
    if added:
        connection.execute(revisions.insert(), revision_rows)
        connection.execute(steps.insert(), step_rows)


def read_revisions(connection: Connection, product: str, since: datetime, until: datetime) -> list[Revision]:
    """Every revision of the runs from `since` to `until`, oldest first."""
    query = select(revisions).where(revisions.c.product == product, revisions.c.init_time.between(since, until))
    rows = connection.execute(query.order_by(revisions.c.init_time, revisions.c.revision)).all()
    step_query = select(steps).where(steps.c.product == product, steps.c.init_time.between(since, until))
    found = defaultdict(list)
    for row in connection.execute(step_query.order_by(steps.c.lead_hours)):
        inputs = {expert: ArrayRow.parse(address) for expert, address in row.inputs.items()}
        step = Step(row.init_time, row.lead_hours, ArrayRow.parse(row.array_row), inputs, tuple(row.expected))
        found[row.init_time, row.revision].append(step)
    return [
        Revision(
            init_time=row.init_time,
            number=row.revision,
            as_of=row.as_of,
            issued_at=row.issued_at,
            method=row.method,
            network=row.network,
            notes=tuple(row.notes),
            steps=tuple(found[row.init_time, row.revision]),
        )
        for row in rows
    ]


def latest_runs(
    connection: Connection, product: str, limit: int, since: datetime | None = None, until: datetime | None = None
) -> list[Revision]:
    """The newest revision of each of the last `limit` runs in a span, oldest first."""
    query = select(revisions.c.init_time).filter_by(product=product, revision=1)
    query = query.where(*between(revisions.c.init_time, since, until))
    times = connection.scalars(query.order_by(revisions.c.init_time.desc()).limit(limit)).all()
    found = read_revisions(connection, product, times[-1], times[0]) if times else []
    return list({revision.init_time: revision for revision in found}.values())


def run_span(connection: Connection, product: str) -> tuple[datetime, datetime] | None:
    """The init times of the first and the newest run."""
    first, last = (
        connection.scalar(select(end(revisions.c.init_time)).filter_by(product=product)) for end in (func.min, func.max)
    )
    return (first, last) if first and last else None


def count_runs(connection: Connection, product: str) -> int:
    return connection.execute(
        select(func.count()).select_from(revisions).filter_by(product=product, revision=1)
    ).scalar_one()
