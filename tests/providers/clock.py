"""A wall clock that a test sets, for this process and the stand-ins in it. Sleeping moves it on at once."""

import time
from datetime import datetime

from adaweather import times
from workers.formats.remote import failures

_real_time = time.time


class SetClock:
    def __init__(self, monkeypatch, hour=9.5):
        """It starts tomorrow, since files keep the real time and must not seem to come from the future."""
        self.seconds = (_real_time() // 86400 + 1) * 86400 + 3600 * hour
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
