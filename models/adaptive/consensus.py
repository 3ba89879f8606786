"""The consensus: each expert less its bias, and the weighted mean of the results.

A bias is a decaying average of past errors. Three safeguards surround it: a bias is believed only as far as the record
proves it, a jump that is too large for weather is taken at once, and an expert far from all the others is outvoted.
"""

from dataclasses import dataclass

import numpy as np

from models.adaptive.columns import clip, weigh
from models.adaptive.growth import Growth, least_amount
from models.adaptive.track_record import AMOUNT, UNPROVEN, Biases, ExpertSummary, Misses, TrackRecord
from models.declaration import Declaration
from models.losses import renormalise
from models.method import Setup
from models.space import Moments, error_from_data

# These constants are all guesses.
OWN_JUMP, SHARED_JUMP = 0.7, 1.4
"""In error scales, the change of bias that is half believed: of one expert against the rest, and of all together."""
BIAS_DOUBT = 2.5
"""A bias as large as the error is half believed after about this many rounds."""
DOUBT_ROUNDS = 10
"""After this many rounds, the doubt about even the smallest bias has halved."""
MATURE_ROUNDS = 3
"""A newcomer's departure from the consensus counts in full after this many rounds."""
GUESS_ROUNDS, GUESS_FADING_ROUNDS = 1.6, 4
"""The first guess of the error counts as this many rounds, and falls by a factor of e in that many."""
DOMAIN_ROUNDS, PROVEN_DOMAIN_ROUNDS = 7, 50
"""The domain's mean error counts as up to this many of a cell's own rounds, and as half when it rests on that many."""
FURTHEST_DEPARTURE = 6
"""In error scales, how far an expert may stand from the others."""
AMOUNT_SIZE_POWER = 0.5
"""For an amount, an ensemble weighs as its size to this power, since a single run's showers are mostly luck."""
AMOUNT_SHARED_BIAS = 3
"""In error scales, the shared bias of an amount that is half corrected. The regression handles a smaller one better."""

NO_VOTE = 1e-30
"""A network's vote. It is above 0, so that a network that is left alone is the consensus."""
_TINY = 1e-9


@dataclass(frozen=True)
class Consensus:
    """Arrays are `(row, 1)` unless said otherwise, and are finite even where no expert is present."""

    summary: ExpertSummary
    growth: Growth
    usual_amount: np.ndarray | None
    """The amount of a wet day, today's included. It is None for a variable whose errors do not grow."""
    error_scale: np.ndarray
    """The blend's usual absolute error, for a forecast of today's amount."""
    weights: np.ndarray
    """Each expert's share of the consensus. This and the next four are `(row, expert)`."""
    biases: np.ndarray
    """Each expert's bias, over the growth factor."""
    corrections: np.ndarray
    """The part of each bias that is believed, and taken off."""
    departures: np.ndarray
    """How far each corrected expert lies from the consensus. It is 0 for an absent one."""
    rounds: np.ndarray
    """How many rounds each bias rests on."""
    lopsidedness: np.ndarray
    """The ensembles' medians, less their means."""
    missing: np.ndarray
    """The share of the usual weight that is absent."""


def reach_consensus(record: TrackRecord, moments: Moments, setup: Setup) -> Consensus:
    declaration = setup.declaration
    present = moments.size > 0
    means = np.where(present, moments.mean, 0)
    spreads = np.where(present, moments.spread, 0)

    # The raw experts, weighed without any record, give today's amount and a first idea of the error.
    votes = _votes(setup)
    prior_weights = votes
    if declaration.family == "amount":
        prior_weights = votes * np.maximum(moments.size, 1) ** AMOUNT_SIZE_POWER
    shares = renormalise(prior_weights * present, present)
    raw_mean = weigh(means, shares)
    usual_amount = _usual_amount(record, raw_mean, declaration)
    growth = Growth.none(len(means)) if usual_amount is None else Growth.with_amount(raw_mean, usual_amount)
    raw_variance = weigh(spreads**2 + (means - raw_mean) ** 2, shares) / growth.factor**2

    errors = _usual_errors(record, raw_mean, raw_variance, growth, declaration)
    blend_error, expert_errors = errors[:, :1], errors[:, 1:]
    error_scale = np.hypot(blend_error, record.bias_doubt) * growth.factor

    # Independent errors would call for weights of 1 / error². The experts' errors are mostly shared, so a small
    # difference between them says more, and the power is 4. That power is a guess, as is the trust of a short record.
    rounds = record.biases.slow.count if usual_amount is not None else _proven_rounds(record.biases.slow.count)
    trust = (rounds + 0.01) / (rounds + 2)
    merit = prior_weights * trust * np.square(np.square(blend_error / expert_errors))
    weights = renormalise(merit, present)

    correct = _correct_amount if declaration.family == "amount" else _correct
    biases, corrections = correct(record.biases, rounds, weights, errors, growth)
    corrected = means - corrections

    reach = FURTHEST_DEPARTURE * error_scale
    plausibility = _plausibility(corrected, renormalise(votes * trust, present), reach)
    weights = renormalise(weights * plausibility, present)
    centre = weigh(corrected, weights)
    departures = clip((corrected - centre) * present * maturity(rounds), -reach, reach)
    spread = np.sqrt(weigh(spreads**2, weights)) / growth.factor
    disagreement = np.sqrt(weigh(departures**2, weights)) / growth.factor

    # An expert that has seldom been present is hardly missed.
    usual_weights = merit * (record.misses.usual.count[:, 1:] + _TINY)
    return Consensus(
        summary=ExpertSummary(centre, spread, disagreement),
        growth=growth,
        usual_amount=usual_amount,
        error_scale=error_scale,
        weights=weights,
        biases=biases,
        corrections=corrections,
        departures=departures,
        rounds=rounds,
        lopsidedness=weigh(np.where(present, moments.median - means, 0), weights),
        missing=weigh(usual_weights, ~present) / usual_weights.sum(axis=1, keepdims=True),
    )


def maturity(rounds: np.ndarray) -> np.ndarray:
    """The share of its departure that an expert is granted. A newcomer's departure is mostly its unknown bias."""
    return np.minimum(rounds / MATURE_ROUNDS, 1)


def _votes(setup: Setup) -> np.ndarray:
    """1 for each expert but a network, which acts only through its departure and its component.

    A network is made from the other experts, and would count them twice. Its members are quantiles: their number is no
    ensemble's size, and their spread, a whole error, is not the one whose usual value the regressions know.
    """
    return np.array([NO_VOTE if expert == setup.network else 1.0 for expert in setup.experts])


def _usual_amount(record: TrackRecord, today: np.ndarray, declaration: Declaration) -> np.ndarray | None:
    """The mean of the amounts weighted by themselves, Σx² / Σx, to which dry days add nothing."""
    if declaration.family not in ("magnitude", "amount"):
        return None
    least = least_amount(declaration)
    (past,) = AMOUNT.read(record.state)
    return past.mean(prior=today, weight=today + least) + least


def _usual_errors(
    record: TrackRecord, raw_mean: np.ndarray, raw_variance: np.ndarray, growth: Growth, declaration: Declaration
) -> np.ndarray:
    """Each component's mean absolute error over the growth factor, as `(row, component)`.

    A short record leans on a guess, in which the likely error and the experts' spread add as independent errors do.
    """
    # The mean absolute deviation of a Gaussian is √(2/π) standard deviations.
    squared_spread = 2 / np.pi * raw_variance
    past = record.misses.usual
    likely: np.ndarray | float
    if declaration.family in ("magnitude", "amount"):
        likely = growth.factor / 4  # Times the factor, this is about a quarter of the forecast. It is a guess.
    elif declaration.likely_error is None:
        likely = error_from_data(past.first.mean(), np.sqrt(squared_spread), raw_mean)
    else:
        likely = declaration.likely_error
    guess = np.sqrt(likely**2 + squared_spread)
    # The guess fades faster than a prior would, so that a poor one leaves no trace after some weeks.
    errors = past.mean(prior=guess, weight=_TINY + GUESS_ROUNDS * np.exp(-past.count / GUESS_FADING_ROUNDS))
    if record.domain is not None:
        errors = _lean_on_domain(errors, record, record.domain)
    # Experts that have never been wrong would leave nothing to divide by.
    return np.maximum(errors, likely / 1000)


def _lean_on_domain(errors: np.ndarray, record: TrackRecord, domain: dict[str, np.ndarray]) -> np.ndarray:
    """The geometric mean of a cell's errors and the domain's, each weighted by the rounds that it counts as."""
    of_domain = Misses.read(domain).usual
    borrowed_rounds = record.for_each_cell(DOMAIN_ROUNDS * of_domain.count / (of_domain.count + PROVEN_DOMAIN_ROUNDS))
    domain_share = borrowed_rounds / (borrowed_rounds + record.misses.usual.count + 1)
    cell_logs = np.log(abs(errors) + 1e-100)
    domain_logs = record.for_each_cell(np.log(abs(of_domain.mean()) + 1e-100))
    return np.exp(cell_logs + domain_share * (domain_logs - cell_logs))


def _proven_rounds(count: np.ndarray) -> np.ndarray:
    """One `UNPROVEN` observation counts as next to nothing, and two count as a whole round."""
    unproven_after_the_first = count / UNPROVEN - 1
    return np.maximum(count, np.minimum(unproven_after_the_first, 1))


def _correct(
    record: Biases, rounds: np.ndarray, weights: np.ndarray, errors: np.ndarray, growth: Growth
) -> tuple[np.ndarray, np.ndarray]:
    """Each expert's bias and its correction. The bias is the settled one, plus any jump of the last few rounds."""
    blend_error, expert_errors = errors[:, :1], errors[:, 1:]
    settled = record.settled()
    changes = record.fast.mean(prior=settled, weight=0.5) - settled
    # Weather moves all experts' errors together, and an upgrade moves one. So a shared change must be the larger.
    shared = weigh(changes, weights)
    jumps = _if_large(changes - shared, OWN_JUMP * blend_error) + _if_large(shared, SHARED_JUMP * blend_error)
    biases = settled + jumps
    return biases, growth.factor * biases * _believed_share(settled / expert_errors, rounds)


def _correct_amount(
    record: Biases, rounds: np.ndarray, weights: np.ndarray, errors: np.ndarray, growth: Growth
) -> tuple[np.ndarray, np.ndarray]:
    """As `_correct`, for an amount. Its errors are so noisy that only the long record counts.

    The experts are brought into line with each other. The bias that they share is left to the regression, which lets
    it depend on the amount, unless it is large.
    """
    blend_error, expert_errors = errors[:, :1], errors[:, 1:]
    biases = record.slow.mean()
    believed = biases * _believed_share(biases / expert_errors, rounds)
    shared = weigh(believed, weights)
    return biases, growth.factor * (believed - shared + _if_large(shared, AMOUNT_SHARED_BIAS * blend_error))


def _believed_share(bias: np.ndarray, rounds: np.ndarray) -> np.ndarray:
    """The share to correct of a bias, which is given in units of the expert's error. A few rounds prove a large one.

    This is the shrinkage of a noisy mean. If n errors of variance v have the true mean b, their average is best
    multiplied by b²n / (b²n + v), which leaves a share v / (b²n + v) in doubt. Here the measured bias stands in for b,
    and `BIAS_DOUBT` for v, which would be π/2 for independent Gaussian errors. Two factors have no model: the doubt
    fades with `DOUBT_ROUNDS`, so that a small bias is corrected in the end, and less than one round counts pro rata.
    """
    doubted_share = BIAS_DOUBT / (bias**2 * rounds + BIAS_DOUBT) / (1 + rounds / DOUBT_ROUNDS)
    return np.minimum(rounds, 1) * (1 - doubted_share)


def _if_large(value: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    """A smooth threshold. It keeps next to nothing of a small value, half of one at `threshold`, and all of a large."""
    square = value**2
    return value * square / (square + threshold**2)


def _plausibility(corrected: np.ndarray, votes: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """About 1, but near 0 for an expert that stands far beyond `reach` of the majority, as a broken run does.

    These are the weights of a robust mean (a redescending M-estimate), after two rounds of reweighting.
    """
    plausibility = np.ones_like(corrected)
    for _ in range(2):
        middle = weigh(corrected, votes * plausibility) / (weigh(plausibility, votes) + 1e-100)
        distance = (corrected - middle) / reach
        plausibility = 1 / (1 + np.square(np.square(distance)))
    return plausibility
