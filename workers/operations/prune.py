"""Applies retention, then deletes whatever the database does not point to."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import timedelta

from sqlalchemy import Connection, select

from adaweather.config.operations import RetentionSettings
from adaweather.progress import Report
from adaweather.store import Store, jobs, schema
from adaweather.store.objects import Folder
from adaweather.store.sizes import record_size
from adaweather.times import now
from adaweather.words import count
from workers.engine.context import Context
from workers.operations.compaction import move_rows, rewrite_groups
from workers.operations.references import list_items, read_items
from workers.operations.retention import Expiry, expire

_CLOCK_SKEW = timedelta(seconds=2)
"""A bucket gives its times to the second."""

Publishing = Callable[[], AbstractContextManager[Connection]]


@dataclass(frozen=True)
class Pruning:
    expiry: Expiry
    items_deleted: int
    bytes_freed: int
    foreign: int
    """Items that are older than the product in this database, and were left alone."""
    groups_compacted: int = 0

    @property
    def changed_anything(self) -> bool:
        return self.expiry != Expiry() or bool(self.items_deleted or self.groups_compacted)

    def summary(self) -> str:
        expiry = self.expiry
        said = [
            f"Closed {count(expiry.rounds_closed, 'round')}.",
            f"Dropped {count(expiry.runs_dropped, 'run')}, {count(expiry.fields_dropped, 'field')} of members",
            f"and {count(expiry.uploads_forgotten, 'upload job')}.",
            expiry.refreshes_dropped and f"Dropped {count(expiry.refreshes_dropped, 'refreshed revision')}.",
            expiry.kept_from and f"Of the time before {expiry.kept_from:%Y-%m-%d}, only the sums of scores are kept.",
            f"Deleted {count(self.items_deleted, 'stored item')} ({self.bytes_freed / 1e6:.1f} MB).",
            self.groups_compacted and f"Compacted {count(self.groups_compacted, 'group')}.",
            self.foreign and f"Left {self.foreign:,} as older than this database, and so another's.",
        ]
        return " ".join(each for each in said if isinstance(each, str))


def prune(
    store: Store, product: str, retention: RetentionSettings, publishing: Publishing, *, dry_run: bool = False
) -> Pruning:
    """Safe beside any other work. If it is killed, the next one finds the rest as orphans."""
    spared_from, stored = now() - retention.orphans, list_items(store.objects, product)
    with store.database.read() as connection:
        needed = read_items(connection, product)
        published = needed | set(_uploads_taken_in(connection, product))
        registered_at = connection.execute(select(schema.products.c.registered_at).filter_by(name=product)).scalar_one()
    with publishing() as connection:
        if (expiry := expire(connection, product, retention)) != Expiry():
            needed = read_items(connection, product)
        if dry_run:
            connection.rollback()
    unneeded = stored.keys() - needed
    # A new database over old arrays must not take them all for orphans.
    foreign = {name for name in unneeded - published if stored[name].written_at < registered_at - _CLOCK_SKEW}
    doomed = [name for name in unneeded - foreign if name in published or stored[name].written_at < spared_from]
    pruning = Pruning(expiry, len(doomed), sum(stored.pop(name).size for name in doomed), len(foreign))
    if dry_run:
        return pruning
    for name in doomed:
        store.objects.delete(name)
    # The groups that it replaces stay until the next time, since work in hand may be reading them.
    moves = rewrite_groups(store, product, stored) if retention.compact else {}
    with publishing() as connection:
        if moves:
            move_rows(connection, product, moves)
        is_folder = isinstance(store.objects, Folder)
        record_size(connection, product, sum(each.on_disk if is_folder else each.size for each in stored.values()))
    if expiry.kept_from:
        store.database.shrink()
    return replace(pruning, groups_compacted=len({path for path, _ in moves}))


def _uploads_taken_in(connection: Connection, product: str) -> Iterator[str]:
    table = schema.jobs
    for job in jobs.read_jobs(
        connection, table.c.product == product, table.c.kind == "upload", table.c.state == "done"
    ):
        yield job.arguments["key"]


def with_pruning(context: Context, report: Report) -> Report:
    """Prunes after each window of a replay, whose groups are large enough as they are."""
    retention = context.settings.retention.model_copy(update={"compact": False})

    def prune_and_report(done: int, total: int) -> None:
        prune(context.store, context.product.name, retention, context.publishing)
        report(done, total)

    return prune_and_report if retention.every else report
