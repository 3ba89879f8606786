"""What a training says of itself before its first epoch and after its last."""

from collections.abc import Iterator, Sequence

from adaweather.times import format_time
from adaweather.words import with_units
from models.networks.climate import COVARIATE_MAPS
from models.networks.features import Features
from workers.networks.card import Card
from workers.networks.fold import Fold
from workers.networks.trainer import Trainer
from workers.networks.validation import FEW_RUNS, LEAST_PERIODS


def describe_start(card: Card, folds: Sequence[Fold], device: str) -> Iterator[str]:
    """What is trained on which cases, and what the cases lack."""
    blender = folds[0].blender
    parameters = sum(tensor.numel() for tensor in blender.parameters())
    kind = f"{card.kind} per lead" if card.settings.per_lead else card.kind
    cases = f"{card.training_cases} simulated" if card.simulated else card.training_cases
    yield f"Training {kind} ({card.size} size, {parameters:,} parameters) on {device}, with {cases} cases."
    yield from _describe_covariates(card, blender.features)
    validating = f"Cross-validating in {len(folds) - 1} folds" if len(folds) > 1 else "Validating"
    yield (
        f"{validating} on {card.validation_cases} cases, "
        f"from {format_time(card.validate_from)} to {format_time(card.train_until)}."
    )
    for expert, known in zip(card.experts, blender.features.known.T.tolist(), strict=True):
        unseen_leads = [str(lead) for lead, is_known in zip(card.leads, known, strict=True) if not is_known]
        if unseen_leads:
            hours = ", ".join(unseen_leads)
            yield f"No training case has {expert} at {hours} h, so the network will leave it out there."


def _describe_covariates(card: Card, features: Features) -> Iterator[str]:
    seen, unseen = [], []
    for index, covariate in enumerate(card.covariates):
        gains = features.covariate_gain[:, index * COVARIATE_MAPS : (index + 1) * COVARIATE_MAPS]
        if gains.any():
            seen.append(covariate.name)
        else:
            unseen.append(covariate.name)
    if seen:
        yield f"It forecasts {card.variable.name}, and also sees {', '.join(seen)}."
    if unseen:
        yield f"It does not see {', '.join(unseen)}, of which the training cases have no forecasts that vary."


def describe_outcome(trainer: Trainer, card: Card, runs: int) -> str:
    """Which epoch is kept, and why if it is the untrained network."""
    score = describe_score(trainer.best_scores.sum(), card)
    if trainer.has_won:
        return f"Kept epoch {trainer.best_epoch}: {score}."
    if not trainer.can_judge:
        cause = f"fewer than {LEAST_PERIODS} validation runs cannot judge a network"
    elif trainer.best_epoch:
        cause = f"the lead of epoch {trainer.best_epoch} ({score}) may be luck"
    else:
        cause = "no epoch beat the untrained network"
    if runs < FEW_RUNS:
        opening = f"The history of {runs} runs is too short for training to gain anything"
    else:
        opening = "Training gained nothing"
    corrects = "" if card.settings.plain else "takes off each expert's usual error and "
    return f"{opening}: {cause}. Kept the untrained network, which {corrects}weighs all experts equally."


def describe_score(crps: float, card: Card) -> str:
    return with_units(f"validation CRPS {crps:#.4g}", card.variable.units)
