"""What the two regressions see. The *shift* predicts the consensus's error, and the *stretch* the size of that error.

Each predictor is `(row, 1)`, and about 0 on a usual day, so that a coefficient without evidence does nothing. Those of
the shift are in the modelled unit, and those of the stretch have none. So the coefficients have no unit, and one prior
suits every variable. The caps keep one odd day from ruling a regression. They and the other numbers here are guesses.

The names are stored. A predictor whose meaning changes needs a new name, and then starts from its prior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.adaptive.columns import stack, unstack, weigh
from models.adaptive.consensus import Consensus
from models.adaptive.sharing.leads import OFFSETS, LeadWeights, mix
from models.adaptive.sharing.neighbours import NeighbourEstimate
from models.adaptive.track_record import CLIMATE, LATEST, RECENT, Biases, ExpertSummary, TrackRecord
from models.method import Arrays, Setup

YEAR_DAYS = 365.25
ELSEWHERE_HALF_LIFE = 8
"""In rounds: how fast the errors of other cells lose their worth while no new observation comes."""


class PredictorValues(NamedTuple):
    """The predictors of each regression, by name."""

    shift: Arrays
    stretch: Arrays

    def update(self, more: "PredictorValues") -> None:
        self.shift.update(more.shift)
        self.stretch.update(more.stretch)


def departure_names(experts: Sequence[str]) -> list[str]:
    return [f"departure of {expert}" for expert in experts]


def row_predictors(record: TrackRecord, consensus: Consensus, valid_day: np.ndarray, setup: Setup) -> PredictorValues:
    """The predictors that a row has without the rest of its run."""
    today = consensus.summary
    error_scale = consensus.error_scale
    growth = consensus.growth.factor
    latest, recent, usual = _past_summaries(record, today)
    season = _season(valid_day, setup.interval_days)
    anomaly = today.centre - recent.centre
    weather_change = (today.centre - latest.centre) / (2 * error_scale)
    # This is a half if the forecast is as it was in the latest round, and minus a half if it is quite different.
    weather_holds = np.exp(-np.minimum(weather_change**2, 30)) - 0.5

    # The drift tells the regression how much of a month's change of bias is real, and how much was weather.
    drift = growth * weigh(record.biases.settled() - record.biases.slow.mean(), consensus.weights)
    latest_biases = record.biases.latest.aged(record.age / LATEST).mean(prior=consensus.biases, weight=0.05)
    latest_error = growth * weigh(consensus.biases - latest_biases, consensus.weights)
    shift = {
        "constant": error_scale,
        "sine of the season": error_scale * season.imag,
        "cosine of the season": error_scale * season.real,
        "drift of the bias": error_scale * np.tanh(drift / error_scale),
        "latest error": latest_error,
        "latest error, if the weather holds": latest_error * weather_holds,
        "latest error of the domain": growth * _domain_error(record, consensus.weights),
        "anomaly": anomaly,
        "size of the anomaly": np.minimum(abs(anomaly) / 2, 3 * error_scale) - error_scale,
        "latest anomaly": latest.centre - recent.centre,
        "spread": growth * (today.spread - usual.spread),
        "disagreement": growth * (today.disagreement - usual.disagreement),
    }
    shift.update(zip(departure_names(setup.experts), unstack(consensus.departures), strict=True))

    usual_miss = error_scale / growth
    recent_miss = record.misses.recent.first.mean(prior=usual_miss, weight=2)
    stretch = {
        "constant": np.ones_like(error_scale),
        "sine of the season": season.imag,
        "cosine of the season": season.real,
        "spread": _relative_excess(today.spread, usual.spread, usual_miss),
        "disagreement": _relative_excess(today.disagreement, usual.disagreement, usual_miss),
        "recent errors": _relative_excess(recent_miss, usual_miss, usual_miss),
        "change of weather": np.minimum(abs(weather_change), 3) - 1,
        "missing experts": consensus.missing,
        "shortness of the record": 1 / (1 + weigh(consensus.rounds, consensus.weights)),
    }
    predictors = PredictorValues(shift, stretch)
    if consensus.usual_amount is not None:
        predictors.update(_amount_predictors(consensus, consensus.usual_amount))
    return predictors


def lead_predictors(
    anomaly: np.ndarray, covered: np.ndarray, error_scale: np.ndarray, leads: LeadWeights, observed_rows: int
) -> PredictorValues:
    """The anomaly at the neighbouring leads, less this one's. They let the shift mend a forecast that is early or late.

    They are 0 in the first `observed_rows`, which take nothing from other leads.
    """
    by_offset = len(OFFSETS), -1, 1
    nearby = mix(leads.offsets, anomaly * covered).reshape(by_offset)
    # Where a neighbouring lead has no forecast, the change toward it is 0.
    nearby_coverage = mix(leads.offsets, covered.astype(float)).reshape(by_offset)
    changes = dict(zip(OFFSETS, nearby - nearby_coverage * anomaly, strict=True))
    shift = {f"anomaly {hours:+} h away": change for hours, change in changes.items()}
    six_hour_change = abs(changes[3] - changes[-3]) / error_scale
    stretch = {"change within hours": np.log(0.5 + six_hour_change) + 0.3}
    for column in (*shift.values(), *stretch.values()):
        column[:observed_rows] = 0
    return PredictorValues(shift, stretch)


def neighbour_predictors(estimate: NeighbourEstimate | None, consensus: Consensus, age: np.ndarray | float) -> Arrays:
    """The shift's predictors from the stations around. `age` is in rounds, from the domain's newest observation."""
    if estimate is None:
        errors = np.zeros((len(consensus.error_scale), 2))
    else:
        errors = consensus.growth.factor * estimate.errors.reshape(-1, 2) * np.exp2(-age / ELSEWHERE_HALF_LIFE)
    latest, recent = unstack(errors)
    return {"neighbours' latest error": latest, "neighbours' recent error": recent}


def _season(valid_day: np.ndarray, interval_days: float) -> np.ndarray:
    """The first harmonic of the year, as a complex number. It is 0 if the rounds are too far apart to resolve it."""
    if interval_days >= YEAR_DAYS / 2:
        return np.zeros((len(valid_day), 1), complex)
    return np.exp(2j * np.pi / YEAR_DAYS * valid_day[:, None])


def _amount_predictors(consensus: Consensus, usual_amount: np.ndarray) -> PredictorValues:
    """The predictors that let the error depend on the amount, as a parabola in its root."""
    growth = consensus.growth
    wetness = np.sqrt(growth.amount / usual_amount) - 1
    whole_biases = growth.factor * consensus.biases * np.minimum(consensus.rounds / 2, 1)
    shift = {
        "amount": usual_amount * wetness,
        "curvature": -usual_amount * wetness**2,
        "dryness": consensus.error_scale * np.maximum(1 - 1.5 * growth.relevance, 0),
        "lopsidedness": consensus.lopsidedness,
        "uncorrected bias": weigh(consensus.corrections - whole_biases, consensus.weights),
    }
    return PredictorValues(shift, {"amount": np.minimum(wetness, 1)})


def _past_summaries(record: TrackRecord, today: ExpertSummary) -> tuple[ExpertSummary, ExpertSummary, ExpertSummary]:
    """What the experts said in the latest verified round, in the last weeks, and in the last months.

    Without observations the first fades into the second, and the second into today's, so that the predictors fade to 0.
    """
    latest_sums, recent_sums, usual_sums = CLIMATE.read(record.state)
    now = stack(today)
    recent = recent_sums.aged(record.age / RECENT).mean(prior=now, weight=0.5)
    latest = latest_sums.aged(record.age / LATEST).mean(prior=recent, weight=0.05)
    usual = usual_sums.mean(prior=now, weight=1)
    return ExpertSummary.of(latest), ExpertSummary.of(recent), ExpertSummary.of(usual)


def _relative_excess(value: np.ndarray, usual: np.ndarray, usual_miss: np.ndarray) -> np.ndarray:
    """About `value / usual - 1` while that is small, and a logarithm beyond.

    The offset keeps a spread of 0, such as a single run's, finite. Its 0.3 flattens the slope, which the 1.3 restores.
    """
    offset = 0.3 * abs(usual) + 0.1 * usual_miss
    return 1.3 * np.minimum(np.log((abs(value) + offset) / (abs(usual) + offset)), 1.5)


def _domain_error(record: TrackRecord, weights: np.ndarray) -> np.ndarray | float:
    """The latest error of the corrected experts, averaged over all cells."""
    if record.domain is None:
        return 0.0
    biases = Biases.read(record.domain)
    usual = biases.medium.mean()
    errors = record.for_each_cell(usual - biases.latest.mean(prior=usual, weight=1))
    return weigh(errors, weights) * np.exp2(-record.age / ELSEWHERE_HALF_LIFE)
