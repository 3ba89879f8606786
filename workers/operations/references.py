"""What the database points to in the array store. An item is a Zarr group, a network's weights or an upload."""

from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import JSON, Column, ColumnElement, Connection, bindparam, literal_column, select, text

from adaweather.store import products
from adaweather.store.addresses import EXPIRED, Address
from adaweather.store.objects import Objects
from adaweather.store.schema import inputs, jobs, networks, revisions, rounds, states
from adaweather.store.sizes import bytes_on_disk

FOLDERS = ("issued", "members", "networks", "scored", "state", "truth", "uploads")
"""Of a product. Whatever else lies in the array store is left alone."""
GROUP_SUFFIX = ".zarr"
# Only a revision's inputs name a network's output, and the members that a later delivery has replaced.
ADDRESS_COLUMNS = (inputs.c.address, revisions.c.address, revisions.c.inputs, rounds.c.scored, states.c.address)

_STREAMED = {"yield_per": 2000}


class Stored(NamedTuple):
    written_at: datetime
    size: int
    on_disk: int


def list_items(objects: Objects, product: str) -> dict[str, Stored]:
    """Those that are there, whether or not anything points to them."""
    found: dict[str, Stored] = {}
    for folder in FOLDERS:
        for item, own in groupby(objects.list(f"{product}/{folder}"), lambda entry: item_of(entry.key)):
            entries = list(own)
            time, size, on_disk = found.get(item, Stored(entries[0].written_at, 0, 0))
            time, size = max(time, *(each.written_at for each in entries)), size + sum(each.size for each in entries)
            found[item] = Stored(time, size, on_disk + bytes_on_disk(entries))
    return found


def item_of(key: str) -> str:
    """The item that an object belongs to. An expert's own name may end like a group's."""
    path, suffix, _ = key.rpartition(f"{GROUP_SUFFIX}/")
    is_in_group = suffix and path.count("/") >= 2
    return path + GROUP_SUFFIX if is_in_group else key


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


def read_items(connection: Connection, product: str) -> set[str]:
    groups = {path for address in read_addresses(connection, product) for path in address.paths}
    return groups - {EXPIRED} | _files(connection, product)


def read_all_items(connection: Connection) -> set[str]:
    """Of a database in any format, since it is backed up before it is upgraded."""
    is_first_format = connection.exec_driver_sql("SELECT version FROM store_format").scalar() == 1
    names = products.read_generations(connection)
    if is_first_format:
        return _groups_of_format_1(connection).union(*(_files(connection, product) for product in names))
    return {item for product in names for item in read_items(connection, product)}


def _files(connection: Connection, product: str) -> set[str]:
    weights = connection.scalars(select(networks.c.path).filter_by(product=product)).all()
    waiting = select(jobs.c.arguments).filter_by(product=product, kind="upload").where(jobs.c.state != "done")
    return {*weights, *(arguments["key"] for arguments in connection.scalars(waiting))}


def _groups_of_format_1(connection: Connection) -> set[str]:
    columns = (select(text("array_row")).select_from(text(name)) for name in ("forecasts", "truths", "steps", "rounds"))
    places = {place for query in columns for place in connection.scalars(query) if place}
    blended = connection.scalars(select(literal_column("inputs", JSON)).select_from(text("steps")))
    places.update(place for each in blended for place in each.values())
    return {place.rpartition("#")[0] for place in places} - {EXPIRED}
