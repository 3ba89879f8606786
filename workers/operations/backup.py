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
"""A backup starts again if the store overtakes it. After this many tries, it makes the writers wait."""


@dataclass(frozen=True)
class Transfer:
    snapshot: str
    copied: int
    """This counts items, each of which is a group or a file."""
    faults: Faults
    """These items were not sound where they were read, and were left out."""


class Backup:
    def __init__(self, location: str) -> None:
        self.location = location.rstrip("/") if "://" in location else str(Path(location).expanduser())
        self.root = open_objects(self.location, "the backup")
        self.arrays = open_objects(f"{self.location}/arrays", "the backup")

    def add(self, store: Store, report: Report) -> Transfer:
        """Back up a store, which may be in use. The snapshot is written last, so one that exists is complete."""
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
                present = _complete_items(self.arrays)
                taken_at = now()
                states, faults = self._take(store, snapshot, present, lock=attempts > _ATTEMPTS_WITHOUT_LOCK)
                items = _items(snapshot)
                faults |= copy_checked(store.objects, self.arrays, items - present - states, report)
                tried |= items - present
                # A fault in an item that the store has let go of means only that this snapshot is out of date.
                if still_referenced(store, faults) == faults:
                    self._delete(tried - items)
                    name = snapshots.save_snapshot(self.root, snapshot, taken_at)
                    return Transfer(name, len(tried & items) - len(faults), faults)

    def _take(self, store: Store, snapshot: Database, present: set[str], *, lock: bool) -> tuple[set[str], Faults]:
        """Copy the learned states and then the rows. The engine deletes a state as soon as it has learned again.

        With `lock`, writers wait until the states are copied. Returns the newly copied states, and their faults.
        """
        # Format 1 kept its states in the database.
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
        """Copy the arrays, and then all rows in one transaction. A restore that was stopped can be run again."""
        name = snapshots.choose_snapshot(self.root, wanted)
        self._refuse_overlap(store)
        with snapshots.open_snapshot(self.root, name) as snapshot:
            store.database.prepare()
            with store.database.read() as connection:
                present = products.read_generations(connection)
            if present and not replace:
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
            # The marker goes first, so that a half-deleted group is never taken for a complete one.
            self.arrays.delete(marker_of(item))
            self.arrays.delete(item)

    def _refuse_overlap(self, store: Store) -> None:
        ours = _as_path(f"{self.location}/arrays")
        theirs = _as_path(store.settings.arrays)
        if ours.is_relative_to(theirs) or theirs.is_relative_to(ours):
            raise InputError(f"{self.location} overlaps the store's own arrays. Keep the backup somewhere else.")


def _restore_rows(snapshot: Database, store: Store) -> None:
    with snapshot.read() as source, store.database.write() as connection:
        newest = max(products.read_generations(connection).values(), default=-1)
        polled = connection.execute(select(schema.seen.c.product, schema.seen.c.source).distinct()).all()
        snapshots.copy_rows(source, connection)
        restored = products.read_generations(connection)
        # What the replaced store had read since the snapshot must be read again.
        for product, source_name in polled:
            if product in restored:
                jobs.enqueue(connection, jobs.Request.poll(product, source_name))
        # No process that saw the replaced rows may take these for the same.
        connection.execute(schema.products.update().values(generation=schema.products.c.generation + newest + 1))
        for product in restored:
            domain = products.read_domain(connection, product)
            store.arrays.write_cells(f"{product}/cells.zarr", domain.latitude, domain.longitude)


def _items(database: Database) -> set[str]:
    with database.read() as connection:
        return read_all_items(connection)


def _state_groups(connection: Connection) -> set[str]:
    return {path for address in connection.scalars(select(schema.states.c.address)) for path in address.paths}


def _complete_items(objects: Objects) -> set[str]:
    return {item_of(entry.key) for entry in objects.list() if entry.key == marker_of(item_of(entry.key))}


def _as_path(location: str) -> Path:
    return Path(location) if "://" in location else Path(location).resolve()
