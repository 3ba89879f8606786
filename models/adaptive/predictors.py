"""What the two regressions see: that of the consensus's error, and that of the blend's width.

Each predictor is about 0 on a usual day, so that a coefficient without evidence does nothing.
"""

import numpy as np

from models.adaptive.blend import weigh
from models.adaptive.consensus import Consensus
from models.adaptive.history import BIASES, CLIMATE, LATEST, MISSES, RECENT, History, Weather
from models.adaptive.ridge import Prior

SHIFT_PRIORS = {
    "sine of the season": Prior(0, 0.12),
    "cosine of the season": Prior(0, 0.12),
    "drift of the bias": Prior(0.5, 0.35),
    "latest error": Prior(0.15, 0.14),
    "latest error, if the weather holds": Prior(0.1, 0.18),
    "latest error of the domain": Prior(0, 0.28),
    "anomaly": Prior(0, 0.11),
    "size of the anomaly": Prior(0, 0.2),
    "latest anomaly": Prior(0, 0.09),
    "dryness": Prior(-1, 0.6),
    "spread": Prior(0, 0.65),
    "disagreement": Prior(0, 0.5),
}
BOUNDED_SHIFT_PRIORS = SHIFT_PRIORS | {
    "drift of the bias": Prior(0.9, 0.25),
    "latest error": Prior(0, 0.08),
    "latest error, if the weather holds": Prior(0, 0.08),
}
"""Errors of rain hardly last from one day to the next."""
WIDTH_PRIORS = {
    "constant": Prior(0.01, 0.05),
    "spread": Prior(0.32, 0.2),
    "disagreement": Prior(0.1, 0.09),
    "recent errors": Prior(0.23, 0.13),
    "change of weather": Prior(0.02, 0.07),
    "missing experts": Prior(0.1, 0.1),
    "youth": Prior(0.1, 0.1),
}


def shift_priors(experts: int, *, bounded: bool) -> list[Prior]:
    """Each expert's departure comes last. Its coefficient is a change of weight, and so smaller among many."""
    shared = BOUNDED_SHIFT_PRIORS if bounded else SHIFT_PRIORS
    return [*shared.values(), *[Prior(0, 1.8 / max(experts, 2))] * experts]


class Predictors:
    def __init__(self, history: History, consensus: Consensus) -> None:
        self.history, self.consensus = history, consensus
        latest, recent, usual = CLIMATE.read(history.state)
        today = np.hstack(consensus.weather)
        lately = recent.aged(history.age / RECENT).mean(today, 0.5)
        self.today, self.recent, self.usual = consensus.weather, Weather.of(lately), Weather.of(usual.mean(today, 1))
        self.latest = Weather.of(latest.aged(history.age / LATEST).mean(lately, 0.05))
        self.change = (self.today.centre - self.latest.centre) / (2 * consensus.width)

    def of_shift(self, season: np.ndarray) -> np.ndarray:
        """`(cell, predictor)` in the order of `shift_priors`, each in the unit of the error."""
        consensus, today, usual = self.consensus, self.today, self.usual
        width, scale = consensus.width, consensus.scale.factor
        latest, _, medium, slow = BIASES.read(self.history.state)
        drift = scale * weigh(medium.mean(slow.mean(), 1) - slow.mean(), consensus.weights)
        newest = latest.aged(self.history.age / LATEST).mean(consensus.biases, 0.05)
        error = scale * weigh(consensus.biases - newest, consensus.weights)
        anomaly = today.centre - self.recent.centre
        columns = {
            "sine of the season": width * season.imag,
            "cosine of the season": width * season.real,
            "drift of the bias": width * np.tanh(drift / width),
            "latest error": error,
            "latest error, if the weather holds": error * (np.exp(-(self.change**2)) - 0.5),
            "latest error of the domain": scale * self._domain_error(),
            "anomaly": anomaly,
            "size of the anomaly": np.minimum(abs(anomaly) / 2, 3 * width) - width,
            "latest anomaly": self.latest.centre - self.recent.centre,
            "dryness": width * consensus.scale.dryness,
            "spread": scale * (today.spread - usual.spread),
            "disagreement": scale * (today.disagreement - usual.disagreement),
        }
        return np.hstack([*(columns[name] for name in SHIFT_PRIORS), consensus.departures])

    def of_width(self) -> np.ndarray:
        """`(cell, predictor)` in the order of `WIDTH_PRIORS`, each without a unit."""
        consensus = self.consensus
        error = consensus.width / consensus.scale.factor

        def excess(value: np.ndarray, usual: np.ndarray) -> np.ndarray:
            return np.minimum((value - usual) / (abs(usual) + 0.1 * error), 3)

        columns = {
            "constant": np.ones_like(error),
            "spread": excess(self.today.spread, self.usual.spread),
            "disagreement": excess(self.today.disagreement, self.usual.disagreement),
            "recent errors": excess(MISSES.read(self.history.state)[0].mean(error, 2)[:, :1], error),
            "change of weather": np.minimum(abs(self.change), 3) - 1,
            "missing experts": consensus.missing,
            "youth": 1 / (1 + weigh(consensus.rounds, consensus.weights)),
        }
        return np.hstack([columns[name] for name in WIDTH_PRIORS])

    def _domain_error(self) -> np.ndarray | float:
        if self.history.domain is None:
            return 0.0
        latest, _, medium, _ = self.history.borrow(BIASES)
        errors = medium.mean() - latest.mean(medium.mean(), 1)
        return weigh(errors, self.consensus.weights) * np.exp2(-self.history.age / 8)
