"""Every address that the database holds of a product."""

from collections.abc import Callable, Iterator
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, bindparam, select

from adaweather.store.addresses import Address
from adaweather.store.schema import held, inputs, revisions, rounds, states

ADDRESS_COLUMNS = (
    inputs.c.address,
    revisions.c.address,
    revisions.c.inputs,
    rounds.c.scored,
    states.c.address,
    held.c.address,
)
"""Each of these holds one address, but for `revisions.c.inputs`, which holds an init hour and an address by expert.

Only that column points to a network's output, and to the members that a later delivery has replaced.
"""

_STREAMED = {"yield_per": 2000}


def read_addresses(connection: Connection, product: str) -> Iterator[Address]:
    for column in ADDRESS_COLUMNS:
        query = select(column).filter_by(product=product).order_by(*column.table.primary_key)
        for value in connection.scalars(query, execution_options=_STREAMED):
            if isinstance(value, Address):
                yield value
            else:
                yield from (Address.from_json(address) for _, address in value.values())


def change_addresses(
    connection: Connection,
    product: str,
    column: Column,
    change: Callable[[Address], Address],
    *only: ColumnElement[bool],
) -> list[Any]:
    """Apply `change` to one of `ADDRESS_COLUMNS`, in the rows that meet `only`. Return the values that it replaced."""
    table = column.table
    rows = connection.execute(select(column, *table.primary_key).filter_by(product=product).where(*only)).all()
    # SQLAlchemy keeps the columns' own names for the values that an update sets.
    key_names = [f"_{key_column.name}" for key_column in table.primary_key]
    replaced = []
    updates = []
    for old, *key in rows:
        new = change(old) if isinstance(old, Address) else _change_inputs(old, change)
        if new != old:
            replaced.append(old)
            updates.append(dict(zip(key_names, key, strict=True)) | {column.name: new})
    if updates:
        is_that_row = [key_column == bindparam(f"_{key_column.name}") for key_column in table.primary_key]
        connection.execute(table.update().where(*is_that_row), updates)
    return replaced


def _change_inputs(stored: dict[str, Any], change: Callable[[Address], Address]) -> dict[str, Any]:
    """Change the inputs of a revision. An entry whose address stays is kept as it was read, and so compares equal."""
    changed = dict(stored)
    for expert, (init_hour, segments) in stored.items():
        old = Address.from_json(segments)
        new = change(old)
        if new != old:
            changed[expert] = init_hour, new.to_json()
    return changed
