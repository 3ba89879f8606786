"""What becomes of a run when forecasts arrive for it.

| State | When | Then |
|---|---|---|
| `UNLEARNING` | A revision was withdrawn, and what it taught is not yet taken back | Nothing yet |
| `UNCHANGED` | Its newest revision is made of these very forecasts | Nothing |
| `TOO_LATE` | It is over and a newer run is out, or its arrays have expired | It stays as it was issued |
| `WAITING` | It lacks an expert that was not withdrawn, before its deadline | Nothing yet |
| `PROVISIONAL` | It is past and its truth is here, but experts may be on their way | Issued; scoring is deferred |
| `DUE` | Otherwise | Issued |

The first row that fits holds. A revision's one logical time is `as_of`: the clock when live, and else the init time.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from enum import Enum, auto
from functools import cache, partial

import numpy as np
from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.store import history, inputs, ledger, runs
from adaweather.store.addresses import EXPIRED, Leads
from adaweather.store.ledger import WITHDRAWN, RunKey, RunRounds
from adaweather.store.products import ProductState
from adaweather.store.runs import Revision
from adaweather.times import to_hours, valid_time
from workers.engine.plan.clock import Clock
from workers.engine.plan.contributions import Contributions, RunInputs
from workers.engine.plan.events import Decisions, Issue


class RunState(Enum):
    UNLEARNING = auto()
    UNCHANGED = auto()
    TOO_LATE = auto()
    WAITING = auto()
    PROVISIONAL = auto()
    DUE = auto()


def decide_runs(
    connection: Connection, product: str, settings: ProductSettings, product_state: ProductState, clock: Clock
) -> Decisions:
    """Decides on each run that has forecasts which no revision has seen."""
    contributions = Contributions(connection, product, settings)
    decisions = Decisions(unused=contributions.unused)
    if not contributions.runs:
        return decisions
    first = min(contributions.runs)
    last = max(contributions.runs)
    judge = _RunJudge(connection, product, settings, product_state, clock, (first, last))
    newest = newest_revisions(runs.read_revisions(connection, product, first, last))
    decisions.rounds = {run.key: run for run in ledger.rounds_of_runs(connection, product, first, last)}

    for run in contributions.runs.values():
        previous = newest.get(run.init_time, {})
        keys = [RunKey(variable, run.init_time) for variable in settings.variables]
        entered = _binding_rounds(keys, decisions.rounds, previous)
        state = judge.state_of(run, previous, entered.values())
        match state:
            case RunState.UNLEARNING:
                pass
            case RunState.UNCHANGED:
                decisions.unused += run.arrivals
            case RunState.TOO_LATE:
                decisions.unused += run.arrivals
                decisions.too_late.append(run.init_time)
            case RunState.WAITING:
                decisions.waiting[run.init_time] = run.lacking
            case RunState.PROVISIONAL | RunState.DUE:
                decisions.issues.append(judge.issue(run, state, previous, entered))
    return decisions


def newest_revisions(revisions: Sequence[Revision]) -> dict[datetime, dict[str, Revision]]:
    """Each run's newest issue, by init time and variable. The revisions must come oldest first."""
    last_number = {revision.init_time: revision.number for revision in revisions}
    newest: dict[datetime, dict[str, Revision]] = {init_time: {} for init_time in last_number}
    for revision in revisions:
        if revision.number == last_number[revision.init_time]:
            newest[revision.init_time][revision.variable] = revision
    return newest


def _binding_rounds(
    keys: Sequence[RunKey], stored: Mapping[RunKey, RunRounds], previous: Mapping[str, Revision]
) -> dict[RunKey, RunRounds]:
    """A run's rounds in the ledger. Those of a provisional revision do not count until one has been scored."""
    entered = {key: stored[key] for key in keys if key in stored}
    is_provisional = any(revision.provisional for revision in previous.values())
    if is_provisional and not any(run.rounds["truth"].any() for run in entered.values()):
        return {}
    return entered


class _RunJudge:
    """Applies the table to the runs in a span of init times. `previous` is always a run's newest issue, by variable."""

    def __init__(
        self,
        connection: Connection,
        product: str,
        settings: ProductSettings,
        product_state: ProductState,
        clock: Clock,
        span: tuple[datetime, datetime],
    ) -> None:
        first, last = span
        self._settings = settings
        self._known_until = product_state.known_until
        self._clock = clock
        self._issued_span = runs.run_span(connection, product)
        self._kept_from = history.kept_from(connection, product) or first

        def observed_hours(variable: str) -> set[int]:
            return set(inputs.read_truth(connection, product, variable, first, self._end(last)).leads)

        # Few runs need these, so each is read only when it is first asked for.
        self._observed_hours = cache(observed_hours)
        self._newest_learned = cache(partial(ledger.newest_learned, connection, product))
        self._newest_run = cache(partial(inputs.newest_time, connection, product))

    def state_of(self, run: RunInputs, previous: Mapping[str, Revision], entered: Collection[RunRounds]) -> RunState:
        if any(map(_is_unlearning, entered)):
            return RunState.UNLEARNING

        was_issued = _is_made_of(previous, run)
        is_withdrawn = any(revision.withdrawn for revision in previous.values())
        if was_issued and not is_withdrawn:
            return RunState.UNCHANGED

        if run.init_time < self._kept_from or _has_expired_inputs(run):
            return RunState.TOO_LATE
        # A run that is in the ledger and has no revision has lost it to retention.
        if entered and not is_withdrawn and (not previous or self._is_over(run.init_time)):
            return RunState.TOO_LATE

        # What is left of a withdrawn revision goes out again at once, without waiting for the withdrawn expert.
        can_wait = self._clock.now < run.init_time + self._settings.deadline and not was_issued
        if can_wait and (run.lacking or run.is_early(self._clock.now)):
            return RunState.WAITING

        if self._is_provisional(run):
            return RunState.PROVISIONAL
        return RunState.DUE

    def issue(
        self, run: RunInputs, state: RunState, previous: Mapping[str, Revision], entered: Mapping[RunKey, RunRounds]
    ) -> Issue:
        # The variables of one issue agree in their number and their `as_of`.
        predecessor = next(iter(previous.values()), None)
        as_of = self._as_of(run.init_time, predecessor)
        leads = run.leads
        scored = {}
        for variable in leads:
            key = RunKey(variable, run.init_time)
            to_score = _leads_to_score(leads[variable], entered.get(key), as_of)
            if to_score:
                scored[key] = to_score
        return Issue(
            init_time=run.init_time,
            number=predecessor.number + 1 if predecessor else 1,
            as_of=as_of,
            inputs=run.inputs,
            expected=run.expected,
            leads=leads,
            scored=scored,
            arrivals=run.arrivals,
            provisional=bool(scored) and state is RunState.PROVISIONAL,
        )

    def _end(self, init_time: datetime) -> datetime:
        return valid_time(init_time, self._settings.leads[-1])

    def _is_over(self, init_time: datetime) -> bool:
        """To revise a run that is over and superseded would be to forecast with hindsight."""
        if not (self._issued_span and self._known_until):
            return False
        _, newest_run = self._issued_span
        return newest_run > init_time and self._known_until >= self._end(init_time)

    def _as_of(self, init_time: datetime, predecessor: Revision | None) -> datetime:
        as_of = init_time
        if predecessor:
            as_of = max(as_of, predecessor.as_of)
        if self._clock.is_live(self._end(init_time)):
            as_of = max(as_of, self._clock.now)
        if not self._known_until or self._known_until <= as_of:
            return as_of
        # A run that comes out of order sees the learned state as it is, and its `as_of` must own up to that.
        # Each cycle has its own state, which may be behind the product's `known_until`.
        learned_until = self._newest_learned(init_time.hour)
        for name, variable in self._settings.variables.items():
            if name in learned_until:
                as_of = max(as_of, min(self._known_until, learned_until[name] + variable.delay))
        return as_of

    def _is_provisional(self, run: RunInputs) -> bool:
        """Whether a past run would be settled at once, without experts that may be on their way."""
        if not run.lacking or self._clock.replaying or self._clock.is_live(self._end(run.init_time)):
            return False
        if self._is_over(run.init_time):
            return True
        if all(self._has_later_run(expert, run.init_time) for expert in run.lacking):
            return False  # They all have a gap here.
        valid_hours = [to_hours(run.init_time) + lead for lead in self._settings.leads]
        return any(not self._observed_hours(variable).isdisjoint(valid_hours) for variable in run.inputs)

    def _has_later_run(self, expert: str, init_time: datetime) -> bool:
        newest = self._newest_run(expert)
        return newest is not None and newest > init_time


def _is_unlearning(run: RunRounds) -> bool:
    """The ledger gives a withdrawn revision a minus sign, and marks the truth that its rounds must take back."""
    return bool(((run.rounds["revision"] < 0) & (run.rounds["truth"] == WITHDRAWN)).any())


def _is_made_of(previous: Mapping[str, Revision], run: RunInputs) -> bool:
    """Whether an issue has each of the forecasts that the run has now."""
    return all(
        variable in previous and previous[variable].inputs.get(expert) == contribution
        for variable, by_expert in run.inputs.items()
        for expert, contribution in by_expert.items()
    )


def _has_expired_inputs(run: RunInputs) -> bool:
    return any(EXPIRED in contribution.address.paths for contribution in run.contributions())


def _leads_to_score(leads: Leads, entered: RunRounds | None, as_of: datetime) -> Leads:
    """A round scores the newest revision from before its valid time, or else the first."""
    if entered is None:
        return leads
    is_scored = entered.rounds["truth"] != 0
    is_past = entered.valid_hours * 3600 <= as_of.timestamp()
    has_good_revision = entered.rounds["revision"] > 0
    keeps_its_revision = has_good_revision & (is_scored | is_past)
    return tuple(np.setdiff1d(leads, entered.rounds["lead"][keeps_its_revision]).tolist())
