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
    """Refuses a network whose file is damaged, or that no longer fits the product."""
    with store.database.read() as connection:
        network = registry.find_network(connection, product.name, number)
    check_network(store, product, network)
    with store.database.write() as connection:
        registry.activate(connection, product.name, number)
    return network


def check_network(store: Store, product: Product, network: Registered) -> None:
    """Needs no PyTorch, so that a machine without it can manage the workers' networks."""
    name = f"Network {network.number}"
    card, _ = decode_network(registry.read_weights(store.objects, network), name)
    card.check_fit(product, name)


def caveats(product: Product, network: Registered) -> Iterator[str]:
    """How the product's experts have changed since the training."""
    known, present = network.details["experts"], product.settings.experts
    if added := [name for name in present if name not in known]:
        yield f"It was trained without {', '.join(added)}, which only the online blend can use until you train again."
    if removed := [name for name in known if name not in present]:
        yield f"It was trained with {', '.join(removed)}, which it now takes as absent."


def record_of(network: Registered | None) -> Record | None:
    given = network.details.get("record") if network else None
    return _RECORD.validate_python(given) if given else None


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
    runs = sorted({time for times in offered for time in times})[-_TINY_RUNS:] or [now()]
    # One split, since cross-validation takes five times as long.
    dates = {"train_from": runs[0], "validate_from": runs[2 * len(runs) // 3], "train_until": runs[-1]}
    settings = _TINY.model_copy(update=dates)
    _, content = train_network(product, sources, "unet", settings, device="cpu")
    return activate_network(store, product, register_network(store, product, content).number)
