"""From a product's sources to the file of a trained network."""

from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import torch

from adaweather.config.training import TrainingSettings
from adaweather.errors import InputError, suggest
from adaweather.progress import Progress, Report, silent
from adaweather.variable import Variable
from models.method import Arrays
from models.networks.blender import Blender
from models.networks.blueprint import Kind, Size
from models.networks.climate import Survey
from workers.devices import network_device
from workers.networks.batches import Examples
from workers.networks.card import Card, grid_of
from workers.networks.files import encode_network, pack, unpack, write_file
from workers.networks.fold import Fold
from workers.networks.history import TrainingHistory
from workers.networks.narration import describe_outcome, describe_score, describe_start
from workers.networks.record import earn_record
from workers.networks.trainer import Trainer
from workers.networks.validation import Split, split_runs
from workers.networks.variable import TrainedVariable
from workers.product import Product
from workers.sources.source import Source

_MONTHS_FOR_SEASON = 10
"""With training runs in fewer months, the season would be an input that the network meets unprepared."""


@dataclass(frozen=True)
class Display:
    """Where training shows how it is going. By default nowhere."""

    say: Callable[[str], None] = lambda line: None
    bar: Progress = silent


@dataclass(frozen=True)
class Checkpoint:
    """A file that holds a training run after each epoch, for a run with the same data and settings to take up."""

    path: Path

    def save(self, identity: str, snapshot: Arrays) -> None:
        write_file(self.path, pack(snapshot, {"identity": identity}))

    def load(self, identity: str) -> Arrays | None:
        if not self.path.exists():
            return None
        try:
            snapshot, metadata = unpack(self.path.read_bytes(), str(self.path))
        except InputError:
            metadata = {}
        if metadata.get("identity") != identity:
            raise InputError(
                f"{self.path} holds an unfinished training with other data or settings. "
                "Repeat that command to finish it, or add --restart to discard it."
            )
        return snapshot


def train_network(
    product: Product,
    sources: Mapping[str, Source],
    kind: Kind,
    settings: TrainingSettings,
    *,
    variable: str | None = None,
    device: str = "auto",
    known_at: datetime | None = None,
    checkpoint: Checkpoint | None = None,
    display: Display | None = None,
) -> tuple[Card, bytes]:
    """The best network that training finds, as its card and the content of its file.

    `sources` has one for each of the product's experts, and the truth's under `TRUTH`. `variable` is the one to
    forecast, by default the product's first. Truth counts if it was `known_at` that time, by default the next run's.
    """
    display = display or Display()
    device = network_device(device)
    grid_of(product)  # This refuses stations before anything is read.
    target = _choose_variable(product, variable)
    if settings.train_until is None:
        raise InputError("Say which is the last run to train on, as in --train-until 2022-12-31.")
    history = TrainingHistory(product, sources, target.name, settings.train_until, settings.train_from, known_at)
    splits = split_runs(history.runs, product.settings.leads, settings.validate_from)
    card = _initial_card(product, kind, target, settings, history, splits, device)
    examples = Examples(history, card, len(splits))
    with display.bar("Reading runs") as report:
        folds = _prepare_folds(card, splits, examples, history, device, report)
    validation_cases = sum(len(fold.validation) for fold in folds)
    card = card.model_copy(update={"training_cases": len(folds[0].training), "validation_cases": validation_cases})
    for line in (*history.problems, *describe_start(card, folds, device)):
        display.say(line)

    trainer = Trainer(folds, settings)
    identity = examples.fingerprint + card.model_dump_json(exclude={"settings": {"cache_mb"}})
    _fit(trainer, card, identity, checkpoint, display)
    display.say(describe_outcome(trainer, card, len(history.runs)))
    outcome, weights = trainer.finish()
    record = None
    if settings.record and not settings.plain:
        with display.bar("Scoring its record") as report:
            record = earn_record(card, folds, examples, report)
    card = card.model_copy(update={"outcome": outcome, "record": record})
    return card, encode_network(card, weights)


def _choose_variable(product: Product, name: str | None) -> Variable:
    variables = product.settings.variables
    if name is not None and name not in variables:
        raise InputError(f"{product.name!r} has no variable {name!r}. {suggest(name, variables)}")
    chosen = variables[name] if name else product.settings.variable
    if chosen.circle:
        raise InputError(f"A network cannot forecast {chosen.name}, which is a direction. Choose another --variable.")
    return chosen


def _prepare_folds(
    card: Card, splits: Sequence[Split], examples: Examples, history: TrainingHistory, device: str, report: Report
) -> list[Fold]:
    """Reads the history once. Each network's climate comes from its own training cases alone."""
    surveys = [Survey(card.blueprint) for _ in splits]
    keys = []
    for key, members, covariates, truth in examples.scan():
        keys.append(key)
        for split, survey in zip(splits, surveys, strict=True):
            if split.trains_on(key):
                survey.add(members, card.leads.index(key.lead_hours), truth, covariates)
        report(bisect(history.runs, key.init_time), len(history.runs))
    if not any(map(splits[0].trains_on, keys)):
        raise InputError(
            f"No training run has a forecast and an observation of {card.variable.name} in the same cell. "
            f"Check the data, or choose other dates. {' '.join(history.problems[:3])}".strip()
        )
    folds = []
    for split, survey in zip(splits, surveys, strict=True):
        training = [key for key in keys if split.trains_on(key)]
        validation = [key for key in keys if key.init_time in split.validation]
        if training:
            blender = _build(card, survey.climate()).to(device)
            folds.append(Fold(blender, examples, training, validation, card.settings))
    return folds


def _fit(trainer: Trainer, card: Card, identity: str, checkpoint: Checkpoint | None, display: Display) -> None:
    snapshot = checkpoint.load(identity) if checkpoint else None
    if checkpoint and snapshot:
        trainer.restore(snapshot)
        display.say(f"Resuming after epoch {trainer.epoch}, from {checkpoint.path}.")
    else:
        trainer.validate()
        if not trainer.can_judge:
            return
        display.say(f"Untrained: {describe_score(trainer.scores[0].sum(), card)}")
    while not trainer.is_done:
        label = f"Epoch {trainer.epoch + 1} of {card.settings.epochs}"
        with display.bar(label) as report:
            crps = trainer.train_epoch(report)
        trainer.validate()
        if checkpoint:
            checkpoint.save(identity, trainer.snapshot())
        display.say(f"{label}: training CRPS {crps:#.4g}, validation CRPS {trainer.scores[-1].sum():#.4g}")
    if trainer.has_diverged:
        display.say("Stopped: training diverged. A lower learning rate may get further.")
    elif trainer.epoch < card.settings.epochs:
        display.say(f"Stopped early: nothing better since epoch {trainer.best_epoch}.")


def _initial_card(
    product: Product,
    kind: Kind,
    variable: Variable,
    settings: TrainingSettings,
    history: TrainingHistory,
    splits: Sequence[Split],
    device: str,
) -> Card:
    """The card as far as it is known before any data are read."""
    grid = grid_of(product)
    fitting_size: Size = "paper" if device == "cuda" else "small"
    training_months = {run.month for run in history.runs if run not in splits[0].validation}
    others = [other for other in product.settings.variables.values() if other.name != variable.name]
    return Card(
        kind=kind,
        size=fitting_size if settings.size == "auto" else settings.size,
        seasonal=len(training_months) >= _MONTHS_FOR_SEASON,
        variable=TrainedVariable.of(variable),
        covariates=() if settings.plain else [TrainedVariable.of(other) for other in others],
        experts=tuple(product.settings.experts),
        leads=product.settings.leads,
        rows=grid.rows.tolist(),
        columns=grid.columns.tolist(),
        simulated=product.settings.simulated,
        train_until=history.train_until,
        validate_from=settings.validate_from or min(run for split in splits for run in split.validation),
        observed_until=history.observed_until,
        training_cases=0,
        validation_cases=0,
        settings=settings,
    )


def _build(card: Card, climate: Arrays) -> Blender:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(card.settings.seed)
        blender = Blender(card.blueprint)
    blender.features.load_state_dict({name: torch.from_numpy(table) for name, table in climate.items()})
    return blender
