"""Inputs that cannot be true, and are held aside: never served or learned from, unless an operator releases them."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, select

from adaweather.store import inputs
from adaweather.store.inputs import Input
from adaweather.store.schema import held
from adaweather.times import format_time, now


@dataclass(frozen=True)
class Held:
    id: str
    """Shared by all that was held together, for the same reason."""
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
        span = " to ".join(dict.fromkeys(map(format_time, (self.first, self.last))))
        return f"{self.source}, {span}: {self.reason}"


def hold(connection: Connection, product: str, reason: str, doubted: Sequence[Input]) -> None:
    """Of one source. It joins what is held for this reason already, so that reading a file again adds nothing."""
    alike = (each for each in read_held(connection, product) if each.reason == reason)
    joined, held_id = {each.key: each for each in doubted}, None
    for older in reversed([each for each in alike if each.input.source == doubted[0].source]):
        if (key := older.input.key) in joined:
            joined[key], held_id = joined[key].over(older.input), older.id
            connection.execute(held.delete().filter_by(product=product, id=held_id, variable=key[0], time=key[1]))
    common = {"id": held_id or secrets.token_hex(4), "reason": reason, "held_at": now(), "released": False}
    rows = [inputs.to_row(product, each) | common for each in joined.values()]
    connection.execute(held.insert(), [{name: row[name] for name in held.columns.keys()} for row in rows])  # noqa: SIM118


def read_held(connection: Connection, product: str, *, released: bool = False) -> list[Held]:
    rows = connection.execute(
        select(held).filter_by(product=product, released=released).order_by(held.c.time, held.c.held_at)
    )
    return [
        Held(
            row.id,
            row.reason,
            row.held_at,
            inputs.to_input(row.source, row.variable, row.time, row.address, row.members),
        )
        for row in rows
    ]


def summarise_held(connection: Connection, product: str) -> list[HeldSummary]:
    by_id: dict[str, list[Held]] = {}
    for each in read_held(connection, product):
        by_id.setdefault(each.id, []).append(each)
    return [
        HeldSummary(name, own[0].input.source, own[0].input.time, own[-1].input.time, own[0].reason)
        for name, own in by_id.items()
    ]


def mark_released(connection: Connection, product: str, held_id: str) -> None:
    """It stays on record, so that it is not held again."""
    connection.execute(held.update().filter_by(product=product, id=held_id).values(released=True))


def discard_held(connection: Connection, held_id: str) -> bool:
    """Returns whether there was any."""
    return bool(connection.execute(held.delete().filter_by(id=held_id, released=False)).rowcount)
