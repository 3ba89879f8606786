"""Issues and learns whatever is due."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import get_args

from sqlalchemy import Connection

from adaweather.progress import Report
from adaweather.store import feeds, inputs, ledger, products, states
from adaweather.store.database import ConflictError, again_on_conflict
from adaweather.store.objects import DamagedObjectError
from adaweather.store.products import ProductState
from adaweather.store.registry import Registered
from adaweather.store.states import StateKey
from adaweather.times import format_duration, format_time
from adaweather.words import count
from models.learner import Learner
from models.networks.blueprint import Kind
from workers.engine.compute.tiles import cut_into_tiles
from workers.engine.context import Context
from workers.engine.plan.clock import PATIENCE, Clock
from workers.engine.plan.damage import leave_out_damaged
from workers.engine.plan.planner import Event, Plan, Update, make_plan
from workers.engine.plan.run_states import Issue
from workers.engine.publish.batch import Batch, Position
from workers.engine.repair.rebuilding import is_ready_to_take_over, take_over
from workers.networks.service import record_of, serving_network

log = logging.getLogger(__name__)

_BATCH_ROWS = 2**17
"""Leads times cells. A batch bounds the memory that is held, and the work that a crash can undo."""

Vet = Callable[[Connection, Plan], None]
"""Sees a plan in the snapshot that it was made from, and may raise to stop it."""


@dataclass
class Outcome:
    runs: int = 0
    refreshes: int = 0
    rounds: int = 0
    too_late: int = 0
    """Runs with new forecasts that keep their revision, since they are over and a newer run is out."""
    waiting: dict[datetime, list[str]] = field(default_factory=dict)
    held: int = 0
    has_taken_over: bool = False
    damage: dict[str, str] = field(default_factory=dict)
    """By the path of each group that cannot be read, why. What needs one waits, and the rest goes on."""

    def summary(self) -> str:
        said = [f"Issued {count(self.runs, 'run')} and learned {count(self.rounds, 'round')}."]
        if self.refreshes:
            said.append("Refreshed the newest run.")
        if self.has_taken_over:
            said.append("The rebuilt product has taken over.")
        if self.too_late:
            said.append(f"Left {count(self.too_late, 'past run')} as issued.")
        for init_time, experts in self.waiting.items():
            awaited = f"{', '.join(experts)}, until its deadline" if experts else "its init time"
            said.append(f"The run of {format_time(init_time)} waits for {awaited}.")
        if self.held:
            said.append(f"Scoring {count(self.held, 'round')} waits {format_duration(PATIENCE)} for more experts.")
        return " ".join(said)


def advance(
    context: Context,
    clock: Clock,
    outcome: Outcome | None = None,
    report: Report | None = None,
    vet: Vet | None = None,
) -> Outcome:
    """Adds to `outcome`, if one is given. Other processes may advance the same product meanwhile."""
    outcome = outcome or Outcome()
    while _advance_once(context, clock, outcome, report, vet):
        pass
    name, fault = context.product.name, "\n".join(outcome.damage.values()) or None
    with context.store.database.read() as connection:
        is_ready = is_ready_to_take_over(connection, name)
        is_news = feeds.read_faults(connection).get((name, "arrays")) != fault
    if is_ready or is_news:
        with context.publishing() as connection:
            feeds.record_fault(connection, name, "arrays", fault)
            if is_ready:
                take_over(connection, name)
    outcome.has_taken_over |= is_ready
    return outcome


@again_on_conflict
def _advance_once(context: Context, clock: Clock, outcome: Outcome, report: Report | None, vet: Vet | None) -> bool:
    """Returns whether to plan again: truth may have come for a run that was not yet in the ledger."""
    plan, position = _prepare(context, clock, vet)
    if outcome.damage:
        leave_out_damaged(plan, position.states, outcome.damage.keys())
    try:
        _follow(context, plan, position, outcome, report)
    except (ConflictError, DamagedObjectError) as error:
        with context.store.database.read() as connection:
            if (
                products.read_product_state(connection, context.product.name).generation
                != position.product_state.generation
            ):
                return True  # Another process has moved the product on, so there is less left to do.
        path = getattr(error, "key", "").rpartition(".zarr/")[0] + ".zarr"
        if isinstance(error, ConflictError) or path in outcome.damage or context.comparison:
            raise
        log.error("%s", error, extra={"product": context.product.name})
        outcome.damage[path] = str(error)
        return True
    return bool(plan.events)


def _prepare(context: Context, clock: Clock, vet: Vet | None) -> tuple[Plan, Position]:
    product, database = context.product, context.store.database
    with database.read() as connection:
        network = serving_network(connection, product.name, product.settings.method)
        is_new = network and network.kind not in products.read_product_state(connection, product.name).expert_list
    if network and is_new:
        with context.publishing() as connection:
            products.enlist(connection, product.name, [network.kind])
    with database.read() as connection:
        plan = make_plan(connection, product.name, product.settings, clock)
        if vet:
            vet(connection, plan)
        addresses = states.read_states(connection, product.name)
    learners = (
        context.comparison.learners if context.comparison else [_own_learner(context, plan.product_state, network)]
    )
    return plan, Position(plan.product_state, addresses, plan.rounds, plan.revisions, plan.truth, learners, network)


def _own_learner(context: Context, product_state: ProductState, network: Registered | None) -> Learner:
    product, expert_list = context.product, product_state.expert_list
    slot = network.kind if network else next((name for name in reversed(expert_list) if name in get_args(Kind)), None)
    variables, record = product.settings.variables, record_of(network)
    setups = {
        name: product.setup(name, expert_list, slot, context.device, product_state.variables, record)
        for name in variables
    }
    return Learner(product.settings.method, setups)


def _follow(context: Context, plan: Plan, position: Position, outcome: Outcome, report: Report | None) -> None:
    if plan.events:
        _compute(context, plan.events, position, outcome, report)
    if plan.decisions.unused or plan.settled:
        with context.publishing() as connection:
            inputs.mark_blended(connection, context.product.name, plan.decisions.unused)
            ledger.settle_news(connection, context.product.name, plan.settled)
    outcome.too_late += len(plan.decisions.too_late)
    outcome.waiting, outcome.held = plan.decisions.waiting, plan.held


def _compute(
    context: Context, events: Sequence[Event], position: Position, outcome: Outcome, report: Report | None
) -> None:
    """What spans cells is pooled between batches, so a batch ends by pooling for the next."""
    tiles, done = cut_into_tiles(context.product), 0
    pools = len(tiles) > 1 and any(method.pools for each in position.learners for method in each.methods.values())
    batches = [[], *_batches(events, context.product.domain.size, pooled_between=pools)]
    for own, following in zip(batches, [*batches[1:], []], strict=True):
        issued_from = {key for event in following if isinstance(event, Issue) for key in _state_keys(event)}
        changed = {event.key for event in own if isinstance(event, Update)}
        to_pool = sorted(issued_from - (position.pooled.keys() - changed)) if pools else []
        if own or to_pool:
            Batch(context, position, own).run(tiles, to_pool)
        for event in own:
            _count(event, outcome)
        if report and own:
            report(done := done + len(own), len(events))


def _count(event: Event, outcome: Outcome) -> None:
    if isinstance(event, Update):
        outcome.rounds += sum(len(part.leads) for part in event.parts if not part.run.refresh)
    elif event.refreshes:
        outcome.refreshes += 1
    else:
        outcome.runs += 1


def _state_keys(event: Event) -> list[StateKey]:
    return [event.key] if isinstance(event, Update) else [StateKey(name, event.init_time.hour) for name in event.leads]


def _batches(events: Sequence[Event], cells: int, *, pooled_between: bool) -> Iterator[list[Event]]:
    """With `pooled_between`, no batch issues from a state after it has changed it."""
    batch: list[Event] = []
    rows, changed = 0, set[StateKey]()
    for event in events:
        is_issue = isinstance(event, Issue)
        if batch and (
            rows >= _BATCH_ROWS or (pooled_between and is_issue and changed.intersection(_state_keys(event)))
        ):
            yield batch
            batch, rows, changed = [], 0, set()
        batch.append(event)
        leads = event.leads.values() if isinstance(event, Issue) else (part.leads for part in event.parts)
        rows += cells * sum(map(len, leads))
        changed.update(() if is_issue else _state_keys(event))
    yield batch
