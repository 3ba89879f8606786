"""Applies retention, then deletes whatever the database does not point to."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, select

from adaweather.config.operations import RetentionSettings
from adaweather.store import Store, jobs, schema
from adaweather.store.objects import Objects
from adaweather.times import now
from adaweather.words import count
from workers.operations.references import FOLDERS, item_of, read_items
from workers.operations.retention import Expiry, expire

_CLOCK_SKEW = timedelta(seconds=2)
"""A bucket gives its times to the second."""


class Stored(NamedTuple):
    written_at: datetime
    size: int


@dataclass(frozen=True)
class Pruning:
    expiry: Expiry
    items_deleted: int
    bytes_freed: int
    foreign: int
    """Items that are older than the product in this database, and were left alone."""

    @property
    def changed_anything(self) -> bool:
        return self.expiry != Expiry() or bool(self.items_deleted)

    def summary(self) -> str:
        expiry = self.expiry
        dropped = (
            f"{count(expiry.runs_dropped, 'run')}, {count(expiry.fields_dropped, 'field')} of members "
            f"and {count(expiry.uploads_forgotten, 'upload job')}"
        )
        foreign = f" Left {self.foreign:,} as older than this database, and so another's." if self.foreign else ""
        return (
            f"Closed {count(expiry.rounds_closed, 'round')}. Dropped {dropped}. "
            f"Deleted {count(self.items_deleted, 'stored item')} ({self.bytes_freed / 1e6:.1f} MB).{foreign}"
        )


def prune(
    store: Store,
    product: str,
    settings: RetentionSettings,
    publishing: Callable[[], AbstractContextManager[Connection]],
    *,
    dry_run: bool = False,
) -> Pruning:
    """Safe beside any other work. If it is killed, the next one finds the rest as orphans."""
    spared_from = now() - settings.orphans
    stored = _list_items(store.objects, product)
    with store.database.read() as connection:
        held = read_items(connection, product)
        published = held | set(_uploads_taken_in(connection, product))
        registered_at = connection.execute(select(schema.products.c.registered_at).filter_by(name=product)).scalar_one()
    with publishing() as connection:
        expiry = expire(connection, product, settings)
        if expiry.fields_dropped or expiry.runs_dropped or expiry.uploads_forgotten:
            held = read_items(connection, product)
        if dry_run:
            connection.rollback()
    unheld = {name: each for name, each in stored.items() if name not in held}
    # A new database over old arrays must not take them all for orphans.
    foreign = {name for name in unheld.keys() - published if stored[name].written_at < registered_at - _CLOCK_SKEW}
    doomed = [name for name in unheld.keys() - foreign if name in published or stored[name].written_at < spared_from]
    for name in () if dry_run else doomed:
        store.objects.delete(name)
    return Pruning(expiry, len(doomed), sum(stored[name].size for name in doomed), len(foreign))


def _list_items(objects: Objects, product: str) -> dict[str, Stored]:
    found: dict[str, Stored] = {}
    for folder in FOLDERS:
        for key, written_at, size in objects.list(f"{product}/{folder}"):
            name = item_of(key)
            so_far = found.get(name, Stored(written_at, 0))
            found[name] = Stored(max(so_far.written_at, written_at), so_far.size + size)
    return found


def _uploads_taken_in(connection: Connection, product: str) -> Iterator[str]:
    table = schema.jobs
    for job in jobs.read_jobs(
        connection, table.c.product == product, table.c.kind == "upload", table.c.state == "done"
    ):
        yield job.arguments["key"]
