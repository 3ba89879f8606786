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
    """A learner under the name of its row. One that only serves a study is not `ranked`."""

    name: str
    learner: Learner
    ranked: bool = True


def choose_methods(product: Product, asked: Sequence[str], networks: Sequence[str]) -> tuple[str, ...]:
    """The methods that were asked for, or else the product's own, the usual ones and those of the networks."""
    if HINDSIGHT in product.settings.experts:
        raise InputError(f"An expert is called {HINDSIGHT!r}, as the backtest's yardstick is. Rename the expert.")
    methods = tuple(dict.fromkeys(asked or _default_methods(product, networks)))
    if methods == (HINDSIGHT,):
        # A yardstick needs something to measure.
        methods += ("equal",)
    for name in methods:
        if name in product.settings.experts:
            raise InputError(f"{name!r} is a raw expert, and those are always scored. Take it out of --methods.")
        if name not in (*METHODS, HINDSIGHT):
            raise InputError(f"There is no method {name!r}. {suggest(name, [*METHODS, HINDSIGHT])}")
        if not has_its_network(name, networks):
            kind = METHODS[name].network
            raise InputError(f"{name!r} needs a network. Make one with `train --network {kind}`; name it with --model.")
    return methods


def _default_methods(product: Product, networks: Sequence[str]) -> list[str]:
    hybrids = [name for name, entry in METHODS.items() if entry.network in networks]
    methods = [product.settings.method, *hybrids, *DEFAULT_METHODS]
    return [name for name in methods if has_its_network(name, networks) and name not in product.settings.experts]


def has_its_network(method: str, networks: Sequence[str]) -> bool:
    """Whether a method can run with only these kinds of network."""
    return method not in METHODS or METHODS[method].network in (None, "any", *networks)


def load_networks(product: Product, files: Sequence[Path], device: str | None) -> dict[str, Network]:
    """The networks by their kind, in the order of the files."""
    networks: dict[str, Network] = {}
    for file in files:
        network = load_network(file, product, device)
        if network.kind in networks:
            raise InputError(f"{file} is a second {network.kind}. Give one --model of each kind, or run two backtests.")
        networks[network.kind] = network
    return networks


def make_entrants(
    product: Product, methods: Sequence[str], networks: Mapping[str, Network], device: str | None
) -> list[Entrant]:
    """One for each method that learns, which `hindsight` does not. A method that takes any network gets the first."""
    experts = tuple(product.settings.experts)
    entrants = []
    for name in methods:
        if name == HINDSIGHT:
            continue
        fitting = (network for kind, network in networks.items() if METHODS[name].network in ("any", kind))
        entrants.append(Entrant(name, make_learner(product, name, experts, next(fitting, None), device)))
    return entrants


def make_learner(
    product: Product, method: str, experts: tuple[str, ...], network: Network | None = None, device: str | None = None
) -> Learner:
    """A network comes last among the experts. For the variables that it does not forecast, it is an absent one."""
    setups = {}
    for variable in product.settings.variables:
        if network is None:
            setups[variable] = product.setup(variable, experts, device=device)
        else:
            record = network.card.record if variable == network.variable else None
            setups[variable] = product.setup(variable, (*experts, network.kind), network.kind, device, record=record)
    return Learner(method, setups)
