"""Questions that only the API asks of the ledger and the queue."""

from datetime import datetime

from sqlalchemy import Connection, select

from adaweather.store.arrays import ArrayRow
from adaweather.store.database import between
from adaweather.store.schema import jobs, rounds


def scored_rows(
    connection: Connection, product: str, since: datetime | None, until: datetime | None, limit: int
) -> list[tuple[int, ArrayRow]]:
    """The lead and the row of up to `limit` learned rounds of the runs in a span."""
    query = select(rounds.c.lead_hours, rounds.c.array_row).filter_by(product=product)
    query = query.where(rounds.c.tally.is_not(None), *between(rounds.c.init_time, since, until))
    return [(lead, ArrayRow.parse(address)) for lead, address in connection.execute(query.limit(limit))]


def newest_scored_run(connection: Connection, product: str) -> datetime | None:
    query = select(rounds.c.init_time).filter_by(product=product).where(rounds.c.tally.is_not(None))
    return connection.scalar(query.order_by(rounds.c.init_time.desc()).limit(1))


def latest_job_seconds(connection: Connection, product: str) -> dict[str, float]:
    """By kind, how long the latest attempt took."""
    query = select(jobs.c.kind, jobs.c.seconds).filter_by(product=product).where(jobs.c.seconds.is_not(None))
    return {row.kind: row.seconds for row in connection.execute(query.order_by(jobs.c.updated_at))}
