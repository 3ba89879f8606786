"""A wall clock that a test sets, for this process and the stand-ins in it. Sleeping moves it on at once."""

import time
from datetime import UTC, datetime

from adaweather import times
from workers.formats.remote import failures

_FIRST_DAY = datetime(2060, 5, 19, tzinfo=UTC)
"""The stand-ins' weather goes by the date, so that is fixed. Files keep the real time, and must not seem to come from
the future, so it lies far ahead."""


class SetClock:
    def __init__(self, monkeypatch, hour=9.5):
        self.seconds = _FIRST_DAY.timestamp() + 3600 * hour
        monkeypatch.setattr(time, "time", lambda: self.seconds)
        monkeypatch.setattr(time, "sleep", self.sleep)
        monkeypatch.setattr(failures, "sleep", self.sleep)
        monkeypatch.setattr(times, "datetime", _Datetime)

    def sleep(self, seconds):
        self.seconds += seconds

    def skip(self, hours):
        self.sleep(3600 * hours)


class _Datetime(datetime):
    @classmethod
    def now(cls, tz=None):
        return datetime.fromtimestamp(time.time(), tz)
