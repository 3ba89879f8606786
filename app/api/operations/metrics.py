"""Prometheus metrics. All but the latency are read from the store, so any API process speaks for the workers."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from fastapi import Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from adaweather.errors import UnavailableError
from adaweather.score_sums import LeadSums
from adaweather.store import feeds, held, jobs
from adaweather.times import now
from app.api.reading.runs import Span
from app.api.reading.scoring import domain_sums, score_rows
from app.api.reading.views import ProductView, VariableView
from app.api.reading.watcher import Snapshot
from app.api.web.latency import Latency
from app.api.web.parameters import Parameters
from app.api.web.routing import Call, Routes

routes = Routes("Operations")

ROLLING_ROUNDS = 30
_LEADS_SHOWN = 14

_GAUGES = {
    "store_up": "1 if the database and the newest runs can be read.",
    "run_age_seconds": "Since the init time of the newest run.",
    "feed_age_seconds": "Since the init time of an expert's newest run, or the valid time of the newest truth.",
    "feed_stale": "1 if two deliveries in a row are overdue, or there has never been one.",
    "feed_failing": "1 if the source could not be listed or read when it was last tried.",
    "held": "What a source gave that cannot be true, and is held aside.",
    "product_fault": "1 if a product is set aside for its configuration, has damaged arrays, or cannot deliver.",
    "jobs": "Jobs that are queued, running, or set aside as failed.",
    "queue_wait_seconds": "How long the oldest due job has waited.",
    "job_seconds": "The duration of the latest attempt at each kind of job.",
    "rolling_crps": f"Mean CRPS over all cells and the last {ROLLING_ROUNDS} scored rounds, in the variable's unit.",
    "rolling_crps_ratio": "The blend's rolling CRPS over an expert's, on the same cases. Above 1 the expert leads.",
}


class Reading(NamedTuple):
    gauge: str
    value: float
    labels: dict[str, str]


class _StoreCollector(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        families = {name: GaugeMetricFamily(f"adaweather_{name}", text) for name, text in _GAUGES.items()}
        is_up = not self.snapshot.problems
        try:
            for gauge, value, labels in self._readings():
                families[gauge].add_sample(families[gauge].name, labels, value)
        except UnavailableError:
            is_up = False
        families["store_up"].add_metric([], is_up)
        yield from families.values()

    def _readings(self) -> Iterator[Reading]:
        products = list(self.snapshot.products.values())
        if self.snapshot.problem or not products:
            return
        for product in products:
            readings = [*_ages(product), *_queue(product)]
            for variable in product.variables.values():
                readings += _skill(variable)
            for gauge, value, labels in readings:
                yield Reading(gauge, value, {"product": product.name, **labels})
        # A product that is set aside may have no view, so the faults of all are read at once.
        with products[0].store.database.read() as connection:
            faults = feeds.read_faults(connection)
        for name, part in faults:
            if name in self.snapshot.configured:
                yield Reading("product_fault", 1, {"product": name, "part": part})


@routes.get("/metrics", media_types=("text/plain",), reuse="never")
async def prometheus_metrics(_: Parameters, call: Call) -> Response:
    """Prometheus metrics."""
    text = await call.service.metrics.result(lambda: _render(call.snapshot, call.service.latency))
    return Response(text, media_type=CONTENT_TYPE_LATEST)


def _render(snapshot: Snapshot, latency: Latency) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StoreCollector(snapshot))
    latency.add_to(registry)
    return generate_latest(registry)


def _ages(product: ProductView) -> Iterator[Reading]:
    if product.latest:
        yield Reading("run_age_seconds", (now() - product.latest.init_time).total_seconds(), {})
    held_aside = Counter(summary.source for summary in product.watch(held.summarise_held))
    for feed in product.watch(feeds.read_health, product.description):
        labels = {"source": feed.source}
        yield Reading("held", held_aside[feed.source], labels)
        yield Reading("feed_stale", feed.stale, labels)
        yield Reading("feed_failing", feed.problem is not None, labels)
        if feed.newest:
            yield Reading("feed_age_seconds", (now() - feed.newest).total_seconds(), labels)


def _queue(product: ProductView) -> Iterator[Reading]:
    unfinished = product.watch(jobs.unfinished_jobs)
    counts = Counter(job.state for job in unfinished)
    for state in ("queued", "running", "failed"):
        yield Reading("jobs", counts[state], {"state": state})
    waits = [(now() - job.due_at).total_seconds() for job in unfinished if job.state == "queued"]
    yield Reading("queue_wait_seconds", max([0, *waits]), {})
    for kind, seconds in product.watch(jobs.latest_job_seconds).items():
        yield Reading("job_seconds", seconds, {"kind": kind})


def _skill(variable: VariableView) -> Iterator[Reading]:
    if variable.newest_scored is None:
        return
    since = variable.newest_scored - (ROLLING_ROUNDS - 1) * variable.product.description.interval
    sums = domain_sums(variable, Span(since, None))
    if len(variable.product.variables) > 1:
        sums = _thinned(sums, variable.product.description.leads)
    for row in score_rows(variable, sums, variable.settings.units):
        labels = {"lead_hours": str(row["lead_hours"])} | variable.label
        yield Reading("rolling_crps", row["crps"], {"method": row["method"], "kind": row["kind"], **labels})
        if row["kind"] == "expert" and row["crps"] > 0:
            yield Reading("rolling_crps_ratio", row["blend_crps"] / row["crps"], {"expert": row["method"], **labels})


def _thinned(by_lead: LeadSums, leads: tuple[int, ...]) -> LeadSums:
    """Keeps the first lead and every n-th. Nine variables at every hour of a week would make some 18,000 series."""
    step = math.ceil(len(leads) / _LEADS_SHOWN)
    is_shown = np.isin(by_lead.leads, [leads[0], *leads[step - 1 :: step]])
    return LeadSums(by_lead.leads[is_shown], by_lead.sums[is_shown])
