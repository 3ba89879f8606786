"""What becomes of a run when forecasts arrive for it.

| State | When | Then |
|---|---|---|
| `UNLEARNING` | A revision was withdrawn, and what it taught is not yet taken back | Nothing yet |
| `UNCHANGED` | Its newest revision is made of these very forecasts | Nothing |
| `TOO_LATE` | It is over and a newer run is out, or its arrays have expired | It stays as it was issued |
| `WAITING` | It lacks an expert that was not withdrawn, before its deadline | Nothing yet |
| `PROVISIONAL` | It is past and its truth is here, but experts may be on their way | Issued; scoring waits |
| `DUE` | Otherwise | Issued |

The first row that fits holds. A revision's one logical time is `as_of`: the clock when live, and else the init time.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import Enum, auto
from functools import cache, partial

import numpy as np
from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.store import history, inputs, ledger, runs
from adaweather.store.addresses import EXPIRED, Leads
from adaweather.store.inputs import Input
from adaweather.store.ledger import WITHDRAWN, RunKey, RunRounds
from adaweather.store.products import ProductState
from adaweather.store.runs import Contribution, Revision
from adaweather.times import to_hours, valid_time
from workers.engine.plan.clock import Clock
from workers.engine.plan.contributions import Contributions, RunInputs

REFRESH_HOURS_SCORED = 24


class RunState(Enum):
    UNLEARNING = auto()
    UNCHANGED = auto()
    TOO_LATE = auto()
    WAITING = auto()
    PROVISIONAL = auto()
    DUE = auto()


@dataclass(frozen=True)
class Issue:
    """A new revision of a run. Its tables are by variable."""

    init_time: datetime
    number: int
    as_of: datetime
    inputs: dict[str, dict[str, Contribution]]
    expected: dict[str, dict[str, Leads]]
    leads: dict[str, Leads]
    """Those that are computed."""
    scored: dict[RunKey, Leads]
    """The rounds that it will be scored on."""
    arrivals: Sequence[Input] = ()
    provisional: bool = False
    """Whether its scoring waits, since history is often handed over one expert after another."""
    refreshes: dict[str, Revision] = field(default_factory=dict)
    """The revision whose earlier leads it keeps."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What its readers are told."""
        return ("Taken in after its time, before all of its experts were there.",) if self.provisional else ()


@dataclass
class Decisions:
    issues: list[Issue] = field(default_factory=list)
    unused: list[Input] = field(default_factory=list)
    """Pending forecasts that no revision will be made for."""
    too_late: list[datetime] = field(default_factory=list)
    waiting: dict[datetime, list[str]] = field(default_factory=dict)
    """With the experts that each lacks."""
    rounds: dict[RunKey, RunRounds] = field(default_factory=dict)
    """Of those runs, as they are stored."""


class PendingRuns:
    """The runs that have forecasts which no revision has seen."""

    def __init__(
        self, connection: Connection, product: str, settings: ProductSettings, product_state: ProductState, clock: Clock
    ) -> None:
        self._settings, self._product_state, self._clock = settings, product_state, clock
        self._given = Contributions(connection, product, settings)
        self.decisions = Decisions(unused=self._given.unused)
        if not self._given.runs:
            return
        first, last = min(self._given.runs), max(self._given.runs)
        self._issued_span = runs.run_span(connection, product)
        self._kept_from = history.kept_from(connection, product) or first
        self._truth = cache(
            lambda name: set(inputs.read_truth(connection, product, name, first, self._end(last)).leads)
        )
        self._newest_learned = cache(partial(ledger.newest_learned, connection, product))
        self._newest_run = cache(partial(inputs.newest_time, connection, product))
        newest = newest_revisions(runs.read_revisions(connection, product, first, last))
        self.decisions.rounds = {each.key: each for each in ledger.rounds_of_runs(connection, product, first, last)}
        for run in self._given.runs.values():
            self._decide(run, newest.get(run.init_time, {}))

    def _decide(self, run: RunInputs, before: dict[str, Revision]) -> None:
        decisions = self.decisions
        keys = (RunKey(variable, run.init_time) for variable in self._settings.variables)
        rounds = {key: decisions.rounds[key] for key in keys if key in decisions.rounds}
        is_provisional = any(each.provisional for each in before.values())
        if is_provisional and not any(each.rounds["truth"].any() for each in rounds.values()):
            rounds = {}  # Nothing is settled, so the next revision takes them all over.
        match state := self._state(run, before, list(rounds.values())):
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
                decisions.issues.append(self._issue(run, state, next(iter(before.values()), None), rounds))

    def _state(self, run: RunInputs, before: dict[str, Revision], rounds: Sequence[RunRounds]) -> RunState:
        if any(((each.rounds["truth"] == WITHDRAWN) & (each.rounds["revision"] < 0)).any() for each in rounds):
            return RunState.UNLEARNING
        given = [(variable, *each) for variable, own in run.inputs.items() for each in own.items()]
        was_out = all(
            variable in before and before[variable].inputs.get(name) == each for variable, name, each in given
        )
        is_withdrawn = any(each.withdrawn for each in before.values())
        if was_out and not is_withdrawn:
            return RunState.UNCHANGED
        is_entered = bool(rounds) and not is_withdrawn
        has_expired = any(EXPIRED in each.address.paths for _, _, each in given) or (is_entered and not before)
        if has_expired or run.init_time < self._kept_from or (is_entered and self._is_over(run.init_time)):
            return RunState.TOO_LATE
        has_time = self._clock.now < run.init_time + self._settings.deadline and not was_out
        if has_time and (run.lacking or run.is_early(self._clock.now)):
            return RunState.WAITING
        return RunState.PROVISIONAL if self._is_provisional(run) else RunState.DUE

    def _issue(
        self, run: RunInputs, state: RunState, before: Revision | None, rounds: dict[RunKey, RunRounds]
    ) -> Issue:
        as_of, leads = self._as_of(run.init_time, before), run.leads
        keys = {variable: RunKey(variable, run.init_time) for variable in leads}
        scored = {key: own for name, key in keys.items() if (own := _to_score(leads[name], rounds.get(key), as_of))}
        provisional = bool(scored) and state is RunState.PROVISIONAL
        number = before.number + 1 if before else 1
        return Issue(run.init_time, number, as_of, run.inputs, run.expected, leads, scored, run.arrivals, provisional)

    def _end(self, init_time: datetime) -> datetime:
        return valid_time(init_time, self._settings.leads[-1])

    def _is_over(self, init_time: datetime) -> bool:
        """To revise a run that is over and superseded would be to forecast with hindsight."""
        span, known_until = self._issued_span, self._product_state.known_until
        return bool(span and span[1] > init_time and known_until and known_until >= self._end(init_time))

    def _as_of(self, init_time: datetime, before: Revision | None) -> datetime:
        as_of = max(init_time, before.as_of) if before else init_time
        if self._clock.is_live(self._end(init_time)):
            as_of = max(as_of, self._clock.now)
        # A run that comes out of order sees the state as it is. Each cycle has its own, which may still be behind.
        known_until = self._product_state.known_until
        if known_until and known_until > as_of:
            learned = self._newest_learned(init_time.hour)
            for name, variable in self._settings.variables.items():
                if name in learned:
                    as_of = max(as_of, min(known_until, learned[name] + variable.delay))
        return as_of

    def _is_provisional(self, run: RunInputs) -> bool:
        """Whether a past run would be settled at once, without experts that may be on their way."""
        init_time = run.init_time
        if not run.lacking or self._clock.replaying or self._clock.is_live(self._end(init_time)):
            return False
        if self._is_over(init_time):
            return True
        # An expert that has delivered a later run has a gap here.
        is_awaited = any((self._newest_run(expert) or init_time) <= init_time for expert in run.lacking)
        valid_hours = (to_hours(init_time) + np.array(self._settings.leads)).tolist()
        return is_awaited and any(not self._truth(variable).isdisjoint(valid_hours) for variable in run.inputs)


def plan_refresh(connection: Connection, product: str, product_state: ProductState, clock: Clock) -> Issue | None:
    """The newest run's hours that are still ahead, once more, if truth has been learned since it was issued."""
    span = runs.run_span(connection, product)
    if not (span and product_state.has_newer_truth and product_state.known_until):
        return None
    init_time = span[1]
    before = newest_revisions(runs.read_revisions(connection, product, init_time, init_time))[init_time]
    first, last_lead = next(iter(before.values())), max(each.leads[-1] for each in before.values())
    as_of = max(first.as_of, product_state.known_until)
    as_of = max(as_of, clock.now) if clock.is_live(valid_time(init_time, last_lead)) else as_of
    passed, number = (as_of - init_time) // timedelta(hours=1), first.number + 1
    leads = {name: tuple(lead for lead in each.leads if lead > passed) for name, each in before.items()}
    if passed >= last_lead or first.withdrawn or first.provisional:
        return None
    scored = {
        RunKey(name, init_time, number): soon
        for name, own in leads.items()
        if (soon := tuple(lead for lead in own if lead <= passed + REFRESH_HOURS_SCORED))
    }
    given, expected = ({name: getattr(each, part) for name, each in before.items()} for part in ("inputs", "expected"))
    return Issue(init_time, number, as_of, given, expected, leads, scored, refreshes=before)


def newest_revisions(revisions: Sequence[Revision]) -> dict[datetime, dict[str, Revision]]:
    """By init time and variable, from revisions that are in order."""
    newest: dict[datetime, dict[str, Revision]] = defaultdict(dict)
    for each in revisions:
        newest[each.init_time] = {
            name: own for name, own in newest[each.init_time].items() if own.number == each.number
        }
        newest[each.init_time][each.variable] = each
    return newest


def _to_score(leads: Leads, entered: RunRounds | None, as_of: datetime) -> Leads:
    """A round scores the newest revision from before its valid time, or else the first."""
    if entered is None:
        return leads
    settled = (entered.rounds["truth"] != 0) | (entered.valid_hours * 3600 <= as_of.timestamp())
    settled &= entered.rounds["revision"] > 0
    return tuple(np.setdiff1d(leads, entered.rounds["lead"][settled]).tolist())
