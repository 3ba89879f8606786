"""Bernstein online aggregation of the raw experts' quantiles (Wintenberger 2017; Berrisch and Ziel 2021).

Each of a few knots along the levels has its own weights, learned from the linearised pinball loss around it.
"""

import numpy as np

from models.losses import renormalise
from models.method import LEVELS, Arrays, Case, Issued, Method, Origin, Setup, widen_with_zeros

KNOTS = np.linspace(0, 1, 7)
HALF_LIFE = 250.0
"""In rounds."""
LEAST_RANGE = 1e-3
"""Regrets below this many units are rounding, and set no rate."""

_HATS = np.stack([np.interp(LEVELS, KNOTS, peak) for peak in np.eye(len(KNOTS))])
"""`(knot, level)`: interpolates between the knots."""
_AVERAGES = (_HATS / _HATS.sum(axis=1, keepdims=True)).T


class Boa(Method):
    """The state holds, as `(cell, expert, knot)`, the regret r's sum, the sum of r², and the largest |r|."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.half_life_days = (HALF_LIFE if setup.half_life is None else setup.half_life) * setup.interval_days

    def start(self, rows: int) -> Arrays:
        shape = rows, len(self.setup.experts), len(KNOTS)
        return {name: np.zeros(shape) for name in ("regret", "squares", "range")} | {"clock": np.full(rows, -np.inf)}

    def carry(self, state: Arrays, origin: Origin) -> Arrays:
        return widen_with_zeros(state, self.start(len(state["clock"])))

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        weights = _weigh(state, case.present, LEAST_RANGE * (self.setup.declaration.likely_error or 1))
        blend = np.nansum((weights @ _HATS) * _expert_quantiles(case), axis=1).astype(np.float32)
        blend.sort(axis=1)
        blend[~case.present.any(axis=1)] = np.nan
        return Issued(blend, (weights @ _HATS.mean(axis=1)).astype(np.float32))

    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        self._count(state, case, issued, observation, 1)

    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> None:
        self._count(state, case, issued, new, 1)
        self._count(state, case, issued, old, -1)

    def forget(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        self._count(state, case, issued, observation, -1)

    def _count(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray, sign: int) -> None:
        cells = ~np.isnan(observation + issued.quantiles[:, 0])
        blend = issued.quantiles[cells, None]
        slope = (observation[cells, None, None] < blend) - LEVELS
        regret = np.nan_to_num(slope * (blend - _expert_quantiles(case)[cells])) @ _AVERAGES
        age = (state["clock"] - case.valid_day)[cells, None, None] / self.half_life_days
        kept, gain = np.exp2(np.minimum(age, 0)), np.exp2(np.minimum(-age, 0))
        state["regret"][cells] = kept * state["regret"][cells] + sign * gain * regret
        state["squares"][cells] = np.maximum(kept * state["squares"][cells] + sign * gain * regret**2, 0)
        state["range"][cells] = np.maximum(kept * state["range"][cells], gain * abs(regret))
        state["clock"][cells] = np.maximum(state["clock"][cells], case.valid_day[cells])


def _weigh(state: Arrays, present: np.ndarray, least: float) -> np.ndarray:
    """`(cell, expert, knot)` in proportion to η exp(η Σr - η² Σr² / 2), with η = min(1 / 2 max|r|, √(ln N / Σr²))."""
    slowness = np.maximum(2 * state["range"], np.sqrt(state["squares"] / np.log(max(present.shape[1], 2))))
    slowest = np.maximum(slowness.max(axis=1, keepdims=True), least)
    rate = 1 / np.where(slowness > least, slowness, slowest)  # one without a record gets no head start
    logs = np.log(rate) + rate * (state["regret"] - rate * state["squares"] / 2)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return renormalise(weights, present[:, :, None])


def _expert_quantiles(case: Case) -> np.ndarray:
    """`(cell, expert, level)`, linear between the members, and NaN for an absent expert."""
    quantiles = np.full((case.rows, len(case.members), len(LEVELS)), np.nan)
    for expert, members in enumerate(case.members):
        if members.shape[1]:
            last = np.maximum((~np.isnan(members)).sum(axis=1, keepdims=True) - 1, 0)
            ranks = (last * LEVELS).astype(np.intp)
            low, high = (np.take_along_axis(members, each, axis=1) for each in (ranks, np.minimum(ranks + 1, last)))
            quantiles[:, expert] = low + (last * LEVELS - ranks) * (high - low)
    return quantiles
