"""What a backtest is asked to do, and the checks on that."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from adaweather.config.operations import WorkerSettings
from adaweather.config.settings import StoreSettings
from adaweather.errors import InputError, suggest
from adaweather.times import format_time
from adaweather.variable import Variable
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
    settings, delay, every = product.settings, options.truth_delay, options.fine_tune
    if delay is not None:
        settings = settings.with_truth_delay(delay)
    if settings.longest_delay > _LONGEST_DELAY:
        raise InputError("The truth's delay is over 100 years. Give a shorter one, such as 6d.")
    fine_tuning = settings.fine_tuning.model_copy(update={} if every is None else {"every": every or None})
    return replace(product, settings=settings.model_copy(update={"fine_tuning": fine_tuning}))


def choose_variables(product: Product, options: Options) -> dict[str, Variable]:
    """Those to score."""
    known = product.settings.variables
    if unknown := [name for name in options.variables if name not in known]:
        raise InputError(f"{product.name!r} has no variable {unknown[0]!r}. {suggest(unknown[0], known)}")
    variables = {name: known[name] for name in options.variables or known}
    if options.thresholds:
        _check_thresholds(options.thresholds, *variables.values())
    return variables


def _check_thresholds(thresholds: Sequence[float], variable: Variable, *others: Variable) -> None:
    if others:
        raise InputError(f"--thresholds are in one variable's unit. Choose it, as in --variables {variable.name}.")
    if variable.circle:
        raise InputError("No direction lies above another. Leave out --thresholds.")
    low, high = variable.valid_range
    for threshold in thresholds:
        if not low <= threshold <= high:
            raise InputError(
                f"{variable.standard_name} cannot be {threshold:g} {variable.units}. "
                f"Give --thresholds in {variable.units}, from {low:g} to {high:g}."
            )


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
