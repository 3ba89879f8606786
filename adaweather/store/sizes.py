"""How much room the store takes, and how fast that grows. `prune` notes the sizes, since it lists the arrays anyway."""

import shutil
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from sqlalchemy import Connection, Row, select

from adaweather.store import Store, products
from adaweather.store.database import upsert
from adaweather.store.objects import Entry, Folder
from adaweather.store.schema import sizes
from adaweather.times import now, start_of_day

BLOCK = 4096
"""A usual file system gives each file and folder whole blocks of this size."""

_DAY = timedelta(days=1)
_DAYS_REMEMBERED = 7
_QUICK_TO_LIST = 10**9


@dataclass(frozen=True)
class StoreSize:
    database_bytes: int
    array_bytes: int | None
    """Those in a bucket, or too many to list quickly, are as `prune` last found them. None if it never has."""
    bytes_per_day: float | None
    """Over the last week. None until `prune` has run on two days."""
    free_bytes: int | None
    """On the disk that fills first. None where nothing lies on this machine."""
    days_left: float | None
    """None if that disk is not filling."""


def bytes_on_disk(entries: Iterable[Entry]) -> int:
    files, folders = 0, set()
    for key, _, size in entries:
        files += size + -size % BLOCK
        folders.add(key.rpartition("/")[0])
    return files + BLOCK * len(folders)


def record_size(connection: Connection, product: str, array_bytes: int) -> None:
    """The last of each day is kept."""
    today = start_of_day(time := now())
    connection.execute(sizes.delete().filter_by(product=product).where(sizes.c.day < today - _DAYS_REMEMBERED * _DAY))
    measured = {"measured_at": time, "array_bytes": array_bytes, "database_bytes": _database_bytes(connection)}
    upsert(connection, sizes, [{"product": product, "day": today} | measured])


def read_size(store: Store) -> StoreSize:
    with store.database.read() as connection:
        database_bytes = _database_bytes(connection)
        noted = {
            name: connection.execute(select(sizes).filter_by(product=name).order_by(sizes.c.day)).all()
            for name in products.read_generations(connection)
        }
    known = [size for name, rows in noted.items() if (size := _array_bytes(store, name, rows)) is not None]
    spans = [rows for rows in noted.values() if rows and rows[-1].measured_at - rows[0].measured_at > _DAY / 2]
    arrays = sum(_per_day(rows, "array_bytes") for rows in spans)
    database = max((_per_day(rows, "database_bytes") for rows in spans), default=0)
    array_bytes, growth = sum(known) if known else None, arrays + database if spans else None
    return StoreSize(database_bytes, array_bytes, growth, *_room(store, arrays, database))


def _array_bytes(store: Store, product: str, noted: Sequence[Row]) -> int | None:
    last = noted[-1].array_bytes if noted else None
    is_quick = isinstance(store.objects, Folder) and (last or 0) < _QUICK_TO_LIST
    return bytes_on_disk(store.objects.list(product)) if is_quick else last


def _per_day(noted: Sequence[Row], column: str) -> float:
    first, last = noted[0], noted[-1]
    return (getattr(last, column) - getattr(first, column)) * (_DAY / (last.measured_at - first.measured_at))


def _room(store: Store, array_growth: float, database_growth: float) -> tuple[int | None, float | None]:
    local = [(store.objects.root, array_growth)] if isinstance(store.objects, Folder) else []
    local += [(Path(str(store.database)), database_growth)] if store.database.is_sqlite else []
    free, growth = {}, defaultdict[int, float](float)
    for path, rate in local:
        if path.exists():
            free[disk := path.stat().st_dev] = shutil.disk_usage(path).free
            growth[disk] += rate
    days, filling = min(((free[disk] / rate, disk) for disk, rate in growth.items() if rate > 0), default=(None, 0))
    return (min(free.values(), default=None), None) if days is None else (free[filling], days)


def _database_bytes(connection: Connection) -> int:
    in_file = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    query = in_file if connection.dialect.name == "sqlite" else "SELECT pg_database_size(current_database())"
    return connection.exec_driver_sql(query).scalar_one()
