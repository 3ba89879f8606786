"""Computes a stretch of the plan on every tile. Its arrays are then written, and nothing points to them yet."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from adaweather.score_sums import measure_names
from adaweather.store import ledger
from adaweather.store.addresses import Address, Leads
from adaweather.store.arrays import ArrayStore
from adaweather.store.ledger import RunKey, RunRounds
from adaweather.store.products import ProductState
from adaweather.store.runs import Revision
from adaweather.store.states import StateKey
from adaweather.times import now, to_hours
from models.learner import Learner
from models.method import LEVELS, Arrays
from workers.engine.compute.inference import Inference
from workers.engine.compute.learner_names import predictor_attributes
from workers.engine.compute.new_groups import GroupKey, NewGroups
from workers.engine.compute.state import state_attributes
from workers.engine.compute.task import compute_tile
from workers.engine.compute.tiles import Tile
from workers.engine.compute.work import IssueStep, LearnStep, Recorder, TileResult, Verification, Work
from workers.engine.plan.events import Event, Issue, RevisionKey, Update
from workers.product import Product


@dataclass
class Position:
    """How far a product has come. It starts as the plan found it, and each batch moves it on.

    So a plan of many batches reads the database once. After an error the position is void, and the engine plans again.
    """

    product_state: ProductState
    states: dict[StateKey, Address]
    rounds: dict[RunKey, RunRounds]
    revisions: dict[RevisionKey, Revision]
    truth: dict[str, Address]
    pooled: dict[StateKey, list[Arrays]] = field(default_factory=dict)
    """For each learner, the statistics over all tiles of the states that have not changed since they were pooled."""


@dataclass
class Batch:
    """All that must be published of some events."""

    events: Sequence[Event]
    method: str
    revisions: list[Revision] = field(default_factory=list)
    verified: dict[str, list[tuple[RunKey, Verification]]] = field(default_factory=lambda: defaultdict(list))
    """By variable, the rounds that were scored, in the order of the steps."""
    was_scored: dict[RunKey, bool] = field(default_factory=dict)
    """For each run among those, whether it had any scores before this batch."""
    changed_runs: set[RunKey] = field(default_factory=set)
    """The runs whose rounds have changed in the position."""
    states: dict[StateKey, Address] = field(default_factory=dict)
    """Where the leads that have learned something are written."""
    paths: list[str] = field(default_factory=list)
    """Every group that was written."""
    recorded: list[Any] = field(default_factory=list)
    """What each tile's recorder sent back, in the order of the tiles."""

    @property
    def issues(self) -> list[Issue]:
        return [event for event in self.events if isinstance(event, Issue)]


@dataclass(frozen=True)
class Computer:
    """Computes the batches of one plan, one after another."""

    product: Product
    arrays: ArrayStore
    executor: Executor
    tiles: Sequence[Tile]
    learners: Sequence[Learner]
    recorder: Recorder
    position: Position

    @property
    def pools(self) -> bool:
        """Whether a tile needs anything of the others in order to issue."""
        methods = (method for learner in self.learners for method in learner.methods.values())
        return len(self.tiles) > 1 and any(method.pools for method in methods)

    def compute(self, events: Sequence[Event], inferences: Iterable[Inference], to_pool: Sequence[StateKey]) -> Batch:
        """There is one inference for each issue among the events. The states `to_pool` are pooled after the events."""
        builder = _WorkBuilder(self, events)
        work = builder.build(inferences, to_pool)
        results = list(self.executor.map(partial(compute_tile, work), self.tiles))
        for name, group in work.groups.items():
            self.arrays.finish(group, results[0].layouts[name], self._attributes(name))
        for key in work.learned_leads:
            self.position.pooled.pop(key, None)
        for key in to_pool:
            self.position.pooled[key] = self._join_pooled(key, results)
        batch = builder.batch
        batch.paths = [group.path for group in work.groups.values()]
        batch.recorded = [result.recorded for result in results]
        return batch

    def _join_pooled(self, key: StateKey, results: Sequence[TileResult]) -> list[Arrays]:
        return [
            learner.methods[key.variable].join([result.pooled[key][number] for result in results])
            for number, learner in enumerate(self.learners)
        ]

    def _attributes(self, key: GroupKey) -> dict[str, Any]:
        """A group says what its numbers mean, so that it can still be read when the configuration has changed."""
        experts = self.position.product_state.expert_list
        attributes: dict[str, Any] = {"units": self.product.settings.variables[key.variable].units}
        match key.folder:
            case "issued":
                components = self.learners[0].methods[key.variable].components
                attributes |= {"levels": LEVELS.tolist(), "components": components, "experts": experts}
                attributes |= predictor_attributes(self.learners, key.variable)
            case "scored":
                attributes["measures"] = measure_names(experts)
            case "state":
                attributes |= state_attributes(self.learners, key.variable)
        return attributes


class _WorkBuilder:
    """Turns events into the steps of a tile. It enters each event into the position, since the next may build on it."""

    def __init__(self, computer: Computer, events: Sequence[Event]) -> None:
        self._computer = computer
        self._position = computer.position
        self._groups = NewGroups(computer.product)
        self._learned: dict[StateKey, set[int]] = defaultdict(set)
        self.batch = Batch(events, computer.learners[0].method)

    def build(self, inferences: Iterable[Inference], to_pool: Sequence[StateKey]) -> Work:
        remaining = iter(inferences)
        steps: list[IssueStep | LearnStep] = []
        for event in self.batch.events:
            if isinstance(event, Issue):
                steps.append(self._issue_step(event, next(remaining)))
            else:
                steps.append(self._learn_step(event))
        learned_leads = {key: tuple(sorted(leads)) for key, leads in self._learned.items()}
        self._reserve_states(learned_leads)
        return Work(
            arrays=self._computer.arrays,
            learners=self._computer.learners,
            recorder=self._computer.recorder,
            variables=self._computer.product.settings.variables,
            experts=self._position.product_state.expert_list,
            leads=self._computer.product.settings.leads,
            states=dict(self._position.states),
            truth={variable: self._truth_needed(variable) for variable in self.batch.verified},
            steps=steps,
            groups=self._groups.lay_out(),
            learned_leads=learned_leads,
            pooled=dict(self._position.pooled),
            to_pool=to_pool,
        )

    def _issue_step(self, issue: Issue, inference: Inference) -> IssueStep:
        position = self._position
        to_compute = {}
        for variable, leads in issue.leads.items():
            revision = self._new_revision(issue, variable, inference)
            position.revisions[RevisionKey.of(revision)] = revision
            self.batch.revisions.append(revision)
            # In a refresh, a variable whose leads end early may have none left.
            if leads:
                to_compute[variable] = revision
        for key, leads in issue.scored.items():
            position.rounds[key] = ledger.enter_rounds(position.rounds.get(key), key, leads, issue.number)
            self.batch.changed_runs.add(key)
        return IssueStep(to_compute, issue.leads)

    def _new_revision(self, issue: Issue, variable: str, inference: Inference) -> Revision:
        address = Address()
        if issue.leads[variable]:
            address = self._groups.reserve(GroupKey("issued", variable), issue.init_time, issue.leads[variable])
        contributions, expected, network = inference.added_to(variable, issue)
        notes = (*inference.notes, *issue.notes)
        refreshed = issue.refreshes.get(variable)
        if refreshed:
            # A refresh blends the same forecasts again, and keeps the rows of the hours that have passed.
            address = address.over(refreshed.address)
            network = refreshed.network
            notes = refreshed.notes
        return Revision(
            variable=variable,
            init_time=issue.init_time,
            number=issue.number,
            as_of=issue.as_of,
            issued_at=now(),
            method=self.batch.method,
            network=network,
            notes=notes,
            address=address,
            inputs=contributions,
            expected=expected,
            refreshed=refreshed is not None,
            provisional=issue.provisional,
        )

    def _learn_step(self, update: Update) -> LearnStep:
        verifications = []
        for part in update.parts:
            run = self._position.rounds[part.run]
            revision = self._position.revisions[part.revision_key]
            verification = Verification(revision, part.leads, run.scored.only(part.leads))
            verifications.append(verification)
            self.batch.verified[part.run.variable].append((part.run, verification))
            self.batch.was_scored.setdefault(part.run, bool(run.rounds["truth"].any()))
            self.batch.changed_runs.add(part.run)

            run.rounds["truth"][run.rounds["lead"].searchsorted(part.leads)] = part.truth
            if update.learns:
                self._learned[update.key].update(part.leads)
                scored = self._computer.recorder.reserve_scores(self._groups, part.run, part.leads)
                run.scored = scored.over(run.scored)
        return LearnStep(update.key, tuple(verifications))

    def _reserve_states(self, learned_leads: dict[StateKey, Leads]) -> None:
        """A batch writes each state once, at its end, and labels it with the time of its newest truth."""
        if not learned_leads:
            return
        time = max(event.known_at for event in self.batch.events if isinstance(event, Update))
        for key, leads in learned_leads.items():
            self.batch.states[key] = self._groups.reserve(GroupKey.of_state(key), time, leads)

    def _truth_needed(self, variable: str) -> Address:
        valid_hours = [to_hours(run.init_time) + np.array(part.leads) for run, part in self.batch.verified[variable]]
        return self._position.truth[variable].only(np.concatenate(valid_hours).tolist())
