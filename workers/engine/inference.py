"""The active network's part in a run: its output is stored as one more expert's members."""

import logging
import threading
from dataclasses import dataclass, field

from cachetools import LRUCache, cached
from sqlalchemy import Connection

from adaweather.errors import AdaWeatherError, InputError
from adaweather.store import Store, registry
from adaweather.store.arrays import ArrayRow, NewGroup
from adaweather.store.registry import Registered
from adaweather.times import parse_time
from models.catalogue import METHODS
from workers.engine.plan import Issue
from workers.networks import Network, load_network
from workers.networks.service import takes_network
from workers.product import Product

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Inference:
    network: Registered | None = None
    """The one that was meant to take part."""
    rows: dict[int, ArrayRow] = field(default_factory=dict)
    """By lead."""
    notes: tuple[str, ...] = ()


def serving_network(connection: Connection, product: Product) -> Registered | None:
    """The active network, if the product's method takes its kind."""
    active = registry.active_network(connection, product.name)
    return active if active and takes_network(product, active.kind) else None


def infer(store: Store, product: Product, device: str | None, network: Registered | None, issue: Issue) -> Inference:
    """Never fails for the network's sake: the run then goes out without it, and says so."""
    if network is None:
        return Inference(notes=_explain_absence(product, network))
    try:
        if _knows_too_much(product, network, issue):
            return Inference(notes=_explain_absence(product, network))
        loaded = _load(store, product, device, network)
        leads = [stream.lead_hours for stream in issue.streams]
        return Inference(network, {lead: _predict(store, loaded, issue, lead) for lead in leads})
    except Exception as error:
        foreseen, about = isinstance(error, AdaWeatherError), {"product": product.name}
        log.error("Network %d failed: %s", network.number, error, exc_info=not foreseen, extra=about)
        # Notes are public, and the messages of other errors may name the server's files.
        cause = error if isinstance(error, InputError) else "The worker's log has the cause."
        return Inference(network, notes=(f"Issued without network {network.number}, which failed. {cause}",))


def _knows_too_much(product: Product, network: Registered, issue: Issue) -> bool:
    """Whether it was trained on this run, or on truth that the run cannot have had yet, as may be in a replay."""
    truth_known = parse_time(network.details["observed_until"]) + product.settings.truth.delay
    return issue.init_time <= network.train_until or issue.as_of < min(truth_known, network.registered_at)


def _explain_absence(product: Product, network: Registered | None) -> tuple[str, ...]:
    """Only a method that is named for a network owes an explanation."""
    wanted = METHODS[product.settings.method].network
    if wanted in (None, "any"):
        return ()
    cause = (
        f"network {network.number} was trained on data too recent for this run" if network else f"no {wanted} is active"
    )
    return (f"Issued without a network: {cause}.",)


def _identity(_: Store, product: Product, device: str | None, network: Registered) -> tuple:
    return product.name, product.settings.model_dump_json(), device, network.path


@cached(LRUCache(4), key=_identity, lock=threading.Lock())
def _load(store: Store, product: Product, device: str | None, network: Registered) -> Network:
    return load_network(registry.read_weights(store.objects, network), product, device)


def _predict(store: Store, network: Network, issue: Issue, lead: int) -> ArrayRow:
    product, init_time = network.product, issue.init_time
    forecasts = [forecast for forecast in issue.forecasts if forecast.lead_hours == lead]
    members = {forecast.expert: store.arrays.read(forecast.address, "members") for forecast in forecasts}
    prediction = network.predict(members, init_time, lead)
    group = NewGroup.under(f"{product.name}/members/{network.kind}", [(init_time, lead)], product.domain.size)
    attributes = {"units": product.settings.variable.units, "components": list(prediction.experts)}
    store.arrays.write(
        group, [{"members": prediction.members, "weights": prediction.weights}], attributes | {"source": network.kind}
    )
    return ArrayRow(group.path, 0)
