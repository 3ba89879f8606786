"""Starts a product anew under its own name, when what it has learned does not carry over a change.

What it was lives on under another name as its predecessor, and is served in its place until the new one has caught up.
"""

from sqlalchemy import ColumnElement, Connection, Text, cast, literal, select

from adaweather.config.source import TRUTH
from adaweather.store import products, runs, schema
from adaweather.store.addresses import EXPIRED
from adaweather.store.products import FORMER
from adaweather.times import now

_PRODUCT_TABLES = (
    schema.inputs,
    schema.revisions,
    schema.rounds,
    schema.scores,
    schema.states,
    schema.seen,
    schema.held,
)
"""The rows of these tables follow a product when it is renamed."""


def begin_rebuild(connection: Connection, name: str, *, keeps_inputs: bool) -> None:
    """Leaves the product with no run and no learned state. Without `keeps_inputs`, its sources are read again."""
    former = _retire(connection, name)
    if keeps_inputs:
        _hand_down_inputs(connection, former, name)
    has_runs = runs.run_span(connection, former) is not None
    products.renew_identity(
        connection,
        name,
        predecessor=former if has_runs else None,
        known_until=None,
        has_newer_truth=False,
        kept_from=None,
        rounds_forgotten=None,
        rank_sums=None,
    )


def _hand_down_inputs(connection: Connection, former: str, name: str) -> None:
    """Copies the catalogue's rows, and no array. Each forecast is pending again, so that its run is issued again."""
    table = schema.inputs
    has_expired = cast(table.c.address, Text).contains(f'"{EXPIRED}"')
    changes: dict[str, ColumnElement] = {"product": literal(name), "pending": table.c.source != TRUTH}
    rows = select(*(changes.get(column.name, column) for column in table.c)).filter_by(product=former)
    connection.execute(table.insert().from_select(table.c.keys(), rows.where(~has_expired)))
    # What has expired may still be at the sources. All else stays seen, with its corrections and withdrawals.
    expired_times = select(table.c.time).filter_by(product=former).where(has_expired)
    seen = schema.seen
    is_to_be_read_again = (seen.c.source != TRUTH) & seen.c.time.in_(expired_times)
    connection.execute(seen.update().filter_by(product=former).where(~is_to_be_read_again).values(product=name))


def abandon_rebuild(connection: Connection, name: str, predecessor: str) -> None:
    """Makes the product again what it was. The attempt stays beside it, since it may hold uploads."""
    _retire(connection, name)
    row = _product_row(connection, predecessor)
    connection.execute(schema.products.delete().filter_by(name=predecessor))
    _move_rows(connection, predecessor, name)
    restored = {column: value for column, value in row.items() if column not in ("name", "generation", "identity")}
    products.renew_identity(connection, name, **restored)


def is_ready_to_take_over(connection: Connection, name: str) -> bool:
    """A rebuilt product takes over once its newest run is as new as its predecessor's."""
    predecessor = products.read_product_state(connection, name).predecessor
    if not predecessor:
        return False
    old_span = runs.run_span(connection, predecessor)
    if not old_span:
        return True
    new_span = runs.run_span(connection, name)
    return new_span is not None and new_span[1] >= old_span[1]


def take_over(connection: Connection, name: str) -> None:
    generation = products.read_product_state(connection, name).generation
    products.change_product(connection, name, generation, predecessor=None)


def _retire(connection: Connection, name: str) -> str:
    """Moves all that a product has to a new one that is named for this millisecond, and returns that name."""
    time = now()
    former = f"{name}{FORMER}{time:%Y%m%dT%H%M%S}.{time.microsecond // 1000:03}"
    connection.execute(schema.products.insert(), _product_row(connection, name) | {"name": former, "predecessor": None})
    _move_rows(connection, name, former)
    return former


def _product_row(connection: Connection, name: str) -> dict[str, object]:
    return connection.execute(select(schema.products).filter_by(name=name)).one()._asdict()


def _move_rows(connection: Connection, old: str, new: str) -> None:
    for table in _PRODUCT_TABLES:
        connection.execute(table.update().filter_by(product=old).values(product=new))
