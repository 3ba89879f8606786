"""What the database points to in the array store. An item is a Zarr group, a network's weights or an upload."""

from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from sqlalchemy import JSON, Connection, literal_column, select, text

from adaweather.store import products
from adaweather.store.addresses import EXPIRED
from adaweather.store.objects import Objects
from adaweather.store.references import read_addresses
from adaweather.store.schema import jobs, networks
from adaweather.store.sizes import bytes_on_disk

FOLDERS = ("issued", "members", "networks", "scored", "state", "truth", "uploads")
"""These are the folders of a product. Whatever else lies in the array store is left alone."""
GROUP_SUFFIX = ".zarr"


class Stored(NamedTuple):
    written_at: datetime
    size: int
    on_disk: int
    """This is the size in whole blocks of a file system."""


def list_items(objects: Objects, product: str) -> dict[str, Stored]:
    """The items that are in the array store, whether or not anything points to them."""
    items: dict[str, Stored] = {}
    for folder in FOLDERS:
        # A large store has millions of objects, so each item is summed up as the listing passes it.
        for item, neighbours in groupby(objects.list(f"{product}/{folder}"), lambda entry: item_of(entry.key)):
            entries = list(neighbours)
            so_far = items.get(item, Stored(entries[0].written_at, 0, 0))
            items[item] = Stored(
                written_at=max(so_far.written_at, *(entry.written_at for entry in entries)),
                size=so_far.size + sum(entry.size for entry in entries),
                on_disk=so_far.on_disk + bytes_on_disk(entries),
            )
    return items


def item_of(key: str) -> str:
    """The item that an object belongs to. An expert's own name may end like a group's."""
    path, suffix, _ = key.rpartition(f"{GROUP_SUFFIX}/")
    is_in_group = suffix and path.count("/") >= 2
    return path + GROUP_SUFFIX if is_in_group else key


def read_items(connection: Connection, product: str) -> set[str]:
    """The items that a product points to. What it was before a rebuild counts too, as that lies in the same folder."""
    stored_names = products.read_generations(connection)
    names = [name for name in stored_names if name == product or name.startswith(product + products.FORMER)]
    groups = {path for name in names for address in read_addresses(connection, name) for path in address.paths}
    return groups - {EXPIRED} | _files(connection, product)


def read_all_items(connection: Connection) -> set[str]:
    """The items of all products. The database may have any format, since it is backed up before it is upgraded."""
    is_first_format = connection.exec_driver_sql("SELECT version FROM store_format").scalar() == 1
    names = products.read_generations(connection)
    if is_first_format:
        return _groups_of_format_1(connection).union(*(_files(connection, product) for product in names))
    return {item for product in names for item in read_items(connection, product)}


def _files(connection: Connection, product: str) -> set[str]:
    """The items that are no groups: networks' weights, and uploads that are yet to be taken in."""
    weights = connection.scalars(select(networks.c.path).filter_by(product=product)).all()
    waiting = select(jobs.c.arguments).filter_by(product=product, kind="upload").where(jobs.c.state != "done")
    return {*weights, *(arguments["key"] for arguments in connection.scalars(waiting))}


def _groups_of_format_1(connection: Connection) -> set[str]:
    """Format 1 named each row as `path#row`."""
    columns = (select(text("array_row")).select_from(text(name)) for name in ("forecasts", "truths", "steps", "rounds"))
    places = {place for query in columns for place in connection.scalars(query) if place}
    blended = connection.scalars(select(literal_column("inputs", JSON)).select_from(text("steps")))
    places.update(place for by_expert in blended for place in by_expert.values())
    return {place.rpartition("#")[0] for place in places} - {EXPIRED}
