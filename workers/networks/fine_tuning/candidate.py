"""Makes a candidate for the active network's place, from recent runs."""

from collections.abc import Mapping
from contextlib import nullcontext
from copy import deepcopy
from datetime import datetime

import torch

from adaweather.config.training import FineTuningSettings
from adaweather.errors import InputError
from adaweather.progress import Report
from models.networks.adapters import adapted
from models.networks.blender import Blender
from models.networks.climate import Survey
from workers.networks.batches import Examples
from workers.networks.card import FORMAT, Card
from workers.networks.files import decode_network, encode_network
from workers.networks.fold import Fold, to_arrays
from workers.networks.history import RoundKey, TooFewRunsError, TrainingHistory
from workers.networks.network import Network
from workers.networks.training import Display, train_network
from workers.sources.source import Source


def make_candidate(active: Network, sources: Mapping[str, Source], until: datetime, report: Report) -> bytes:
    """The file of a network that knows what the run at `until` could. It inherits the active one's record."""
    product = active.product
    settings = product.settings.fine_tuning
    since = until - product.settings.variables[active.variable].delay - settings.window
    # These bound the memory, and a worker may have less than the machine that trained the network.
    limits = product.settings.training.model_dump(include={"batch_size", "cache_mb"}, exclude_unset=True)
    card = active.card.model_copy(update={"settings": active.card.settings.model_copy(update=limits)})
    if settings.retrain:
        changes = {"train_from": since, "validate_from": None, "train_until": until, "record": False, "size": card.size}
        _, content = train_network(
            product,
            sources,
            active.kind,
            card.settings.model_copy(update=changes),
            variable=active.variable,
            device=active.device,
            known_at=until,
            display=Display(bar=lambda _: nullcontext(report)),
        )
        card, weights = decode_network(content, "The candidate")
    else:
        history = TrainingHistory(product, sources, active.variable, until, since, known_at=until)
        blender = deepcopy(active.blender)
        card = _adapt(blender, card, history, settings, report)
        weights = to_arrays(blender.state_dict())
    return encode_network(card.model_copy(update={"format": FORMAT, "record": active.card.record}), weights)


def _adapt(
    blender: Blender, card: Card, history: TrainingHistory, settings: FineTuningSettings, report: Report
) -> Card:
    """Trains the blender in place, and returns its new card.

    There are no validation runs: the newest runs say most about a change, and the trial is the judge.
    """
    examples = Examples(history, card, networks=1)
    keys = _update_usual_errors(blender, card, examples)
    training = card.settings.model_copy(update=settings.model_dump(include={"epochs", "learning_rate"}))
    with adapted(blender, settings.rank, training.seed):
        fold = Fold(blender, examples, keys, (), training)
        for epoch in range(training.epochs):
            for _ in fold.train_epoch(epoch):
                report(epoch, training.epochs)
        if fold.has_diverged:
            raise InputError("Fine-tuning diverged. Lower fine_tuning.learning_rate.")
    changes = {
        "train_until": history.train_until,
        "observed_until": history.observed_until,
        "training_cases": len(keys),
        "validation_cases": 0,
        "outcome": None,
    }
    return card.model_copy(update=changes)


def _update_usual_errors(blender: Blender, card: Card, examples: Examples) -> list[RoundKey]:
    """Moves each expert's usual error by as much of its recent change as is not chance. Returns the cases."""
    usual_errors = blender.features.usual_error.cpu().numpy()
    survey = Survey(card.blueprint)
    keys = []
    for key, members, _, truth in examples.scan():
        if any(ensemble.size for ensemble in members):
            lead = card.leads.index(key.lead_hours)
            pairs = zip(members, usual_errors[lead], strict=True)
            survey.add([ensemble - error[:, None] for ensemble, error in pairs], lead, truth)
            keys.append(key)
    if not keys:
        raise TooFewRunsError("None of the network's own experts has a recent run with truth.")
    # The survey saw corrected members, so the usual error that it finds is the change.
    blender.features.usual_error.copy_(torch.from_numpy(usual_errors + survey.climate()["usual_error"]))
    return keys
