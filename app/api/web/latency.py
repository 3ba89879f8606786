"""How long requests take."""

import os
from functools import cache

from prometheus_client import CollectorRegistry, Histogram
from prometheus_client.multiprocess import MultiProcessCollector

_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Latency:
    """Each process counts its own requests, under a label of its own."""

    def __init__(self) -> None:
        self._histogram = Histogram(
            "adaweather_request_seconds",
            "The time to answer a request.",
            ("route", "status", "process"),
            buckets=_BUCKETS,
            registry=None,
        )
        self._series = cache(lambda route, status: self._histogram.labels(route, status, os.getpid()))

    def observe(self, route: str, status: int, seconds: float) -> None:
        self._series(route, status).observe(seconds)

    def add_to(self, registry: CollectorRegistry) -> None:
        """Several processes count in the files of one folder, so that each can report them all."""
        registry.register(MultiProcessCollector(None) if "PROMETHEUS_MULTIPROC_DIR" in os.environ else self._histogram)
