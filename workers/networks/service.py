"""The networks of a store: registering, activating, and training on what it holds."""

from collections.abc import Callable, Iterator
from datetime import datetime

from pydantic import TypeAdapter
from sqlalchemy import Connection

from adaweather.config.training import TrainingSettings
from adaweather.store import Store, registry
from adaweather.store.registry import Registered
from adaweather.times import now
from models.catalogue import METHODS
from models.record import Record
from workers.devices import network_device
from workers.networks.files import decode_network
from workers.networks.stored import StoredSource
from workers.networks.variable import TrainedVariable
from workers.product import Product
from workers.sources.source import Source

_RECORD = TypeAdapter(Record)
_TINY_RUNS = 30
_TINY = TrainingSettings(size="small", epochs=4, learning_rate=2e-3)


def stored_sources(store: Store, product: Product) -> dict[str, Source]:
    return {name: StoredSource(store, product, name) for name in product.settings.sources}


def register_network(store: Store, product: Product, content: bytes, name: str = "The network") -> Registered:
    """Keep a network's file in the store, without activating it. Refuses one that does not fit the product."""
    add = store_network(store, product, content, name)
    with store.database.write() as connection:
        return add(connection)


def store_network(
    store: Store, product: Product, content: bytes, name: str, **details: object
) -> Callable[[Connection], Registered]:
    """Writes the weights, and returns the change that registers them."""
    card, _ = decode_network(content, name)
    card.check_fit(product, name)
    path = registry.write_weights(store.objects, product.name, content)
    details |= card.model_dump(mode="json", exclude={"rows", "columns"})
    return lambda connection: registry.add_network(connection, product.name, card.kind, path, card.train_until, details)


def activate_network(store: Store, product: Product, number: int) -> Registered:
    """Makes a network the active one, unless its file is damaged or it does not fit the product."""
    with store.database.read() as connection:
        network = registry.find_network(connection, product.name, number)
    check_network(store, product, network)
    with store.database.write() as connection:
        registry.activate(connection, product.name, number)
    return network


def check_network(store: Store, product: Product, network: Registered) -> None:
    """Refuses a damaged network or a misfit. It needs no PyTorch, so that any machine can manage the networks."""
    name = f"Network {network.number}"
    card, _ = decode_network(registry.read_weights(store.objects, network), name)
    card.check_fit(product, name)


def caveats(product: Product, network: Registered) -> Iterator[str]:
    """Says how the product has changed since the training, in ways that the network outlives."""
    trained_with = network.details["experts"]
    experts = product.settings.experts
    if added := [name for name in experts if name not in trained_with]:
        yield f"It was trained without {', '.join(added)}, which only the online blend can use until you train again."
    if removed := [name for name in trained_with if name not in experts]:
        yield f"It was trained with {', '.join(removed)}, which it now takes as absent."
    trained = TrainedVariable.model_validate(network.details["variable"])
    declared = product.settings.variables.get(trained.name)
    if declared and trained.narrows(declared):
        yield f"It was trained with narrower bounds on {trained.name}, and keeps to them until you train again."


def variable_of(network: Registered) -> str:
    """The name of the variable that a network forecasts."""
    return TrainedVariable.model_validate(network.details["variable"]).name


def record_of(network: Registered | None) -> Record | None:
    if network is None or not network.details.get("record"):
        return None
    return _RECORD.validate_python(network.details["record"])


def takes_network(method: str, kind: str) -> bool:
    return METHODS[method].network in ("any", kind)


def serving_network(connection: Connection, product: str, method: str) -> Registered | None:
    """The active network, if the product's method takes its kind."""
    active = registry.active_network(connection, product)
    return active if active and takes_network(method, active.kind) else None


def train_tiny_network(store: Store, product: Product, train_until: datetime | None = None) -> Registered:
    """Train a small U-Net for a few seconds on the newest runs up to a time, and activate it.

    For demonstrations. Limits PyTorch to one thread, for the whole process.
    """
    network_device("cpu")
    import torch

    from workers.networks.training import train_network

    torch.set_num_threads(1)
    sources = stored_sources(store, product)
    offered = (sources[expert].available(until=train_until) for expert in product.settings.experts)
    runs = sorted({time for times in offered for time in times})[-_TINY_RUNS:]
    if not runs:
        # With any date, training explains that there is nothing to train on.
        runs = [now()]
    # One split, since cross-validation takes five times as long.
    dates = {"train_from": runs[0], "validate_from": runs[2 * len(runs) // 3], "train_until": runs[-1]}
    settings = _TINY.model_copy(update=dates)
    _, content = train_network(product, sources, "unet", settings, device="cpu")
    return activate_network(store, product, register_network(store, product, content).number)
