"""What the two regressions see: that of the consensus's error, and that of the blend's width.

Each predictor is `(row, 1)`, and about 0 on a usual day, so that a coefficient without evidence does nothing. Those of
the shift are in the unit of the error, and those of the width have none.
"""

from typing import NamedTuple

import numpy as np

from models.adaptive.columns import stack, weigh
from models.adaptive.consensus import Consensus
from models.adaptive.sharing.leads import OFFSETS, LeadWeights, mix
from models.adaptive.sharing.neighbours import Advice
from models.adaptive.track_record import BIASES, CLIMATE, LATEST, RECENT, ExpertSummary, TrackRecord
from models.method import Arrays, Case, Setup
from models.space import POWER

MOST_LEVEL = 3.0


class Predictors(NamedTuple):
    """By name."""

    shift: Arrays
    width: Arrays


def own_predictors(record: TrackRecord, consensus: Consensus, season: np.ndarray) -> Predictors:
    """Those that a row has without its run. `season` is a complex number on the unit circle, or 0."""
    today, width, scale = consensus.summary, consensus.width, consensus.scale.factor
    latest, recent, usual = _past_summaries(record, today)
    anomaly, change = today.centre - recent.centre, (today.centre - latest.centre) / (2 * width)
    newest, _, medium, slow = record.biases
    drift = scale * weigh(medium.mean(slow.mean(), 1) - slow.mean(), consensus.weights)
    error = scale * weigh(
        consensus.biases - newest.aged(record.age / LATEST).mean(consensus.biases, 0.05), consensus.weights
    )
    miss, ones = width / scale, np.ones_like(width)
    shift = {
        "constant": width,
        "sine of the season": width * season.imag,
        "cosine of the season": width * season.real,
        "drift of the bias": width * np.tanh(drift / width),
        "latest error": error,
        "latest error, if the weather holds": error * (np.exp(-np.minimum(change**2, 30)) - 0.5),
        "latest error of the domain": scale * _domain_error(record, consensus.weights),
        "anomaly": anomaly,
        "size of the anomaly": np.minimum(abs(anomaly) / 2, 3 * width) - width,
        "latest anomaly": latest.centre - recent.centre,
        "spread": scale * (today.spread - usual.spread),
        "disagreement": scale * (today.disagreement - usual.disagreement),
    }
    stretch = {
        "constant": ones,
        "sine of the season": season.imag,
        "cosine of the season": season.real,
        "spread": _excess(today.spread, usual.spread, miss),
        "disagreement": _excess(today.disagreement, usual.disagreement, miss),
        "recent errors": _excess(record.misses[0].first.mean(miss, 2), miss, miss),
        "change of weather": np.minimum(abs(change), 3) - 1,
        "missing experts": consensus.missing,
        "youth": 1 / (1 + weigh(consensus.rounds, consensus.weights)),
    }
    if (wet := consensus.usual_amount) is not None:
        wetness = np.sqrt(consensus.scale.amount / wet) - 1
        shift["bias left"] = weigh(
            consensus.corrections - scale * consensus.biases * np.minimum(consensus.rounds / 2, 1), consensus.weights
        )
        shift["lopsidedness"] = consensus.lopsidedness
        shift["dryness"] = width * np.maximum(1 - 1.5 * consensus.scale.relevance, 0)
        shift["amount"], shift["curvature"], stretch["amount"] = (
            wet * wetness,
            -wet * wetness**2,
            np.minimum(wetness, 1),
        )
    return Predictors(shift, stretch)


def lead_predictors(anomaly: np.ndarray, covered: np.ndarray, width: np.ndarray, leads: LeadWeights) -> Predictors:
    """The anomaly at the neighbouring leads, less this one's."""
    near, share = (mix(leads.offsets, each).reshape(len(OFFSETS), -1, 1) for each in (anomaly * covered, 1.0 * covered))
    changes = dict(zip(OFFSETS, near - share * anomaly, strict=True))
    shift = {f"anomaly {hours:+} h away": change for hours, change in changes.items()}
    return Predictors(shift, {"change within hours": np.log(0.5 + abs(changes[3] - changes[-3]) / width) + 0.3})


def neighbour_predictors(advice: Advice | None, consensus: Consensus, age: np.ndarray | float) -> Arrays:
    """For the shift. `age` is in rounds, from the domain's newest observation."""
    names = "neighbours' latest error", "neighbours' recent error"
    if advice is None:
        return dict.fromkeys(names, np.zeros_like(consensus.width))
    errors = consensus.scale.factor * advice.errors.reshape(-1, 2) * np.exp2(-age / 8)
    return dict(zip(names, (errors[:, :1], errors[:, 1:]), strict=True))


def levels_of(setup: Setup, case: Case, consensus: Consensus, covered: np.ndarray) -> Arrays:
    """What a variable tells the others, without a unit, and NaN where it has no forecast. It needs no truth."""
    name, centre = setup.variable, consensus.summary.centre
    declared = setup.declaration
    if case.heading is not None:
        levels = {f"sine of {name}": np.sin(case.heading)[:, None], f"cosine of {name}": np.cos(case.heading)[:, None]}
    elif declared.family == "symmetric":
        levels = {name: centre / declared.usual_change} if declared.usual_change else {}
    elif declared.likely_error is None:
        levels = {}
    elif declared.family == "magnitude":
        levels = {name: np.maximum(centre, 0) / (0.7 * declared.likely_error**POWER)}
    else:
        levels = {name: 2 * np.sqrt(consensus.scale.amount / declared.likely_error**POWER)}
    return {name: np.where(covered, level, np.nan) for name, level in levels.items()}


def _past_summaries(record: TrackRecord, today: ExpertSummary) -> tuple[ExpertSummary, ExpertSummary, ExpertSummary]:
    """Of the latest verified round, the last weeks, and the last months."""
    latest, recent, usual = CLIMATE.read(record.state)
    now = stack(today)
    lately = recent.aged(record.age / RECENT).mean(now, 0.5)
    return (
        ExpertSummary.of(latest.aged(record.age / LATEST).mean(lately, 0.05)),
        ExpertSummary.of(lately),
        ExpertSummary.of(usual.mean(now, 1)),
    )


def _excess(value: np.ndarray, usual: np.ndarray, miss: np.ndarray) -> np.ndarray:
    """About the relative excess if that is small, and its logarithm if it is large."""
    floor = 0.3 * abs(usual) + 0.1 * miss
    return 1.3 * np.minimum(np.log((abs(value) + floor) / (abs(usual) + floor)), 1.5)


def _domain_error(record: TrackRecord, weights: np.ndarray) -> np.ndarray | float:
    if record.domain is None:
        return 0.0
    latest, _, medium, _ = BIASES.read(record.domain)
    errors = record.spread_out(medium.mean() - latest.mean(medium.mean(), 1))
    return weigh(errors, weights) * np.exp2(-record.age / 8)
