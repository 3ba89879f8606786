"""Puts the runs to issue and the rounds to learn into the order in which that could have happened."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.store import inputs, ledger, products, runs
from adaweather.store.addresses import Address, Leads
from adaweather.store.ledger import WITHDRAWN, RunKey, RunRounds
from adaweather.store.products import ProductState
from adaweather.store.runs import Revision
from adaweather.store.states import StateKey
from adaweather.times import from_hours
from workers.engine.plan.clock import Clock
from workers.engine.plan.run_states import Decisions, Issue, PendingRuns, plan_refresh

RevisionKey = tuple[str, datetime, int]
"""Variable, init time and number."""


class Rounds(NamedTuple):
    """Some leads of a run that score the same revision."""

    run: RunKey
    revision: int
    leads: Leads
    truth: np.ndarray
    """The version of each one's observations."""


@dataclass(frozen=True)
class Update:
    """Rounds with truth that they have not been learned from. No lead comes twice, so a method takes them at once."""

    key: StateKey
    parts: list[Rounds]
    known_at: datetime
    """When the last of that truth became known."""


Event = Issue | Update


@dataclass
class Plan:
    product_state: ProductState
    decisions: Decisions
    rounds: dict[RunKey, RunRounds]
    """Of every run that an event touches, as they are stored."""
    events: list[Event] = field(default_factory=list)
    revisions: dict[RevisionKey, Revision] = field(default_factory=dict)
    """The published ones that are to be scored."""
    truth: dict[str, Address] = field(default_factory=dict)
    settled: dict[RunKey, int] = field(default_factory=dict)
    """The news of each run that will have nothing left to learn."""
    held: int = 0
    """The rounds whose truth is here, and whose revision is provisional."""

    @property
    def has_work(self) -> bool:
        return bool(self.events or self.settled or self.decisions.unused)


def make_plan(connection: Connection, product: str, settings: ProductSettings, clock: Clock) -> Plan:
    product_state = products.read_product_state(connection, product)
    decisions = PendingRuns(connection, product, settings, product_state, clock).decisions
    issues = [each for each in decisions.issues if clock.horizon is None or each.as_of <= clock.horizon]
    issues.sort(key=lambda each: (each.as_of, each.init_time))
    with_news = {each.key: each for each in ledger.rounds_with_news(connection, product)}
    plan = Plan(
        product_state, decisions, decisions.rounds | with_news, settled={k: each.news for k, each in with_news.items()}
    )
    coming = {key: each for key, each in with_news.items() if key.variable in settings.variables}
    for issue in issues:
        for key, leads in issue.scored.items():
            coming[key] = ledger.enter_rounds(plan.rounds.get(key), key, leads, issue.number)
    placed: list[tuple[tuple[int, int], Event]] = [((number, 1), each) for number, each in enumerate(issues)]
    for variable in settings.variables:
        if own := [each for key, each in coming.items() if key.variable == variable]:
            updates = _Updates(connection, product, plan, own).in_order(issues, settings, clock)
            placed += [((issues_before, 0), each) for issues_before, each in updates]
    plan.events = [event for _, event in sorted(placed, key=lambda pair: pair[0])]
    if settings.refresh and not plan.events and (refresh := plan_refresh(connection, product, product_state, clock)):
        plan.events = [refresh] if refresh.leads.keys() <= settings.variables.keys() else []
    return plan


class _Updates:
    """The open rounds of one variable whose truth is new, as arrays with one entry for each round."""

    def __init__(self, connection: Connection, product: str, plan: Plan, of_runs: Sequence[RunRounds]) -> None:
        self._plan, self._keys = plan, [each.key for each in of_runs]
        variable, rounds = self._keys[0].variable, np.concatenate([each.rounds for each in of_runs])
        hours = np.concatenate([each.valid_hours for each in of_runs])
        truth = inputs.read_truth(connection, product, variable, from_hours(hours.min()), from_hours(hours.max()))
        versions = ledger.truth_versions(truth, hours)
        versions[rounds["revision"] < 0] = 0
        new = (((versions != 0) & (versions != rounds["truth"])) | (rounds["truth"] == WITHDRAWN)) & ~rounds["closed"]
        self._run = np.repeat(np.arange(len(of_runs)), [len(each.rounds) for each in of_runs])[new]
        self._lead, self._revision, self._truth, self._valid = (
            rounds["lead"][new],
            abs(rounds["revision"][new]),
            versions[new],
            hours[new],
        )
        plan.truth[variable] = truth
        if times := [key.init_time for run in np.unique(self._run) if (key := self._keys[run]) in plan.rounds]:
            found = runs.read_revisions(connection, product, min(times), max(times), variable)
            plan.revisions |= {(variable, each.init_time, each.number): each for each in found}

    def in_order(self, issues: Sequence[Issue], settings: ProductSettings, clock: Clock) -> list[tuple[int, Update]]:
        """Each update with the number of issues before it."""
        as_of, is_held = self._revisions(issues, clock)
        # Truth that is here before its delay has passed is known now.
        valid = 3600.0 * self._valid
        delay = settings.variables[self._keys[0].variable].delay
        known_at = np.minimum(valid + delay.total_seconds(), np.maximum(clock.now.timestamp(), valid))
        # It is known to a run issued at the very time it arrives, but never to the run that it scores.
        times = np.array([each.as_of.timestamp() for each in issues])
        before = np.where(known_at > as_of, times.searchsorted(known_at), times.searchsorted(as_of, "right"))
        known_at = np.maximum(known_at, as_of)
        waits = is_held | (known_at > (clock.horizon.timestamp() if clock.horizon else np.inf))
        self._plan.held += int(is_held.sum())
        for run in np.unique(self._run[waits]):
            self._plan.settled.pop(self._keys[run], None)
        return self._join(np.flatnonzero(~waits), before, known_at)

    def _revisions(self, issues: Sequence[Issue], clock: Clock) -> tuple[np.ndarray, np.ndarray]:
        """For each round, the `as_of` of its revision in seconds, and whether its scoring waits."""
        planned = {(each.init_time, each.number): each for each in issues}
        pairs, inverse = np.unique(self._run << 32 | self._revision, return_inverse=True)
        found = np.zeros((2, len(pairs)))
        for column, pair in enumerate(pairs.tolist()):
            variable, init_time, _ = self._keys[pair >> 32]
            key = init_time, pair & 0xFFFFFFFF
            made = planned.get(key) or self._plan.revisions[variable, *key]
            found[:, column] = (
                made.as_of.timestamp(),
                made.provisional and clock.holds(getattr(made, "issued_at", clock.now)),
            )
        return found[0, inverse], found[1, inverse] > 0

    def _join(self, due: np.ndarray, before: np.ndarray, known_at: np.ndarray) -> list[tuple[int, Update]]:
        """Between two issues, the first round of every lead makes one update, the second round another, and so on."""
        about = np.array(
            [(key.init_time.hour, bool(key.refresh), key.init_time.timestamp()) for key in self._keys], int
        )
        cycle, is_refresh, init = about[self._run].T
        group = (before * 24 + cycle) * 2 + is_refresh
        due = due[np.lexsort((init[due], known_at[due], self._lead[due], group[due]))]
        starts = _starts(group[due], self._lead[due])
        turn = np.zeros(len(group), int)
        turn[due] = np.arange(len(due)) - np.repeat(starts, np.diff(starts, append=len(due)))
        turn *= 1 - is_refresh
        due = due[np.lexsort((self._lead[due], self._revision[due], self._run[due], -init[due], turn[due], group[due]))]
        firsts = set(_starts(group[due], turn[due]).tolist())
        starts = _starts(group[due], turn[due], self._run[due], self._revision[due]).tolist()
        leads, latest = self._lead[due].tolist(), np.maximum.reduceat(known_at[due], starts).tolist() if starts else []
        updates: list[tuple[int, Update]] = []
        for start, stop, time in zip(starts, [*starts[1:], len(due)], latest, strict=False):
            run, known = self._keys[self._run[due[start]]], from_hours(time / 3600)
            part = Rounds(run, int(self._revision[due[start]]), tuple(leads[start:stop]), self._truth[due[start:stop]])
            if start in firsts:
                updates.append((int(before[due[start]]), Update(StateKey(run.variable, run.init_time.hour), [], known)))
            issues_before, update = updates[-1]
            update.parts.append(part)
            updates[-1] = issues_before, update if known <= update.known_at else replace(update, known_at=known)
        return updates


def _starts(*columns: np.ndarray) -> np.ndarray:
    """Where a stretch begins in which none of the columns changes."""
    return np.flatnonzero(np.diff(columns, prepend=-1).any(axis=0))
