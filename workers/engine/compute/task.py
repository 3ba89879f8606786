"""The one computation: a tile, taken through a list of steps that issue whole runs and learn from their truth.

A task reads and writes its own arrays and never sees the database, so it runs as well on another machine.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby

import numpy as np

from adaweather.score_sums import blend_sums, measure_names
from adaweather.store.addresses import Address, Leads
from adaweather.store.forecast_arrays import read_members, read_quantiles
from adaweather.store.groups import GroupWriter
from adaweather.store.runs import Revision
from adaweather.store.states import StateKey
from adaweather.times import to_hours
from models.learner import Learner
from models.method import Arrays, Case, Issued, Predictors, make_case
from models.rounding import round_quantiles
from workers.engine.compute.rows import by_lead, flatten, join_leads, positions
from workers.engine.compute.scoring import ScoreSums, score_rounds
from workers.engine.compute.state import ROUNDS, TALLY, TileState
from workers.engine.compute.tiles import Tile
from workers.engine.compute.work import (
    GroupKey,
    IssueStep,
    LearnStep,
    TileResult,
    Verification,
    Work,
    learner_arrays,
    learner_prefix,
    stored_predictors,
)

_MEMO, _MEMBERS = "memo_", "members/"


def compute_tile(work: Work, tile: Tile) -> TileResult:
    return _TileTask(work, tile).run()


class _TileTask:
    def __init__(self, work: Work, tile: Tile) -> None:
        self.work, self.tile, self.leads = work, tile, np.array(work.leads)
        self.writers = {key: GroupWriter(work.arrays, group, tile.cells.start) for key, group in work.groups.items()}
        self.observer = work.observer and work.observer.open(tile.cells, work.arrays.objects)
        self.states = self._load_states()
        self.truth = {
            variable: (np.array(address.leads), work.arrays.read(address, "observation", tile.cells))
            for variable, address in work.truth.items()
            if address
        }
        parts = (part for step in work.steps if isinstance(step, LearnStep) for part in step.parts)
        self.awaited = Counter(_name(part.revision) for part in parts)
        self.fresh: dict[tuple, Arrays] = {}
        """What this task has issued and has yet to learn from, since its rows cannot be read back."""
        self.tallies: dict[str, list[np.ndarray]] = defaultdict(list)

    def run(self) -> TileResult:
        work = self.work
        for step in work.steps:
            if isinstance(step, IssueStep):
                self._issue(step)
            else:
                self._verify(step)
        for key, state in self.states.items():
            group = work.groups.get(stored := GroupKey("state", *key))
            if group and (arrays := state.at(group.runs[0][1])):
                self.writers[stored].append(arrays)
        return TileResult(
            layouts={key: writer.layouts for key, writer in self.writers.items()},
            pooled={key: self._pool(key) for key in work.to_pool},
            sums={name: ScoreSums.of_tile(self.tile, np.concatenate(each)) for name, each in self.tallies.items()},
            observed=self.observer and self.observer.close(),
        )

    def _load_states(self) -> dict[StateKey, TileState]:
        """To issue takes all leads. To learn takes only those that have new truth."""
        work = self.work
        issues = (each for step in work.steps if isinstance(step, IssueStep) for each in step.revisions.values())
        whole = {*work.to_pool, *(StateKey(each.variable, each.init_time.hour) for each in issues)}
        changed = {
            StateKey(key.variable, key.cycle): group.runs[0][1]
            for key, group in work.groups.items()
            if key.cycle is not None
        }
        return {
            key: TileState(
                work, self.tile, key, {*changed.get(key, ()), *(work.leads * (key in whole))}, is_changed=key in changed
            )
            for key in whole | changed.keys()
        }

    def _pool(self, key: StateKey) -> list[Arrays]:
        states = self.states[key].of_learners(self.states[key].at(self.work.leads))
        pairs = zip(self.work.learners, states, strict=True)
        return [learner.methods[key.variable].pool(state, self.tile.positions) for learner, state in pairs]

    def _issue(self, step: IssueStep) -> None:
        work, first = self.work, next(iter(step.revisions.values()))
        keys = {variable: StateKey(variable, first.init_time.hour) for variable in step.revisions}
        stored = {variable: self.states[key].at(work.leads) for variable, key in keys.items()}
        states = {variable: self.states[key].of_learners(stored[variable]) for variable, key in keys.items()}
        members = {variable: self._members(revision, work.leads) for variable, revision in step.revisions.items()}
        hours = to_hours(first.init_time) + self.leads
        forecasts = [
            learner.issue(
                {variable: each[number] for variable, each in states.items()},
                {variable: self._case(members[variable], hours, _experts(learner)) for variable in keys},
                {variable: work.pooled[key][number] for variable, key in keys.items() if key in work.pooled},
                self.tile.positions,
                first.as_of.timestamp() / 86400,
            )
            for number, learner in enumerate(work.learners)
        ]
        for variable, revision in step.revisions.items():
            case, issued = self._case(members[variable], hours, work.experts), [each[variable] for each in forecasts]
            packed = [round_quantiles(each.quantiles) for each in issued]
            made = arrays = self._as_arrays(issued)
            if self.observer:
                self.observer.issued(variable, revision.init_time, case, issued, self._network_weights(revision))
            else:
                arrays = self._as_served(made, packed[0], case, revision) | {ROUNDS: stored[variable][ROUNDS].copy()}
            rows = positions(step.leads[variable], self.leads)
            self.writers[GroupKey("issued", variable)].append({name: each[rows] for name, each in arrays.items()})
            if _name(revision) in self.awaited:
                self.fresh[_name(revision)] = made | members[variable]

    def _as_arrays(self, issued: Sequence[Issued]) -> Arrays:
        arrays = {}
        for number, each in enumerate(issued):
            memo = {_MEMO + name: values for name, values in each.memo.items()}
            for name, values in ({"quantiles": each.quantiles, "weights": each.weights} | memo).items():
                arrays[learner_prefix(number) + name] = by_lead(values, self.tile.size)
        return arrays

    def _as_served(self, made: Arrays, packed: tuple[np.ndarray, ...], case: Case, revision: Revision) -> Arrays:
        counts = np.stack([_count_members(members) for members in case.members], axis=1, dtype=np.int32)
        served = dict(zip(("quantile_gaps", "quantile_scale", "member_count"), (*packed, counts), strict=True))
        kept = {name: each for name, each in made.items() if name != "quantiles"}
        if revision.refreshed:
            kept = {name: np.zeros_like(each) if name.startswith(_MEMO) else each for name, each in kept.items()}
        return kept | {name: by_lead(values, self.tile.size) for name, values in served.items()}

    def _network_weights(self, revision: Revision) -> Arrays:
        arrays = self.work.arrays
        return {
            name: flatten(arrays.read(address, "weights", self.tile.cells, self.work.leads))
            for name, (_, address) in revision.inputs.items()
            if "weights" in arrays.group(address.segments[0].path).layouts
        }

    def _verify(self, step: LearnStep) -> None:
        """Forecasts from before an expert joined have other shapes, and take a call of their own."""
        loaded = [(part, self._predictors(part), self._forecast(part)) for part in step.parts]
        for (predictors, _), alike in groupby(loaded, lambda each: (each[1], _shapes(each[2]))):
            parts, _, forecasts = zip(*alike, strict=True)
            self._learn(step._replace(parts=parts), join_leads(forecasts), predictors)

    def _predictors(self, part: Verification) -> list[Predictors | None]:
        """What each learner's memo was written with."""
        revision = part.revision
        if _name(revision) in self.fresh:
            return [learner.methods[revision.variable].predictors for learner in self.work.learners]
        attributes = self.work.arrays.group(revision.address.only(part.leads).segments[0].path).attributes
        return [stored_predictors(attributes, number) for number in range(len(self.work.learners))]

    def _learn(self, step: LearnStep, forecast: Arrays, predictors: Sequence[Predictors | None]) -> None:
        work, variable, size = self.work, step.key.variable, self.tile.size
        leads = np.concatenate([part.leads for part in step.parts])
        starts = np.repeat(
            [to_hours(part.revision.init_time) for part in step.parts], [len(p.leads) for p in step.parts]
        )
        observation = self._observe(variable, starts + leads, step.parts)
        issued = [_as_issued(learner_arrays(forecast, number), names) for number, names in enumerate(predictors)]
        # Learners with the same experts share a case, and so what it has worked out.
        rosters = {work.experts, *map(_experts, work.learners)}
        cases = {experts: self._case(forecast, starts + leads, experts) for experts in rosters}
        case = cases[work.experts]
        circle = work.learners[0].methods[variable].setup.circle
        if not step.learns:
            tally = score_rounds(case, issued[0].quantiles, observation, np.zeros(case.rows), circle)
            self.tallies[variable].append(by_lead(tally, size))
            return
        known, old = self._scored_before(step.parts)
        with self.states[step.key].changing(leads.tolist()) as state:
            each = zip(work.learners, self.states[step.key].of_learners(state), issued, strict=True)
            outliers = [
                learner.learn(variable, own, cases[_experts(learner)], made, observation, known)
                for learner, own, made in each
            ]
            if self.observer:
                self.observer.verified(variable, starts, leads, case, issued, observation, outliers)
                return
            still_wild = False if old is None else (flatten(blend_sums(old).outliers) > 0) & (observation == known)
            tally = by_lead(
                score_rounds(case, issued[0].quantiles, observation, outliers[0] | still_wild, circle), size
            )
            change = tally if old is None else tally.astype(float) - old
            state[TALLY] += change
            state[ROUNDS] += blend_sums(change).cases.astype(np.int32)
        self.writers[GroupKey("scored", variable)].append({"observation": by_lead(observation, size), TALLY: tally})
        self.tallies[variable].append(tally)

    def _observe(self, variable: str, hours: np.ndarray, parts: Sequence[Verification]) -> np.ndarray:
        """NaN where the truth or the revision has been withdrawn, which takes back what was learned."""
        if variable not in self.truth:
            return np.full(len(hours) * self.tile.size, np.nan, np.float32)
        known_hours, truth = self.truth[variable]
        rows = known_hours.searchsorted(hours).clip(max=len(known_hours) - 1)
        withdrawn = np.repeat([part.revision.withdrawn for part in parts], [len(part.leads) for part in parts])
        observation = truth[rows]
        observation[withdrawn | (known_hours[rows] != hours)] = np.nan
        return flatten(observation)

    def _scored_before(self, parts: Sequence[Verification]) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The observations that these rounds have learned already, and their tally as `(lead, cell, measure)`."""
        if not any(part.scored_before for part in parts):
            return None, None
        shape, end = (sum(len(part.leads) for part in parts), self.tile.size), 0
        known = np.full(shape, np.nan, np.float32)
        tally = np.zeros((*shape, len(measure_names(self.work.experts))), np.float32)
        for _, leads, address in parts:
            rows = slice(end, end := end + len(leads))
            if address:
                known[rows] = self.work.arrays.read(address, "observation", self.tile.cells, leads)
                own = self.work.arrays.read(address, TALLY, self.tile.cells, leads)
                # Leads and experts that were not scored before are read as NaN, and have nothing to take back.
                tally[rows, :, : own.shape[2]] = np.nan_to_num(own)
        return flatten(known), tally

    def _forecast(self, part: Verification) -> Arrays:
        """What some leads of a revision were made of, and what was issued."""
        revision, leads, name = part.revision, part.leads, _name(part.revision)
        self.awaited[name] -= 1
        if name in self.fresh:
            arrays, rows = (
                self.fresh[name] if self.awaited[name] else self.fresh.pop(name),
                positions(leads, self.leads),
            )
            return {name: values[rows] for name, values in arrays.items()}
        store, address, cells = self.work.arrays, revision.address.only(leads), self.tile.cells
        names = [
            name
            for name in store.group(address.segments[0].path).layouts
            if name.rpartition(".")[2].startswith((_MEMO, "weights", "quantiles")) and name != "quantiles"
        ]
        arrays = {"quantiles": read_quantiles(store, address, cells)}
        return arrays | {name: store.read(address, name, cells) for name in names} | self._members(revision, leads)

    def _members(self, revision: Revision, leads: Leads) -> Arrays:
        given: dict[str, Address] = {name: each.address.only(leads) for name, each in revision.inputs.items()}
        arrays, cells = self.work.arrays, self.tile.cells
        return {_MEMBERS + name: read_members(arrays, each, cells, leads) for name, each in given.items() if each}

    def _case(self, arrays: Arrays, valid_hours: np.ndarray, experts: Sequence[str]) -> Case:
        members = [arrays.get(_MEMBERS + name) for name in experts]
        valid_day = np.repeat(valid_hours / 24, self.tile.size)
        return make_case([None if each is None else flatten(each) for each in members], valid_day)


def _name(revision: Revision) -> tuple[str, datetime, int]:
    return revision.variable, revision.init_time, revision.number


def _experts(learner: Learner) -> tuple[str, ...]:
    return next(iter(learner.methods.values())).setup.experts


def _shapes(forecast: Arrays) -> dict[str, tuple[int, ...]]:
    return {name: values.shape[2:] for name, values in forecast.items() if not name.startswith(_MEMBERS)}


def _as_issued(arrays: Arrays, predictors: Predictors | None) -> Issued:
    memo = {name.removeprefix(_MEMO): flatten(values) for name, values in arrays.items() if name.startswith(_MEMO)}
    return Issued(flatten(arrays["quantiles"]), flatten(arrays["weights"]), memo, predictors)


def _count_members(members: np.ndarray) -> np.ndarray:
    if not np.isnan(members[:, -1:]).any():
        return np.full(len(members), members.shape[1])
    return np.count_nonzero(~np.isnan(members), axis=1)
