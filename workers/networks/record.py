"""The record that a network earns on the runs that it was not trained on."""

from collections.abc import Iterator, Sequence

import numpy as np

from adaweather.progress import Report
from models import ensembles
from models.record import Record
from models.simplex import gram
from workers.networks.batches import Examples
from workers.networks.card import Card
from workers.networks.fold import Fold
from workers.networks.validation import LEAST_PERIODS

_ROUNDS_PER_RUN = 15
"""A run's many cells and leads say more than one round of one cell does, though far less than their number."""
_MOST_ROUNDS = 400


def earn_record(card: Card, folds: Sequence[Fold], examples: Examples, report: Report) -> Record | None:
    """Over all cells and leads. Each fold's network forecasts that fold's validation cases."""
    size, keys = len(card.experts) + 1, [key for fold in folds for key in fold.validation]
    # The first few runs count for nothing, since they cannot tell skill from luck.
    rounds = min(_ROUNDS_PER_RUN * (len({key.init_time for key in keys}) - LEAST_PERIODS), _MOST_ROUNDS)
    if rounds <= 0:
        return None
    total, cells = np.zeros((size, size)), 0
    for done, grams in enumerate(_held_out_grams(card, folds, examples), 1):
        total, cells = total + grams.sum(axis=0), cells + len(grams)
        report(done, len(keys))
    day = card.train_until.timestamp() / 86400
    return Record(card.experts, tuple(map(tuple, (total / cells).tolist())), rounds, day) if cells else None


def _held_out_grams(card: Card, folds: Sequence[Fold], examples: Examples) -> Iterator[np.ndarray]:
    for fold in folds:
        for key, members, covariates, truth in map(examples.inputs, fold.validation):
            quantiles, _ = fold.blender.predict(members, card.leads.index(key.lead_hours), key.valid_day, covariates)
            yield _grams((*members, quantiles), truth)


def _grams(members: tuple[np.ndarray, ...], truth: np.ndarray) -> np.ndarray:
    """For each cell in which the network, the last, is scored. An absent expert counts as the others' equal mixture."""
    errors = ensembles.absolute_errors(members, truth)
    scored = ~np.isnan(errors[:, -1])
    present = ~np.isnan(errors[scored])
    equal = present * (np.arange(len(members)) < len(members) - 1)
    stand_ins = np.where(present[..., None], np.eye(len(members)), (equal / equal.sum(axis=1, keepdims=True))[:, None])
    known = np.nan_to_num(gram(errors[scored], ensembles.distances(members)[scored]))
    return stand_ins @ known @ stand_ins.transpose(0, 2, 1)
