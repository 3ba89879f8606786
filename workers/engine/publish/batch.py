"""Computes a stretch of the plan on every tile, and publishes it in one transaction."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from adaweather.errors import UnavailableError
from adaweather.score_sums import LeadSums, measure_names
from adaweather.store import inputs, ledger, products, runs, scores, states
from adaweather.store.addresses import Address, Leads
from adaweather.store.groups import NewGroup
from adaweather.store.ledger import RunKey, RunRounds
from adaweather.store.products import ProductState
from adaweather.store.registry import Registered
from adaweather.store.runs import Revision
from adaweather.store.scores import DOMAIN, RunScores
from adaweather.store.states import StateKey
from adaweather.times import now, to_hours
from models.learner import Learner
from models.method import LEVELS, Arrays
from workers.engine.compute.inference import Inference, infer
from workers.engine.compute.scoring import ScoreSums
from workers.engine.compute.state import state_origin
from workers.engine.compute.task import compute_tile
from workers.engine.compute.tiles import Tile, cells_within, tile_cells
from workers.engine.compute.work import (
    GroupKey,
    IssueStep,
    LearnStep,
    TileResult,
    Verification,
    Work,
    predictor_attributes,
)
from workers.engine.context import Context
from workers.engine.plan.planner import Event, RevisionKey, Update
from workers.engine.plan.run_states import Issue
from workers.engine.publish.dependence import add_dependence

_POINT_ROWS = 1024
"""Leads times cells of an issued run that are decoded to serve one point."""


@dataclass
class Position:
    """How far a product has come, as this process last left it."""

    product_state: ProductState
    states: dict[StateKey, Address]
    rounds: dict[RunKey, RunRounds]
    revisions: dict[RevisionKey, Revision]
    truth: dict[str, Address]
    learners: Sequence[Learner]
    network: Registered | None
    pooled: dict[StateKey, list[Arrays]] = field(default_factory=dict)


@dataclass
class _Rows:
    """Those of a new group, as they are handed out."""

    path: str
    runs: list[tuple[datetime, Leads]] = field(default_factory=list)
    count: int = 0

    def add(self, time: datetime, leads: Leads) -> Address:
        self.runs.append((time, leads))
        self.count += len(leads)
        return Address.of(self.path, self.count - len(leads), leads)


class Batch:
    def __init__(self, context: Context, position: Position, events: Sequence[Event]) -> None:
        self.context, self.position, self.events = context, position, events
        self.issues = [event for event in events if isinstance(event, Issue)]
        self.rows: dict[GroupKey, _Rows] = {}
        self.revisions: list[Revision] = []
        self.learned: dict[StateKey, set[int]] = defaultdict(set)
        self.verified: dict[str, list[tuple[RunKey, Verification]]] = defaultdict(list)
        self.scored_before: dict[RunKey, bool] = {}
        self.touched: set[RunKey] = set()

    def run(self, tiles: Sequence[Tile], to_pool: Sequence[StateKey]) -> None:
        context, position = self.context, self.position
        inferences = iter(infer(context, position.network, self.issues))
        steps = [
            self._issue_step(event, next(inferences)) if isinstance(event, Issue) else self._learn_step(event)
            for event in self.events
        ]
        work = self._work(steps, to_pool)
        results = list(context.executor.map(partial(compute_tile, work), tiles))
        for name, group in work.groups.items():
            context.store.arrays.finish(group, results[0].layouts[name], self._attributes(name))
        position.pooled = {key: each for key, each in position.pooled.items() if key not in self.learned}
        for key in to_pool:
            methods = (learner.methods[key.variable] for learner in position.learners)
            parts = zip(*(result.pooled[key] for result in results), strict=True)
            position.pooled[key] = [method.join(list(own)) for method, own in zip(methods, parts, strict=True)]
        if self.events:
            self._publish(work, results)

    def _new_rows(self, key: GroupKey, time: datetime, leads: Leads) -> Address:
        if key not in self.rows:
            self.rows[key] = _Rows(NewGroup.name(f"{self.context.product.name}/{key.folder}/{key.variable}", time))
        return self.rows[key].add(time, leads)

    def _issue_step(self, issue: Issue, inference: Inference) -> IssueStep:
        position, revisions = self.position, {}
        for variable, leads in issue.leads.items():
            before = issue.refreshes.get(variable)
            address = self._new_rows(GroupKey("issued", variable), issue.init_time, leads) if leads else Address()
            given, expected, network = inference.added_to(variable, issue)
            revisions[variable] = position.revisions[variable, issue.init_time, issue.number] = Revision(
                variable=variable,
                init_time=issue.init_time,
                number=issue.number,
                as_of=issue.as_of,
                issued_at=now(),
                method=position.learners[0].method,
                network=before.network if before else network,
                notes=before.notes if before else (*inference.notes, *issue.notes),
                address=address.over(before.address) if before else address,
                inputs=given,
                expected=expected,
                refreshed=bool(before),
                provisional=issue.provisional,
            )
        for key, leads in issue.scored.items():
            position.rounds[key] = ledger.enter_rounds(position.rounds.get(key), key, leads, issue.number)
        self.revisions += revisions.values()
        self.touched.update(issue.scored)
        return IssueStep({name: each for name, each in revisions.items() if issue.leads[name]}, issue.leads)

    def _learn_step(self, update: Update) -> LearnStep:
        parts = []
        for key, number, leads, truth in update.parts:
            run = self.position.rounds[key]
            parts.append(Verification(self.position.revisions[*key[:2], number], leads, run.scored.only(leads)))
            self.scored_before.setdefault(key, bool(run.rounds["truth"].any()))
            run.rounds["truth"][run.rounds["lead"].searchsorted(leads)] = truth
            self.touched.add(key)
            self.verified[key.variable].append((key, parts[-1]))
            if not key.refresh:
                self.learned[update.key].update(leads)
            if not (key.refresh or self.context.comparison):
                run.scored = self._new_rows(GroupKey("scored", key.variable), key.init_time, leads).over(run.scored)
        return LearnStep(update.key, tuple(parts))

    def _work(self, steps: Sequence[IssueStep | LearnStep], to_pool: Sequence[StateKey]) -> Work:
        context, position, product = self.context, self.position, self.context.product
        for key, leads in self.learned.items():
            time = max(event.known_at for event in self.events if isinstance(event, Update))
            self._new_rows(GroupKey("state", *key), time, tuple(sorted(leads)))
        truth = {}
        for variable, verified in self.verified.items():
            hours = np.concatenate([to_hours(key.init_time) + np.array(part.leads) for key, part in verified])
            truth[variable] = position.truth[variable].only(hours.tolist())
        return Work(
            arrays=context.store.arrays,
            learners=position.learners,
            observer=context.comparison.observer if context.comparison else None,
            experts=position.product_state.expert_list,
            leads=product.settings.leads,
            states=dict(position.states),
            truth=truth,
            steps=steps,
            groups={key: self._group(key) for key in self.rows},
            pooled=dict(position.pooled),
            to_pool=to_pool,
        )

    def _group(self, key: GroupKey) -> NewGroup:
        product, rows = self.context.product, self.rows[key]
        group = NewGroup(rows.path, tuple(rows.runs), product.domain.size, tile_cells(product))
        if key.folder == "issued":
            return replace(
                group, chunk_cells=cells_within(_POINT_ROWS, len(product.settings.leads)), compression="tight"
            )
        # A large state is soon replaced, and would take longer to compress than to write.
        return replace(group, compression="none") if key.folder == "state" and group.cells > group.file_cells else group

    def _attributes(self, key: GroupKey) -> dict[str, Any]:
        learner, experts = self.position.learners[0], self.position.product_state.expert_list
        method = learner.methods[key.variable]
        version, own_experts, variables, cells, _ = state_origin(method)
        labels: dict[str, Any] = {
            "issued": {"levels": LEVELS.tolist(), "components": method.components, "experts": experts},
            "scored": {"measures": measure_names(experts)},
            "state": {
                "method": learner.method,
                "method_version": version,
                "experts": own_experts,
                "variables": variables,
                "cells": cells,
            },
        }
        if key.folder != "scored":
            labels[key.folder] |= predictor_attributes(self.position.learners, key.variable)
        return {"units": self.context.product.settings.variables[key.variable].units} | labels[key.folder]

    def _publish(self, work: Work, results: Sequence[TileResult]) -> None:
        context, position, name = self.context, self.position, self.context.product.name
        written = {key: next(iter(work.groups[GroupKey("state", *key)].addresses())) for key in self.learned}
        addresses = {key: each.over(position.states.get(key, Address())) for key, each in written.items()}
        product_state = self._product_state_after()
        context.store.arrays.sync([group.path for group in work.groups.values()])
        changes: dict[str, Any] = {
            "known_until": product_state.known_until,
            "has_newer_truth": product_state.has_newer_truth,
        }
        if self.revisions and not context.comparison:
            self.revisions, changes["rank_sums"] = add_dependence(context, self.revisions)
        with context.publishing() as connection:
            products.change_product(connection, name, position.product_state.generation, **changes)
            runs.add_revisions(connection, name, [replace(each, issued_at=now()) for each in self.revisions])
            inputs.mark_blended(connection, name, [each for issue in self.issues for each in issue.arrivals])
            ledger.write_rounds(connection, name, [position.rounds[key] for key in sorted(self.touched)])
            ledger.add_news(connection, name, [key for issue in self.issues for key in issue.scored])
            scores.record_scores(
                connection, name, self._scores(results), filter(self.scored_before.get, self.scored_before)
            )
            states.replace_states(connection, name, position.learners[0].method, addresses)
        replaced = {
            path for key in addresses for path in position.states.get(key, Address()).paths - addresses[key].paths
        }
        position.product_state, position.states = product_state, position.states | addresses
        for path in replaced:
            with suppress(UnavailableError):  # It is then an orphan for `prune`.
                context.store.arrays.delete(path)
        if context.comparison:
            context.comparison.observer.collect([result.observed for result in results])

    def _product_state_after(self) -> ProductState:
        product_state = self.position.product_state
        known_until, has_newer_truth = product_state.known_until, product_state.has_newer_truth
        for event in self.events:
            if isinstance(event, Issue):
                has_newer_truth = False
            elif not event.parts[0].run.refresh:
                known_until, has_newer_truth = max(known_until or event.known_at, event.known_at), True
        return replace(
            product_state,
            generation=product_state.generation + 1,
            known_until=known_until,
            has_newer_truth=has_newer_truth,
        )

    def _scores(self, results: Sequence[TileResult]) -> dict[RunKey, RunScores]:
        scored = {}
        for variable in results[0].sums:
            sums = ScoreSums.of_domain([result.sums[variable] for result in results])
            by_run: dict[RunKey, list[tuple[int, int]]] = defaultdict(list)
            end = 0
            for key, (revision, leads, _) in self.verified[variable]:
                # A refresh is scored by the hours since its own issue.
                since = to_hours(revision.as_of) - to_hours(revision.init_time) if key.refresh else 0
                by_run[key] += zip(np.subtract(leads, since).tolist(), range(end, end := end + len(leads)), strict=True)
            for key, pairs in by_run.items():
                own, rows = np.array(sorted(pairs)).T
                scored[key] = {
                    cell: (
                        LeadSums(own, tally[rows]),
                        LeadSums(own, sums.patches[cell][rows]) if cell in sums.patches else None,
                    )
                    for cell, tally in ({DOMAIN: sums.domain} | sums.places).items()
                }
        return scored
