"""The registry of trained networks. Their weights lie beside the Zarr stores."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, select

from adaweather.errors import InputError, NotFoundError, UnavailableError
from adaweather.store.objects import Objects
from adaweather.store.schema import networks
from adaweather.times import now


@dataclass(frozen=True)
class Registered:
    product: str
    number: int
    kind: str
    path: str
    train_until: datetime
    registered_at: datetime
    details: dict[str, Any]
    activation: int | None


def write_weights(objects: Objects, product: str, weights: bytes) -> str:
    """Returns the path, whose name is the checksum."""
    path = f"{product}/networks/{hashlib.sha256(weights).hexdigest()}.safetensors"
    objects.put(path, weights)
    return path


def read_weights(objects: Objects, network: Registered) -> bytes:
    weights = objects.get(network.path)
    if hashlib.sha256(weights).hexdigest() not in network.path:
        raise UnavailableError(f"The weights of network {network.number} are damaged. Restore them from a backup.")
    return weights


def add_network(
    connection: Connection, product: str, kind: str, path: str, train_until: datetime, details: dict[str, Any]
) -> Registered:
    """Gives it the next number. Weights that are registered already keep theirs."""
    known = list_networks(connection, product)
    if same := [network for network in known if network.path == path]:
        return same[0]
    number = max((network.number for network in known), default=0) + 1
    network = Registered(product, number, kind, path, train_until, now(), details, None)
    connection.execute(networks.insert(), vars(network))
    return network


def list_networks(connection: Connection, product: str) -> list[Registered]:
    rows = connection.execute(select(networks).filter_by(product=product).order_by(networks.c.number))
    return [Registered(**row._mapping) for row in rows]


def find_network(connection: Connection, product: str, number: int) -> Registered:
    for network in list_networks(connection, product):
        if network.number == number:
            return network
    raise NotFoundError(f"{product!r} has no network {number}. See `adaweather networks list`.")


def active_network(connection: Connection, product: str) -> Registered | None:
    activated = [network for network in list_networks(connection, product) if network.activation]
    return max(activated, key=lambda network: network.activation or 0, default=None)


def activate(connection: Connection, product: str, number: int) -> None:
    """The next run uses this network."""
    top = max((network.activation or 0 for network in list_networks(connection, product)), default=0)
    _set_activation(connection, find_network(connection, product, number), top + 1)


def roll_back(connection: Connection, product: str) -> Registered | None:
    """Return to the network that was active before, or to none."""
    active = active_network(connection, product)
    if active is None:
        raise InputError(f"{product!r} has no active network, so there is nothing to roll back.")
    _set_activation(connection, active, None)
    return active_network(connection, product)


def _set_activation(connection: Connection, network: Registered, activation: int | None) -> None:
    statement = networks.update().filter_by(product=network.product, number=network.number)
    connection.execute(statement.values(activation=activation))
