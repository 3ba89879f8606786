"""Decides which runs to issue and which rounds to learn, in the order in which that could have happened."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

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


@dataclass(frozen=True)
class Issue:
    """A new revision of a run."""

    init_time: datetime
    number: int
    as_of: datetime
    forecasts: tuple[Forecast, ...]
    rounds: tuple[Round, ...]
    """Those that this revision will be scored on."""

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


@dataclass(frozen=True)
class Clock:
    now: datetime
    replaying: bool = False
    """Every run is then history, issued as of its init time."""
    horizon: datetime | None = None
    """Events after this logical time wait."""


def make_plan(connection: Connection, product: Product, clock: Clock) -> Plan:
    standing = products.read_standing(connection, product.name)
    issues, unused = _plan_issues(connection, product, standing, clock)
    lessons, steps = _plan_lessons(connection, product, issues, clock)
    events: list[Event] = [*issues, *lessons]
    due = [event for event in events if clock.horizon is None or event.turn.time <= clock.horizon]
    return Plan(standing, sorted(due, key=lambda event: (event.turn, event.init_time, event.streams)), steps, unused)


def _plan_issues(
    connection: Connection, product: Product, standing: Standing, clock: Clock
) -> tuple[list[Issue], list[Forecast]]:
    settings = product.settings
    by_run: dict[datetime, list[Forecast]] = defaultdict(list)
    unused = []
    for forecast in inputs.forecasts_of_pending_runs(connection, product.name):
        configured = forecast.expert in settings.experts and forecast.lead_hours in settings.leads
        (by_run[forecast.init_time] if configured else unused).append(forecast)
    if not by_run:
        return [], unused
    span = min(by_run), max(by_run)
    newest = {each.init_time: each for each in runs.read_revisions(connection, product.name, *span)}
    rounds = {
        (each.init_time, each.lead_hours): each for each in ledger.rounds_of_runs(connection, product.name, *span)
    }
    entered = {init_time for init_time, _ in rounds}
    issued_span = runs.run_span(connection, product.name)
    issues = []
    for init_time, forecasts in by_run.items():
        before = newest.get(init_time)
        end = valid_time(init_time, settings.leads[-1])
        # To revise a run that is over and superseded would be to forecast with hindsight.
        is_over = issued_span and issued_span[1] > init_time and standing.known_until and standing.known_until >= end
        has_expired = any(str(each.address) == EXPIRED for each in forecasts) or (not before and init_time in entered)
        if has_expired or (before and (is_over or _has_blended(before, forecasts))):
            unused += forecasts
        elif clock.now >= init_time + settings.deadline or _is_complete(settings, init_time, forecasts):
            as_of = max(clock.now, init_time) if clock.now < end and not clock.replaying else init_time
            as_of = max(as_of, standing.known_until or as_of, before.as_of if before else as_of)
            number = before.number + 1 if before else 1
            scored = _rounds_to_score(init_time, number, as_of, forecasts, rounds)
            issues.append(Issue(init_time, number, as_of, tuple(forecasts), tuple(scored)))
    return issues, unused


def _has_blended(revision: Revision, forecasts: Sequence[Forecast]) -> bool:
    blended = {address for step in revision.steps for address in step.inputs.values()}
    return all(forecast.address in blended for forecast in forecasts)


def _is_complete(settings: ProductSettings, init_time: datetime, forecasts: Sequence[Forecast]) -> bool:
    members = {(forecast.expert, forecast.lead_hours): forecast.members for forecast in forecasts}
    return all(
        members.get((name, lead), 0) >= expert.members
        for name, expert in settings.experts.items()
        for lead in settings.expected_leads(name, init_time)
    )


def _rounds_to_score(
    init_time: datetime,
    number: int,
    as_of: datetime,
    forecasts: Sequence[Forecast],
    rounds: dict[tuple[datetime, int], Round],
) -> Iterator[Round]:
    """A round scores the newest revision from before its valid time, or else the first."""
    for lead in sorted({forecast.lead_hours for forecast in forecasts}):
        entered = rounds.get((init_time, lead))
        if entered is None or (entered.truth_digest is None and as_of < entered.valid_time):
            yield Round(init_time, lead, number)


def _plan_lessons(
    connection: Connection, product: Product, issues: Sequence[Issue], clock: Clock
) -> tuple[list[Lesson], dict[StepKey, Step]]:
    entered = ledger.rounds_with_new_truth(connection, product.name)
    init_times = [each.init_time for each in entered]
    revisions = runs.read_revisions(connection, product.name, min(init_times), max(init_times)) if entered else []
    steps = {(each.init_time, each.number, step.lead_hours): step for each in revisions for step in each.steps}
    as_of = {(each.init_time, each.number): each.as_of for each in (*revisions, *issues)}
    planned = [each for issue in issues for each in issue.rounds]
    rounds = {(each.init_time, each.lead_hours): each for each in (*entered, *planned)}.values()
    if not rounds:
        return [], {}
    valid_times = [each.valid_time for each in rounds]
    truths = inputs.read_truths(connection, product.name, min(valid_times), max(valid_times))
    lessons = []
    for each in rounds:
        if truth := truths.get(each.valid_time):
            # Truth that is here before its delay has passed is known now.
            known_at = min(each.valid_time + product.settings.truth.delay, max(clock.now, each.valid_time))
            lessons.append(Lesson(each, truth, Turn.to_learn(known_at, as_of[each.init_time, each.revision])))
    return lessons, steps
