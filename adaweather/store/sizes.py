"""How much room the store takes, and how fast that grows. `prune` notes the sizes, since it lists the arrays anyway."""

import math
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
"""A folder of up to this many bytes is measured whenever it is asked for."""


@dataclass(frozen=True)
class StoreSize:
    database_bytes: int
    array_bytes: int | None
    """Arrays in a bucket, or too many to list quickly, count as `prune` last found them. None means it never has."""
    bytes_per_day: float | None
    """This is the growth over the last week, or None until `prune` has run on two days."""
    free_bytes: int | None
    """This is the room on the disk that fills first, or None where nothing lies on this machine."""
    days_left: float | None
    """This is None if that disk is not filling."""


def bytes_on_disk(entries: Iterable[Entry]) -> int:
    """The room that some files and their folders take, in whole blocks."""
    blocks = 0
    folders = set()
    for key, _, size in entries:
        blocks += math.ceil(size / BLOCK)
        folders.add(key.rpartition("/")[0])
    return BLOCK * (blocks + len(folders))


def record_size(connection: Connection, product: str, array_bytes: int) -> None:
    """Note a measurement. The last one of each day is kept, for a week."""
    time = now()
    today = start_of_day(time)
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
    by_product = [_array_bytes(store, name, rows) for name, rows in noted.items()]
    known = [size for size in by_product if size is not None]
    trends = [rows for rows in noted.values() if rows and rows[-1].measured_at - rows[0].measured_at > _DAY / 2]
    array_growth = sum(_per_day(rows, "array_bytes") for rows in trends)
    # Each product has noted the size of the whole database, so these do not add up.
    database_growth = max((_per_day(rows, "database_bytes") for rows in trends), default=0)
    free_bytes, days_left = _room(store, array_growth, database_growth)
    return StoreSize(
        database_bytes=database_bytes,
        array_bytes=sum(known) if known else None,
        bytes_per_day=array_growth + database_growth if trends else None,
        free_bytes=free_bytes,
        days_left=days_left,
    )


def _array_bytes(store: Store, product: str, noted: Sequence[Row]) -> int | None:
    last = noted[-1].array_bytes if noted else None
    is_quick = isinstance(store.objects, Folder) and (last or 0) < _QUICK_TO_LIST
    return bytes_on_disk(store.objects.list(product)) if is_quick else last


def _per_day(noted: Sequence[Row], column: str) -> float:
    first, last = noted[0], noted[-1]
    return (getattr(last, column) - getattr(first, column)) * (_DAY / (last.measured_at - first.measured_at))


def _room(store: Store, array_growth: float, database_growth: float) -> tuple[int | None, float | None]:
    """The free bytes on the local disk that fills first, and the days that they last."""
    local = []
    if isinstance(store.objects, Folder):
        local.append((store.objects.root, array_growth))
    if store.database.is_sqlite:
        local.append((Path(str(store.database)), database_growth))
    free = {}
    growth: dict[int, float] = defaultdict(float)
    for path, bytes_per_day in local:
        if path.exists():
            disk = path.stat().st_dev
            free[disk] = shutil.disk_usage(path).free
            growth[disk] += bytes_per_day
    days_left = {disk: free[disk] / bytes_per_day for disk, bytes_per_day in growth.items() if bytes_per_day > 0}
    if not days_left:
        return min(free.values(), default=None), None
    first_full = min(days_left, key=lambda disk: days_left[disk])
    return free[first_full], days_left[first_full]


def _database_bytes(connection: Connection) -> int:
    in_file = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    query = in_file if connection.dialect.name == "sqlite" else "SELECT pg_database_size(current_database())"
    return connection.exec_driver_sql(query).scalar_one()
