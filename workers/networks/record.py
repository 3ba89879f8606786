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
"""A run's many cells and leads say more than one round of one cell does, though far less than their number.

The figure was chosen with the two real grids of `docs/networks.md` in view.
"""
_MOST_ROUNDS = 400


def earn_record(card: Card, folds: Sequence[Fold], examples: Examples, report: Report) -> Record | None:
    """Averages over all cells and leads. Each fold's network forecasts that fold's validation cases."""
    keys = [key for fold in folds for key in fold.validation]
    runs = len({key.init_time for key in keys})
    # The first few runs count for nothing, since they cannot tell skill from luck.
    rounds = min(_ROUNDS_PER_RUN * (runs - LEAST_PERIODS), _MOST_ROUNDS)
    if rounds <= 0:
        return None
    total = np.zeros((len(card.experts) + 1, len(card.experts) + 1))
    cells = 0
    for done, grams in enumerate(_validation_grams(card, folds, examples), 1):
        total += grams.sum(axis=0)
        cells += len(grams)
        report(done, len(keys))
    if not cells:
        return None
    mean_gram = tuple(map(tuple, (total / cells).tolist()))
    return Record(card.experts, mean_gram, rounds, day=card.train_until.timestamp() / 86400)


def _validation_grams(card: Card, folds: Sequence[Fold], examples: Examples) -> Iterator[np.ndarray]:
    for fold in folds:
        for key, members, covariates, truth in map(examples.inputs, fold.validation):
            quantiles, _ = fold.blender.predict(members, card.leads.index(key.lead_hours), key.valid_day, covariates)
            yield _grams((*members, quantiles), truth)


def _grams(members: tuple[np.ndarray, ...], truth: np.ndarray) -> np.ndarray:
    """The matrix C of `Record.gram` for each cell in which the network, the last of the members, is scored."""
    errors = ensembles.absolute_errors(members, truth)
    scored = ~np.isnan(errors[:, -1])
    grams = np.nan_to_num(gram(errors[scored], ensembles.distances(members)[scored]))

    # An absent expert counts as the equal mixture of the raw experts that are present.
    present = ~np.isnan(errors[scored])
    raw_present = present.copy()
    raw_present[:, -1] = False
    equal = raw_present / raw_present.sum(axis=1, keepdims=True)
    stand_ins = np.where(present[..., None], np.eye(len(members)), equal[:, None])
    return stand_ins @ grams @ stand_ins.transpose(0, 2, 1)
