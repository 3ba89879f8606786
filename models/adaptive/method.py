"""VT-MOS over a regression on all experts and a calibrated copy of each."""

import numpy as np

from models.adaptive.blend import weigh
from models.adaptive.consensus import Consensus, reach_consensus
from models.adaptive.history import AMOUNT, BIASES, CLIMATE, MISSES, SKEW, History
from models.adaptive.lesson import Lesson
from models.adaptive.memo import Memo
from models.adaptive.predictors import WIDTH_PRIORS, Predictors, shift_priors
from models.adaptive.ridge import Ridge
from models.adaptive.scale import TINY, usual_amount
from models.losses import Losses
from models.method import Arrays, Case, Cells, Issued, Method, Origin, Setup, widen_with_zeros
from models.space import Space

YEAR_DAYS = 365.25
SHIFT_HALF_LIFE, WIDTH_HALF_LIFE, LOSS_HALF_LIFE = 600.0, 350.0, 200.0
"""In rounds."""
RATE = 1.0
"""η per usual absolute error, unless the setup names a rate."""
LEAST_STRETCH = 0.3
SKEW_GAIN, MOST_SKEW = 0.8, 0.25
SYMMETRIC_ROUNDS = 60
"""The skew starts as if this many rounds had shown none."""


class Adaptive(Method):
    """Corrects each expert's bias, regresses the error of their consensus, fits a width, and mixes by VT-MOS."""

    version = 2
    pools = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.space = Space.of(setup)
        priors = shift_priors(len(setup.experts), bounded=self.space.floor is not None)
        self.shift = Ridge("shift", SHIFT_HALF_LIFE, priors)
        self.stretch = Ridge("stretch", WIDTH_HALF_LIFE, list(WIDTH_PRIORS.values()))
        self.losses = Losses.of(setup, len(self.components), LOSS_HALF_LIFE)

    @property
    def components(self) -> tuple[str, ...]:
        return ("regression", *self.setup.experts)

    def start(self, rows: int) -> Arrays:
        experts = len(self.setup.experts)
        averages = BIASES.start(rows, experts) | MISSES.start(rows, 1 + experts) | CLIMATE.start(rows, 3)
        regressions = self.shift.start(rows) | self.stretch.start(rows)
        return averages | AMOUNT.start(rows, 1) | SKEW.start(rows, 1) | regressions | self.losses.start(rows)

    def carry(self, state: Arrays, origin: Origin) -> Arrays:
        return widen_with_zeros(self.losses.widen(state), self.start(len(state["clock"])))

    def pool(self, state: Arrays, cells: Cells) -> Arrays:
        shared = BIASES.name, MISSES.name, SKEW.name, self.shift.name, self.stretch.name
        parts = {name: state[name] for name in shared} | {"cells": np.isfinite(state["clock"])}
        leads = len(self.setup.leads)
        return {name: each.reshape(leads, -1, *each.shape[1:]).sum(1, np.float64) for name, each in parts.items()}

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        history = History.of(state, pooled, case.valid_day, self.setup.interval_days)
        unit = 1 / self.setup.unit if self.space.floor is None else None
        memo = self._calibrate(history, reach_consensus(history, self.space.summarise(case), unit), case.valid_day)
        present, rates = case.present, self._rates(state, memo)
        scaled = {name: rates * state[name] for name in ("errors", "distances")}
        weights, covariance = self.losses.posterior(scaled, 1, np.hstack([np.ones((case.rows, 1), bool), present]))
        quantiles = memo.mixture(self.space, weights).quantiles(covariance)
        uncovered = ~present.any(axis=1)
        quantiles[uncovered], weights[uncovered] = np.nan, 0
        return Issued(quantiles, weights.astype(np.float32), memo.pack())

    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> np.ndarray:
        lesson = Lesson(self.space, case, issued, observation)
        lesson.teach(state, self.shift, self.stretch, self.setup.interval_days)
        self.losses.add(state, *lesson.statistics(), issued.weights, case.valid_day)
        return lesson.wild

    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        right, wrong = Lesson(self.space, case, issued, new), Lesson(self.space, case, issued, old, sign=-1)
        for lesson in right, wrong:
            lesson.teach(state, self.shift, self.stretch, self.setup.interval_days)
        self.losses.correct(state, wrong.statistics()[0], right.statistics()[0], issued.weights, case.valid_day)
        return right.wild

    def _calibrate(self, history: History, consensus: Consensus, valid_day: np.ndarray) -> Memo:
        seasonal = self.setup.interval_days < YEAR_DAYS / 2
        predictors = Predictors(history, consensus)
        of_shift = predictors.of_shift(seasonal * np.exp(2j * np.pi * valid_day[:, None] / YEAR_DAYS))
        of_width = predictors.of_width()
        return Memo(
            weather=consensus.weather,
            scale=consensus.scale,
            usual_width=consensus.width,
            shift=self.shift.predict(history.state, of_shift, history.domain),
            stretch=np.maximum(1 + self.stretch.predict(history.state, of_width, history.domain), LEAST_STRETCH),
            skew=_skew(history),
            shift_predictors=of_shift,
            width_predictors=of_width,
            corrections=consensus.corrections,
            rounds=np.hstack([weigh(consensus.rounds, consensus.weights), consensus.rounds]),
        )

    def _rates(self, state: Arrays, memo: Memo) -> np.ndarray | float:
        """η for each cell. A bounded variable's losses are mostly those of wet days, and so is its usual error."""
        if self.setup.rate is not None:
            return self.setup.rate * self.setup.rate_scale
        if self.space.floor is None:
            return RATE / memo.usual_width
        usual = usual_amount(state, memo.scale.amount)
        error = memo.usual_width / memo.scale.factor * np.sqrt(usual)
        return RATE / np.maximum(self.space.leave(usual + error) - self.space.leave(usual), TINY)


def _skew(history: History) -> np.ndarray:
    tallies = [SKEW.read(history.state)[0], *([] if history.domain is None else history.borrow(SKEW))]
    skew = sum(each.total for each in tallies) / (sum(each.count for each in tallies) + SYMMETRIC_ROUNDS)
    return np.clip(SKEW_GAIN * skew, -MOST_SKEW, MOST_SKEW)
