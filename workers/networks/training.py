"""From a product's sources to the file of a trained network."""

from bisect import bisect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import torch

from adaweather.config.training import TrainingSettings
from adaweather.errors import InputError, suggest
from adaweather.progress import Progress, Report, silent
from adaweather.times import format_time
from adaweather.variable import Variable
from models.method import Arrays
from models.networks.blender import Blender
from models.networks.blueprint import Kind
from models.networks.climate import Survey
from workers.devices import network_device
from workers.networks.batches import Examples
from workers.networks.card import Card, grid_of
from workers.networks.files import encode_network, pack, unpack, write_file
from workers.networks.fold import Fold
from workers.networks.held_out import earn_record
from workers.networks.history import TrainingHistory
from workers.networks.trainer import Trainer
from workers.networks.validation import FEW_RUNS, LEAST_PERIODS, Split, split_runs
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
    display, device = display or Display(), network_device(device)
    grid_of(product)
    target = _choose_variable(product, variable)
    if settings.train_until is None:
        raise InputError("Say which is the last run to train on, as in --train-until 2022-12-31.")
    history = TrainingHistory(product, sources, target.name, settings.train_until, settings.train_from, known_at)
    splits = split_runs(history.runs, product.settings.leads, settings.validate_from)
    card = _draft_card(product, kind, target, settings, history, splits, device)
    examples = Examples(history, card, len(splits))
    with display.bar("Reading runs") as report:
        folds = _prepare_folds(card, splits, examples, history, device, report)
    counts = {"training_cases": len(folds[0].training), "validation_cases": sum(len(each.validation) for each in folds)}
    card = card.model_copy(update=counts)
    for line in (*history.problems, *_describe(card, folds, device), *_gaps(card, folds[0].blender)):
        display.say(line)

    trainer = Trainer(folds, settings)
    identity = examples.fingerprint + card.model_dump_json(exclude={"settings": {"cache_mb"}})
    _fit(trainer, card, identity, checkpoint, display)
    display.say(_verdict(trainer, card, len(history.runs)))
    outcome, weights = trainer.finish()
    with display.bar("Scoring its record") as report:
        record = earn_record(card, folds, examples, report) if settings.record and not settings.plain else None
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
    surveys, keys = [Survey(card.blueprint) for _ in splits], []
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
        if training := list(filter(split.trains_on, keys)):
            validation = [key for key in keys if key.init_time in split.validation]
            folds.append(Fold(_build(card, survey.climate()).to(device), examples, training, validation, card.settings))
    return folds


def _fit(trainer: Trainer, card: Card, identity: str, checkpoint: Checkpoint | None, display: Display) -> None:
    if checkpoint and (snapshot := checkpoint.load(identity)):
        trainer.restore(snapshot)
        display.say(f"Resuming after epoch {trainer.epoch}, from {checkpoint.path}.")
    else:
        trainer.validate()
        if not trainer.can_judge:
            return
        display.say(f"Untrained: validation CRPS {trainer.scores[0].sum():#.4g} {card.variable.units}")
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


def _verdict(trainer: Trainer, card: Card, runs: int) -> str:
    crps = f"validation CRPS {trainer.best_scores.sum():#.4g} {card.variable.units}"
    if trainer.has_won:
        return f"Kept epoch {trainer.best_epoch}: {crps}."
    if not trainer.can_judge:
        cause = f"fewer than {LEAST_PERIODS} validation runs cannot judge a network"
    elif trainer.best_epoch:
        cause = f"the lead of epoch {trainer.best_epoch} ({crps}) may be luck"
    else:
        cause = "no epoch beat the untrained network"
    corrects = "" if card.settings.plain else "takes off each expert's usual error and "
    short = f"The history of {runs} runs is too short for training to gain anything"
    return (
        f"{short if runs < FEW_RUNS else 'Training gained nothing'}: {cause}. "
        f"Kept the untrained network, which {corrects}weighs all experts equally."
    )


def _draft_card(
    product: Product,
    kind: Kind,
    variable: Variable,
    settings: TrainingSettings,
    history: TrainingHistory,
    splits: Sequence[Split],
    device: str,
) -> Card:
    """The card as far as it is known before any data are read."""
    grid, fitting_size = grid_of(product), "paper" if device == "cuda" else "small"
    return Card(
        kind=kind,
        size=fitting_size if settings.size == "auto" else settings.size,
        seasonal=len({run.month for run in history.runs if run not in splits[0].validation}) >= _MONTHS_FOR_SEASON,
        variable=variable,
        covariates=() if settings.plain else [each for each in product.settings.variables.values() if each != variable],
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


def _describe(card: Card, folds: Sequence[Fold], device: str) -> Iterator[str]:
    parameters = sum(each.numel() for each in folds[0].blender.parameters())
    yield (
        f"Training {card.kind}{' per lead' if card.settings.per_lead else ''} ({card.size} size, {parameters:,} "
        f"parameters) on {device}, with {card.training_cases}{' simulated' if card.simulated else ''} cases."
    )
    if card.covariates:
        yield f"It forecasts {card.variable.name}, and also sees {', '.join(each.name for each in card.covariates)}."
    yield (
        f"{f'Cross-validating in {len(folds) - 1} folds' if folds[1:] else 'Validating'} on {card.validation_cases} "
        f"cases, from {format_time(card.validate_from)} to {format_time(card.train_until)}."
    )


def _gaps(card: Card, blender: Blender) -> Iterator[str]:
    for expert, known in zip(card.experts, blender.features.known.T.tolist(), strict=True):
        if leads := [str(lead) for lead, seen in zip(card.leads, known, strict=True) if not seen]:
            yield f"No training case has {expert} at {', '.join(leads)} h, so the network will leave it out there."
