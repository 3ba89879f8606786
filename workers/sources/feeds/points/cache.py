"""What has been downloaded, day by day, and what that has cost. Several processes may share it."""

import math
import sqlite3
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaweather.errors import UnavailableError

DAY = 86400
NEVER = math.inf
_SCHEMA = """
CREATE TABLE IF NOT EXISTS days (key TEXT, day INT, fetched REAL, expires REAL, data BLOB, PRIMARY KEY (key, day));
CREATE TABLE IF NOT EXISTS spending (provider TEXT, time REAL, cost REAL);
CREATE TABLE IF NOT EXISTS refusals (key TEXT PRIMARY KEY, expires REAL, reason TEXT);
"""


def today() -> int:
    """Days count from 1970, in UTC."""
    return int(time.time() // DAY)


def iso_day(day: int) -> str:
    return str(np.datetime64(day, "D"))


class Stamp(NamedTuple):
    """The age of a cached day, in seconds since 1970."""

    fetched: float
    expires: float


class DownloadCache:
    def __init__(self, folder: str) -> None:
        self._path = Path(folder, "feeds.db")

    def put(self, key: str, days: range, values: np.ndarray, expiries: Sequence[float], keep_from: int) -> None:
        """`values` has the hours first. Days before `keep_from` are dropped, a month after they were fetched."""
        now = time.time()
        by_day = values.astype("<f4").reshape(len(days), 24, -1)
        rows = [
            (key, day, now, expires, zlib.compress(hours.T.tobytes()))
            for day, expires, hours in zip(days, expiries, by_day, strict=True)
        ]
        with self._open() as database:
            database.execute("DELETE FROM days WHERE key=? AND day<? AND fetched<?", (key, keep_from, now - 30 * DAY))
            database.executemany("REPLACE INTO days VALUES (?, ?, ?, ?, ?)", rows)

    def get(self, key: str, days: range, width: int, fetched_since: float = 0) -> np.ndarray:
        """`(hour, width)`, with NaN for the days that it lacks."""
        values = np.full((len(days), 24, width), np.nan, np.float32)
        query = "SELECT day, data FROM days WHERE key=? AND day>=? AND day<? AND fetched>=?"
        with self._open() as database:
            for day, data in database.execute(query, (key, days.start, days.stop, fetched_since)):
                values[day - days.start] = np.frombuffer(zlib.decompress(data), "<f4").reshape(width, 24).T
        return values.reshape(-1, width)

    def stamps(self, key: str, days: range) -> dict[int, Stamp]:
        """The stamp of each of these days that it has."""
        query = "SELECT day, fetched, expires FROM days WHERE key=? AND day>=? AND day<?"
        with self._open() as database:
            rows = database.execute(query, (key, days.start, days.stop))
            return {day: Stamp(fetched, expires) for day, fetched, expires in rows}

    def spend(self, provider: str, cost: float) -> None:
        with self._open() as database:
            database.execute("DELETE FROM spending WHERE time<?", (time.time() - DAY,))
            database.execute("INSERT INTO spending VALUES (?, ?, ?)", (provider, time.time(), cost))

    def spent(self, provider: str, since: float) -> float:
        query = "SELECT total(cost) FROM spending WHERE provider=? AND time>=?"
        with self._open() as database:
            return database.execute(query, (provider, since)).fetchone()[0]

    def remember_refusal(self, key: str, reason: str, expires: float) -> None:
        with self._open() as database:
            database.execute("REPLACE INTO refusals VALUES (?, ?, ?)", (key, expires, reason))

    def forget_refusals(self) -> None:
        """A user who runs a command by hand may have mended their cause."""
        with self._open() as database:
            database.execute("DELETE FROM refusals")

    def refusal(self, key: str) -> str | None:
        query = "SELECT max(reason) FROM refusals WHERE key=? AND expires>?"
        with self._open() as database:
            return database.execute(query, (key, time.time())).fetchone()[0]

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self._path, timeout=60)) as database, database:
                database.executescript(_SCHEMA)
                yield database
        except (sqlite3.Error, zlib.error, OSError) as error:
            cure = "Check the disk. If the file is damaged, delete it: it holds only downloads."
            raise UnavailableError(f"Cannot use {self._path}: {error}. {cure}") from None
