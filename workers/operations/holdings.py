"""What the database points to in the array store. A holding is a Zarr group, a network's weights or an upload."""

from collections.abc import Iterator

from sqlalchemy import Connection, select

from adaweather.store import products
from adaweather.store.arrays import ArrayRow
from adaweather.store.schema import EXPIRED, forecasts, jobs, networks, rounds, steps, truths

FOLDERS = ("issued", "members", "networks", "scored", "truth", "uploads")
"""Of a product. Whatever else lies in the array store is left alone."""
GROUP_SUFFIX = ".zarr"

_STREAMED = {"yield_per": 2000}


def holding_of(key: str) -> str:
    """The holding that an object belongs to. An expert's own name may end like a group's."""
    path, suffix, _ = key.rpartition(f"{GROUP_SUFFIX}/")
    is_in_group = suffix and path.count("/") >= 2
    return path + GROUP_SUFFIX if is_in_group else key


def read_holdings(connection: Connection, product: str) -> set[str]:
    groups = {ArrayRow.parse(address).path for address in _addresses(connection, product) if address != EXPIRED}
    weights = connection.scalars(select(networks.c.path).filter_by(product=product)).all()
    waiting = select(jobs.c.arguments).filter_by(product=product, kind="upload").where(jobs.c.state != "done")
    return {*groups, *weights, *(arguments["key"] for arguments in connection.scalars(waiting))}


def read_all_holdings(connection: Connection) -> set[str]:
    return {name for product in products.read_generations(connection) for name in read_holdings(connection, product)}


def _addresses(connection: Connection, product: str) -> Iterator[str]:
    for table in (forecasts, truths, steps, rounds):
        query = select(table.c.array_row).filter_by(product=product).where(table.c.array_row.is_not(None))
        yield from connection.scalars(query, execution_options=_STREAMED)
    # Only these name a network's output, and the members that a later delivery has replaced.
    for inputs in connection.scalars(select(steps.c.inputs).filter_by(product=product), execution_options=_STREAMED):
        yield from inputs.values()
