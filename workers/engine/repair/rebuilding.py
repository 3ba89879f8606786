"""Starts a product anew under its own name, when its method or grid has changed.

What it was lives on under another name, and is served in its place until the new one has caught up.
"""

from sqlalchemy import ColumnElement, Connection, Text, cast, literal, select

from adaweather.config.source import TRUTH
from adaweather.store import products, runs, schema
from adaweather.store.addresses import EXPIRED
from adaweather.store.products import FORMER
from adaweather.times import now

_OWN_TABLES = (schema.inputs, schema.revisions, schema.rounds, schema.scores, schema.states, schema.seen, schema.held)


def begin_rebuild(connection: Connection, name: str, *, keeps_inputs: bool) -> None:
    """Leaves the product with no run and no state. Without `keeps_inputs`, its sources are read again."""
    former = _retire(connection, name)
    if keeps_inputs:
        table = schema.inputs
        has_expired = cast(table.c.address, Text).contains(f'"{EXPIRED}"')
        changes: dict[str, ColumnElement] = {"product": literal(name), "pending": table.c.source != TRUTH}
        rows = select(*(changes.get(column.name, column) for column in table.c)).filter_by(product=former)
        connection.execute(table.insert().from_select(table.c.keys(), rows.where(~has_expired)))
        # What has expired may still be at the sources. All else stays seen, with its corrections and withdrawals.
        expired = select(table.c.time).filter_by(product=former).where(has_expired)
        seen = schema.seen
        unread = (seen.c.source != TRUTH) & seen.c.time.in_(expired)
        connection.execute(seen.update().filter_by(product=former).where(~unread).values(product=name))
    fresh = {
        "known_until": None,
        "has_newer_truth": False,
        "kept_from": None,
        "rounds_forgotten": None,
        "rank_sums": None,
    }
    predecessor = former if runs.run_span(connection, former) else None
    products.renew_identity(connection, name, predecessor=predecessor, **fresh)


def abandon_rebuild(connection: Connection, name: str, predecessor: str) -> None:
    """The product is again what it was. The attempt stays beside it, since it may hold uploads."""
    _retire(connection, name)
    row = connection.execute(select(schema.products).filter_by(name=predecessor)).one()._asdict()
    connection.execute(schema.products.delete().filter_by(name=predecessor))
    _move_rows(connection, predecessor, name)
    products.renew_identity(
        connection, name, **{key: row[key] for key in row.keys() - {"name", "generation", "identity"}}
    )


def take_over(connection: Connection, name: str) -> None:
    products.change_product(
        connection, name, products.read_product_state(connection, name).generation, predecessor=None
    )


def is_ready_to_take_over(connection: Connection, name: str) -> bool:
    """Once its newest run is as new as its predecessor's."""
    if not (predecessor := products.read_product_state(connection, name).predecessor):
        return False
    own, theirs = runs.run_span(connection, name), runs.run_span(connection, predecessor)
    return not theirs or bool(own and own[1] >= theirs[1])


def _retire(connection: Connection, name: str) -> str:
    former = f"{name}{FORMER}{now():%Y%m%dT%H%M%S.%f}"[:-3]
    row = connection.execute(select(schema.products).filter_by(name=name)).one()._asdict()
    connection.execute(schema.products.insert(), row | {"name": former, "predecessor": None})
    _move_rows(connection, name, former)
    return former


def _move_rows(connection: Connection, old: str, new: str) -> None:
    for table in _OWN_TABLES:
        connection.execute(table.update().filter_by(product=old).values(product=new))
