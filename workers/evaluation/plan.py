"""What a backtest is asked to do, and who competes in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import combinations
from pathlib import Path
from typing import Literal

import numpy as np

from adaweather.config.operations import WorkerSettings
from adaweather.errors import InputError, suggest
from adaweather.times import format_time
from models.catalogue import METHODS
from models.method import Method
from workers.evaluation.scorebook import Layout
from workers.networks import Network, load_network
from workers.product import Product

HINDSIGHT = "hindsight"
DEFAULT_METHODS = ("adaptive", "vtmos", "vovk", "equal", "emos", "boa", HINDSIGHT)
_LONGEST_DELAY = timedelta(days=36525)


@dataclass(frozen=True)
class Options:
    """The options of `adaweather backtest`. What is left empty gets the default that its help names."""

    methods: Sequence[str] = ()
    score_from: datetime | None = None
    truth_delay: timedelta | None = None
    models: Sequence[Path] = ()
    thresholds: Sequence[float] = ()
    save_quantiles: bool = False
    leave_out: bool = False
    sensitivity: bool = False
    stations: Path | None = None
    station_list: Path | None = None
    worker: WorkerSettings = field(default_factory=WorkerSettings)


@dataclass(frozen=True)
class Entrant:
    """A method under the name of its row. A `variant` serves a study, and is not ranked."""

    name: str
    method: Method
    role: Literal["method", "variant"] = "method"
    inputs: tuple[str, ...] = ()
    """Whose members it is given, if its own experts go by other names."""


@dataclass(frozen=True)
class Contest:
    """Who plays which rounds. Without a `layout` nothing is scored, and only the watched cells play."""

    entrants: Sequence[Entrant]
    layout: Layout | None
    watched: np.ndarray
    """The rising cells whose forecasts are wanted as they are issued."""
    with_members: bool = False
    """Whether the raw experts' are wanted too."""
    leads: Sequence[int] | None = None
    first_run: int = 0


def choose_methods(product: Product, asked: Sequence[str], networks: Sequence[str]) -> tuple[str, ...]:
    """The methods that were asked for, or else the product's own, the usual ones and those of the networks."""
    if HINDSIGHT in product.settings.experts:
        raise InputError(f"An expert is called {HINDSIGHT!r}, as the backtest's yardstick is. Rename the expert.")
    hybrids = [name for name, entry in METHODS.items() if entry.network in networks]
    own = [product.settings.method] if _has_its_network(product.settings.method, networks) else []
    usual = [name for name in (*own, *hybrids, *DEFAULT_METHODS) if name not in product.settings.experts]
    methods = tuple(dict.fromkeys(asked or usual))
    if methods == (HINDSIGHT,):
        methods += ("equal",)  # a yardstick needs something to measure
    for name in methods:
        if name in product.settings.experts:
            raise InputError(f"{name!r} is a raw expert, and those are always scored. Take it out of --methods.")
        if name not in (*METHODS, HINDSIGHT):
            raise InputError(f"There is no method {name!r}. {suggest(name, [*METHODS, HINDSIGHT])}")
        if not _has_its_network(name, networks):
            kind = METHODS[name].network
            raise InputError(f"{name!r} needs a network. Make one with `train --network {kind}`; name it with --model.")
    return methods


def check_numbers(product: Product, delay: timedelta, thresholds: Sequence[float]) -> None:
    if delay > _LONGEST_DELAY:
        raise InputError("The truth's delay is over 100 years. Give a shorter one, such as 6d.")
    variable = product.settings.variable
    low, high = variable.valid_range
    for threshold in thresholds:
        if not low <= threshold <= high:
            raise InputError(
                f"{variable.standard_name} cannot be {threshold:g} {variable.units}. "
                f"Give --thresholds in {variable.units}, from {low:g} to {high:g}."
            )


def _has_its_network(method: str, networks: Sequence[str]) -> bool:
    return method not in METHODS or METHODS[method].network in (None, "any", *networks)


def load_networks(product: Product, files: Sequence[Path], device: str | None) -> dict[str, Network]:
    """By kind, in the order given."""
    networks: dict[str, Network] = {}
    for file in files:
        network = load_network(file, product, device)
        if networks.setdefault(network.kind, network) is not network:
            raise InputError(f"{file} is a second {network.kind}. Give one --model of each kind, or run two backtests.")
    return networks


def first_scored_run(runs: Sequence[datetime], asked: datetime | None, networks: Sequence[Network]) -> int:
    """The index of the first run to score, which no network may have been trained on."""
    trained_until = max((network.train_until for network in networks), default=None)
    unseen = [time for time in runs if trained_until is None or time > trained_until]
    if trained_until and not unseen:
        raise InputError(
            f"A network was trained until {format_time(trained_until)}, so no run is left to score it on. "
            "Train it with an earlier --train-until."
        )
    scored = [time for time in runs if time >= asked] if asked else unseen
    if not scored:
        raise InputError(f"The last run is that of {format_time(runs[-1])}. Choose an earlier --score-from.")
    if trained_until and scored[0] <= trained_until:
        raise InputError(
            f"A network was trained until {format_time(trained_until)}, and cannot be scored on runs that it has "
            f"seen. Use --score-from {format_time(unseen[0])} or later."
        )
    return runs.index(scored[0])


def make_entrants(
    product: Product, methods: Sequence[str], networks: Sequence[str], device: str | None
) -> list[Entrant]:
    """A method that takes any network gets the first."""
    entrants = []
    for name in (name for name in methods if name != HINDSIGHT):
        entry = METHODS[name]
        network = next(iter(networks), None) if entry.network == "any" else entry.network
        experts = (*product.settings.experts, *([network] if network else []))
        entrants.append(Entrant(name, entry.build(product.setup(experts, network, device))))
    return entrants


def leave_out_variants(product: Product, methods: Sequence[str]) -> list[Entrant]:
    """The product's method, or the first that needs no network: with all experts, without each and each pair."""
    experts = tuple(product.settings.experts)
    if len(experts) < 2:
        raise InputError("--leave-out needs at least two experts. Run the backtest without it.")
    methods = sorted(methods, key=lambda name: name != product.settings.method)
    name = next((name for name in methods if name != HINDSIGHT and _has_its_network(name, ())), "vtmos")
    setup = product.setup(experts)
    return [
        Entrant(
            f"{name} without {' and '.join(left)}" if left else f"{name} with all",
            METHODS[name].build(replace(setup, experts=tuple(each for each in experts if each not in left))),
            "variant",
        )
        for size in range(min(3, len(experts)))
        for left in combinations(experts, size)
    ]
