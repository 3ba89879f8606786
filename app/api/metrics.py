"""Prometheus metrics. All but the latency are read from the store, so any API process speaks for the workers."""

import os
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from adaweather.errors import UnavailableError
from adaweather.store import feeds, jobs, ledger, overview
from adaweather.times import now
from app.api.edition import Edition
from app.api.head import Snapshot
from app.api.scoring import score_rows

ROLLING_ROUNDS = 30

_GAUGES = {
    "store_up": "1 if the database and the newest runs can be read.",
    "run_age_seconds": "Since the init time of the newest run.",
    "feed_age_seconds": "Since the init time of an expert's newest run, or the valid time of the newest truth.",
    "feed_stale": "1 if two deliveries in a row are overdue, or there has never been one.",
    "feed_failing": "1 if the source could not be listed or read when it was last tried.",
    "jobs": "Jobs that are queued, running, or set aside as failed.",
    "queue_wait_seconds": "How long the oldest due job has waited.",
    "job_seconds": "The duration of the latest attempt at each kind of job.",
    "rolling_crps": f"Mean CRPS over all cells and the last {ROLLING_ROUNDS} scored rounds, in the product's unit.",
    "rolling_crps_ratio": "The blend's rolling CRPS over an expert's, on the same cases. Above 1 the expert leads.",
}
_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Reading(NamedTuple):
    gauge: str
    value: float
    labels: dict[str, str]


class Latency:
    """Each process counts its own requests, under a label of its own."""

    def __init__(self) -> None:
        self.histogram = Histogram(
            "adaweather_request_seconds",
            "The time to answer a request.",
            ("route", "status", "process"),
            buckets=_BUCKETS,
            registry=None,
        )
        self._series = cache(lambda route, status: self.histogram.labels(route, status, os.getpid()))

    def observe(self, route: str, status: int, seconds: float) -> None:
        self._series(route, status).observe(seconds)


class _StoreCollector(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        families = {name: GaugeMetricFamily(f"adaweather_{name}", text) for name, text in _GAUGES.items()}
        up = not self.snapshot.problems
        try:
            for edition in () if self.snapshot.problem else self.snapshot.editions.values():
                for gauge, value, labels in (*_ages(edition), *_queue(edition), *_skill(edition)):
                    families[gauge].add_sample(families[gauge].name, {"product": edition.name, **labels}, value)
        except UnavailableError:
            up = False
        families["store_up"].add_metric([], up)
        yield from families.values()


def render(snapshot: Snapshot, latency: Latency) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StoreCollector(snapshot))
    registry.register(latency.histogram)
    return generate_latest(registry)


def _ages(edition: Edition) -> Iterator[Reading]:
    if edition.latest:
        yield Reading("run_age_seconds", (now() - edition.latest.init_time).total_seconds(), {})
    for feed in edition.read(feeds.read_health, edition.description):
        labels = {"source": feed.source}
        yield Reading("feed_stale", feed.stale, labels)
        yield Reading("feed_failing", feed.problem is not None, labels)
        if feed.newest:
            yield Reading("feed_age_seconds", (now() - feed.newest).total_seconds(), labels)


def _queue(edition: Edition) -> Iterator[Reading]:
    unfinished = edition.read(jobs.unfinished_jobs)
    counts = Counter(job.state for job in unfinished)
    for state in ("queued", "running", "failed"):
        yield Reading("jobs", counts[state], {"state": state})
    waits = [(now() - job.due_at).total_seconds() for job in unfinished if job.state == "queued"]
    yield Reading("queue_wait_seconds", max([0, *waits]), {})
    for kind, seconds in edition.read(overview.latest_job_seconds).items():
        yield Reading("job_seconds", seconds, {"kind": kind})


def _skill(edition: Edition) -> Iterator[Reading]:
    newest = edition.recall(overview.newest_scored_run)
    if newest is None:
        return
    since = newest - (ROLLING_ROUNDS - 1) * edition.description.interval
    tallies = edition.recall(ledger.domain_tallies, since, None)
    for row in score_rows(edition, tallies, edition.description.variable.units):
        lead = {"lead_hours": str(row["lead_hours"])}
        yield Reading("rolling_crps", row["crps"], {"method": row["method"], "kind": row["kind"], **lead})
        if row["kind"] == "expert" and row["crps"] > 0:
            yield Reading("rolling_crps_ratio", row["blend_crps"] / row["crps"], {"expert": row["method"], **lead})
