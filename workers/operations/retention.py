"""Decides what a product no longer needs, and takes it out of the database.

Age is counted back from how far the product has come, not from today. A replayed archive therefore keeps its
last months, and nothing expires while the truth or the forecasts are stuck.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, Text, cast, exists, func, select

from adaweather.config.operations import RetentionSettings
from adaweather.config.source import TRUTH
from adaweather.store import history, ledger, products, runs, schema
from adaweather.store.addresses import Address
from adaweather.store.references import change_addresses
from adaweather.store.schema import inputs, jobs, revisions, rounds, seen
from adaweather.times import now, start_of_day, to_hours
from workers.operations.folding import fold_scores
from workers.operations.references import GROUP_SUFFIX


@dataclass
class Expiry:
    rounds_closed: int = 0
    fields_dropped: int = 0
    runs_dropped: int = 0
    refreshes_dropped: int = 0
    uploads_forgotten: int = 0
    kept_from: datetime | None = None
    """If it has moved on."""


def expire(connection: Connection, product: str, settings: RetentionSettings) -> Expiry:
    expiry = Expiry()
    product_state, span = products.read_product_state(connection, product), runs.run_span(connection, product)
    if span and product_state.known_until:
        present = min(now(), span[1], product_state.known_until)
        expiry.rounds_closed = _close_rounds(connection, product, _before(present, settings.corrections))
        needed = _oldest_needed_run(connection, product, span[1])

        def cutoff(*periods: timedelta | None) -> datetime | None:
            given = [period for period in periods if period is not None]
            return min(needed, _before(present, min(given))) if given else None

        if time := cutoff(settings.runs, settings.history):
            expiry.runs_dropped = _drop_runs(connection, product, time)
        if time := cutoff(settings.members, settings.runs, settings.history):
            expiry.fields_dropped = _drop_members(connection, product, time)
        if time := cutoff(settings.history):
            expiry.kept_from = _forget(connection, product, start_of_day(time))
        if settings.refreshes is not None:
            time = _before(min(now(), product_state.known_until), settings.refreshes)
            expiry.refreshes_dropped = _drop_refreshes(connection, product, time)
    if expiry != Expiry():
        # Work that was planned before this must plan again.
        products.change_product(connection, product, product_state.generation)
    expiry.uploads_forgotten = _forget_uploads(connection, product, _before(now(), settings.uploads))
    return expiry


def _before(time: datetime, period: timedelta) -> datetime:
    return time - min(period, timedelta(days=365_000))


def _close_rounds(connection: Connection, product: str, cutoff: datetime) -> int:
    """Those of a run with news stay open, since their truth may be here and not yet learned."""
    closed, changed = 0, []
    for run in ledger.read_rounds(connection, product, rounds.c.open, rounds.c.news == 0, rounds.c.init_time < cutoff):
        due = (run.valid_hours <= to_hours(cutoff - datetime.resolution)) & ~run.rounds["closed"]
        run.rounds["closed"] |= due
        closed += int(due.sum())
        changed += [run] if due.any() else []
    ledger.write_rounds(connection, product, changed)
    return closed


def _oldest_needed_run(connection: Connection, product: str, newest: datetime) -> datetime:
    """The first that has an open round or a forecast yet to be blended."""
    queries = (
        select(func.min(rounds.c.init_time)).filter_by(product=product, open=True),
        select(func.min(inputs.c.time)).filter_by(product=product, pending=True),
    )
    return min(connection.scalar(query) or newest for query in queries)


def _drop_members(connection: Connection, product: str, cutoff: datetime) -> int:
    """Their rows stay, which say that they have expired. Returns how many leads they had."""
    old = revisions.c.init_time < cutoff, _has_arrays(revisions.c.inputs)
    change_addresses(connection, product, revisions.c.inputs, Address.expired, *old)
    unneeded = inputs.c.source != TRUTH, _is_followed_by(cutoff), _has_arrays(inputs.c.address)
    dropped = change_addresses(connection, product, inputs.c.address, Address.expired, *unneeded)
    return sum(len(address.leads) for address in dropped)


def _is_followed_by(cutoff: datetime) -> ColumnElement[bool]:
    """Whether an input has a successor by then. The last one may yet stand in for a run that its expert misses."""
    later = inputs.alias()
    same = (later.c[name] == inputs.c[name] for name in ("product", "source", "variable"))
    return (inputs.c.time < cutoff) & exists().where(*same, later.c.time > inputs.c.time, later.c.time <= cutoff)


def _drop_runs(connection: Connection, product: str, cutoff: datetime) -> int:
    """The ledger stays, with the scores of the domain and of its places."""
    old = rounds.c.init_time < cutoff, _has_arrays(rounds.c.scored)
    change_addresses(connection, product, rounds.c.scored, Address.expired, *old)
    before = runs.count_runs(connection, product)
    connection.execute(revisions.delete().filter_by(product=product).where(revisions.c.init_time < cutoff))
    return before - runs.count_runs(connection, product)


def _drop_refreshes(connection: Connection, product: str, cutoff: datetime) -> int:
    """Those that a later revision has replaced, and that are scored as far as they will be."""
    later, own = revisions.alias(), ("product", "variable", "init_time")
    is_replaced = exists().where(
        *(later.c[name] == revisions.c[name] for name in own),
        later.c.number > revisions.c.number,
        later.c.withdrawn.is_not(True),
    )
    query = select(revisions.c.variable, revisions.c.init_time, revisions.c.number).filter_by(product=product)
    replaced = connection.execute(query.where(revisions.c.refreshed, revisions.c.as_of <= cutoff, is_replaced))
    awaiting = {
        run.key
        for run in ledger.read_rounds(connection, product, rounds.c.open, rounds.c.refresh > 0)
        if run.news or not (run.rounds["closed"] | (run.rounds["truth"] != 0)).all()
    }
    dropped = {tuple(key) for key in replaced} - awaiting
    for variable, init_time, number in dropped:
        key = {"product": product, "variable": variable, "init_time": init_time}
        connection.execute(revisions.delete().filter_by(**key, number=number))
        connection.execute(rounds.delete().filter_by(**key, refresh=number))
    return len({key[1:] for key in dropped})


def _forget(connection: Connection, product: str, cutoff: datetime) -> datetime | None:
    """Leave only sums of what came before `cutoff`. Returns it, if any run did."""
    old = rounds.delete().filter_by(product=product).where(rounds.c.init_time < cutoff)
    forgotten = connection.execute(old.returning(rounds.c.learned, rounds.c.refresh)).all()
    if forgotten:
        fold_scores(connection, product, cutoff)
        learned = sum(row.learned for row in forgotten if not row.refresh)
        in_all = func.coalesce(schema.products.c.rounds_forgotten, 0) + learned
        statement = schema.products.update().filter_by(name=product)
        connection.execute(statement.values(kept_from=cutoff, rounds_forgotten=in_all))
    if kept_from := history.kept_from(connection, product):
        connection.execute(inputs.delete().filter_by(product=product, pending=False).where(_is_followed_by(kept_from)))
        connection.execute(seen.delete().filter_by(product=product).where(seen.c.time < kept_from))
    return cutoff if forgotten else None


def _has_arrays(column: ColumnElement) -> ColumnElement[bool]:
    return cast(column, Text).contains(GROUP_SUFFIX)


def _forget_uploads(connection: Connection, product: str, cutoff: datetime) -> int:
    ended = jobs.c.state.in_(("done", "failed"))
    statement = jobs.delete().filter_by(product=product, kind="upload").where(ended, jobs.c.updated_at < cutoff)
    return connection.execute(statement).rowcount
