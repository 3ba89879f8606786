"""Where the learned state lies, by variable and cycle.

A row is one lead. It has the method's arrays, `rounds_learned`, and each cell's score sums over all history. Its
group's attributes `method`, `method_version`, `experts`, `variables`, `predictors` and `cells` say what wrote it.
"""

from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Connection, select

from adaweather.store.addresses import Address
from adaweather.store.database import upsert
from adaweather.store.schema import states


class StateKey(NamedTuple):
    variable: str
    cycle: int


def read_states(connection: Connection, product: str) -> dict[StateKey, Address]:
    rows = connection.execute(select(states).filter_by(product=product))
    return {StateKey(row.variable, row.cycle): row.address for row in rows}


def read_methods(connection: Connection, product: str) -> set[str]:
    """The methods that have left a learned state."""
    return set(connection.scalars(select(states.c.method).filter_by(product=product)))


def replace_states(connection: Connection, product: str, method: str, addresses: Mapping[StateKey, Address]) -> None:
    common = {"product": product, "method": method}
    rows = [common | key._asdict() | {"address": address} for key, address in addresses.items()]
    upsert(connection, states, rows)
