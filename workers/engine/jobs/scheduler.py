"""Queues the jobs that recur. It does none of the work, and two schedulers queue each job once.

It looks before it asks, so that an idle service writes nothing. Only a remote source cannot be seen without a job.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from apscheduler.schedulers.background import BackgroundScheduler
from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.config.settings import Settings
from adaweather.errors import AdaWeatherError
from adaweather.store import Store, feeds, jobs, products, runs, stations
from adaweather.store.jobs import Request
from adaweather.times import now
from workers.engine.plan.clock import Clock
from workers.engine.plan.planner import make_plan
from workers.sources.files.paths import Lister

log = logging.getLogger(__name__)

_ADVANCE_EVERY = timedelta(seconds=15)
"""Arrivals ask for an advance themselves. This one is for deadlines."""
_PRUNE_EVERY = timedelta(days=1)
_FAILING_EVERY = timedelta(minutes=5)
"""How often a folder that cannot be read is tried again, though its files have not changed."""


class Routine(NamedTuple):
    """A job that recurs, with the look that says each time whether to queue it."""

    request: Request
    is_needed: Callable[[Connection], bool] = lambda _: True


class OnChange:
    """A routine's `is_needed` that asks for the job once each time that `read` gives another value."""

    def __init__(self, read: Callable[[Connection], object]) -> None:
        self._read = read
        self._last: object = None

    def __call__(self, connection: Connection) -> bool:
        value = self._read(connection)
        has_changed = value != self._last
        self._last = value
        return has_changed


@contextmanager
def scheduling(settings: Settings, store: Store, others: Iterable[tuple[timedelta, Routine]] = ()) -> Iterator[None]:
    """Runs in the background for as long as the block does. `others` are not the engine's own, each with its period."""
    by_period = _routines_by_period(settings)
    for period, routine in others:
        by_period.setdefault(period, []).append(routine)
    # The first jobs are queued together, so that no worker sees an advance without the polls that it should wait for.
    _enqueue(store, [_at_the_start(routine) for routines in by_period.values() for routine in routines], routine=False)
    # APScheduler warns of every tick that it skips while the database is slow, and nothing is lost by that.
    logging.getLogger("apscheduler.scheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None})
    for period, routines in by_period.items():
        seconds = period.total_seconds()
        scheduler.add_job(_enqueue, "interval", (store, routines), seconds=seconds, next_run_time=now() + period)
    scheduler.start()
    log.info("The scheduler has started")
    try:
        yield
    finally:
        scheduler.shutdown()
        log.info("The scheduler has stopped")


def _at_the_start(routine: Routine) -> Routine:
    """Each job runs once without a look. Only that of the user's own stations does not, as few products have any."""
    if routine.request.kind == "stations":
        return routine
    return Routine(routine.request)


def _routines_by_period(settings: Settings) -> dict[timedelta, list[Routine]]:
    by_period = defaultdict(list)
    for name, product in settings.products.items():
        for source_name, source in product.sources.items():
            poll = Request.poll(name, source_name)
            if source.is_on_disk:
                by_period[source.poll_period].append(Routine(poll, _FolderWatch(poll, source.path, product.simulated)))
            elif source.path or source.feed:
                by_period[source.poll_period].append(Routine(poll))
        by_period[_ADVANCE_EVERY].append(Routine(Request.advance(name), partial(_has_work, name, product)))
        by_period[_ADVANCE_EVERY].append(Routine(Request.stations(name), partial(stations.has_closed_hour, name)))
        by_period[settings.retention.every or _PRUNE_EVERY].append(Routine(Request.prune(name)))
        if product.fine_tuning.every:
            by_period[_ADVANCE_EVERY].append(Routine(Request.fine_tune(name), OnChange(partial(_newest_run, name))))
    return by_period


def _enqueue(store: Store, routines: Sequence[Routine], *, routine: bool = True) -> None:
    """A `routine` request is skipped while its job cannot be queued, and so costs no write."""
    try:
        with store.database.read() as connection:
            if routine:
                routines = [each for each in routines if jobs.can_be_queued(connection, each.request.id)]
            requests = [each.request for each in routines if each.is_needed(connection)]
        if requests:
            with store.database.write() as connection:
                for request in requests:
                    jobs.enqueue(connection, request, routine=routine)
    except AdaWeatherError as error:
        log.error("Cannot queue jobs: %s", error)


def _has_work(product: str, settings: ProductSettings, connection: Connection) -> bool:
    is_stored = product in products.read_generations(connection)
    return is_stored and make_plan(connection, product, settings, Clock(now())).has_work


def _newest_run(product: str, connection: Connection) -> datetime | None:
    span = runs.run_span(connection, product)
    return span[1] if span else None


class _FolderWatch:
    """Asks for a poll until one has ended that began after the files last changed."""

    def __init__(self, poll: Request, paths: Sequence[str], is_simulated: bool) -> None:
        self._poll = poll
        self._paths = paths
        self._is_simulated = is_simulated
        self._lister = Lister()
        self._have_files_changed = OnChange(self._list)
        self._changed_at = now()

    def _list(self, _: Connection) -> object:
        files = [self._lister.items(path) for path in self._paths]
        # A simulation's future arrives by the hour, though its files stay as they are.
        hour = now().hour if self._is_simulated else None
        return files, hour

    def __call__(self, connection: Connection) -> bool:
        if not any(map(_is_visible, self._paths)):
            return True  # Only a worker can tell.
        if self._have_files_changed(connection):
            self._changed_at = now()
        job = jobs.find_job(connection, self._poll.id)
        if job is None or job.state == "failed":
            return True
        began_at = job.updated_at - timedelta(seconds=job.seconds or 0)
        if began_at <= self._changed_at:
            return True
        is_failing = self._poll.arguments["source"] in feeds.failing_sources(connection, self._poll.product)
        return is_failing and now() > job.updated_at + _FAILING_EVERY


def _is_visible(path: str) -> bool:
    """A scheduler need not have the workers' disks. Of a glob, the folder before its first wildcard counts."""
    before_wildcard = re.split(r"[*?[]", path)[0]
    # Any name in the place of the wildcard makes `parent` that folder, also where the wildcard follows a slash.
    return Path(path).exists() or Path(before_wildcard + "name").parent.exists()
