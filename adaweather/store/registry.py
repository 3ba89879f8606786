"""The registry of trained networks. Their weights lie beside the Zarr stores."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, select

from adaweather.errors import InputError, NotFoundError, UnavailableError
from adaweather.store.objects import Objects
from adaweather.store.schema import networks
from adaweather.times import now


class TrialResult(NamedTuple):
    """A candidate's mean CRPS and the active network's, on the same later runs."""

    has_won: bool
    runs: int
    crps: float
    active_crps: float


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

    @property
    def trial(self) -> Literal["open", "won", "lost", "cancelled"] | None:
        """How its trial stands. Only a network that fine-tuning made has one."""
        return self.details.get("trial")


def write_weights(objects: Objects, product: str, weights: bytes) -> str:
    """Store a network's file and return its path, whose name is its checksum."""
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
    """Register a network under the next number. Weights that are registered already keep theirs."""
    known = list_networks(connection, product)
    for network in known:
        if network.path == path:
            return network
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
    activated = _in_order_of_activation(list_networks(connection, product))
    return activated[-1] if activated else None


def activate(connection: Connection, product: str, number: int) -> None:
    """Have the next run use this network."""
    _put_on_top(connection, find_network(connection, product, number))
    _cancel_trials(connection, product)


def roll_back(connection: Connection, product: str) -> Registered | None:
    """Return to the network that was active before, or to none."""
    active = active_network(connection, product)
    if active is None:
        raise InputError(f"{product!r} has no active network, so there is nothing to roll back.")
    _change(connection, active, activation=None)
    _cancel_trials(connection, product)
    return active_network(connection, product)


def record_trial_result(connection: Connection, candidate: Registered, result: TrialResult) -> None:
    """End a candidate's trial. If it has won, it becomes active."""
    trial = {"trial": "won" if result.has_won else "lost", "verdict": result._asdict()}
    _change(connection, candidate, details=candidate.details | trial)
    if result.has_won:
        _put_on_top(connection, candidate)


def drop_past_candidates(connection: Connection, product: str, keep: int) -> None:
    """Forget the candidates whose trial is over, but for the newest `keep`, the active one and its forerunner.

    `prune` then deletes their weights.
    """
    known = list_networks(connection, product)
    needed = _in_order_of_activation(known)[-2:]
    past = [network.number for network in known if network.trial not in (None, "open") and network not in needed]
    connection.execute(networks.delete().filter_by(product=product).where(networks.c.number.in_(past[:-keep])))


def _in_order_of_activation(known: list[Registered]) -> list[Registered]:
    """The networks that were activated and not rolled back. The active one is last."""
    activated = [network for network in known if network.activation]
    return sorted(activated, key=lambda network: network.activation or 0)


def _put_on_top(connection: Connection, network: Registered) -> None:
    top = max(other.activation or 0 for other in list_networks(connection, network.product))
    _change(connection, network, activation=top + 1)


def _cancel_trials(connection: Connection, product: str) -> None:
    """An operator's choice is not overturned by a candidate from before it."""
    for network in list_networks(connection, product):
        if network.trial == "open":
            _change(connection, network, details=network.details | {"trial": "cancelled"})


def _change(connection: Connection, network: Registered, **values: Any) -> None:
    connection.execute(networks.update().filter_by(product=network.product, number=network.number).values(values))
