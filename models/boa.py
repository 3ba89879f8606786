"""Bernstein online aggregation of the raw experts' quantiles (Wintenberger 2017; Berrisch and Ziel 2021).

Each of a few knots along the levels has its own weights, learned from the linearised pinball loss around it.
"""

import numpy as np

from models.losses import fading, renormalise
from models.method import LEVELS, Arrays, Case, Issued, Method, Origin, Setup, widen_with_zeros

KNOTS = np.linspace(0, 1, 7)
HALF_LIFE = 250.0
"""In rounds. It and the number of knots are guesses."""
LEAST_RANGE = 1e-3
"""In likely errors, or in units where none is declared. Smaller regrets are rounding, and set no rate."""

_FROM_KNOTS = np.stack([np.interp(LEVELS, KNOTS, peak) for peak in np.eye(len(KNOTS))])
"""`(knot, level)`: interpolates between the knots."""
_TO_KNOTS = (_FROM_KNOTS / _FROM_KNOTS.sum(axis=1, keepdims=True)).T
"""`(level, knot)`: averages the levels around each knot."""


class Boa(Method):
    """The state holds, as `(row, expert, knot)`, the sum of the regret r, the sum of r², and the largest |r|."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.half_life_days = setup.half_life_days(HALF_LIFE)
        self.least_range = LEAST_RANGE * (setup.declaration.likely_error or 1)

    def start(self, rows: int) -> Arrays:
        shape = rows, len(self.setup.experts), len(KNOTS)
        return {name: np.zeros(shape) for name in ("regret", "squares", "range")} | {"clock": np.full(rows, -np.inf)}

    def carry(self, state: Arrays, origin: Origin) -> Arrays:
        return widen_with_zeros(state, self.start(len(state["clock"])))

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        weights = _weigh(state, case.present, self.least_range)
        blend = np.nansum((weights @ _FROM_KNOTS) * _expert_quantiles(case), axis=1).astype(np.float32)
        blend.sort(axis=1)  # Weights that change with the level can make quantiles cross.
        blend[~case.present.any(axis=1)] = np.nan
        mean_weights = weights @ _FROM_KNOTS.mean(axis=1)
        return Issued(blend, mean_weights.astype(np.float32))

    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        self._count(state, case, issued, observation, sign=1)

    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> None:
        self._count(state, case, issued, new, sign=1)
        self._count(state, case, issued, old, sign=-1)

    def forget(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        self._count(state, case, issued, observation, sign=-1)

    def _count(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray, sign: int) -> None:
        """Adds a round in place, or takes it out with a `sign` of -1. The largest regret cannot be taken out."""
        rows = ~np.isnan(observation) & ~np.isnan(issued.quantiles[:, 0])
        blend = issued.quantiles[rows, None]
        # The regret is how much the loss would have fallen, to first order, had the blend been the expert.
        pinball_slope = (observation[rows, None, None] < blend) - LEVELS
        regret = np.nan_to_num(pinball_slope * (blend - _expert_quantiles(case)[rows])) @ _TO_KNOTS
        kept, gain = fading((state["clock"] - case.valid_day)[rows, None, None], self.half_life_days)
        state["regret"][rows] = kept * state["regret"][rows] + sign * gain * regret
        state["squares"][rows] = np.maximum(kept * state["squares"][rows] + sign * gain * regret**2, 0)
        state["range"][rows] = np.maximum(kept * state["range"][rows], gain * abs(regret))
        state["clock"][rows] = np.maximum(state["clock"][rows], case.valid_day[rows])


def _weigh(state: Arrays, present: np.ndarray, least_range: float) -> np.ndarray:
    """`(row, expert, knot)` in proportion to η exp(η Σr - η² Σr² / 2), with η = min(1 / 2 max|r|, √(ln N / Σr²))."""
    log_experts = np.log(max(present.shape[1], 2))
    inverse_rate = np.maximum(2 * state["range"], np.sqrt(state["squares"] / log_experts))
    # An expert without a record would have an endless rate, and all the weight. It gets the slowest rate instead.
    slowest = np.maximum(inverse_rate.max(axis=1, keepdims=True), least_range)
    rate = 1 / np.where(inverse_rate > least_range, inverse_rate, slowest)
    log_weights = np.log(rate) + rate * (state["regret"] - rate * state["squares"] / 2)
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return renormalise(weights, present[:, :, None])


def _expert_quantiles(case: Case) -> np.ndarray:
    """`(row, expert, level)`, linear between the members, and NaN for an absent expert."""
    quantiles = np.full((case.rows, len(case.members), len(LEVELS)), np.nan)
    for expert, members in enumerate(case.members):
        if not members.shape[1]:
            continue
        last_rank = np.maximum((~np.isnan(members)).sum(axis=1, keepdims=True) - 1, 0)
        positions = last_rank * LEVELS
        ranks = positions.astype(np.intp)
        below = np.take_along_axis(members, ranks, axis=1)
        above = np.take_along_axis(members, np.minimum(ranks + 1, last_rank), axis=1)
        quantiles[:, expert] = below + (positions - ranks) * (above - below)
    return quantiles
