"""A wall clock that several processes share, and that leaps ahead when it is told to."""

import threading
import time
from bisect import bisect_right
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from multiprocessing.context import BaseContext
from queue import Empty, SimpleQueue
from typing import Any, Self

import apscheduler.schedulers.base
import pytest
from apscheduler.schedulers.background import BackgroundScheduler

from adaweather import times
from adaweather.store import objects
from adaweather.store.jobs import Job

_MINUTES_PAST = 10
_real_time = time.time


class FastClock:
    """It starts tomorrow, and runs at the usual pace between its leaps, so that leases and timeouts hold."""

    def __init__(self, processes: BaseContext, days: int, step_hours: int) -> None:
        self.leaps_a_day, self._step = 24 // step_hours, 3600 * step_hours
        self._origin = (_real_time() // 86400 + 1) * 86400 + 60 * _MINUTES_PAST
        self._leaps, self._count = processes.RawArray("d", days * self.leaps_a_day + 1), processes.RawValue("i")
        self._leaps[0], self._leapt = _real_time(), processes.Semaphore(0)
        self.is_idle = processes.Event()
        """Set whenever the worker finds nothing to do."""

    def leap(self) -> None:
        self._leaps[self._count.value + 1] = _real_time()
        self._count.value += 1
        self._leapt.release()

    def shown_at(self, real: float) -> float:
        count = max(bisect_right(self._leaps, real, hi=self._count.value + 1) - 1, 0)
        return self._origin + self._step * count + real - self._leaps[count]

    def install(self) -> None:
        """In this process, for good. Arrays seem written by this clock."""
        clock, patch = self, pytest.MonkeyPatch()

        class Shown(datetime):
            @classmethod
            def now(cls, tz: tzinfo | None = None) -> Self:
                return datetime.fromtimestamp(time.time(), tz)  # type: ignore[return-value]

            @classmethod
            def fromtimestamp(cls, real: float, tz: tzinfo | None = None) -> Self:
                return datetime.fromtimestamp(clock.shown_at(real), tz)  # type: ignore[return-value]

        patch.setattr(time, "time", lambda: self.shown_at(_real_time()))
        for module in (times, objects, apscheduler.schedulers.base):
            patch.setattr(module, "datetime", Shown)

    def hurry_jobs(self) -> None:
        """This process's scheduler wakes at each leap, and its worker as soon as a job is queued or has ended."""
        from workers.engine.jobs import scheduler, worker

        clock, patch, news = self, pytest.MonkeyPatch(), SimpleQueue[threading.Thread | None]()
        enqueue = scheduler._enqueue

        def enqueue_and_tell(*arguments: Any, **options: Any) -> None:
            enqueue(*arguments, **options)
            news.put(None)

        class WokenScheduler(BackgroundScheduler):
            def start(self) -> None:
                super().start()
                threading.Thread(target=self._wake_at_leaps, daemon=True).start()

            def _wake_at_leaps(self) -> None:
                while clock._leapt.acquire():
                    self.wakeup()

        class WokenWorker(worker.Worker):
            def _attempt(self, job: Job) -> None:
                super()._attempt(job)
                news.put(threading.current_thread())

            def _start_due_jobs(self) -> None:
                super()._start_due_jobs()
                if not self._running:
                    clock.is_idle.set()
                with suppress(Empty):
                    if ended := news.get(timeout=0.25):
                        ended.join()

        patch.setattr(scheduler, "BackgroundScheduler", WokenScheduler)
        patch.setattr(scheduler, "_enqueue", enqueue_and_tell)
        patch.setattr(worker, "Worker", WokenWorker)
        patch.setattr(worker, "_IDLE_SECONDS", 0)
        patch.setattr(worker, "_POSTPONEMENT", timedelta(seconds=0.05))
