"""Backup and restore. A backup holds snapshots of the database, and once each, the arrays that they point to.

Arrays never change, so a later backup to the same place adds only what is new, and harms no earlier snapshot.
"""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection, select

from adaweather.errors import InputError
from adaweather.progress import Report
from adaweather.store import Store, jobs, products, schema
from adaweather.store.database import Database
from adaweather.store.objects import Objects, open_objects
from adaweather.times import now
from workers.operations import snapshots
from workers.operations.integrity import Faults, copy_checked, marker_of, still_referenced, verify
from workers.operations.references import item_of, read_all_items

_ATTEMPTS_WITHOUT_LOCK = 2


@dataclass(frozen=True)
class Transfer:
    snapshot: str
    copied: int
    """Items."""
    faults: Faults
    """Those that were not sound where they were read, and were left out."""


class Backup:
    def __init__(self, location: str) -> None:
        self.location = location.rstrip("/") if "://" in location else str(Path(location).expanduser())
        self.root = open_objects(self.location, "the backup")
        self.arrays = open_objects(f"{self.location}/arrays", "the backup")

    def add(self, store: Store, report: Report) -> Transfer:
        """The store may be in use. The snapshot is written last, so one that exists is complete."""
        version = store.database.known_format()
        if version is None:
            raise InputError(f"There is no store at {store.database} to back up. Check store.database.")
        self._refuse_overlap(store)
        tried: set[str] = set()
        attempts = 0
        while True:
            attempts += 1
            with snapshots.scratch_database() as snapshot:
                snapshot.upgrade(version)
                present, taken_at = _complete_items(self.arrays), now()
                early, faults = self._take(store, snapshot, present, lock=attempts > _ATTEMPTS_WITHOUT_LOCK)
                items = _items(snapshot)
                faults |= copy_checked(store.objects, self.arrays, items - present - early, report)
                tried |= items - present
                # Otherwise the store has overtaken this snapshot, and a newer one will not need what it deleted.
                if still_referenced(store, faults) == faults:
                    self._delete(tried - items)
                    name = snapshots.save_snapshot(self.root, snapshot, taken_at)
                    return Transfer(name, len(tried & items) - len(faults), faults)

    def _take(self, store: Store, snapshot: Database, present: set[str], *, lock: bool) -> tuple[set[str], Faults]:
        """Copy the rows, and before them the states, which go as soon as the engine has learned again.

        With `lock`, writers wait until the states are copied. Returns those that were not `present`, and their faults.
        """
        has_states = snapshot.format_version() != 1
        # What `source` sees is settled by its first query, which comes within the lock.
        with store.database.read() as source:
            with store.database.lock() if lock else nullcontext():
                states = _state_groups(source) - present if has_states else set()
                faults = copy_checked(store.objects, self.arrays, states, lambda done, total: None)
            with snapshot.write() as target:
                snapshots.copy_rows(source, target)
        return states, faults

    def keep_newest(self, count: int) -> int:
        """Delete all other snapshots, and the arrays that only they point to. Returns how many snapshots went."""
        names = snapshots.list_snapshots(self.root)
        old, kept = names[:-count], names[-count:]
        if not old:
            return 0
        needed = set()
        for name in kept:
            with snapshots.open_snapshot(self.root, name) as snapshot:
                needed |= _items(snapshot)
        unneeded = set()
        for name in old:
            with snapshots.open_snapshot(self.root, name) as snapshot:
                unneeded |= _items(snapshot) - needed
            snapshots.delete_snapshot(self.root, name)
        self._delete(unneeded)
        return len(old)

    def restore(self, store: Store, wanted: str | None, report: Report, *, replace: bool) -> Transfer:
        """The arrays first, then all rows in one transaction. If it is stopped, run it again."""
        name = snapshots.choose_snapshot(self.root, wanted)
        self._refuse_overlap(store)
        with snapshots.open_snapshot(self.root, name) as snapshot:
            store.database.prepare()
            with store.database.read() as connection:
                if (present := products.read_generations(connection)) and not replace:
                    raise InputError(
                        f"The store holds {', '.join(present)} already. Restore into a new store, mend this one's "
                        "arrays with --repair, or stop the service and overwrite it with --replace."
                    )
            items = _items(snapshot)
            faults = copy_checked(self.arrays, store.objects, items, report)
            snapshot.upgrade(arrays=store.arrays)
            _restore_rows(snapshot, store)
        return Transfer(name, len(items) - len(faults), faults)

    def repair(self, store: Store, report: Report) -> Transfer:
        """Put back the arrays that are damaged or missing, and leave the database as it is."""
        name = snapshots.choose_snapshot(self.root, None)
        damaged = verify(store, report)
        beyond_help = copy_checked(self.arrays, store.objects, damaged, lambda done, total: None)
        return Transfer(name, len(damaged) - len(beyond_help), {item: damaged[item] for item in beyond_help})

    def _delete(self, items: set[str]) -> None:
        for item in items:
            # The marker first, so that a half-deleted group is never taken for a complete one.
            self.arrays.delete(marker_of(item))
            self.arrays.delete(item)

    def _refuse_overlap(self, store: Store) -> None:
        ours, theirs = (_as_path(each) for each in (f"{self.location}/arrays", store.settings.arrays))
        if ours.is_relative_to(theirs) or theirs.is_relative_to(ours):
            raise InputError(f"{self.location} overlaps the store's own arrays. Keep the backup somewhere else.")


def _restore_rows(snapshot: Database, store: Store) -> None:
    with snapshot.read() as source, store.database.write() as connection:
        newest = max(products.read_generations(connection).values(), default=-1)
        polled = connection.execute(select(schema.seen.c.product, schema.seen.c.source).distinct()).all()
        snapshots.copy_rows(source, connection)
        for product, name in polled:
            if product in products.read_generations(connection):
                jobs.enqueue(connection, jobs.Request.poll(product, name))
        # No process that saw the replaced rows may take these for the same.
        connection.execute(schema.products.update().values(generation=schema.products.c.generation + newest + 1))
        for product in products.read_generations(connection):
            domain = products.read_domain(connection, product)
            store.arrays.write_cells(f"{product}/cells.zarr", domain.latitude, domain.longitude)


def _items(database: Database) -> set[str]:
    with database.read() as connection:
        return read_all_items(connection)


def _state_groups(connection: Connection) -> set[str]:
    return {path for address in connection.scalars(select(schema.states.c.address)) for path in address.paths}


def _complete_items(objects: Objects) -> set[str]:
    return {name for key, *_ in objects.list() if marker_of(name := item_of(key)) == key}


def _as_path(location: str) -> Path:
    return Path(location) if "://" in location else Path(location).resolve()
