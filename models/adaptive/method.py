"""VT-MOS over a regression on all experts and a calibrated copy of each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from models.adaptive.columns import stack, weigh
from models.adaptive.draft import Draft
from models.adaptive.evidence import Evidence
from models.adaptive.priors import FRESH_SHIFT, choose_priors, informants, is_small, released_priors
from models.adaptive.recipe import Recipe
from models.adaptive.ridge import Ridge
from models.adaptive.scale import is_rain
from models.adaptive.sharing.freshest import start_latest
from models.adaptive.sharing.leads import LeadWeights
from models.adaptive.sharing.neighbours import join_stations, list_stations
from models.adaptive.track_record import AMOUNT, BIASES, CLIMATE, MISSES, OTHER_LEVELS, SKEW, TrackRecord, borrow
from models.losses import Losses
from models.method import Arrays, Case, Cells, Issued, Method, Origin, Setup, add_pooled, widen_with_zeros
from models.space import Space

SHIFT_HALF_LIFE, WIDTH_HALF_LIFE, LOSS_HALF_LIFE = 1000.0, 350.0, 200.0
"""In rounds."""
RATE, RAIN_RATE = 1.0, 4.0
"""η per usual absolute error, unless the setup names a rate. The components of rain lie closer together."""
TOLERANCE = 0.03
"""Of the weights, in their own deviations. The components lie so close that a finer one changes no score."""
LOG_STRETCHES = (-2.0, 1.5)
SKEW_GAIN, MOST_SKEW = 0.8, 0.25
SYMMETRIC_ROUNDS = 60
"""The skew starts as if this many rounds had shown none."""
_POOLED = (BIASES.name, MISSES.name, SKEW.name, "shift", "stretch")


class Adaptive(Method):
    """Corrects each expert's bias, regresses the error of their consensus, fits a width, and mixes by VT-MOS."""

    version = 3

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pools = setup.cells > 1
        self.space, self.leads, priors = Space.of(setup.declaration), LeadWeights(setup.leads), choose_priors(setup)
        self.shift = Ridge("shift", SHIFT_HALF_LIFE, priors.shift)
        self.stretch = Ridge("stretch", WIDTH_HALF_LIFE, priors.width)
        self.losses = Losses.of(setup, len(self.components), LOSS_HALF_LIFE)
        self._fresh = [place for place, name in enumerate(priors.shift) if name in FRESH_SHIFT]

    @property
    def components(self) -> tuple[str, ...]:
        return ("regression", *self.setup.experts)

    def start(self, rows: int) -> Arrays:
        experts = len(self.setup.experts)
        state = BIASES.start(rows, experts) | MISSES.start(rows, 1 + experts) | CLIMATE.start(rows, 3)
        state |= AMOUNT.start(rows, 1) | SKEW.start(rows, 1) | self.shift.start(rows) | self.stretch.start(rows)
        if is_small(self.setup):
            state |= start_latest(rows) | OTHER_LEVELS.start(rows, max(len(informants(self.setup)), 1))
        return state | self.losses.start(rows)

    def carry(self, state: Arrays, origin: Origin) -> Arrays:
        cells = origin.cells or self.setup.cells
        before = replace(self.setup, experts=origin.experts, variables=origin.variables, cells=cells)
        priors = released_priors(before) if origin.version < 3 else choose_priors(before)
        fresh = self.start(len(state["clock"]))
        ridges = zip((self.shift, self.stretch), priors, strict=True)
        sums = {ridge.name: ridge.carry(state[ridge.name], list(names)) for ridge, names in ridges}
        return widen_with_zeros(fresh | self.losses.widen(state) | sums, fresh)

    def pool(self, state: Arrays, cells: Cells) -> Arrays:
        if not self.pools:
            return {}
        parts = {name: state[name] for name in _POOLED} | {"cells": np.isfinite(state["clock"])}
        by_lead = {name: each.reshape(len(self.leads), -1, *each.shape[1:]) for name, each in parts.items()}
        sums = {name: each.sum(axis=1, dtype=np.float64) for name, each in by_lead.items()}
        return sums | {"newest day": state["clock"].max(keepdims=True)} | list_stations(state, cells, self.setup)

    def join(self, parts: list[Arrays]) -> Arrays:
        if not self.pools:
            return {}
        sums = add_pooled([{name: part[name] for name in (*_POOLED, "cells")} for part in parts])
        cells = sums.pop("cells")
        wanted = is_small(self.setup) or cells.min() < self.setup.cells
        newest = {"newest day": np.max([part["newest day"] for part in parts], axis=0)}
        return borrow(sums, cells) | newest | (join_stations(parts, self.setup) if wanted else {})

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        """Of a variable on its own, at cells whose places are unknown. `Learner` goes through `issue_together`."""
        nowhere = Cells(0, *np.full((3, case.rows // len(self.leads)), np.nan))
        pooled = {name: each for name, each in pooled.items() if name != "place"}
        return self._finish(Draft(self.setup, self.leads, state, case, pooled, nowhere, np.inf), {})

    @classmethod
    def issue_together(
        cls, parts: Mapping[str, tuple[Self, Arrays, Case, Arrays]], cells: Cells, as_of_day: float
    ) -> dict[str, Issued]:
        drafts = {
            variable: Draft(method.setup, method.leads, state, case, pooled, cells, as_of_day)
            for variable, (method, state, case, pooled) in parts.items()
        }
        levels = {name: level for draft in drafts.values() for name, level in draft.levels.items()}
        return {variable: parts[variable][0]._finish(draft, levels) for variable, draft in drafts.items()}

    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> np.ndarray:
        evidence = Evidence(self.setup, case, issued, observation)
        evidence.teach(state, self.shift, self.stretch)
        self.losses.add(state, *evidence.statistics(), issued.weights, case.valid_day)
        return evidence.outliers

    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        right, wrong = Evidence(self.setup, case, issued, new), Evidence(self.setup, case, issued, old, sign=-1)
        for evidence in wrong, right:
            evidence.teach(state, self.shift, self.stretch)
        self.losses.correct(state, wrong.statistics()[0], right.statistics()[0], issued.weights, case.valid_day)
        return right.outliers

    def forget(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        evidence = Evidence(self.setup, case, issued, observation, sign=-1)
        evidence.teach(state, self.shift, self.stretch)
        added = self.losses.start(case.rows) | {"clock": state["clock"].copy()}
        self.losses.add(added, *evidence.statistics(), issued.weights, case.valid_day)
        for name in ("errors", "distances"):
            state[name] -= added[name]

    def _finish(self, draft: Draft, levels: Arrays) -> Issued:
        recipe, state = self._calibrate(draft, draft.inform(levels)), draft.record.state
        rates = self._rates(recipe, draft.consensus.usual_amount)
        present = stack([np.ones_like(draft.covered), draft.case.present])
        weights, covariance = self.losses.posterior(state, rates, present, TOLERANCE)
        quantiles = recipe.components(self.setup, np.asfortranarray(weights)).quantiles(covariance)
        uncovered = ~draft.covered[:, 0]
        quantiles[uncovered], weights[uncovered] = np.nan, 0
        return Issued(quantiles, np.ascontiguousarray(weights, np.float32), recipe.pack())

    def _calibrate(self, draft: Draft, levels: np.ndarray) -> Recipe:
        record, consensus, (shift, width) = draft.record, draft.consensus, draft.predictors
        named = self.shift.predictors[: -len(self.setup.experts)]
        of_shift = stack([*(shift[name] for name in named), consensus.departures])
        of_width = stack(width[name] for name in self.stretch.predictors)
        terms, stretches = (
            predictors * ridge.fit(record, self.leads, smooth=is_small(self.setup))
            for ridge, predictors in ((self.shift, of_shift), (self.stretch, of_width))
        )
        return Recipe(
            summary=consensus.summary,
            scale=consensus.scale,
            usual_width=consensus.width,
            shift=terms.sum(axis=1, keepdims=True),
            stretch=np.exp(stretches.sum(axis=1, keepdims=True).clip(*LOG_STRETCHES)),
            skew=_skew(record),
            nowcast=terms[:, self._fresh].sum(axis=1, keepdims=True),
            shift_predictors=of_shift,
            width_predictors=of_width,
            corrections=consensus.corrections,
            rounds=stack([weigh(consensus.rounds, consensus.weights), consensus.rounds]),
            levels=levels,
        )

    def _rates(self, recipe: Recipe, usual: np.ndarray | None) -> np.ndarray | float:
        """η for each row. An amount's losses are mostly those of wet days, and so is its usual error."""
        if self.setup.rate is not None:
            return self.setup.rate * self.setup.declaration.rate_scale
        if usual is None:
            return RATE / recipe.usual_width
        error = recipe.usual_width / recipe.scale.factor * np.sqrt(usual)
        return (RAIN_RATE if is_rain(self.setup) else RATE) / (
            self.space.expand(usual + error) - self.space.expand(usual)
        )


def _skew(record: TrackRecord) -> np.ndarray:
    total, count = SKEW.read(record.state)[0]
    if record.domain is not None:
        borrowed = SKEW.read(record.domain)[0]
        total, count = total + record.spread_out(borrowed.total), count + record.spread_out(borrowed.count)
    return (SKEW_GAIN * total / (count + SYMMETRIC_ROUNDS)).clip(-MOST_SKEW, MOST_SKEW)
