"""A variable's forecast as far as it gets without the other variables."""

from dataclasses import replace

import numpy as np

from models.adaptive.columns import stack
from models.adaptive.consensus import reach_consensus
from models.adaptive.predictors import MOST_LEVEL, lead_predictors, levels_of, neighbour_predictors, own_predictors
from models.adaptive.priors import informants, is_small
from models.adaptive.sharing.freshest import fresh_predictors
from models.adaptive.sharing.leads import LeadWeights, mix
from models.adaptive.sharing.neighbours import Advice, advise, stand_in
from models.adaptive.track_record import AMOUNT, BIASES, MISSES, OTHER_LEVELS, SKEW, TrackRecord
from models.method import Arrays, Case, Cells, Setup
from models.space import Space

YEAR_DAYS = 365.25
OLDEST_ROUNDS = 500


class Draft:
    """The consensus of a run on a tile, its predictors by name, and the `levels` that it tells the other variables."""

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
        self.setup, self.leads, self.case = setup, leads, case
        self.covered: np.ndarray = np.logical_or.reduce(case.present, axis=1, keepdims=True)
        self.record, advice = self._recall(state, pooled, cells)
        self.consensus = consensus = reach_consensus(self.record, Space.of(setup.declaration).summarise(case), setup)
        season = (setup.interval_days < YEAR_DAYS / 2) * np.exp(2j * np.pi / YEAR_DAYS * case.valid_day[:, None])
        self.predictors = shift, width = own_predictors(self.record, consensus, season)
        self.levels: Arrays = {}
        if is_small(setup):
            self.levels = levels_of(setup, case, consensus, self.covered)
            centre = np.where(self.covered, consensus.summary.centre, np.nan)
            fresh = fresh_predictors(state, centre, case.valid_day, leads.hours, as_of_day)
            near = lead_predictors(shift["anomaly"], self.covered, consensus.width, leads)
            for column in (*near.shift.values(), *near.width.values()):
                column[: self.record.past * len(cells.latitude)] = 0
            shift |= fresh | near.shift
            width |= fresh | near.width
            if setup.cells > 1:
                age = 0.0 if advice is None else self._age(pooled["newest"].repeat(len(cells.latitude)))
                shift |= neighbour_predictors(advice, consensus, age)

    def inform(self, known: Arrays) -> np.ndarray:
        """Take the other variables' levels as predictors, less their usual values. Returns them, `(row, informant)`."""
        names, missing = informants(self.setup), np.full((self.case.rows, 1), np.nan)
        levels = stack([missing[:, :0], *(known.get(name, missing) for name in names)])
        if names:
            anomalies = levels - OTHER_LEVELS.read(self.record.state)[0].mean(levels, 1)
            anomalies = np.where(np.isnan(anomalies), 0, anomalies.clip(-MOST_LEVEL, MOST_LEVEL))
            self.predictors.shift.update(zip(names, (self.consensus.width * anomalies).T[:, :, None], strict=True))
            self.predictors.width.update(zip(names, anomalies.T[:, :, None], strict=True))
        return levels

    def _recall(self, state: Arrays, pooled: Arrays, cells: Cells) -> tuple[TrackRecord, Advice | None]:
        """A row's own record, shared with similar leads. One that has never had truth takes its neighbours'."""
        small, leads = is_small(self.setup), self.leads
        unseen = np.isinf(state["clock"]).reshape(len(leads), -1)
        newest = pooled.get("newest day", state["clock"]).max()
        past = int((self.case.valid_day[:: unseen.shape[1]] <= newest + 1e-6).sum())
        if small:
            state = state | self._share(state, past * unseen.shape[1])
        record = TrackRecord(state, pooled if self.setup.cells > 1 else None, self._age(state["clock"]), past)
        chosen = np.flatnonzero(unseen.any(axis=0) | small)
        if "place" not in pooled or not len(chosen):
            return record, None
        advice, doubt = advise(pooled, cells, chosen), np.zeros((unseen.size, 1))
        rows, unseen = np.arange(unseen.size).reshape(unseen.shape)[:, chosen], unseen[:, chosen]
        doubt[rows[unseen]] = advice.doubt[unseen]
        return replace(record, state=stand_in(state, advice, rows, unseen), doubt=doubt), advice

    def _share(self, state: Arrays, past_rows: int) -> Arrays:
        shared = {each.name: mix(self.leads.averaging, state[each.name]) for each in (BIASES, MISSES)}
        shared |= {each.name: mix(self.leads.adding, state[each.name]) for each in (AMOUNT, SKEW)}
        for name, sums in shared.items() if len(self.leads) > 1 else ():
            sums[:past_rows] = state[name][:past_rows]
        return shared

    def _age(self, clock: np.ndarray) -> np.ndarray:
        return ((self.case.valid_day - clock) / self.setup.interval_days).clip(0, OLDEST_ROUNDS)[:, None]
