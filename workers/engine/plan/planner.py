"""Puts the runs to issue and the rounds to learn into the order in which that could have happened.

The tiles follow this order blindly, in the service, a replay and a backtest alike. What is learned outside it keeps to
`as_of` by itself: the dependence in `publish/dependence.py`, and a network in `compute/inference.py`.

1. Issues go in the order of their `as_of`, and then of their init time.
2. A round's truth is known at its valid time plus its variable's delay. If it is here sooner than that, it is known
   now, or at its valid time if that is still ahead.
3. A round is learned before the first issue whose `as_of` is at or after that time. But it is never learned before the
   revision that it scores, nor before any other issue with that revision's `as_of`.
4. The rounds between two issues are joined into as few updates as can be, as `updates.py` explains.

Take runs on 1, 2 and 3 January at 00 UTC, with leads of 0, 24 and 48 h. They are replayed, and truth has no delay:

| Time | Event | Why |
|---|---|---|
| 1 Jan | issue 1 Jan | |
| 1 Jan | learn 1 Jan + 0 h | Its truth is known at the run's `as_of`, but a run must not see its own truth. |
| 2 Jan | learn 1 Jan + 24 h | Its truth is known at the very `as_of` of the next run, which therefore sees it. |
| 2 Jan | issue 2 Jan | |
| 2 Jan | learn 2 Jan + 0 h | |
| 3 Jan | learn 2 Jan + 24 h | |
| 3 Jan | learn 1 Jan + 48 h | |
| 3 Jan | issue 3 Jan | |
| 3 Jan | learn 3 Jan + 0 h | |
| 4 Jan | learn 3 Jan + 24 h | |
| 4 Jan | learn 2 Jan + 48 h | |
| 5 Jan | learn 3 Jan + 48 h | Each lead has a state of its own, and learns its rounds oldest first. |

With a delay of one hour, the run of 2 January would go out before the round of 1 January + 24 h is learned.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.store import inputs, ledger, products, runs
from adaweather.store.addresses import Address
from adaweather.store.ledger import WITHDRAWN, RunKey, RunRounds
from adaweather.times import from_hours
from workers.engine.plan.clock import Clock
from workers.engine.plan.events import Event, Issue, Plan, RevisionKey, Update
from workers.engine.plan.refresh import plan_refresh
from workers.engine.plan.run_states import decide_runs
from workers.engine.plan.updates import RoundTable, join_into_updates


def make_plan(connection: Connection, product: str, settings: ProductSettings, clock: Clock) -> Plan:
    product_state = products.read_product_state(connection, product)
    decisions = decide_runs(connection, product, settings, product_state, clock)
    issues = [issue for issue in decisions.issues if clock.horizon is None or issue.as_of <= clock.horizon]
    issues.sort(key=lambda issue: (issue.as_of, issue.init_time))

    with_news = {run.key: run for run in ledger.rounds_with_news(connection, product)}
    plan = Plan(
        product_state,
        decisions,
        rounds=decisions.rounds | with_news,
        settled={key: run.news for key, run in with_news.items()},
    )
    candidates = with_news | _rounds_after(issues, plan.rounds)

    planner = _UpdatePlanner(connection, product, plan, issues, clock)
    updates: list[tuple[int, Update]] = []
    for name, variable in settings.variables.items():
        of_variable = [run for run in candidates.values() if run.key.variable == name]
        if of_variable:
            updates += planner.plan_updates(of_variable, variable.delay)
    plan.events = _interleave(issues, updates)

    # A refresh waits until all else is done, so that it sees all the truth that there is.
    if settings.refresh and not plan.events:
        refresh = plan_refresh(connection, product, product_state, clock)
        if refresh and refresh.leads.keys() <= settings.variables.keys():
            plan.events = [refresh]
    return plan


def _rounds_after(issues: Sequence[Issue], stored: Mapping[RunKey, RunRounds]) -> dict[RunKey, RunRounds]:
    """The rounds that these issues will enter into the ledger. Their truth may be here already."""
    return {
        key: ledger.enter_rounds(stored.get(key), key, leads, issue.number)
        for issue in issues
        for key, leads in issue.scored.items()
    }


def _interleave(issues: Sequence[Issue], updates: Sequence[tuple[int, Update]]) -> list[Event]:
    """Each update comes with the number of issues before it. Updates with the same number keep their order."""
    gaps: list[list[Update]] = [[] for _ in range(len(issues) + 1)]
    for issues_before, update in updates:
        gaps[issues_before].append(update)
    events: list[Event] = [*gaps[0]]
    for issue, following in zip(issues, gaps[1:], strict=True):
        events += [issue, *following]
    return events


class _UpdatePlanner:
    """Places rounds among the issues, and notes in the plan what it reads and what must wait.

    Times are arrays of seconds since 1970, since a replay of an hourly place plans many thousands of rounds at once.
    """

    def __init__(self, connection: Connection, product: str, plan: Plan, issues: Sequence[Issue], clock: Clock) -> None:
        self._connection = connection
        self._product = product
        self._plan = plan
        self._clock = clock
        self._planned = {(issue.init_time, issue.number): issue for issue in issues}
        self._issue_times = np.array([issue.as_of.timestamp() for issue in issues])

    def plan_updates(self, of_variable: Sequence[RunRounds], delay: timedelta) -> list[tuple[int, Update]]:
        """The updates of one variable in their order, each with the number of issues before it."""
        rounds = self._rounds_with_new_truth(of_variable)
        if not len(rounds):
            return []
        self._read_revisions(rounds)
        as_of, is_deferred = self._describe_revisions(rounds)

        # This is rule 2.
        valid = 3600.0 * rounds.valid_hour
        known_at = np.minimum(valid + delay.total_seconds(), np.maximum(self._clock.now.timestamp(), valid))

        # This is rule 3.
        issues_before_truth = self._issue_times.searchsorted(known_at, "left")
        issues_up_to_revision = self._issue_times.searchsorted(as_of, "right")
        issues_before = np.where(known_at > as_of, issues_before_truth, issues_up_to_revision)
        learned_at = np.maximum(known_at, as_of)

        waits = is_deferred.copy()
        if self._clock.horizon:
            waits |= learned_at > self._clock.horizon.timestamp()
        self._plan.deferred += int(is_deferred.sum())
        # A run with a round that waits keeps its news, so that the next plan looks at it again.
        for run in rounds.take(waits).distinct_runs():
            self._plan.settled.pop(run, None)
        return join_into_updates(rounds.take(~waits), issues_before[~waits], learned_at[~waits])

    def _rounds_with_new_truth(self, of_variable: Sequence[RunRounds]) -> RoundTable:
        """The open rounds whose truth has come, has changed or has been withdrawn since they last learned."""
        entries = np.concatenate([run.rounds for run in of_variable])
        valid_hours = np.concatenate([run.valid_hours for run in of_variable])
        truth = self._read_truth(of_variable[0].key.variable, valid_hours)
        versions = ledger.truth_versions(truth, valid_hours)
        # The ledger gives a withdrawn revision a minus sign. Its rounds learn nothing, and only take back.
        versions[entries["revision"] < 0] = 0
        has_new_truth = (versions != 0) & (versions != entries["truth"])
        must_unlearn = entries["truth"] == WITHDRAWN
        every_round = RoundTable(
            runs=[run.key for run in of_variable],
            run=np.repeat(np.arange(len(of_variable)), [len(run.rounds) for run in of_variable]),
            lead=entries["lead"],
            revision=abs(entries["revision"]),
            truth=versions,
            valid_hour=valid_hours,
        )
        return every_round.take((has_new_truth | must_unlearn) & ~entries["closed"])

    def _read_truth(self, variable: str, valid_hours: np.ndarray) -> Address:
        since = from_hours(valid_hours.min())
        until = from_hours(valid_hours.max())
        self._plan.truth[variable] = inputs.read_truth(self._connection, self._product, variable, since, until)
        return self._plan.truth[variable]

    def _read_revisions(self, rounds: RoundTable) -> None:
        """Adds to the plan the published revisions that these rounds may score."""
        init_times: list[datetime] = [run.init_time for run in rounds.distinct_runs() if run in self._plan.rounds]
        if not init_times:
            return
        variable = rounds.runs[0].variable
        for revision in runs.read_revisions(
            self._connection, self._product, min(init_times), max(init_times), variable
        ):
            self._plan.revisions[RevisionKey.of(revision)] = revision

    def _describe_revisions(self, rounds: RoundTable) -> tuple[np.ndarray, np.ndarray]:
        """For each round, the `as_of` of the revision that it scores, and whether its scoring is deferred."""
        keys, key_of_round = rounds.distinct_revisions()
        as_of = np.zeros(len(keys))
        is_deferred = np.zeros(len(keys), bool)
        for index, key in enumerate(keys):
            issue = self._planned.get((key.init_time, key.number))
            if issue:
                as_of[index] = issue.as_of.timestamp()
                is_deferred[index] = issue.provisional and self._clock.defers(self._clock.now)
            else:
                revision = self._plan.revisions[key]
                as_of[index] = revision.as_of.timestamp()
                is_deferred[index] = revision.provisional and self._clock.defers(revision.issued_at)
        return as_of[key_of_round], is_deferred[key_of_round]
