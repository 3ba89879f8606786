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
from app.api.reading.scoring import domain_tallies, score_rows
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
        up = not self.snapshot.problems
        try:
            for product in () if self.snapshot.problem else self.snapshot.products.values():
                skill = (reading for each in product.variables.values() for reading in _skill(each))
                for gauge, value, labels in (*_ages(product), *_queue(product), *skill):
                    families[gauge].add_sample(families[gauge].name, {"product": product.name, **labels}, value)
            for name, part in self._faults():
                families["product_fault"].add_sample("adaweather_product_fault", {"product": name, "part": part}, 1)
        except UnavailableError:
            up = False
        families["store_up"].add_metric([], up)
        yield from families.values()

    def _faults(self) -> dict[tuple[str, str], str]:
        any_product = None if self.snapshot.problem else next(iter(self.snapshot.products.values()), None)
        faults = any_product.watch(lambda connection, _: feeds.read_faults(connection)) if any_product else {}
        return {key: fault for key, fault in faults.items() if key[0] in self.snapshot.configured}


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
    aside = Counter(each.source for each in product.watch(held.summarise_held))
    for feed in product.watch(feeds.read_health, product.description):
        labels = {"source": feed.source}
        yield Reading("held", aside[feed.source], labels)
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
    tallies = domain_tallies(variable, Span(since, None))
    if variable.label:
        tallies = _thinned(tallies, variable.product.description.leads)
    for row in score_rows(variable, tallies, variable.settings.units):
        lead = {"lead_hours": str(row["lead_hours"])} | variable.label
        yield Reading("rolling_crps", row["crps"], {"method": row["method"], "kind": row["kind"], **lead})
        if row["kind"] == "expert" and row["crps"] > 0:
            yield Reading("rolling_crps_ratio", row["blend_crps"] / row["crps"], {"expert": row["method"], **lead})


def _thinned(tallies: LeadSums, leads: tuple[int, ...]) -> LeadSums:
    """The first lead and every n-th. Nine variables at every hour of a week would make some 18,000 series."""
    step = math.ceil(len(leads) / _LEADS_SHOWN)
    shown = np.isin(tallies.leads, [leads[0], *leads[step - 1 :: step]])
    return LeadSums(tallies.leads[shown], tallies.sums[shown])
