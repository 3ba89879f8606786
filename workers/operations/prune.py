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
from workers.operations.holdings import FOLDERS, holding_of, read_holdings
from workers.operations.retention import Expiry, expire

_CLOCK_SKEW = timedelta(seconds=2)
"""A bucket gives its times to the second."""


class Stored(NamedTuple):
    written_at: datetime
    size: int


@dataclass(frozen=True)
class Pruning:
    expiry: Expiry
    holdings_deleted: int
    bytes_freed: int
    states_deleted: int
    foreign: int
    """Holdings that are older than the product in this database, and were left alone."""

    @property
    def changed_anything(self) -> bool:
        return self.expiry != Expiry() or bool(self.holdings_deleted or self.states_deleted)

    def summary(self) -> str:
        expiry = self.expiry
        dropped = (
            f"{count(expiry.runs_dropped, 'run')}, {count(expiry.fields_dropped, 'field')} of members, "
            f"{count(expiry.uploads_forgotten, 'upload job')} and {count(self.states_deleted, 'orphaned state')}"
        )
        foreign = f" Left {self.foreign:,} as older than this database, and so another's." if self.foreign else ""
        return (
            f"Closed {count(expiry.rounds_closed, 'round')}. Dropped {dropped}. "
            f"Deleted {count(self.holdings_deleted, 'stored item')} ({self.bytes_freed / 1e6:.1f} MB).{foreign}"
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
    stored = _list_holdings(store.objects, product)
    with store.database.read() as connection:
        held = read_holdings(connection, product)
        published = held | set(_uploads_taken_in(connection, product))
        registered_at = connection.execute(select(schema.products.c.registered_at).filter_by(name=product)).scalar_one()
    with publishing() as connection:
        expiry = expire(connection, product, settings)
        states_deleted = _delete_orphaned_states(connection, spared_from)
        if expiry.fields_dropped or expiry.runs_dropped or expiry.uploads_forgotten:
            held = read_holdings(connection, product)
        if dry_run:
            connection.rollback()
    unheld = {name: each for name, each in stored.items() if name not in held}
    # A new database over old arrays must not take them all for orphans.
    foreign = {name for name in unheld.keys() - published if stored[name].written_at < registered_at - _CLOCK_SKEW}
    doomed = [name for name in unheld.keys() - foreign if name in published or stored[name].written_at < spared_from]
    for name in () if dry_run else doomed:
        store.objects.delete(name)
    return Pruning(expiry, len(doomed), sum(stored[name].size for name in doomed), states_deleted, len(foreign))


def _list_holdings(objects: Objects, product: str) -> dict[str, Stored]:
    found: dict[str, Stored] = {}
    for folder in FOLDERS:
        for key, written_at, size in objects.list(f"{product}/{folder}"):
            name = holding_of(key)
            so_far = found.get(name, Stored(written_at, 0))
            found[name] = Stored(max(so_far.written_at, written_at), so_far.size + size)
    return found


def _uploads_taken_in(connection: Connection, product: str) -> Iterator[str]:
    table = schema.jobs
    for job in jobs.read_jobs(
        connection, table.c.product == product, table.c.kind == "upload", table.c.state == "done"
    ):
        yield job.arguments["key"]


def _delete_orphaned_states(connection: Connection, spared_from: datetime) -> int:
    """Of every product, since a version that was never published belongs to none."""
    tiles = schema.tile_states
    orphaned = tiles.c.version.not_in(select(schema.streams.c.version))
    return connection.execute(tiles.delete().where(orphaned, tiles.c.written_at < spared_from)).rowcount
