"""Copies of the whole database at one moment. Each is an SQLite file, whatever database it was taken from."""

import hashlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Connection, MetaData, select

from adaweather.errors import InputError, suggest
from adaweather.store.database import Database
from adaweather.store.objects import Objects

_FOLDER = "snapshots"
_KEPT_BY_MIGRATIONS = ("alembic_version", "store_format")
_ROWS_AT_ONCE = {"tile_states": 4, "products": 4}
"""The rows of these tables run to megabytes. Format 1 kept the learned state in `tile_states`."""


@contextmanager
def scratch_database() -> Iterator[Database]:
    with TemporaryDirectory(prefix="adaweather-") as folder:
        database = Database(f"sqlite:///{folder}/snapshot.db")
        with closing(database):
            yield database


def copy_rows(source: Connection, target: Connection) -> None:
    """Replace all rows of `target`, which has the same format. That may be an older one than the schema's."""
    theirs = MetaData()
    theirs.reflect(source)
    ours = MetaData()
    ours.reflect(target)
    for name in sorted(ours.tables.keys() - _KEPT_BY_MIGRATIONS):
        target.execute(ours.tables[name].delete())
        options = {"yield_per": _ROWS_AT_ONCE.get(name, 1000)}
        with source.execute(select(theirs.tables[name]), execution_options=options) as result:
            for rows in result.partitions():
                target.execute(ours.tables[name].insert(), [row._asdict() for row in rows])


def list_snapshots(backup: Objects) -> list[str]:
    """The names of the snapshots, oldest first."""
    return sorted(Path(entry.key).stem for entry in backup.list(_FOLDER) if entry.key.endswith(".db"))


def save_snapshot(backup: Objects, snapshot: Database, taken_at: datetime) -> str:
    """Store a snapshot and return its name, which is its time and then its checksum."""
    snapshot.close()
    path = Path(str(snapshot))
    name = f"{taken_at:%Y%m%dT%H%M%S.%fZ}-{_checksum(path)}"
    backup.upload(f"{_FOLDER}/{name}.db", path)
    return name


def delete_snapshot(backup: Objects, name: str) -> None:
    backup.delete(f"{_FOLDER}/{name}.db")


@contextmanager
def open_snapshot(backup: Objects, name: str) -> Iterator[Database]:
    """Open a private copy of a snapshot, in the format in which it was taken."""
    with scratch_database() as snapshot:
        path = Path(str(snapshot))
        backup.download(f"{_FOLDER}/{name}.db", path)
        if not name.endswith(_checksum(path)):
            raise InputError(f"The snapshot {name} is damaged. Choose an earlier one with --snapshot.")
        snapshot.known_format()
        yield snapshot


def choose_snapshot(backup: Objects, wanted: str | None) -> str:
    """The newest snapshot whose name starts with `wanted`."""
    names = list_snapshots(backup)
    if not names:
        raise InputError("There is no finished backup there. Name the folder that `adaweather backup` was given.")
    matches = [name for name in names if name.startswith(wanted or "")]
    if matches:
        return matches[-1]
    raise InputError(f"The backup has no snapshot {wanted!r}. {suggest('', reversed(names))}")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
