"""What a backtest is asked to do, and the checks on that."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from adaweather.config.operations import WorkerSettings
from adaweather.config.settings import StoreSettings
from adaweather.errors import InputError, suggest
from adaweather.times import format_time
from adaweather.variable import Variable
from adaweather.words import with_units
from workers.networks import Network
from workers.product import Product

_LONGEST_DELAY = timedelta(days=36525)


@dataclass(frozen=True)
class Options:
    """The options of `adaweather backtest`. What is left empty gets the default that its help names."""

    methods: Sequence[str] = ()
    variables: Sequence[str] = ()
    score_from: datetime | None = None
    truth_delay: timedelta | None = None
    models: Sequence[Path] = ()
    fine_tune: timedelta | None = None
    thresholds: Sequence[float] = ()
    save_quantiles: bool = False
    leave_out: bool = False
    sensitivity: bool = False
    stations: Path | None = None
    station_list: Path | None = None
    worker: WorkerSettings = field(default_factory=WorkerSettings)
    store: StoreSettings = field(default_factory=StoreSettings)
    """On Dask, the workers meet under its `arrays`."""


def with_options(product: Product, options: Options) -> Product:
    """The product, with `--truth-delay` and `--fine-tune` in place of what it configures."""
    settings = product.settings
    if options.truth_delay is not None:
        settings = settings.with_truth_delay(options.truth_delay)
    if settings.longest_delay > _LONGEST_DELAY:
        raise InputError("The truth's delay is over 100 years. Give a shorter one, such as 6d.")
    if options.fine_tune is not None:
        # A duration of 0 switches fine-tuning off.
        fine_tuning = settings.fine_tuning.model_copy(update={"every": options.fine_tune or None})
        settings = settings.model_copy(update={"fine_tuning": fine_tuning})
    return replace(product, settings=settings)


def choose_variables(product: Product, options: Options) -> dict[str, Variable]:
    """The variables to score, by default all."""
    declared = product.settings.variables
    for name in options.variables:
        if name not in declared:
            raise InputError(f"{product.name!r} has no variable {name!r}. {suggest(name, declared)}")
    variables = {name: declared[name] for name in options.variables or declared}
    if options.thresholds:
        _check_thresholds(options.thresholds, list(variables.values()))
    return variables


def _check_thresholds(thresholds: Sequence[float], variables: Sequence[Variable]) -> None:
    variable = variables[0]
    if len(variables) > 1:
        raise InputError(f"--thresholds are in one variable's unit. Choose it, as in --variables {variable.name}.")
    if variable.circle:
        raise InputError("No direction lies above another. Leave out --thresholds.")
    low, high = variable.valid_range
    for threshold in thresholds:
        if not low <= threshold <= high:
            value = with_units(f"{threshold:g}", variable.units)
            allowed = with_units(describe_range(low, high), variable.units)
            raise InputError(f"{variable.name} cannot be {value}. Give --thresholds that are {allowed}.")


def describe_range(low: float, high: float) -> str:
    """In words. One end may be infinite."""
    if math.isinf(high):
        return f"at least {low:g}"
    if math.isinf(low):
        return f"at most {high:g}"
    return f"from {low:g} to {high:g}"


def first_scored_run(runs: Sequence[datetime], asked: datetime | None, networks: Sequence[Network]) -> int:
    """The index of the first run to score. By default it is the first that no network was trained on."""
    if asked and asked > runs[-1]:
        raise InputError(f"The last run is that of {format_time(runs[-1])}. Choose an earlier --score-from.")
    first_unseen = 0
    if networks:
        trained_until = max(network.train_until for network in networks)
        first_unseen = bisect_right(runs, trained_until)
        trained = f"A network was trained until {format_time(trained_until)}"
        if first_unseen == len(runs):
            raise InputError(f"{trained}, so no run is left to score it on. Train it with an earlier --train-until.")
        if asked and bisect_left(runs, asked) < first_unseen:
            raise InputError(
                f"{trained}, and cannot be scored on runs that it has seen. "
                f"Use --score-from {format_time(runs[first_unseen])} or later."
            )
    return bisect_left(runs, asked) if asked else first_unseen
