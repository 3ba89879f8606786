"""From a product's sources to the file of a trained network."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import torch

from adaweather.config.training import TrainingSettings
from adaweather.errors import InputError
from adaweather.progress import Progress, silent
from adaweather.times import format_time
from models.method import Arrays
from models.networks.blender import Blender
from models.networks.blueprint import Kind
from models.networks.climate import Survey
from workers.devices import network_device
from workers.networks.batches import Examples
from workers.networks.card import Card, Outcome, grid_of
from workers.networks.files import encode_network, pack, unpack, write_file
from workers.networks.history import History
from workers.networks.trainer import Trainer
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
    device: str = "auto",
    checkpoint: Checkpoint | None = None,
    display: Display | None = None,
) -> tuple[Card, bytes]:
    """The best network that training finds, as its card and the content of its file.

    `sources` has one for each of the product's experts, and the truth's under `TRUTH`.
    """
    display, device = display or Display(), network_device(device)
    grid_of(product)
    history = History(product, sources, settings)
    card = _draft_card(product, kind, settings, history, device)
    examples, survey = Examples(history, card.leads, settings.cache_mb), Survey(card.blueprint)
    with display.bar("Reading runs") as report:
        examples.scan(survey, report)
    counts = {"training_cases": len(examples.training), "validation_cases": len(examples.validation)}
    card, climate = card.model_copy(update=counts), survey.climate()
    blender = _build(card, climate).to(device)
    for line in (*history.problems, *_describe(card, blender, device), *_gaps(card, climate)):
        display.say(line)

    trainer = Trainer(blender, examples, settings)
    identity = examples.fingerprint + card.model_dump_json(exclude={"settings": {"cache_mb"}})
    _fit(trainer, card, identity, checkpoint, display)
    outcome = Outcome(
        epochs=trainer.epoch,
        best_epoch=trainer.best_epoch,
        untrained_crps=trainer.scores[0].sum(),
        crps=trainer.scores.min(axis=0).sum(),
    )
    display.say(f"Kept epoch {outcome.best_epoch}: validation CRPS {outcome.crps:#.4g} {card.variable.units}.")
    card = card.model_copy(update={"outcome": outcome})
    return card, encode_network(card, trainer.best_weights)


def _fit(trainer: Trainer, card: Card, identity: str, checkpoint: Checkpoint | None, display: Display) -> None:
    if checkpoint and (snapshot := checkpoint.load(identity)):
        trainer.restore(snapshot)
        display.say(f"Resuming after epoch {trainer.epoch}, from {checkpoint.path}.")
    else:
        trainer.validate()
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
    if not trainer.best_epoch:
        display.say("No epoch beat the untrained network, which weighs all experts equally. More runs may help.")


def _draft_card(product: Product, kind: Kind, settings: TrainingSettings, history: History, device: str) -> Card:
    """The card as far as it is known before any data are read."""
    grid, fitting_size = grid_of(product), "paper" if device == "cuda" else "small"
    return Card(
        kind=kind,
        size=fitting_size if settings.size == "auto" else settings.size,
        seasonal=len({run.month for run in history.runs if run < history.validate_from}) >= _MONTHS_FOR_SEASON,
        variable=product.settings.variable,
        experts=tuple(product.settings.experts),
        leads=product.settings.leads,
        rows=grid.rows.tolist(),
        columns=grid.columns.tolist(),
        simulated=product.settings.simulated,
        train_until=history.train_until,
        validate_from=history.validate_from,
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


def _describe(card: Card, blender: Blender, device: str) -> Iterator[str]:
    parameters = sum(each.numel() for each in blender.parameters())
    yield (
        f"Training {card.kind}{' per lead' if card.settings.per_lead else ''} ({card.size} size, {parameters:,} "
        f"parameters) on {device}, with {card.training_cases}{' simulated' if card.simulated else ''} cases."
    )
    yield (
        f"Validating on {card.validation_cases} cases, from {format_time(card.validate_from)} "
        f"to {format_time(card.train_until)}."
    )


def _gaps(card: Card, climate: Arrays) -> Iterator[str]:
    for expert, known in zip(card.experts, climate["known"].T, strict=True):
        if leads := [str(lead) for lead, seen in zip(card.leads, known, strict=True) if not seen]:
            yield f"No training case has {expert} at {', '.join(leads)} h, so the network will leave it out there."
