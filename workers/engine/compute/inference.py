"""A neural network's part in a run: its output is stored as one more expert's members, before any tile starts."""

import logging
import threading
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
from cachetools import LRUCache, cached

from adaweather.errors import AdaWeatherError, InputError
from adaweather.store import registry
from adaweather.store.addresses import Address, Leads
from adaweather.store.arrays import ArrayStore
from adaweather.store.forecast_arrays import read_members
from adaweather.store.groups import GroupWriter, NewGroup
from adaweather.store.registry import Registered
from adaweather.store.runs import Contribution
from adaweather.times import parse_time
from models.catalogue import METHODS
from models.method import Arrays
from workers.engine.compute.tiles import tile_cells
from workers.engine.plan.events import Issue
from workers.networks import Network, load_network
from workers.networks.service import variable_of
from workers.product import Product

log = logging.getLogger(__name__)

_ROWS_AT_ONCE = 2**17
"""Leads times cells that a network is given in one call, which bounds its memory."""


@dataclass(frozen=True)
class Inference:
    """What the networks add to one issue."""

    outputs: dict[tuple[str, str], Address] = field(default_factory=dict)
    """The output of each network that was meant to take part, by variable and kind. A failed one's is empty."""
    number: int | None = None
    """The network's number in the registry."""
    notes: tuple[str, ...] = ()
    """What the revision's readers are told."""

    def added_to(self, variable: str, issue: Issue) -> tuple[dict[str, Contribution], dict[str, Leads], int | None]:
        """A revision's inputs, the leads that each was counted on for, and the number of the network among them."""
        contributions = dict(issue.inputs[variable])
        expected = dict(issue.expected.get(variable, {}))
        number = None
        for (name, kind), address in self.outputs.items():
            if name != variable:
                continue
            expected[kind] = issue.leads[variable]
            if address:
                contributions[kind] = Contribution(issue.init_time, address)
                number = self.number
        return contributions, expected, number


def infer_active(
    arrays: ArrayStore, product: Product, device: str | None, network: Registered, issue: Issue
) -> Inference:
    """Runs the registry's active network. If that fails, the run goes out without it, and says so."""
    variable = variable_of(network)
    # A refresh has the network's output already, among the inputs of the revision before.
    if issue.refreshes or variable not in issue.inputs:
        return Inference()
    try:
        if _knows_too_much(network, product.settings.variables[variable].delay, issue):
            return without_network(product, network)
        output = store_prediction(arrays, _load(arrays, product, device, network), issue)
    except Exception as error:
        is_foreseen = isinstance(error, AdaWeatherError)
        about = {"product": product.name}
        log.error("Network %d failed: %s", network.number, error, exc_info=not is_foreseen, extra=about)
        # Notes are public, and the messages of other errors may name the server's files.
        cause = error if isinstance(error, InputError) else "The worker's log has the cause."
        note = f"Issued without network {network.number}, which failed. {cause}"
        return Inference({(variable, network.kind): Address()}, notes=(note,))
    return Inference({(variable, network.kind): output}, network.number)


def without_network(product: Product, too_recent: Registered | None) -> Inference:
    """For a run that no network takes part in. Only a method that is named for a network owes an explanation."""
    wanted = METHODS[product.settings.method].network
    if wanted in (None, "any"):
        return Inference()
    if too_recent:
        cause = f"network {too_recent.number} was trained on data too recent for this run"
    else:
        cause = f"no {wanted} is active"
    return Inference(notes=(f"Issued without a network: {cause}.",))


def _knows_too_much(network: Registered, delay: timedelta, issue: Issue) -> bool:
    """Whether it was trained on this run, or on truth that the run cannot have had yet, as may be in a replay."""
    truth_known_at = min(parse_time(network.details["observed_until"]) + delay, network.registered_at)
    return issue.init_time <= network.train_until or issue.as_of < truth_known_at


def _cache_key(_: ArrayStore, product: Product, device: str | None, network: Registered) -> tuple:
    return product.name, product.settings.model_dump_json(), device, network.path


@cached(LRUCache(4), key=_cache_key, lock=threading.Lock())
def _load(arrays: ArrayStore, product: Product, device: str | None, network: Registered) -> Network:
    return load_network(registry.read_weights(arrays.objects, network), product, device)


def store_prediction(arrays: ArrayStore, network: Network, issue: Issue) -> Address:
    """A network sees the whole domain, so on a large one it takes a few leads at a time."""
    product = network.product
    leads = issue.leads[network.variable]
    size = max(1, _ROWS_AT_ONCE // product.domain.size)
    pieces = [leads[start : start + size] for start in range(0, len(leads), size)]
    path = NewGroup.name(f"{product.name}/members/{network.kind}/{network.variable}", issue.init_time)
    group = NewGroup(
        path, tuple((issue.init_time, piece) for piece in pieces), product.domain.size, tile_cells(product)
    )
    writer = GroupWriter(arrays, group, 0)
    for piece in pieces:
        prediction = network.predict(_read_inputs(arrays, issue, piece), issue.init_time, np.array(piece))
        writer.append({"members": prediction.members, "weights": prediction.weights})
    units = product.settings.variables[network.variable].units
    arrays.finish(group, writer.layouts, {"units": units, "components": prediction.experts, "source": network.kind})
    arrays.sync([path])
    return Address.of(path, 0, leads)


def _read_inputs(arrays: ArrayStore, issue: Issue, leads: Leads) -> dict[str, Arrays]:
    """The members at these leads, by variable and expert. An expert that has none of the leads is left out."""
    return {
        variable: {
            expert: read_members(arrays, contribution.address, leads=leads)
            for expert, contribution in by_expert.items()
            if contribution.address.only(leads)
        }
        for variable, by_expert in issue.inputs.items()
    }
