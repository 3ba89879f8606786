"""The experts, each less its bias, and their weighted mean."""

from dataclasses import dataclass

import numpy as np

from models.adaptive.blend import weigh
from models.adaptive.history import BIASES, MISSES, History, Weather
from models.adaptive.scale import TINY, Scale
from models.losses import renormalise
from models.space import Summary

SHARPNESS = 4
"""An expert weighs as its error to the minus this. Errors are mostly shared, so small differences say much."""
OWN_JUMP, SHARED_JUMP = 0.7, 1.4
"""In widths, the change of bias that is half believed: of one expert against the rest, and of all together."""
BIAS_DOUBT = 2.5
"""A bias as large as the error is half believed after about this many rounds."""
DOMAIN_ROUNDS = 7
"""The domain's mean error counts as up to this many of a cell's own rounds."""
OUTLIER = 6
"""In widths, the furthest that an expert may stand from the others."""


@dataclass(frozen=True)
class Consensus:
    """Arrays are `(cell, 1)` unless said otherwise, and finite even where no expert is present."""

    weather: Weather
    scale: Scale
    width: np.ndarray
    """The blend's usual absolute error."""
    weights: np.ndarray
    """`(cell, expert)`, as are the next four."""
    biases: np.ndarray
    """Over the scale."""
    corrections: np.ndarray
    """The part of each bias that is believed, and taken off."""
    departures: np.ndarray
    """Of the corrected experts from their mean, and 0 for an absent one."""
    rounds: np.ndarray
    """How many each bias rests on."""
    missing: np.ndarray
    """The share of the usual weight that is absent."""


def reach_consensus(history: History, summary: Summary, unit: float | None) -> Consensus:
    """`unit` is a likely error before any is known, and None for a bounded variable."""
    present = ~np.isnan(summary.mean)
    means, spreads = np.where(present, summary, 0)
    equal = renormalise(present, present)
    plain = weigh(means, equal)
    scale = Scale.constant(len(means)) if unit else Scale.by_amount(history.state, plain)
    likely = unit or scale.factor / 4
    variance = weigh(spreads**2 + (means - plain) ** 2, equal) / scale.factor**2
    errors, counts = _usual_errors(history, np.sqrt(likely**2 + 2 / np.pi * variance))
    errors = np.maximum(errors, likely / 1000)
    width = errors[:, :1] * scale.factor

    _, fast, medium, slow = BIASES.read(history.state)
    trust = (slow.count + 0.01) / (slow.count + 2)
    merit = trust * (errors[:, :1] / errors[:, 1:]) ** SHARPNESS
    weights = renormalise(merit, present)
    settled = medium.mean(slow.mean(), 1)
    biases = settled + _jumps(fast.mean(settled, 0.5) - settled, weights, errors[:, :1])
    corrections = scale.factor * biases * _belief(settled / errors[:, 1:], slow.count)

    copies = means - corrections
    weights = renormalise(weights * _plausibility(copies, renormalise(trust, present), OUTLIER * width), present)
    centre = weigh(copies, weights)
    departures = (copies - centre) * present * np.minimum(slow.count / 3, 1)
    departures = np.clip(departures, -OUTLIER * width, OUTLIER * width)
    spread, disagreement = (np.sqrt(weigh(each**2, weights)) / scale.factor for each in (spreads, departures))
    usual_weights = merit * (counts[:, 1:] + TINY)
    return Consensus(
        weather=Weather(centre, spread, disagreement),
        scale=scale,
        width=width,
        weights=weights,
        biases=biases,
        corrections=corrections,
        departures=departures,
        rounds=slow.count,
        missing=weigh(usual_weights, ~present) / usual_weights.sum(axis=1, keepdims=True),
    )


def _usual_errors(history: History, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each component's mean absolute error and its count. A short record leans on the guess and on the domain."""
    own = MISSES.read(history.state)[-1]
    errors = own.mean(guess, TINY + 1.6 * np.exp(-own.count / 4))
    if history.domain is not None:
        domain = history.borrow(MISSES)[-1]
        borrowed = DOMAIN_ROUNDS * domain.count / (domain.count + 50)
        share = borrowed / (borrowed + own.count + 1)
        errors = abs(errors) ** (1 - share) * abs(domain.mean()) ** share
    return errors, own.count


def _jumps(changes: np.ndarray, weights: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The part of the biases' recent changes that is too large for weather, as after a model's upgrade."""
    shared = weigh(changes, weights)
    parts = (changes - shared, OWN_JUMP), (shared, SHARED_JUMP)
    own, shared = (part * part**2 / (part**2 + (threshold * error) ** 2) for part, threshold in parts)
    return own + shared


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
