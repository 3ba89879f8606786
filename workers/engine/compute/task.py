"""The one computation: a tile, taken through a list of steps that issue whole runs and learn from their truth.

A task reads and writes its own arrays and never sees the database, so it runs as well on another machine.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from adaweather.store.groups import GroupWriter
from adaweather.store.states import StateKey
from adaweather.times import to_hours
from models.learner import Learner
from models.method import Arrays, Issued
from models.rounding import round_quantiles
from workers.engine.compute.new_groups import GroupKey
from workers.engine.compute.reading import PastForecast, TileReader, case_of, forecast_arrays
from workers.engine.compute.rows import positions
from workers.engine.compute.state import TileState
from workers.engine.compute.tiles import Tile
from workers.engine.compute.work import Forecast, IssueStep, LearnStep, TileResult, VerifiedRounds, Work

_SECONDS_IN_DAY = 86400


def compute_tile(work: Work, tile: Tile) -> TileResult:
    return _TileTask(work, tile).run()


class _TileTask:
    def __init__(self, work: Work, tile: Tile) -> None:
        self._work = work
        self._tile = tile
        self._leads = np.array(work.leads)
        self._writers = {key: GroupWriter(work.arrays, group, tile.cells.start) for key, group in work.groups.items()}
        self._recorder = work.recorder.open(work, tile, self._writers)
        self._states = self._load_states()
        self._reader = TileReader(work, tile)

    def run(self) -> TileResult:
        for step in self._work.steps:
            if isinstance(step, IssueStep):
                self._issue(step)
            else:
                self._verify(step)
        for key, leads in self._work.learned_leads.items():
            state = self._states[key].at(leads)
            if state:  # A method such as `equal` has none.
                self._writers[GroupKey.of_state(key)].append(state)
        return TileResult(
            layouts={key: writer.layouts for key, writer in self._writers.items()},
            pooled={key: self._pool(key) for key in self._work.to_pool},
            recorded=self._recorder.close(),
        )

    def _load_states(self) -> dict[StateKey, TileState]:
        """Issuing and pooling need all leads of a state. Learning needs only those that have new truth."""
        work = self._work
        wanted_whole = set(work.to_pool)
        for step in work.steps:
            if isinstance(step, IssueStep):
                wanted_whole.update(_state_keys(step).values())
        states = {}
        for key in wanted_whole | work.learned_leads.keys():
            leads = set(work.learned_leads.get(key, ()))
            if key in wanted_whole:
                leads.update(work.leads)
            states[key] = TileState(work, self._tile, key, leads, self._recorder)
        return states

    def _pool(self, key: StateKey) -> list[Arrays]:
        state = self._states[key]
        pairs = zip(self._work.learners, state.of_learners(state.at(self._work.leads)), strict=True)
        return [learner.methods[key.variable].pool(arrays, self._tile.positions) for learner, arrays in pairs]

    def _issue(self, step: IssueStep) -> None:
        work = self._work
        cells = self._tile.size
        states = {variable: self._states[key].at(work.leads) for variable, key in _state_keys(step).items()}
        members = {variable: self._reader.members(new, work.leads) for variable, new in step.revisions.items()}
        by_learner = self._run_learners(step, states, members)
        for variable, revision in step.revisions.items():
            issued = [forecasts[variable] for forecasts in by_learner]
            # This rounds in place, so that what is learned from and scored is exactly what is stored.
            bounds = work.variables[variable].minimum, work.variables[variable].maximum
            packed = [round_quantiles(forecast.quantiles, *bounds) for forecast in issued]
            arrays = forecast_arrays(issued, cells)
            case = case_of(members[variable], work.experts, to_hours(revision.init_time) + self._leads, cells)
            to_store = self._recorder.issued(Forecast(revision, case, issued, packed, arrays, states[variable]))
            rows = positions(step.leads[variable], self._leads)
            self._writers[GroupKey("issued", variable)].append({name: each[rows] for name, each in to_store.items()})
            self._reader.remember(revision, arrays, members[variable])

    def _run_learners(
        self, step: IssueStep, states: dict[str, Arrays], members: dict[str, Arrays]
    ) -> list[dict[str, Issued]]:
        """Each learner issues all variables at once, since one may be a predictor of another or limit it."""
        keys = _state_keys(step)
        any_revision = next(iter(step.revisions.values()))
        valid_hours = to_hours(any_revision.init_time) + self._leads
        as_of_day = any_revision.as_of.timestamp() / _SECONDS_IN_DAY
        of_learners = {variable: self._states[key].of_learners(states[variable]) for variable, key in keys.items()}
        pooled = {variable: self._work.pooled[key] for variable, key in keys.items() if key in self._work.pooled}
        return [
            learner.issue(
                {variable: of_learners[variable][number] for variable in keys},
                {
                    variable: case_of(members[variable], _experts(learner), valid_hours, self._tile.size)
                    for variable in keys
                },
                {variable: pooled[variable][number] for variable in pooled},
                self._tile.positions,
                as_of_day,
            )
            for number, learner in enumerate(self._work.learners)
        ]

    def _verify(self, step: LearnStep) -> None:
        """Forecasts of different kinds cannot share their arrays, so each kind takes a call of its own."""
        loaded = [(part, self._reader.forecast(part)) for part in step.parts]
        for _, alike in groupby(loaded, lambda pair: pair[1].kind):
            parts, forecasts = zip(*alike, strict=True)
            self._verify_alike(LearnStep(step.key, parts), PastForecast.join(forecasts))

    def _verify_alike(self, step: LearnStep, forecast: PastForecast) -> None:
        variable = step.key.variable
        leads = np.concatenate([part.leads for part in step.parts])
        run_hours = [to_hours(part.revision.init_time) for part in step.parts]
        init_hours = np.repeat(run_hours, [len(part.leads) for part in step.parts])
        rounds = VerifiedRounds(
            variable=variable,
            parts=step.parts,
            init_hours=init_hours,
            leads=leads,
            case=case_of(forecast.members, self._work.experts, init_hours + leads, self._tile.size),
            issued=forecast.issued(),
            observation=self._reader.observations(variable, init_hours + leads, step.parts),
            previous=self._reader.learned_observations(step.parts),
        )
        if not step.learns:
            self._recorder.scored(rounds)
            return
        tile_state = self._states[step.key]
        with tile_state.changing(leads.tolist()) as state:
            outliers = self._teach_learners(rounds, forecast.members, tile_state.of_learners(state))
            self._recorder.learned(rounds, outliers, state)

    def _teach_learners(self, rounds: VerifiedRounds, members: Arrays, states: Sequence[Arrays]) -> list[np.ndarray]:
        """Returns each learner's mask of outliers."""
        # Learners with the same experts share a case, and with it the distances that it has cached.
        cases = {self._work.experts: rounds.case}
        outliers = []
        for learner, state, issued in zip(self._work.learners, states, rounds.issued, strict=True):
            experts = _experts(learner)
            if experts not in cases:
                cases[experts] = case_of(members, experts, rounds.init_hours + rounds.leads, self._tile.size)
            mask = learner.learn(rounds.variable, state, cases[experts], issued, rounds.observation, rounds.previous)
            outliers.append(mask)
        return outliers


def _state_keys(step: IssueStep) -> dict[str, StateKey]:
    return {variable: StateKey(variable, revision.init_time.hour) for variable, revision in step.revisions.items()}


def _experts(learner: Learner) -> tuple[str, ...]:
    """A learner has the same experts for all its variables."""
    return next(iter(learner.methods.values())).setup.experts
