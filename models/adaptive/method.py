"""VT-MOS over a regression on all experts and a calibrated copy of each."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from models.adaptive.calibration import Calibration
from models.adaptive.columns import select, stack, weigh
from models.adaptive.consensus import Consensus
from models.adaptive.evidence import Evidence
from models.adaptive.first_guess import FirstGuess
from models.adaptive.priors import FRESH_SHIFT, choose_priors, is_small
from models.adaptive.ridge import Ridge
from models.adaptive.sharing.freshest import start_latest
from models.adaptive.sharing.leads import LeadWeights
from models.adaptive.sharing.neighbours import join_stations, list_stations
from models.adaptive.sharing.variables import cross_variable_names, cross_variable_scales
from models.adaptive.storage import memo, released
from models.adaptive.storage.names import NO_SCALE, ColumnNames, space_name
from models.adaptive.track_record import (
    AMOUNT,
    BIASES,
    CLIMATE,
    CROSS_VARIABLE,
    MISSES,
    SKEW,
    ExpertSummary,
    TrackRecord,
    borrow,
)
from models.losses import Losses
from models.method import Arrays, Case, Cells, Issued, Method, Origin, Setup, add_pooled, widen_with_zeros
from models.space import Space

# These constants are all guesses.
SHIFT_HALF_LIFE, STRETCH_HALF_LIFE, LOSS_HALF_LIFE = 1000.0, 350.0, 200.0
"""In rounds."""
RATE, AMOUNT_RATE = 1.0, 4.0
"""η per usual error scale, unless the setup names a rate. The components of an amount lie closer together."""
TOLERANCE = 0.03
"""Of the weights, in their own deviations. The components lie so close that a finer one changes no score."""
LEAST_LOG_STRETCH, MOST_LOG_STRETCH = -2.0, 1.5
"""Today's error scale stays between 0.14 and 4.5 times the usual one."""
SKEW_GAIN, MOST_SKEW = 0.8, 0.25
"""The first turns the mean of the statistic in `SKEW` into the skew of `Components`, and the second caps that."""
SYMMETRIC_ROUNDS = 60
"""The skew starts as if this many rounds had shown none."""

_POOLED = (BIASES.name, MISSES.name, SKEW.name, "shift", "stretch")


class Adaptive(Method):
    """Corrects each expert's bias, regresses the error of their consensus and its size, and mixes by VT-MOS."""

    version = 3

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.pools = setup.cells > 1
        self.leads = LeadWeights(setup.leads)
        priors = choose_priors(setup)
        self.shift = Ridge("shift", SHIFT_HALF_LIFE, priors.shift)
        self.stretch = Ridge("stretch", STRETCH_HALF_LIFE, priors.stretch)
        self.losses = Losses.of(setup, len(self.components), LOSS_HALF_LIFE)
        levels = cross_variable_names(setup) if is_small(setup) else []
        scales = cross_variable_scales(setup)
        self.names = ColumnNames(
            space=[space_name(setup.declaration)],
            shift=list(priors.shift),
            stretch=list(priors.stretch),
            levels=levels,
            numbers=list(memo.NUMBERS),
            scales=[scales.get(name, NO_SCALE) for name in levels],
        )
        self._nowcast_columns = [column for column, name in enumerate(priors.shift) if name in FRESH_SHIFT]

    @property
    def components(self) -> tuple[str, ...]:
        return ("regression", *self.setup.experts)

    @property
    def predictors(self) -> dict[str, list[str]]:
        return self.names._asdict()

    def start(self, rows: int) -> Arrays:
        state = BIASES.start(rows, len(self.setup.experts))
        state |= MISSES.start(rows, len(self.components))
        state |= CLIMATE.start(rows, len(ExpertSummary._fields))
        state |= AMOUNT.start(rows, 1)
        state |= SKEW.start(rows, 1)
        state |= self.shift.start(rows)
        state |= self.stretch.start(rows)
        if is_small(self.setup):
            state |= start_latest(rows)
            # A product of one variable stores one unused column, so that no stored array is empty.
            state |= CROSS_VARIABLE.start(rows, max(len(self.names.levels), 1))
        return state | self.losses.start(rows)

    def carry(self, state: Arrays, origin: Origin) -> Arrays:
        """Predictors are matched by name. A variable whose family has changed its space starts afresh."""
        if origin.predictors is None:
            stored_names = released.names_of_state(origin, self.setup)
        else:
            stored_names = ColumnNames.read(origin.predictors)
        fresh = self.start(len(state["clock"]))
        if stored_names.space != self.names.space:
            return fresh
        carried = fresh | self.losses.widen(state)
        carried[self.shift.name] = self.shift.carry(state[self.shift.name], stored_names.shift)
        carried[self.stretch.name] = self.stretch.carry(state[self.stretch.name], stored_names.stretch)
        if CROSS_VARIABLE.name in state:
            stored_levels = stored_names.levels_on_scales_of(self.names)
            carried[CROSS_VARIABLE.name] = select(state[CROSS_VARIABLE.name], stored_levels, self.names.levels)
        return widen_with_zeros(carried, fresh)

    def pool(self, state: Arrays, cells: Cells) -> Arrays:
        if not self.pools:
            return {}
        by_row = {name: state[name] for name in _POOLED}
        by_row["cells"] = np.isfinite(state["clock"])  # Its sum counts the cells that have learned anything.
        part = {}
        for name, values in by_row.items():
            by_lead_and_cell = values.reshape(len(self.leads), -1, *values.shape[1:])
            part[name] = by_lead_and_cell.sum(axis=1, dtype=np.float64)
        part["newest day"] = state["clock"].max(keepdims=True)
        return part | list_stations(state, cells, self.setup)

    def join(self, parts: list[Arrays]) -> Arrays:
        if not self.pools:
            return {}
        sums = add_pooled([{name: part[name] for name in (*_POOLED, "cells")} for part in parts])
        taught_cells = sums.pop("cells")
        pooled = borrow(sums, taught_cells)
        pooled["newest day"] = np.max([part["newest day"] for part in parts], axis=0)
        # A large product asks its stations only on behalf of cells without truth.
        if is_small(self.setup) or taught_cells.min() < self.setup.cells:
            pooled |= join_stations(parts, self.setup)
        return pooled

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        """Forecasts one variable alone, at cells whose places are unknown. `Learner` calls `issue_together`."""
        unknown = np.full(case.rows // len(self.leads), np.nan)
        nowhere = Cells(0, unknown, unknown, unknown)
        without_stations = {name: values for name, values in pooled.items() if name != "place"}
        guess = FirstGuess(self.setup, self.leads, state, case, without_stations, nowhere, as_of_day=np.inf)
        return self._finish(guess, told={})

    @classmethod
    def issue_together(
        cls, parts: Mapping[str, tuple[Self, Arrays, Case, Arrays]], cells: Cells, as_of_day: float
    ) -> dict[str, Issued]:
        guesses = {}
        told: Arrays = {}
        for variable, (method, state, case, pooled) in parts.items():
            guesses[variable] = FirstGuess(method.setup, method.leads, state, case, pooled, cells, as_of_day)
            told |= guesses[variable].told
        return {variable: method._finish(guesses[variable], told) for variable, (method, *_) in parts.items()}

    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> np.ndarray | None:
        calibration = memo.unpack(issued, self.names, self.setup)
        if calibration is None:
            return None
        evidence = Evidence(self.setup, case, issued, calibration, observation)
        evidence.teach(state, self.shift, self.stretch)
        self.losses.add(state, *evidence.statistics(), issued.weights, case.valid_day)
        return evidence.outliers

    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> np.ndarray | None:
        calibration = memo.unpack(issued, self.names, self.setup)
        if calibration is None:
            return None
        wrong = Evidence(self.setup, case, issued, calibration, old, sign=-1)
        right = Evidence(self.setup, case, issued, calibration, new)
        wrong.teach(state, self.shift, self.stretch)
        right.teach(state, self.shift, self.stretch)
        old_errors, _ = wrong.statistics()
        new_errors, _ = right.statistics()
        self.losses.correct(state, old_errors, new_errors, issued.weights, case.valid_day)
        return right.outliers

    def forget(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        calibration = memo.unpack(issued, self.names, self.setup)
        if calibration is None:
            return
        evidence = Evidence(self.setup, case, issued, calibration, observation, sign=-1)
        evidence.teach(state, self.shift, self.stretch)
        # Adding the round to empty losses with the same clock gives what it counts for today.
        added = self.losses.start(case.rows) | {"clock": state["clock"].copy()}
        self.losses.add(added, *evidence.statistics(), issued.weights, case.valid_day)
        for name in ("errors", "distances"):
            state[name] -= added[name]

    def _finish(self, guess: FirstGuess, told: Arrays) -> Issued:
        """Calibrates a first guess with what all variables `told`, and mixes its components."""
        calibration = self._calibrate(guess, guess.listen(told, self.names.levels))
        present = stack([np.ones_like(guess.covered), guess.case.present])
        weights, covariance = self.losses.posterior(guess.record.state, self._rate(guess.consensus), present, TOLERANCE)
        quantiles = calibration.components(self.setup, np.asfortranarray(weights)).quantiles(covariance)
        uncovered = ~guess.covered[:, 0]
        quantiles[uncovered] = np.nan
        weights[uncovered] = 0
        packed = memo.pack(calibration, self.names)
        return Issued(quantiles, np.ascontiguousarray(weights, np.float32), packed, self.predictors)

    def _calibrate(self, guess: FirstGuess, cross_variable: np.ndarray) -> Calibration:
        record, consensus = guess.record, guess.consensus
        shift_predictors = stack(guess.predictors.shift[name] for name in self.names.shift)
        stretch_predictors = stack(guess.predictors.stretch[name] for name in self.names.stretch)
        smooth = is_small(self.setup)
        shift_terms = shift_predictors * self.shift.fit(record, self.leads, smooth=smooth)
        stretch_terms = stretch_predictors * self.stretch.fit(record, self.leads, smooth=smooth)
        log_stretch = stretch_terms.sum(axis=1, keepdims=True).clip(LEAST_LOG_STRETCH, MOST_LOG_STRETCH)
        return Calibration(
            summary=consensus.summary,
            growth=consensus.growth,
            usual_error_scale=consensus.error_scale,
            shift=shift_terms.sum(axis=1, keepdims=True),
            stretch=np.exp(log_stretch),
            skew=_skew(record),
            nowcast=shift_terms[:, self._nowcast_columns].sum(axis=1, keepdims=True),
            shift_predictors=shift_predictors,
            stretch_predictors=stretch_predictors,
            departures=consensus.departures,
            corrections=consensus.corrections,
            rounds=stack([weigh(consensus.rounds, consensus.weights), consensus.rounds]),
            cross_variable=cross_variable,
        )

    def _rate(self, consensus: Consensus) -> np.ndarray | float:
        """The η of VT-MOS for each row, per the variable's unit, in which the losses are kept."""
        declaration = self.setup.declaration
        if self.setup.rate is not None:
            return self.setup.rate * declaration.rate_scale
        usual_amount = consensus.usual_amount
        if usual_amount is None:
            return RATE / consensus.error_scale
        # Where errors grow, the losses are mostly those of wet days. So the rate goes by the error of a usual wet day.
        modelled_error = consensus.error_scale / consensus.growth.factor * np.sqrt(usual_amount)
        error = Space.expand(usual_amount + modelled_error) - Space.expand(usual_amount)
        rate = AMOUNT_RATE if declaration.family == "amount" else RATE
        return rate / error


def _skew(record: TrackRecord) -> np.ndarray:
    """The skew of the past errors of the row and the domain, shrunk toward none."""
    ((total, count),) = SKEW.read(record.state)
    if record.domain is not None:
        (borrowed,) = SKEW.read(record.domain)
        total = total + record.for_each_cell(borrowed.total)
        count = count + record.for_each_cell(borrowed.count)
    return (SKEW_GAIN * total / (count + SYMMETRIC_ROUNDS)).clip(-MOST_SKEW, MOST_SKEW)
