"""The experts, each less its bias, and their weighted mean."""

from dataclasses import dataclass

import numpy as np

from models.adaptive.columns import weigh
from models.adaptive.scale import TINY, Scale, is_rain, least_amount
from models.adaptive.track_record import AMOUNT, MISSES, UNPROVEN, ExpertSummary, TrackRecord
from models.losses import renormalise
from models.method import Setup
from models.space import Moments, Space, error_from_data

OWN_JUMP, SHARED_JUMP = 0.7, 1.4
"""In widths, the change of bias that is half believed: of one expert against the rest, and of all together."""
BIAS_DOUBT = 2.5
"""A bias as large as the error is half believed after about this many rounds."""
DOMAIN_ROUNDS = 7
"""The domain's mean error counts as up to this many of a cell's own rounds."""
OUTLIER = 6
"""In widths, the furthest that an expert may stand from the others."""
RAIN_MEMBERS = 0.5
"""An ensemble's rain weighs as its size to this power: a single run's is mostly luck."""
RAIN_BIAS = 3
"""In widths, the shared bias of rain that is half corrected. The regression does better with a smaller one."""
NO_VOTE = 1e-30
"""Above 0, so that a network that is left alone is the consensus."""


@dataclass(frozen=True)
class Consensus:
    """Arrays are `(row, 1)` unless said otherwise, and finite even where no expert is present."""

    summary: ExpertSummary
    scale: Scale
    usual_amount: np.ndarray | None
    """That of a wet day, today's included. None for a variable that is no amount."""
    width: np.ndarray
    """The blend's usual absolute error."""
    weights: np.ndarray
    """`(row, expert)`, as are the next four."""
    biases: np.ndarray
    """Over the scale."""
    corrections: np.ndarray
    """The part of each bias that is believed, and taken off."""
    departures: np.ndarray
    """Of the corrected experts from their mean, and 0 for an absent one."""
    rounds: np.ndarray
    """How many each bias rests on."""
    lopsidedness: np.ndarray
    """The ensembles' medians, less their means."""
    missing: np.ndarray
    """The share of the usual weight that is absent."""


def reach_consensus(record: TrackRecord, moments: Moments, setup: Setup) -> Consensus:
    present, rain = moments.size > 0, is_rain(setup)
    means, spreads = np.where(present, moments.mean, 0), np.where(present, moments.spread, 0)
    votes = _votes(setup)
    product_state = votes * np.maximum(moments.size, 1) ** RAIN_MEMBERS if rain else votes
    shares = renormalise(product_state * present, present)
    plain = weigh(means, shares)
    scale, usual_amount, likely = _scale(record, plain, setup)
    variance = weigh(spreads**2 + (means - plain) ** 2, shares) / scale.factor**2
    if likely is None:
        likely = error_from_data(record.misses[-1].first.mean(), np.sqrt(2 / np.pi * variance), plain)
    errors = np.maximum(_usual_errors(record, np.sqrt(likely**2 + 2 / np.pi * variance)), likely / 1000)
    error = errors[:, :1]
    width = np.hypot(error, record.doubt) * scale.factor

    _, fast, medium, slow = record.biases
    rounds = (
        slow.count if usual_amount is not None else np.maximum(slow.count, np.minimum(slow.count / UNPROVEN - 1, 1))
    )
    trust = (rounds + 0.01) / (rounds + 2)
    # Errors are mostly shared, so small differences between them say much.
    merit = product_state * trust * np.square(np.square(error / errors[:, 1:]))
    weights = renormalise(merit, present)
    if rain:
        biases = slow.mean()
        believed = biases * _belief(biases / errors[:, 1:], rounds)
        shared = weigh(believed, weights)
        corrections = scale.factor * (believed - shared + _if_large(shared, RAIN_BIAS * error))
    else:
        settled = medium.mean(slow.mean(), 1)
        biases = settled + _jumps(fast.mean(settled, 0.5) - settled, weights, error)
        corrections = scale.factor * biases * _belief(settled / errors[:, 1:], rounds)

    copies, reach = means - corrections, OUTLIER * width
    weights = renormalise(weights * _plausibility(copies, renormalise(votes * trust, present), reach), present)
    centre = weigh(copies, weights)
    departures = np.minimum(np.maximum((copies - centre) * present * maturity(rounds), -reach), reach)
    spread, disagreement = (np.sqrt(weigh(each**2, weights)) / scale.factor for each in (spreads, departures))
    usual_weights = merit * (record.misses[-1].count[:, 1:] + TINY)
    return Consensus(
        summary=ExpertSummary(centre, spread, disagreement),
        scale=scale,
        usual_amount=usual_amount,
        width=width,
        weights=weights,
        biases=biases,
        corrections=corrections,
        departures=departures,
        rounds=rounds,
        lopsidedness=weigh(np.where(present, moments.median - means, 0), weights),
        missing=weigh(usual_weights, ~present) / usual_weights.sum(axis=1, keepdims=True),
    )


def maturity(rounds: np.ndarray) -> np.ndarray:
    """The share of its departure that an expert is granted. A newcomer's bias is not yet known."""
    return np.minimum(rounds / 3, 1)


def _votes(setup: Setup) -> np.ndarray:
    """1 for each expert but a network, which acts only through its departure and its component.

    A network is made from the other experts, and would count them twice. Its members are quantiles: their number is no
    ensemble's size, and their spread, a whole error, is not the one whose usual value the regressions know.
    """
    return np.array([NO_VOTE if expert == setup.network else 1.0 for expert in setup.experts])


def _scale(
    record: TrackRecord, plain: np.ndarray, setup: Setup
) -> tuple[Scale, np.ndarray | None, np.ndarray | float | None]:
    """Also the usual amount, and a likely error over the scale before any is known."""
    if Space.of(setup.declaration).floor is None:
        return Scale.constant(len(plain)), None, setup.declaration.likely_error
    least = least_amount(setup)
    usual = AMOUNT.read(record.state)[0].mean(plain, plain + least) + least
    scale = Scale.by_amount(plain, usual)
    return scale, usual, scale.factor / 4


def _usual_errors(record: TrackRecord, guess: np.ndarray) -> np.ndarray:
    """Each component's mean absolute error. A short record leans on the guess and on the domain."""
    own = record.misses[-1]
    errors = own.mean(guess, TINY + 1.6 * np.exp(-own.count / 4))
    if record.domain is None:
        return errors
    domain = MISSES.read(record.domain)[-1]
    borrowed = record.spread_out(DOMAIN_ROUNDS * domain.count / (domain.count + 50))
    logs, theirs = np.log(abs(errors) + 1e-100), record.spread_out(np.log(abs(domain.mean()) + 1e-100))
    return np.exp(logs + borrowed / (borrowed + own.count + 1) * (theirs - logs))


def _jumps(changes: np.ndarray, weights: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The part of the biases' recent changes that is too large for weather, as after a model's upgrade."""
    shared = weigh(changes, weights)
    return _if_large(changes - shared, OWN_JUMP * error) + _if_large(shared, SHARED_JUMP * error)


def _if_large(value: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    square = value**2
    return value * square / (square + threshold**2)


def _plausibility(copies: np.ndarray, votes: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """About 1, but near 0 for an expert that stands far beyond `reach` of the majority, as a broken run does."""
    plausible = np.ones_like(copies)
    for _ in range(2):
        middle = weigh(copies, votes * plausible) / (weigh(plausible, votes) + 1e-100)
        plausible = 1 / (1 + np.square(np.square((copies - middle) / reach)))
    return plausible


def _belief(bias: np.ndarray, rounds: np.ndarray) -> np.ndarray:
    """The share to correct of a bias, in units of the expert's error. A few rounds prove only a large one."""
    return np.minimum(rounds, 1) * (1 - BIAS_DOUBT / (bias**2 * rounds + BIAS_DOUBT) / (1 + rounds / 10))
