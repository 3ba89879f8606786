"""Queues the jobs that recur. It does none of the work, and two schedulers queue each job once."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, timedelta

from apscheduler.schedulers.background import BackgroundScheduler

from adaweather.config.settings import Settings
from adaweather.errors import AdaWeatherError
from adaweather.store import Store, jobs
from adaweather.store.jobs import Request
from adaweather.times import now

log = logging.getLogger(__name__)

_ADVANCE_EVERY = timedelta(seconds=15)
"""Arrivals ask for an advance themselves. This one is for deadlines."""
_PRUNE_EVERY = timedelta(days=1)


@contextmanager
def scheduling(settings: Settings, store: Store) -> Iterator[None]:
    """Runs in the background for as long as the block does."""
    by_period = _requests_by_period(settings)
    # All at once, so that no worker sees an advance without the polls that it should wait for.
    _enqueue(store, [request for requests in by_period.values() for request in requests], routine=False)
    # It warns of every tick that it skips while the database is slow, and nothing is lost by that.
    logging.getLogger("apscheduler.scheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None})
    for period, requests in by_period.items():
        seconds = period.total_seconds()
        scheduler.add_job(_enqueue, "interval", (store, requests), seconds=seconds, next_run_time=now() + period)
    scheduler.start()
    log.info("The scheduler has started")
    try:
        yield
    finally:
        scheduler.shutdown()
        log.info("The scheduler has stopped")


def _requests_by_period(settings: Settings) -> dict[timedelta, list[Request]]:
    by_period = defaultdict(list)
    for name, product in settings.products.items():
        for source_name, source in product.sources.items():
            if source.path or source.feed:
                by_period[source.poll_period].append(Request.poll(name, source_name))
        by_period[_ADVANCE_EVERY].append(Request.advance(name))
        by_period[_PRUNE_EVERY].append(Request.prune(name))
    return by_period


def _enqueue(store: Store, requests: Sequence[Request], *, routine: bool = True) -> None:
    try:
        with store.database.write() as connection:
            for request in requests:
                jobs.enqueue(connection, request, routine=routine)
    except AdaWeatherError as error:
        log.error("Cannot queue jobs: %s", error)
