"""Holds stations' readings for a moment, so that a post waits for no thread and costs no write of its own."""

import logging
import threading
from collections import defaultdict
from datetime import datetime, timedelta

from starlette.exceptions import HTTPException

from adaweather.errors import AdaWeatherError, InputError
from adaweather.store import stations
from adaweather.store.database import Database
from adaweather.store.stations import CATCH_UP, StationReading
from adaweather.times import now

WRITE_SECONDS = 30.0
"""The least time between two writes, and so the most that a power cut loses."""
MOST_WAITING = 20_000
"""So many readings of one station may wait. That is about a day's, should the database be down."""
_CLOCK_ERROR = timedelta(minutes=2)

log = logging.getLogger(__name__)


class Inbox:
    """Collects readings, and writes them on a thread of its own. A station goes by the digest of its secret."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._waiting: dict[str, dict[datetime, dict[str, float]]] = defaultdict(dict)
        self._clocks: dict[str, tuple[datetime, datetime]] = {}
        """For each station, the time that its last post stated, and the time at which that post arrived."""
        self._arrived = threading.Event()
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._keep_writing, name="inbox", daemon=True)
        self._is_failing = False

    def add(self, station: str, stated: datetime | None, values: dict[str, float]) -> None:
        """Takes a reading, with the time that its console stated. This is called from the event loop alone."""
        time = self._true_time(station, stated)
        with self._lock:
            waiting = self._waiting[station]
            if len(waiting) >= MOST_WAITING:
                raise HTTPException(429, "Too many readings wait to be stored.", {"Retry-After": "30"})
            waiting[time] = waiting.get(time, {}) | values
        if self._writer.ident is None:
            self._writer.start()
        self._arrived.set()

    def close(self) -> None:
        self._closing.set()
        self._arrived.set()
        if self._writer.is_alive():
            self._writer.join()
            self._write()

    def _true_time(self, station: str, stated: datetime | None) -> datetime:
        """The stated time, or the time of arrival where the console's clock is absent or wrong.

        A logger that catches up sends old times in a rush. Old times that keep pace come from a wrong clock.
        """
        arrival = now()
        if stated is None or stated > arrival + _CLOCK_ERROR:
            return arrival.replace(microsecond=0)
        stated_before, arrival_before = self._clocks.get(station, (stated, arrival))
        self._clocks[station] = stated, arrival
        passed = arrival - arrival_before
        keeps_pace = passed / 2 < stated - stated_before < 1.5 * passed
        if stated < arrival - _CLOCK_ERROR and keeps_pace:
            return arrival.replace(microsecond=0)
        if stated < arrival - CATCH_UP:
            raise InputError("dateutc lies over a day back. Set the clock, or give old readings to `ingest truth`.")
        return stated

    def _keep_writing(self) -> None:
        while self._arrived.wait() and not self._closing.is_set():
            self._arrived.clear()
            self._write()
            if self._closing.wait(WRITE_SECONDS):
                return

    def _write(self) -> None:
        with self._lock:
            taken = self._waiting
            self._waiting = defaultdict(dict)
        if not taken:
            return
        readings = {
            station: [StationReading(time, values) for time, values in by_time.items()]
            for station, by_time in taken.items()
        }
        try:
            with self._database.write() as connection:
                stations.add_readings(connection, readings)
        except AdaWeatherError as error:
            if not self._is_failing:
                log.error("The stations' readings cannot be stored, and wait in memory: %s", error)
            self._is_failing = True
            with self._lock:
                for station, by_time in taken.items():
                    self._waiting[station] = by_time | self._waiting[station]
            self._arrived.set()
        else:
            self._is_failing = False
