"""A network's part in a run: its output is stored as one more expert's members."""

import logging
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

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
from adaweather.variable import Variable
from models.catalogue import METHODS
from workers.engine.compute.tiles import tile_cells
from workers.engine.context import Context
from workers.engine.plan.run_states import Issue
from workers.networks import Network, load_network
from workers.product import Product

log = logging.getLogger(__name__)

_ROWS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Inference:
    outputs: dict[tuple[str, str], Address] = field(default_factory=dict)
    """By variable and kind, of each network that was meant to take part. Empty for one that failed."""
    number: int | None = None
    """In the registry."""
    notes: tuple[str, ...] = ()

    def added_to(self, variable: str, issue: Issue) -> tuple[dict[str, Contribution], dict[str, Leads], int | None]:
        """A revision's inputs, the leads that each was counted on for, and the number of the network among them."""
        own = {kind: address for (name, kind), address in self.outputs.items() if name == variable}
        given = {kind: Contribution(issue.init_time, address) for kind, address in own.items() if address}
        expected = issue.expected.get(variable, {}) | dict.fromkeys(own, issue.leads[variable])
        return issue.inputs[variable] | given, expected, self.number if given else None


def infer(context: Context, active: Registered | None, issues: Sequence[Issue]) -> Iterable[Inference]:
    """One for each issue."""
    arrays, product, comparison = context.store.arrays, context.product, context.comparison
    if comparison and comparison.networks:
        chosen = [_newest_of_each_kind(comparison.networks, issue) for issue in issues]
        return context.executor.map(partial(_infer_all, arrays), chosen, issues)
    if active:
        return context.executor.map(partial(_infer_active, arrays, product, context.device, active), issues)
    return [Inference(notes=_explain_absence(product, None))] * len(issues)


def _newest_of_each_kind(networks: Sequence[Network], issue: Issue) -> list[Network]:
    """A network is absent from the runs that it may have been trained or judged on."""
    unseen = (each for each in networks if issue.init_time > (each.judged_until or each.train_until))
    return [*{each.kind: each for each in unseen if each.variable in issue.inputs}.values()]


def _infer_all(arrays: ArrayStore, networks: Sequence[Network], issue: Issue) -> Inference:
    return Inference({(each.variable, each.kind): _predict(arrays, each, issue) for each in networks})


def _infer_active(
    arrays: ArrayStore, product: Product, device: str | None, network: Registered, issue: Issue
) -> Inference:
    """Never fails for the network's sake: the run then goes out without it, and says so."""
    variable = Variable.model_validate(network.details["variable"]).name
    try:
        if issue.refreshes or variable not in issue.inputs:
            return Inference()
        if _knows_too_much(product, network, issue):
            return Inference(notes=_explain_absence(product, network))
        output = _predict(arrays, _load(arrays, product, device, network), issue)
        return Inference({(variable, network.kind): output}, network.number)
    except Exception as error:
        foreseen, about = isinstance(error, AdaWeatherError), {"product": product.name}
        log.error("Network %d failed: %s", network.number, error, exc_info=not foreseen, extra=about)
        # Notes are public, and the messages of other errors may name the server's files.
        cause = error if isinstance(error, InputError) else "The worker's log has the cause."
        note = f"Issued without network {network.number}, which failed. {cause}"
        return Inference({(variable, network.kind): Address()}, notes=(note,))


def _knows_too_much(product: Product, network: Registered, issue: Issue) -> bool:
    """Whether it was trained on this run, or on truth that the run cannot have had yet, as may be in a replay."""
    variable = Variable.model_validate(network.details["variable"])
    delay = product.settings.variables.get(variable.name, variable).delay
    truth_known = parse_time(network.details["observed_until"]) + delay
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


def _identity(_: ArrayStore, product: Product, device: str | None, network: Registered) -> tuple:
    return product.name, product.settings.model_dump_json(), device, network.path


@cached(LRUCache(4), key=_identity, lock=threading.Lock())
def _load(arrays: ArrayStore, product: Product, device: str | None, network: Registered) -> Network:
    return load_network(registry.read_weights(arrays.objects, network), product, device)


def _predict(arrays: ArrayStore, network: Network, issue: Issue) -> Address:
    """A network sees the whole domain, so on a large one it takes a few leads at a time."""
    product, time, leads = network.product, issue.init_time, issue.leads[network.variable]
    size = max(1, _ROWS_AT_ONCE // product.domain.size)
    pieces = tuple((time, leads[start : start + size]) for start in range(0, len(leads), size))
    path = NewGroup.name(f"{product.name}/members/{network.kind}/{network.variable}", time)
    group = NewGroup(path, pieces, product.domain.size, tile_cells(product))
    writer = GroupWriter(arrays, group, 0)
    for _, own in pieces:
        members = {
            variable: {
                name: read_members(arrays, each.address, leads=own)
                for name, each in given.items()
                if each.address.only(own)
            }
            for variable, given in issue.inputs.items()
        }
        prediction = network.predict(members, time, np.array(own))
        writer.append({"members": prediction.members, "weights": prediction.weights})
    units = product.settings.variables[network.variable].units
    arrays.finish(group, writer.layouts, {"units": units, "components": prediction.experts, "source": network.kind})
    arrays.sync([path])
    return Address.of(path, 0, leads)
