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
        """None unless fine-tuning made it."""
        return self.details.get("trial")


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


def record_verdict(connection: Connection, candidate: Registered, verdict: TrialResult) -> None:
    """A winner becomes active."""
    trial = {"trial": "won" if verdict.has_won else "lost", "verdict": verdict._asdict()}
    _change(connection, candidate, details=candidate.details | trial)
    if verdict.has_won:
        _put_on_top(connection, candidate)


def drop_past_candidates(connection: Connection, product: str, keep: int) -> None:
    """All but the newest few, and never the active one or its forerunner. `prune` deletes their weights."""
    known = list_networks(connection, product)
    needed = sorted((each for each in known if each.activation), key=lambda each: each.activation or 0)[-2:]
    past = [each.number for each in known if each.trial not in (None, "open") and each not in needed]
    connection.execute(networks.delete().filter_by(product=product).where(networks.c.number.in_(past[:-keep])))


def _put_on_top(connection: Connection, network: Registered) -> None:
    top = max(each.activation or 0 for each in list_networks(connection, network.product))
    _change(connection, network, activation=top + 1)


def _cancel_trials(connection: Connection, product: str) -> None:
    """An operator's choice is not overturned by a candidate from before it."""
    for network in list_networks(connection, product):
        if network.trial == "open":
            _change(connection, network, details=network.details | {"trial": "cancelled"})


def _change(connection: Connection, network: Registered, **values: Any) -> None:
    connection.execute(networks.update().filter_by(product=network.product, number=network.number).values(values))
