"""Decides what a product no longer needs, and takes it out of the database.

Age is counted back from how far the product has come, not from today. A replayed archive therefore keeps its
last months, and nothing expires while the truth or the forecasts are stuck.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, Text, and_, bindparam, cast, func, select

from adaweather.config.operations import RetentionSettings
from adaweather.store import ledger, products, runs
from adaweather.store.schema import EXPIRED, forecasts, jobs, revisions, rounds, steps
from adaweather.times import now
from workers.operations.holdings import GROUP_SUFFIX


@dataclass
class Expiry:
    rounds_closed: int = 0
    fields_dropped: int = 0
    runs_dropped: int = 0
    uploads_forgotten: int = 0


def expire(connection: Connection, product: str, settings: RetentionSettings) -> Expiry:
    expiry = Expiry(uploads_forgotten=_forget_uploads(connection, product, _before(now(), settings.uploads)))
    standing, span = products.read_standing(connection, product), runs.run_span(connection, product)
    if span is None or standing.known_until is None:
        return expiry
    present = min(now(), span[1], standing.known_until)
    expiry.rounds_closed = _close_rounds(connection, product, _before(present, settings.corrections))
    needed = _oldest_needed_run(connection, product, span[1])
    if periods := [period for period in (settings.members, settings.runs) if period is not None]:
        expiry.fields_dropped = _drop_members(connection, product, min(needed, _before(present, min(periods))))
    if settings.runs is not None:
        expiry.runs_dropped = _drop_runs(connection, product, min(needed, _before(present, settings.runs)))
    if expiry.rounds_closed or expiry.fields_dropped or expiry.runs_dropped:
        # Work that was planned before this must plan again.
        products.change_product(connection, product, standing.generation)
    return expiry


def _before(time: datetime, period: timedelta) -> datetime:
    return time - min(period, timedelta(days=365_000))


def _close_rounds(connection: Connection, product: str, cutoff: datetime) -> int:
    """One whose truth is here, and not yet learned, stays open."""
    statement = rounds.update().filter_by(product=product, closed=False)
    statement = statement.where(rounds.c.valid_time < cutoff, ~ledger.has_new_truth())
    return connection.execute(statement.values(closed=True)).rowcount


def _oldest_needed_run(connection: Connection, product: str, newest: datetime) -> datetime:
    """The first that has an open round or a forecast yet to be blended."""
    queries = (
        select(func.min(rounds.c.init_time)).filter_by(product=product, closed=False),
        select(func.min(forecasts.c.init_time)).filter_by(product=product, pending=True),
    )
    return min(connection.scalar(query) or newest for query in queries)


def _drop_members(connection: Connection, product: str, cutoff: datetime) -> int:
    """Their digests stay, so that a source which offers them again changes nothing."""
    key = {name: steps.c[name] for name in ("init_time", "revision", "lead_hours")}
    query = select(*key.values(), steps.c.inputs).filter_by(product=product)
    query = query.where(steps.c.init_time < cutoff, cast(steps.c.inputs, Text).contains(GROUP_SUFFIX + "#"))
    changes = [
        {f"_{name}": getattr(row, name) for name in key} | {"inputs": dict.fromkeys(row.inputs, EXPIRED)}
        for row in connection.execute(query)
    ]
    if changes:
        one_step = steps.update().filter_by(product=product, **{name: bindparam(f"_{name}") for name in key})
        connection.execute(one_step, changes)
    old = and_(forecasts.c.product == product, forecasts.c.init_time < cutoff, forecasts.c.array_row != EXPIRED)
    return connection.execute(forecasts.update().where(old).values(array_row=EXPIRED)).rowcount


def _drop_runs(connection: Connection, product: str, cutoff: datetime) -> int:
    """The ledger stays, with the scores of the domain and of its places."""
    scored = (
        rounds.update().filter_by(product=product).where(rounds.c.init_time < cutoff, rounds.c.array_row != EXPIRED)
    )
    connection.execute(scored.values(array_row=EXPIRED))
    before = runs.count_runs(connection, product)
    for table in (steps, revisions):
        connection.execute(table.delete().filter_by(product=product).where(table.c.init_time < cutoff))
    return before - runs.count_runs(connection, product)


def _forget_uploads(connection: Connection, product: str, cutoff: datetime) -> int:
    ended = jobs.c.state.in_(("done", "failed"))
    statement = jobs.delete().filter_by(product=product, kind="upload").where(ended, jobs.c.updated_at < cutoff)
    return connection.execute(statement).rowcount
