"""A variable's first guess: its consensus and its predictors, before the regressions calibrate them."""

from dataclasses import replace

import numpy as np

from models.adaptive.columns import stack, unstack
from models.adaptive.consensus import reach_consensus
from models.adaptive.predictors import lead_predictors, neighbour_predictors, row_predictors
from models.adaptive.priors import is_small
from models.adaptive.sharing.freshest import fresh_predictors
from models.adaptive.sharing.leads import LeadWeights, mix
from models.adaptive.sharing.neighbours import NeighbourEstimate, estimate_from_neighbours, stand_in
from models.adaptive.sharing.variables import cross_variable_anomalies, tell_others
from models.adaptive.track_record import AMOUNT, BIASES, MISSES, SKEW, TrackRecord
from models.method import Arrays, Case, Cells, Setup
from models.space import Space

OLDEST_ROUNDS = 500
"""The age of a row that has never had an observation. It is finite, and old enough for all that fades to be gone."""


class FirstGuess:
    """One variable of one run on one tile. All variables' first guesses are made before any of them `listen`s."""

    def __init__(
        self,
        setup: Setup,
        leads: LeadWeights,
        state: Arrays,
        case: Case,
        pooled: Arrays,
        cells: Cells,
        as_of_day: float,
    ) -> None:
        self.setup = setup
        self.leads = leads
        self.case = case
        self._cell_count = len(cells.latitude)
        self.covered: np.ndarray = np.logical_or.reduce(case.present, axis=1, keepdims=True)
        """`(row, 1)`: whether any expert is present."""
        self.record, neighbours = self._add_neighbours(self._recall(state, pooled), pooled, cells)
        self.consensus = reach_consensus(self.record, Space.of(setup.declaration).summarise(case), setup)
        self.predictors = row_predictors(self.record, self.consensus, case.valid_day, setup)
        self.told: Arrays = {}
        """What this variable tells the others."""
        if not is_small(setup):
            return
        self.told = tell_others(setup.declaration, case, self.consensus, self.covered)
        self._add_run_predictors(state, as_of_day)
        if setup.cells > 1:
            age = 0.0 if neighbours is None else self._age(pooled["newest"].repeat(self._cell_count))
            self.predictors.shift.update(neighbour_predictors(neighbours, self.consensus, age))

    def listen(self, told: Arrays, names: list[str]) -> np.ndarray:
        """Adds these cross-variable predictors, from what all variables `told`. Returns that as `(row, name)`."""
        if not names:
            return np.empty((self.case.rows, 0))
        silence = np.full((self.case.rows, 1), np.nan)
        heard = stack(told.get(name, silence) for name in names)
        anomalies = cross_variable_anomalies(self.record.state, heard)
        self.predictors.shift.update(zip(names, unstack(self.consensus.error_scale * anomalies), strict=True))
        self.predictors.stretch.update(zip(names, unstack(anomalies), strict=True))
        return heard

    def _add_run_predictors(self, state: Arrays, as_of_day: float) -> None:
        """Adds the predictors from the freshest observation and from the neighbouring leads."""
        centre = np.where(self.covered, self.consensus.summary.centre, np.nan)
        of_shift, of_stretch = fresh_predictors(state, centre, self.case.valid_day, self.leads.hours, as_of_day)
        self.predictors.shift.update(of_shift)
        self.predictors.stretch.update(of_stretch)
        anomaly = self.predictors.shift["anomaly"]
        observed_rows = self.record.observed_leads * self._cell_count
        self.predictors.update(
            lead_predictors(anomaly, self.covered, self.consensus.error_scale, self.leads, observed_rows)
        )

    def _recall(self, state: Arrays, pooled: Arrays) -> TrackRecord:
        """Each row's record, which in a small product is shared with similar leads."""
        newest_day = pooled.get("newest day", state["clock"]).max()
        day_of_each_lead = self.case.valid_day[:: self._cell_count]
        observed_leads = int((day_of_each_lead <= newest_day + 1e-6).sum())
        if is_small(self.setup) and len(self.leads) > 1:
            state = state | self._share_between_leads(state, observed_leads * self._cell_count)
        domain = pooled if self.setup.cells > 1 else None
        return TrackRecord(state, domain, self._age(state["clock"]), observed_leads)

    def _share_between_leads(self, state: Arrays, observed_rows: int) -> Arrays:
        shared = {
            BIASES.name: mix(self.leads.averaging, state[BIASES.name]),
            MISSES.name: mix(self.leads.averaging, state[MISSES.name]),
            AMOUNT.name: mix(self.leads.adding, state[AMOUNT.name]),
            SKEW.name: mix(self.leads.adding, state[SKEW.name]),
        }
        for name, sums in shared.items():
            sums[:observed_rows] = state[name][:observed_rows]
        return shared

    def _add_neighbours(
        self, record: TrackRecord, pooled: Arrays, cells: Cells
    ) -> tuple[TrackRecord, NeighbourEstimate | None]:
        """The record in which each row that has never had truth takes its neighbours' estimate, and that estimate."""
        if "place" not in pooled:
            return record, None
        by_lead = len(self.leads), self._cell_count
        lacks_truth = np.isinf(record.state["clock"]).reshape(by_lead)
        # A small product needs the estimate at every cell, since its neighbours' errors are predictors.
        chosen = np.arange(self._cell_count) if is_small(self.setup) else np.flatnonzero(lacks_truth.any(axis=0))
        if not len(chosen):
            return record, None
        estimate = estimate_from_neighbours(pooled, cells, chosen)
        lacks_truth = lacks_truth[:, chosen]
        rows = np.arange(self.case.rows).reshape(by_lead)[:, chosen][lacks_truth]
        bias_doubt = np.zeros((self.case.rows, 1))
        bias_doubt[rows] = estimate.bias_doubt[lacks_truth]
        state = stand_in(record.state, rows, estimate, lacks_truth)
        return replace(record, state=state, bias_doubt=bias_doubt), estimate

    def _age(self, clock: np.ndarray) -> np.ndarray:
        """The rounds from `clock` to the valid time, as `(row, 1)`."""
        rounds = (self.case.valid_day - clock) / self.setup.interval_days
        return rounds.clip(0, OLDEST_ROUNDS)[:, None]
