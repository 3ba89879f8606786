"""Decides which runs to issue and which rounds to learn, in the order in which that could have happened."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial

from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.store import inputs, ledger, products, runs
from adaweather.store.inputs import Forecast, Truth
from adaweather.store.ledger import Round
from adaweather.store.products import Standing
from adaweather.store.runs import Revision, Step
from adaweather.store.schema import EXPIRED
from adaweather.store.states import Stream
from adaweather.times import valid_time
from workers.learner import Turn
from workers.product import Product

PROVISIONAL = "Taken in after its time, before all of its experts were there."
"""The note of a revision whose scoring waits, since history is often handed over one expert after another."""
PATIENCE = timedelta(minutes=5)


@dataclass(frozen=True)
class Issue:
    """A new revision of a run."""

    init_time: datetime
    number: int
    as_of: datetime
    forecasts: tuple[Forecast, ...]
    rounds: tuple[Round, ...]
    """Those that this revision will be scored on."""
    notes: tuple[str, ...] = ()

    @property
    def turn(self) -> Turn:
        return Turn.to_issue(self.as_of)

    @property
    def streams(self) -> list[Stream]:
        return sorted({Stream(self.init_time.hour, forecast.lead_hours) for forecast in self.forecasts})


@dataclass(frozen=True)
class Lesson:
    """A round with truth that it has not been learned from."""

    round: Round
    truth: Truth
    turn: Turn

    @property
    def init_time(self) -> datetime:
        return self.round.init_time

    @property
    def streams(self) -> list[Stream]:
        return [Stream(self.init_time.hour, self.round.lead_hours)]


Event = Issue | Lesson
StepKey = tuple[datetime, int, int]
"""Init time, revision and lead."""


@dataclass(frozen=True)
class Plan:
    standing: Standing
    events: list[Event]
    steps: dict[StepKey, Step]
    """The published steps that the lessons score."""
    unused: list[Forecast]
    """Pending forecasts that no revision will be made for."""
    too_late: list[datetime]
    """The runs that keep their revision, though they have new forecasts."""
    waiting: dict[datetime, list[str]]
    """The runs that are not due yet, with the experts that they lack."""
    held: int
    """The rounds whose truth is here, and whose revision is provisional."""


@dataclass(frozen=True)
class Clock:
    now: datetime
    replaying: bool = False
    """Every run is then history, issued as of its init time."""
    horizon: datetime | None = None
    """Events after this logical time wait."""
    patient: bool = True
    """Whether provisional revisions are given time to be completed."""

    def holds(self, notes: Sequence[str], issued_at: datetime) -> bool:
        return PROVISIONAL in notes and self.patient and not self.replaying and self.now < issued_at + PATIENCE


def make_plan(connection: Connection, product: Product, clock: Clock) -> Plan:
    pending = _PendingRuns(connection, product, clock)
    lessons, steps, held = _plan_lessons(connection, product, pending.issues, clock)
    events: list[Event] = [*pending.issues, *lessons]
    due = [event for event in events if clock.horizon is None or event.turn.time <= clock.horizon]
    due.sort(key=lambda event: (event.turn, event.init_time, event.streams))
    return Plan(pending.standing, due, steps, pending.unused, pending.too_late, pending.waiting, held)


class _PendingRuns:
    """Decides what becomes of each run that has forecasts which no revision has seen."""

    def __init__(self, connection: Connection, product: Product, clock: Clock) -> None:
        name, self.settings, self.clock = product.name, product.settings, clock
        self.standing = products.read_standing(connection, name)
        self.issues: list[Issue] = []
        self.unused: list[Forecast] = []
        self.too_late: list[datetime] = []
        self.waiting: dict[datetime, list[str]] = {}
        by_run: dict[datetime, list[Forecast]] = defaultdict(list)
        for forecast in inputs.forecasts_of_pending_runs(connection, name):
            configured = forecast.expert in self.settings.experts and forecast.lead_hours in self.settings.leads
            (by_run[forecast.init_time] if configured else self.unused).append(forecast)
        if not by_run:
            return
        first, last = min(by_run), max(by_run)
        self._issued_span = runs.run_span(connection, name)
        self._truths = inputs.read_truths(connection, name, first, self._end(last))
        self._newest_learned = cache(partial(ledger.newest_learned, connection, name))
        self._newest_run = cache(partial(inputs.newest_init_time, connection, name))
        newest = {each.init_time: each for each in runs.read_revisions(connection, name, first, last)}
        rounds: dict[datetime, dict[int, Round]] = defaultdict(dict)
        for each in ledger.rounds_of_runs(connection, name, first, last):
            rounds[each.init_time][each.lead_hours] = each
        for init_time, forecasts in by_run.items():
            self._decide(init_time, forecasts, newest.get(init_time), rounds[init_time])

    def _decide(
        self, init_time: datetime, forecasts: list[Forecast], before: Revision | None, rounds: dict[int, Round]
    ) -> None:
        has_expired = any(str(each.address) == EXPIRED for each in forecasts) or (rounds and not before)
        if before and PROVISIONAL in before.notes and not any(each.truth_digest for each in rounds.values()):
            rounds = {}  # Nothing is settled, so the next revision takes them all over.
        lacking = _lacking(self.settings, init_time, forecasts)
        if before and _has_blended(before, forecasts):
            self.unused += forecasts
        elif has_expired or (rounds and self._is_over(init_time)):
            self.unused += forecasts
            self.too_late.append(init_time)
        elif lacking and self.clock.now < init_time + self.settings.deadline:
            self.waiting[init_time] = lacking
        else:
            number, as_of = before.number + 1 if before else 1, self._as_of(init_time, before)
            scored = tuple(_rounds_to_score(init_time, number, as_of, forecasts, rounds))
            notes = (PROVISIONAL,) if scored and self._is_provisional(init_time, lacking) else ()
            self.issues.append(Issue(init_time, number, as_of, tuple(forecasts), scored, notes))

    def _end(self, init_time: datetime) -> datetime:
        return valid_time(init_time, self.settings.leads[-1])

    def _is_over(self, init_time: datetime) -> bool:
        """To revise a run that is over and superseded would be to forecast with hindsight."""
        span, known_until = self._issued_span, self.standing.known_until
        return bool(span and span[1] > init_time and known_until and known_until >= self._end(init_time))

    def _as_of(self, init_time: datetime, before: Revision | None) -> datetime:
        times = [init_time, before.as_of if before else init_time]
        if self.clock.now < self._end(init_time) and not self.clock.replaying:
            times.append(self.clock.now)
        # Each cycle has a state of its own, so one that joins later can still be taken through history in order.
        known_until = self.standing.known_until
        if known_until and known_until > max(times) and (learned := self._newest_learned(init_time.hour)):
            times.append(min(known_until, learned + self.settings.truth.delay))
        return max(times)

    def _is_provisional(self, init_time: datetime, lacking: Sequence[str]) -> bool:
        """Whether a past run would be settled at once, without experts that may be on their way."""
        if not lacking or self.clock.replaying or self.clock.now < self._end(init_time):
            return False
        if self._is_over(init_time):
            return True
        # An expert that has delivered a later run has a gap here.
        is_awaited = any((self._newest_run(expert) or init_time) <= init_time for expert in lacking)
        return is_awaited and any(valid_time(init_time, lead) in self._truths for lead in self.settings.leads)


def _has_blended(revision: Revision, forecasts: Sequence[Forecast]) -> bool:
    blended = {address for step in revision.steps for address in step.inputs.values()}
    return all(forecast.address in blended for forecast in forecasts)


def _lacking(settings: ProductSettings, init_time: datetime, forecasts: Sequence[Forecast]) -> list[str]:
    members = {(forecast.expert, forecast.lead_hours): forecast.members for forecast in forecasts}
    return [
        name
        for name, expert in settings.experts.items()
        if any(members.get((name, lead), 0) < expert.members for lead in settings.expected_leads(name, init_time))
    ]


def _rounds_to_score(
    init_time: datetime, number: int, as_of: datetime, forecasts: Sequence[Forecast], rounds: dict[int, Round]
) -> Iterator[Round]:
    """A round scores the newest revision from before its valid time, or else the first."""
    for lead in sorted({forecast.lead_hours for forecast in forecasts}):
        entered = rounds.get(lead)
        if entered is None or (entered.truth_digest is None and as_of < entered.valid_time):
            yield Round(init_time, lead, number)


def _plan_lessons(
    connection: Connection, product: Product, issues: Sequence[Issue], clock: Clock
) -> tuple[list[Lesson], dict[StepKey, Step], int]:
    """With the published steps that they score, and the number of rounds that are held back."""
    entered = ledger.rounds_with_new_truth(connection, product.name)
    planned = [each for issue in issues for each in issue.rounds]
    rounds = {(each.init_time, each.lead_hours): each for each in (*entered, *planned)}.values()
    if not rounds:
        return [], {}, 0
    init_times, valid_times = [each.init_time for each in entered], [each.valid_time for each in rounds]
    revisions = runs.read_revisions(connection, product.name, min(init_times), max(init_times)) if entered else []
    steps = {(each.init_time, each.number, step.lead_hours): step for each in revisions for step in each.steps}
    made: list[Revision | Issue] = [*revisions, *issues]
    as_of = {(each.init_time, each.number): each.as_of for each in made}
    held = {(each.init_time, each.number) for each in revisions if clock.holds(each.notes, each.issued_at)}
    held |= {(each.init_time, each.number) for each in issues if clock.holds(each.notes, clock.now)}
    truths = inputs.read_truths(connection, product.name, min(valid_times), max(valid_times))
    lessons = []
    for each in rounds:
        if truth := truths.get(each.valid_time):
            # Truth that is here before its delay has passed is known now.
            known_at = min(each.valid_time + product.settings.truth.delay, max(clock.now, each.valid_time))
            lessons.append(Lesson(each, truth, Turn.to_learn(known_at, as_of[each.init_time, each.revision])))
    due = [each for each in lessons if (each.init_time, each.round.revision) not in held]
    return due, steps, len(lessons) - len(due)
