"""Who competes in a backtest: the methods, and the networks that some of them need."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from adaweather.errors import InputError, suggest
from models.catalogue import METHODS
from models.learner import Learner
from workers.evaluation.scoring.scope import HINDSIGHT
from workers.networks import Network, load_network
from workers.product import Product

DEFAULT_METHODS = ("adaptive", "vtmos", "vovk", "equal", "emos", "boa", HINDSIGHT)


class Entrant(NamedTuple):
    """A learner under the name of its row. One that serves a study is not `ranked`."""

    name: str
    learner: Learner
    ranked: bool = True


def choose_methods(product: Product, asked: Sequence[str], networks: Sequence[str]) -> tuple[str, ...]:
    """The methods that were asked for, or else the product's own, the usual ones and those of the networks."""
    if HINDSIGHT in product.settings.experts:
        raise InputError(f"An expert is called {HINDSIGHT!r}, as the backtest's yardstick is. Rename the expert.")
    hybrids = [name for name, entry in METHODS.items() if entry.network in networks]
    own = [product.settings.method] if has_its_network(product.settings.method, networks) else []
    usual = [name for name in (*own, *hybrids, *DEFAULT_METHODS) if name not in product.settings.experts]
    methods = tuple(dict.fromkeys(asked or usual))
    if methods == (HINDSIGHT,):
        methods += ("equal",)  # a yardstick needs something to measure
    for name in methods:
        if name in product.settings.experts:
            raise InputError(f"{name!r} is a raw expert, and those are always scored. Take it out of --methods.")
        if name not in (*METHODS, HINDSIGHT):
            raise InputError(f"There is no method {name!r}. {suggest(name, [*METHODS, HINDSIGHT])}")
        if not has_its_network(name, networks):
            kind = METHODS[name].network
            raise InputError(f"{name!r} needs a network. Make one with `train --network {kind}`; name it with --model.")
    return methods


def has_its_network(method: str, networks: Sequence[str]) -> bool:
    return method not in METHODS or METHODS[method].network in (None, "any", *networks)


def load_networks(product: Product, files: Sequence[Path], device: str | None) -> dict[str, Network]:
    """By kind, in the order given."""
    networks: dict[str, Network] = {}
    for file in files:
        network = load_network(file, product, device)
        if networks.setdefault(network.kind, network) is not network:
            raise InputError(f"{file} is a second {network.kind}. Give one --model of each kind, or run two backtests.")
    return networks


def make_entrants(
    product: Product, methods: Sequence[str], networks: Mapping[str, Network], device: str | None
) -> list[Entrant]:
    """A method that takes any network gets the first."""
    entrants = []
    for name in (name for name in methods if name != HINDSIGHT):
        network = next((each for kind, each in networks.items() if METHODS[name].network in ("any", kind)), None)
        entrants.append(Entrant(name, make_learner(product, name, tuple(product.settings.experts), network, device)))
    return entrants


def make_learner(
    product: Product, method: str, experts: tuple[str, ...], network: Network | None = None, device: str | None = None
) -> Learner:
    """For the variables that it does not forecast, a network is an absent expert."""
    experts, kind = (experts, None) if network is None else ((*experts, network.kind), network.kind)
    records = {} if network is None else {network.variable: network.card.record}
    variables = product.settings.variables
    return Learner(
        method, {name: product.setup(name, experts, kind, device, record=records.get(name)) for name in variables}
    )
