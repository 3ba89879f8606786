"""Applies retention, then deletes whatever the database does not point to."""

from collections.abc import Callable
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
    """This counts the items that are older than the product in this database, and were left alone."""
    groups_compacted: int = 0

    @property
    def changed_anything(self) -> bool:
        return self.expiry != Expiry() or bool(self.items_deleted or self.groups_compacted)

    def summary(self) -> str:
        expiry = self.expiry
        runs = count(expiry.runs_dropped, "run")
        fields = count(expiry.fields_dropped, "field")
        uploads = count(expiry.uploads_forgotten, "upload job")
        said = [
            f"Closed {count(expiry.rounds_closed, 'round')}.",
            f"Dropped {runs}, {fields} of members and {uploads}.",
        ]
        if expiry.refreshes_dropped:
            said.append(f"Dropped {count(expiry.refreshes_dropped, 'refreshed revision')}.")
        if expiry.kept_from:
            said.append(f"Of the time before {expiry.kept_from:%Y-%m-%d}, only the sums of scores are kept.")
        said.append(f"Deleted {count(self.items_deleted, 'stored item')} ({self.bytes_freed / 1e6:.1f} MB).")
        if self.groups_compacted:
            said.append(f"Compacted {count(self.groups_compacted, 'group')}.")
        if self.foreign:
            said.append(f"Left {self.foreign:,} as older than this database, and so another's.")
        return " ".join(said)


def prune(
    store: Store, product: str, retention: RetentionSettings, publishing: Publishing, *, dry_run: bool = False
) -> Pruning:
    """Prune one product, which is safe beside any other work. If it is killed, the next prune finds the rest.

    An item that was published and is no longer needed goes at once. One that was never published may be some writer's
    work in hand, and goes only when it is older than `retention.orphans`.
    """
    spared_from = now() - retention.orphans
    stored = list_items(store.objects, product)
    with store.database.read() as connection:
        needed = read_items(connection, product)
        published = needed | _uploads_taken_in(connection, product)
        registered_at = connection.execute(select(schema.products.c.registered_at).filter_by(name=product)).scalar_one()
    with publishing() as connection:
        expiry = expire(connection, product, retention)
        if expiry != Expiry():
            needed = read_items(connection, product)
        if dry_run:
            connection.rollback()
    unneeded = stored.keys() - needed
    # A new database over old arrays must not take them all for orphans.
    foreign = {name for name in unneeded - published if stored[name].written_at < registered_at - _CLOCK_SKEW}
    doomed = [name for name in unneeded - foreign if name in published or stored[name].written_at < spared_from]
    pruning = Pruning(expiry, len(doomed), sum(stored[name].size for name in doomed), len(foreign))
    if dry_run:
        return pruning
    for name in doomed:
        store.objects.delete(name)
        del stored[name]
    # The groups that compaction replaces stay until the next time, since work in hand may be reading them.
    moves = rewrite_groups(store, product, stored) if retention.compact else {}
    with publishing() as connection:
        if moves:
            move_rows(connection, product, moves)
        is_folder = isinstance(store.objects, Folder)
        record_size(connection, product, sum(item.on_disk if is_folder else item.size for item in stored.values()))
    if expiry.kept_from:
        store.database.shrink()
    return replace(pruning, groups_compacted=len({path for path, _ in moves}))


def _uploads_taken_in(connection: Connection, product: str) -> set[str]:
    columns = schema.jobs.c
    done = jobs.read_jobs(connection, columns.product == product, columns.kind == "upload", columns.state == "done")
    return {job.arguments["key"] for job in done}


def with_pruning(context: Context, report: Report) -> Report:
    """Wrap a replay's report so that it prunes after each window. Its groups are large, and need no compaction."""
    retention = context.settings.retention.model_copy(update={"compact": False})

    def prune_and_report(done: int, total: int) -> None:
        prune(context.store, context.product.name, retention, context.publishing)
        report(done, total)

    return prune_and_report if retention.every else report
