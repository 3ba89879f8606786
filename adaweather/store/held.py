"""Inputs that cannot be true, and are held aside: never served or learned from, unless an operator releases them."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, Row, select

from adaweather.store import inputs
from adaweather.store.inputs import Input
from adaweather.store.schema import held
from adaweather.times import format_time, now


@dataclass(frozen=True)
class Held:
    id: str
    """All inputs that were held aside together, for the same reason, share an id."""
    reason: str
    held_at: datetime
    input: Input


@dataclass(frozen=True)
class HeldSummary:
    id: str
    source: str
    first: datetime
    last: datetime
    reason: str

    def __str__(self) -> str:
        span = format_time(self.first)
        if self.last != self.first:
            span += f" to {format_time(self.last)}"
        return f"{self.source}, {span}: {self.reason}"


def hold(connection: Connection, product: str, reason: str, doubted: Sequence[Input]) -> None:
    """Hold aside inputs of one source.

    They join what is held for this reason and the same times already, so that reading a file again adds nothing.
    """
    source = doubted[0].source
    joined = {new.key: new for new in doubted}
    held_id = secrets.token_hex(4)
    # The newest come first, so that each lead keeps its newest values and the oldest id prevails.
    for older in reversed(read_held(connection, product)):
        key = older.input.key
        if older.reason == reason and older.input.source == source and key in joined:
            joined[key] = joined[key].over(older.input)
            held_id = older.id
            variable, time = key
            connection.execute(held.delete().filter_by(product=product, id=held_id, variable=variable, time=time))
    common = {"id": held_id, "reason": reason, "held_at": now(), "released": False}
    rows = []
    for joined_input in joined.values():
        row = inputs.to_row(product, joined_input) | common
        del row["pending"]
        rows.append(row)
    connection.execute(held.insert(), rows)


def read_held(connection: Connection, product: str, *, released: bool = False) -> list[Held]:
    query = select(held).filter_by(product=product, released=released).order_by(held.c.time, held.c.held_at)
    return [_to_held(row) for row in connection.execute(query)]


def _to_held(row: Row) -> Held:
    held_input = inputs.to_input(row.source, row.variable, row.time, row.address, row.members)
    return Held(row.id, row.reason, row.held_at, held_input)


def summarise_held(connection: Connection, product: str) -> list[HeldSummary]:
    """One summary for each id."""
    by_id: dict[str, list[Held]] = {}
    for entry in read_held(connection, product):
        by_id.setdefault(entry.id, []).append(entry)
    summaries = []
    for held_id, entries in by_id.items():
        first, last = entries[0], entries[-1]
        summaries.append(HeldSummary(held_id, first.input.source, first.input.time, last.input.time, first.reason))
    return summaries


def mark_released(connection: Connection, product: str, held_id: str) -> None:
    """What was released stays on record, so that it is not held aside again."""
    connection.execute(held.update().filter_by(product=product, id=held_id).values(released=True))


def discard_held(connection: Connection, held_id: str) -> bool:
    """Forget what is held aside under an id, and return whether there was anything."""
    return bool(connection.execute(held.delete().filter_by(id=held_id, released=False)).rowcount)
