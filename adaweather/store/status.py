"""What an operator wants to know of a product at a glance."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection

from adaweather.store import feeds, jobs, ledger, products, registry, runs
from adaweather.store.feeds import FeedHealth
from adaweather.store.jobs import Job
from adaweather.tally import add_tallies, blend_sums


@dataclass(frozen=True)
class ProductStatus:
    product: str
    method: str
    simulated: bool
    runs: int
    newest_run: datetime | None
    rounds_learned: int
    wild_observations: int
    network: int | None
    feeds: list[FeedHealth]
    jobs: list[Job]
    """Those that are not done."""

    @property
    def needs_attention(self) -> bool:
        return any(feed.reason for feed in self.feeds) or any(job.state == "failed" for job in self.jobs)


def read_status(connection: Connection, product: str) -> ProductStatus:
    description = products.read_description(connection, product)
    span, network = runs.run_span(connection, product), registry.active_network(connection, product)
    tally = add_tallies(ledger.domain_tallies(connection, product, None, None).values())
    return ProductStatus(
        product=product,
        method=description.method,
        simulated=description.simulated,
        runs=runs.count_runs(connection, product),
        newest_run=span[1] if span else None,
        rounds_learned=ledger.count_learned(connection, product),
        wild_observations=int(blend_sums(tally).wild),
        network=network.number if network else None,
        feeds=feeds.read_health(connection, product, description),
        jobs=jobs.unfinished_jobs(connection, product),
    )
