"""Every address that the database holds of a product."""

from collections.abc import Callable, Iterator
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, bindparam, select

from adaweather.store.addresses import Address
from adaweather.store.schema import held, inputs, revisions, rounds, states

# Only a revision's inputs name a network's output, and the members that a later delivery has replaced.
ADDRESS_COLUMNS = (
    inputs.c.address,
    revisions.c.address,
    revisions.c.inputs,
    rounds.c.scored,
    states.c.address,
    held.c.address,
)

_STREAMED = {"yield_per": 2000}


def read_addresses(connection: Connection, product: str) -> Iterator[Address]:
    for column in ADDRESS_COLUMNS:
        query = select(column).filter_by(product=product).order_by(*column.table.primary_key)
        for value in connection.scalars(query, execution_options=_STREAMED):
            yield from (
                [value] if isinstance(value, Address) else (Address.from_json(each) for _, each in value.values())
            )


def change_addresses(
    connection: Connection,
    product: str,
    column: Column,
    change: Callable[[Address], Address],
    *only: ColumnElement[bool],
) -> list[Any]:
    """Rewrite one of `ADDRESS_COLUMNS`. Returns the values that have changed, as they were."""

    def changed(value: Any) -> Any:
        if isinstance(value, Address):
            return change(value)
        old = {name: Address.from_json(address) for name, (_, address) in value.items()}
        new = {name: change(address) for name, address in old.items()}
        return value if new == old else {name: (value[name][0], address.to_json()) for name, address in new.items()}

    table, names = column.table, [f"_{each.name}" for each in column.table.primary_key]
    rows = connection.execute(select(column, *table.primary_key).filter_by(product=product).where(*only)).all()
    changes = [(old, new, key) for old, *key in rows if (new := changed(old)) != old]
    if changes:
        one_row = table.update().where(*(each == bindparam(f"_{each.name}") for each in table.primary_key))
        connection.execute(
            one_row, [dict(zip(names, key, strict=True)) | {column.name: new} for _, new, key in changes]
        )
    return [old for old, _, _ in changes]
