"""Claims jobs from the queue, and keeps each one's lease alive while it runs."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

from sqlalchemy import Connection

from adaweather.errors import AdaWeatherError, InputError
from adaweather.store import jobs
from adaweather.store.jobs import Job, LeaseLostError
from workers.engine.context import Context
from workers.engine.jobs.handlers import Handler, Handlers, NotNowError

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.25
_OUTAGE_SECONDS = 2.0
"""The queue is looked at this often while it does not answer, and every `_IDLE_SECONDS` otherwise."""
_GRACE_SECONDS = 8.0
"""How long a stopping worker waits for its jobs."""
_POSTPONEMENT = timedelta(seconds=0.5)
_RENEWALS_PER_LEASE = 4
_LANES = {"poll": 8, "prune": 1, "deliver": 2, "fine-tune": 1}
"""How many jobs of a kind may run at once. These kinds mostly wait or take long, and must delay nothing.

All other kinds share one lane, as each of them fills the cores."""
_DEATHS_PER_ATTEMPT = 4
"""A worker's death seldom is the job's fault, so it counts for less than a failure."""
_KEEPS_KILLING = "Its workers keep dying. Check their memory and their logs."

_Ending = Callable[[Connection], None]
"""The change to the queue that records how a job has ended."""


class Worker:
    def __init__(
        self, contexts: Mapping[str, Context], stopping: threading.Event, others: Mapping[str, Handler]
    ) -> None:
        self._contexts = contexts
        self._stopping = stopping
        # All products share their store and the worker's settings.
        any_context = next(iter(contexts.values()))
        self._database = any_context.store.database
        self._settings = any_context.settings.worker
        self._handlers = Handlers(stopping, others)
        self._running: dict[threading.Thread, Job] = {}
        self._renewed_at = time.monotonic()

    def run(self) -> None:
        """Works until `stopping` is set, and outlasts an outage of the database."""
        log.info("The worker has started")
        pause = 0.0
        is_queue_down = False
        while not self._stopping.wait(pause):
            self._running = {thread: job for thread, job in self._running.items() if thread.is_alive()}
            self._show_life()
            try:
                self._renew_leases()
                self._start_due_jobs()
            except AdaWeatherError as error:
                if not is_queue_down:
                    log.error("Cannot reach the queue, and will keep trying: %s", error)
                is_queue_down = True
            else:
                if is_queue_down:
                    log.info("The queue answers again")
                is_queue_down = False
            pause = _OUTAGE_SECONDS if is_queue_down else _IDLE_SECONDS
        log.info("The worker is stopping")
        self._hand_back()
        log.info("The worker has stopped")

    def _show_life(self) -> None:
        if self._settings.heartbeat:
            # A file that cannot be touched fails the health check, which is signal enough.
            with suppress(OSError):
                Path(self._settings.heartbeat).touch()

    def _start_due_jobs(self) -> None:
        with self._database.read() as connection:
            due = jobs.due_jobs(connection, list(self._contexts))
        for candidate in due:
            if not self._has_room_for(candidate):
                continue
            with self._database.write() as connection:
                job = jobs.claim(connection, candidate.id, self._settings.lease)
            if job:  # Another worker may have been quicker.
                thread = threading.Thread(target=self._attempt, args=(job,), name=job.id, daemon=True)
                self._running[thread] = job
                thread.start()

    def _has_room_for(self, job: Job) -> bool:
        in_its_lane = [other.id for other in self._running.values() if _lane(other) == _lane(job)]
        return job.id not in in_its_lane and len(in_its_lane) < _LANES.get(job.kind, 1)

    def _renew_leases(self) -> None:
        if time.monotonic() - self._renewed_at > self._settings.lease.total_seconds() / _RENEWALS_PER_LEASE:
            for job in self._running.values():
                self._if_leased(partial(jobs.renew, job=job, lease=self._settings.lease))
            self._renewed_at = time.monotonic()

    def _attempt(self, job: Job) -> None:
        try:
            ending = self._perform(job)
        except LeaseLostError as error:
            log.warning("%s", error, extra={"job": job.id})
        else:
            self._end(job, ending)

    def _end(self, job: Job, ending: _Ending) -> None:
        try:
            self._if_leased(ending)
        except AdaWeatherError as error:
            log.error("Cannot record the job's end, so it will run again: %s", error, extra={"job": job.id})

    def _perform(self, job: Job) -> _Ending:
        about = _about(job)
        started = time.monotonic()
        if job.message == jobs.WORKER_DIED and job.attempts > _DEATHS_PER_ATTEMPT * self._settings.attempts:
            log.error("The job is set aside: %s", job.message, extra=about)
            return partial(jobs.fail, job=job, message=_KEEPS_KILLING, final=True)
        # Each publication renews the lease in its own transaction, and so fails if the job has gone to another worker.
        fence = partial(jobs.renew, job=job, lease=self._settings.lease)
        try:
            message = self._handlers.perform(replace(self._contexts[job.product], fence=fence), job)
        except NotNowError:
            return partial(jobs.postpone, job=job, wait=_POSTPONEMENT)
        except LeaseLostError:
            raise
        except Exception as error:
            return self._failure(job, error)
        if message:
            log.info(message, extra=about | {"seconds": round(time.monotonic() - started, 3)})
        return partial(jobs.finish, job=job, message=message)

    def _failure(self, job: Job, error: Exception) -> _Ending:
        is_foreseen = isinstance(error, AdaWeatherError)
        message = str(error) if is_foreseen else f"{type(error).__name__}: {error}"
        is_bad_upload = job.kind == "upload" and isinstance(error, InputError)
        is_final = is_bad_upload or job.attempts >= self._settings.attempts
        verdict = "is set aside" if is_final else "failed"
        log.error("The job %s: %s", verdict, message, exc_info=not is_foreseen, extra=_about(job))
        return partial(jobs.fail, job=job, message=message, final=is_final)

    def _hand_back(self) -> None:
        """Jobs stop at their next publication. One that takes too long is given up, and can publish no more."""
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread, job in self._running.items():
            thread.join(max(0, deadline - time.monotonic()))
            if thread.is_alive():
                self._end(job, partial(jobs.postpone, job=job, wait=timedelta(0)))

    def _if_leased(self, change: Callable[[Connection], None]) -> None:
        with suppress(LeaseLostError), self._database.write() as connection:
            change(connection)


def _about(job: Job) -> dict[str, object]:
    """The fields of a job's lines in the log."""
    return {"job": job.id, "attempt": job.attempts}


def _lane(job: Job) -> str | None:
    """None is the lane that the other kinds share."""
    return job.kind if job.kind in _LANES else None
