"""What an operator wants to know of a product at a glance."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection

from adaweather.score_sums import add_score_sums, blend_sums
from adaweather.store import feeds, held, jobs, ledger, products, registry, runs, scores, stations
from adaweather.store.database import Database
from adaweather.store.feeds import FeedHealth
from adaweather.store.held import HeldSummary
from adaweather.store.jobs import Job
from adaweather.store.stations import StationHealth
from adaweather.times import now

_OVERDUE = timedelta(minutes=5)


@dataclass(frozen=True)
class ProductStatus:
    product: str
    method: str
    simulated: bool
    runs: int
    newest_run: datetime | None
    rounds_learned: int
    wild_observations: int
    """This counts the outliers. It has the name that `status --json` has always given them."""
    network: int | None
    feeds: list[FeedHealth]
    jobs: list[Job]
    """These are the jobs that are not done."""
    held: list[HeldSummary]
    damage: str | None
    undelivered: str | None
    is_rebuilding: bool
    stations: list[StationHealth]

    @property
    def unattended(self) -> bool:
        """Jobs have long been due, and no worker holds any."""
        due = [job.due_at for job in self.jobs if job.state != "failed"]
        return bool(due) and min(due) < now() - _OVERDUE and max(due) <= now()

    @property
    def needs_attention(self) -> bool:
        return (
            bool(self.held or self.damage or self.undelivered)
            or any(job.state == "failed" for job in self.jobs)
            or any(feed.reason for feed in self.feeds)
            or any(station.needs_attention for station in self.stations)
            or self.unattended
        )


def read_statuses(database: Database) -> list[ProductStatus]:
    """The status of every stored product. A store that does not exist has none, and is not created."""
    if database.format_version() is None:
        return []
    database.prepare()
    with database.read() as connection:
        return [_read_status(connection, name) for name in products.read_generations(connection)]


def read_set_aside(database: Database) -> dict[str, str]:
    """The products that the service could not start, each with the reason."""
    if database.format_version() is None:
        return {}
    with database.read() as connection:
        return {name: fault for (name, part), fault in feeds.read_faults(connection).items() if part == "configuration"}


def _read_status(connection: Connection, product: str) -> ProductStatus:
    description = products.read_description(connection, product)
    span = runs.run_span(connection, product)
    network = registry.active_network(connection, product)
    faults = feeds.read_faults(connection)
    return ProductStatus(
        product=product,
        method=description.method,
        simulated=description.simulated,
        runs=runs.count_runs(connection, product),
        newest_run=span[1] if span else None,
        rounds_learned=ledger.count_learned(connection, product),
        wild_observations=_count_outliers(connection, product, description.variables),
        network=network.number if network else None,
        feeds=feeds.read_health(connection, product, description),
        jobs=jobs.unfinished_jobs(connection, product),
        held=held.summarise_held(connection, product),
        damage=faults.get((product, "arrays")),
        undelivered=faults.get((product, "deliveries")),
        is_rebuilding=bool(products.read_product_state(connection, product).predecessor),
        stations=stations.read_health(connection, product),
    )


def _count_outliers(connection: Connection, product: str, variables: Iterable[str]) -> int:
    outliers = 0
    for variable in variables:
        by_lead = scores.read_score_sums(connection, product, variable, scores.DOMAIN, None, None)
        outliers += int(blend_sums(add_score_sums(by_lead.values())).outliers)
    return outliers
