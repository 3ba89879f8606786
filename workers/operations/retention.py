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
    """This is set only if the start of the kept history has moved on."""


def expire(connection: Connection, product: str, settings: RetentionSettings) -> Expiry:
    """Apply the settings to the database. The arrays that it lets go of are left for `prune` to delete."""
    expiry = Expiry()
    product_state = products.read_product_state(connection, product)
    span = runs.run_span(connection, product)
    if span and product_state.known_until:
        expiry = _expire_runs(connection, product, settings, span[1], product_state.known_until)
    if expiry != Expiry():
        # Work that was planned before this must plan again.
        products.change_product(connection, product, product_state.generation)
    expiry.uploads_forgotten = _forget_uploads(connection, product, _before(now(), settings.uploads))
    return expiry


def _expire_runs(
    connection: Connection, product: str, settings: RetentionSettings, newest_run: datetime, known_until: datetime
) -> Expiry:
    expiry = Expiry()
    present = min(now(), newest_run, known_until)
    expiry.rounds_closed = _close_rounds(connection, product, _before(present, settings.corrections))
    oldest_needed = _oldest_needed_run(connection, product, newest_run)

    def cutoff(period: timedelta) -> datetime:
        return min(oldest_needed, _before(present, period))

    # Runs cannot outlast the history, nor members their runs.
    runs_kept = _shortest(settings.runs, settings.history)
    members_kept = _shortest(settings.members, runs_kept)
    if runs_kept is not None:
        expiry.runs_dropped = _drop_runs(connection, product, cutoff(runs_kept))
    if members_kept is not None:
        expiry.fields_dropped = _drop_members(connection, product, cutoff(members_kept))
    if settings.history is not None:
        expiry.kept_from = _forget(connection, product, start_of_day(cutoff(settings.history)))
    if settings.refreshes is not None:
        refreshed_before = _before(min(now(), known_until), settings.refreshes)
        expiry.refreshes_dropped = _drop_refreshes(connection, product, refreshed_before)
    return expiry


def _shortest(*periods: timedelta | None) -> timedelta | None:
    """None stands for ever."""
    return min((period for period in periods if period is not None), default=None)


def _before(time: datetime, period: timedelta) -> datetime:
    """A period is cut to a thousand years, since no time can lie before the year 1."""
    return time - min(period, timedelta(days=365_000))


def _close_rounds(connection: Connection, product: str, cutoff: datetime) -> int:
    """Close the rounds that are valid before `cutoff`, and count them.

    The rounds of a run with news stay open, since their truth may be here and not yet learned.
    """
    last_hour = to_hours(cutoff - datetime.resolution)
    closed = 0
    changed = []
    for run in ledger.read_rounds(connection, product, rounds.c.open, rounds.c.news == 0, rounds.c.init_time < cutoff):
        due = (run.valid_hours <= last_hour) & ~run.rounds["closed"]
        if due.any():
            run.rounds["closed"] |= due
            closed += int(due.sum())
            changed.append(run)
    ledger.write_rounds(connection, product, changed)
    return closed


def _oldest_needed_run(connection: Connection, product: str, newest: datetime) -> datetime:
    """The first run that has an open round or a forecast yet to be blended, or else the newest."""
    queries = (
        select(func.min(rounds.c.init_time)).filter_by(product=product, open=True),
        select(func.min(inputs.c.time)).filter_by(product=product, pending=True),
    )
    return min(connection.scalar(query) or newest for query in queries)


def _drop_members(connection: Connection, product: str, cutoff: datetime) -> int:
    """Mark the members before `cutoff` as expired, and count their leads. Their rows in the database stay."""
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
    """Delete the runs before `cutoff`, and count them. The ledger and the scores of the domain and places stay."""
    old = rounds.c.init_time < cutoff, _has_arrays(rounds.c.scored)
    change_addresses(connection, product, rounds.c.scored, Address.expired, *old)
    before = runs.count_runs(connection, product)
    connection.execute(revisions.delete().filter_by(product=product).where(revisions.c.init_time < cutoff))
    return before - runs.count_runs(connection, product)


def _drop_refreshes(connection: Connection, product: str, cutoff: datetime) -> int:
    """Delete and count the refreshed revisions that a later one has replaced, once they are scored as far as can be."""
    later = revisions.alias()
    is_replaced = exists().where(
        *(later.c[name] == revisions.c[name] for name in ("product", "variable", "init_time")),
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
    return len({(init_time, number) for _, init_time, number in dropped})


def _forget(connection: Connection, product: str, cutoff: datetime) -> datetime | None:
    """Leave only sums of what came before `cutoff`. Return `cutoff` if there was any such run, and otherwise None."""
    old = rounds.delete().filter_by(product=product).where(rounds.c.init_time < cutoff)
    forgotten = connection.execute(old.returning(rounds.c.learned, rounds.c.refresh)).all()
    if forgotten:
        fold_scores(connection, product, cutoff)
        learned = sum(row.learned for row in forgotten if not row.refresh)
        in_all = func.coalesce(schema.products.c.rounds_forgotten, 0) + learned
        statement = schema.products.update().filter_by(name=product)
        connection.execute(statement.values(kept_from=cutoff, rounds_forgotten=in_all))
    kept_from = history.kept_from(connection, product)
    if kept_from:
        connection.execute(inputs.delete().filter_by(product=product, pending=False).where(_is_followed_by(kept_from)))
        connection.execute(seen.delete().filter_by(product=product).where(seen.c.time < kept_from))
    return cutoff if forgotten else None


def _has_arrays(column: ColumnElement) -> ColumnElement[bool]:
    """Whether an address still points to a group. This spares reading the rows that have expired already."""
    return cast(column, Text).contains(GROUP_SUFFIX)


def _forget_uploads(connection: Connection, product: str, cutoff: datetime) -> int:
    ended = jobs.c.state.in_(("done", "failed"))
    statement = jobs.delete().filter_by(product=product, kind="upload").where(ended, jobs.c.updated_at < cutoff)
    return connection.execute(statement).rowcount
