"""Issues and learns whatever is due: it plans, and then computes and publishes the plan batch by batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise

from sqlalchemy import Connection

from adaweather.progress import Report, ignore
from adaweather.store import feeds, inputs, ledger, products, states
from adaweather.store.database import ConflictError, again_on_conflict
from adaweather.store.objects import DamagedObjectError
from adaweather.store.states import StateKey
from adaweather.times import format_duration, format_time
from adaweather.words import count
from workers.engine.compute.batch import Computer, Position
from workers.engine.compute.tiles import cut_into_tiles
from workers.engine.context import Context, Forecasters
from workers.engine.plan.batches import cut_into_batches, states_read, states_updated
from workers.engine.plan.clock import PATIENCE, Clock
from workers.engine.plan.damage import leave_out_damaged
from workers.engine.plan.events import Event, Issue, Plan, Update
from workers.engine.plan.planner import make_plan
from workers.engine.publish.transaction import publish_batch
from workers.engine.repair.rebuilding import is_ready_to_take_over, take_over

_BATCH_ROWS = 2**17
"""Leads times cells. A batch bounds the memory that is used, and the work that a crash can undo."""

Vet = Callable[[Connection, Plan], None]
"""Sees a plan in the snapshot that it was made from, and may raise to stop it."""


@dataclass
class Outcome:
    """What one or more calls of `advance` have done, and what they have left."""

    runs: int = 0
    refreshes: int = 0
    rounds: int = 0
    too_late: int = 0
    """How many runs with new forecasts keep their revision, since they are over and a newer run is out."""
    waiting: dict[datetime, list[str]] = field(default_factory=dict)
    """For each run that waits, the experts that it lacks."""
    deferred: int = 0
    """How many rounds have their truth, and wait because their revision is provisional."""
    has_taken_over: bool = False
    """Whether a rebuilt product has caught up, and is served in the place of its predecessor."""
    damage: dict[str, str] = field(default_factory=dict)
    """The error of each group that cannot be read, by its path. What needs such a group waits, and the rest goes on."""

    def add(self, event: Event) -> None:
        if isinstance(event, Update):
            if event.learns:
                self.rounds += event.lead_count
        elif event.refreshes:
            self.refreshes += 1
        else:
            self.runs += 1

    @property
    def has_changed_anything(self) -> bool:
        return bool(self.runs or self.rounds or self.refreshes or self.has_taken_over)

    def summary(self) -> str:
        sentences = [f"Issued {count(self.runs, 'run')} and learned {count(self.rounds, 'round')}."]
        if self.refreshes:
            sentences.append("Refreshed the newest run.")
        if self.has_taken_over:
            sentences.append("The rebuilt product has taken over.")
        if self.too_late:
            sentences.append(f"Left {count(self.too_late, 'past run')} as issued.")
        for init_time, experts in self.waiting.items():
            awaited = f"{', '.join(experts)}, until its deadline" if experts else "its init time"
            sentences.append(f"The run of {format_time(init_time)} waits for {awaited}.")
        if self.deferred:
            patience = format_duration(PATIENCE)
            sentences.append(f"Scoring {count(self.deferred, 'round')} waits {patience} for more experts.")
        return " ".join(sentences)


def advance(
    context: Context,
    clock: Clock,
    outcome: Outcome | None = None,
    report: Report = ignore,
    vet: Vet | None = None,
) -> Outcome:
    """Adds to `outcome`, if one is given. Other processes may advance the same product meanwhile."""
    outcome = outcome or Outcome()
    while _advance_once(context, clock, outcome, report, vet):
        pass
    _record_ending(context, outcome)
    return outcome


@again_on_conflict
def _advance_once(context: Context, clock: Clock, outcome: Outcome, report: Report, vet: Vet | None) -> bool:
    """Returns whether to plan again: truth may have come for a run that was not yet in the ledger."""
    product = context.product
    forecasters = context.mode.forecasters(context)
    with context.store.database.read() as connection:
        plan = make_plan(connection, product.name, product.settings, clock)
        if vet:
            vet(connection, plan)
        stored_states = states.read_states(connection, product.name)
    if outcome.damage:
        leave_out_damaged(plan, stored_states, outcome.damage.keys())
    position = Position(plan.product_state, stored_states, plan.rounds, plan.revisions, plan.truth)
    try:
        if plan.events:
            _carry_out(context, plan.events, forecasters, position, outcome, report)
        _settle(context, plan, outcome)
    except ConflictError:
        if not _is_overtaken(context, position):
            raise
        return True
    except DamagedObjectError as error:
        # A state that another process has replaced is gone, and looks like damage.
        if not _is_overtaken(context, position):
            _note_damage(context, error, outcome)
        return True
    return bool(plan.events)


def _carry_out(
    context: Context,
    events: Sequence[Event],
    forecasters: Forecasters,
    position: Position,
    outcome: Outcome,
    report: Report,
) -> None:
    computer = Computer(
        product=context.product,
        arrays=context.store.arrays,
        executor=context.executor,
        tiles=cut_into_tiles(context.product),
        learners=forecasters.learners(position.product_state),
        recorder=context.mode.recorder,
        position=position,
    )
    batches = cut_into_batches(events, context.product.domain.size, _BATCH_ROWS, pools=computer.pools)
    done = 0
    # Each batch ends by pooling for the next. So an empty one comes first, which only pools.
    for current, following in pairwise([[], *batches, []]):
        to_pool = _states_to_pool(current, following, position) if computer.pools else []
        if not current:
            if to_pool:
                computer.compute([], [], to_pool)
            continue
        inferences = forecasters.infer([event for event in current if isinstance(event, Issue)])
        batch = computer.compute(current, inferences, to_pool)
        publish_batch(context, position, batch)
        for event in current:
            outcome.add(event)
        done += len(current)
        report(done, len(events))


def _states_to_pool(current: Sequence[Event], following: Sequence[Event], position: Position) -> list[StateKey]:
    """The states that the following batch issues from, less those whose pooled statistics will still hold."""
    still_pooled = position.pooled.keys() - states_updated(current)
    return sorted(states_read(following) - still_pooled)


def _settle(context: Context, plan: Plan, outcome: Outcome) -> None:
    """Marks the forecasts and the news that the plan has dealt with, so that no later plan looks at them again."""
    if plan.decisions.unused or plan.settled:
        with context.publishing() as connection:
            inputs.mark_blended(connection, context.product.name, plan.decisions.unused)
            ledger.settle_news(connection, context.product.name, plan.settled)
    outcome.too_late += len(plan.decisions.too_late)
    outcome.waiting = plan.decisions.waiting
    outcome.deferred = plan.deferred


def _is_overtaken(context: Context, position: Position) -> bool:
    """Whether another process has moved the product on. There is then less left to do, so no retry is counted."""
    with context.store.database.read() as connection:
        product_state = products.read_product_state(connection, context.product.name)
    return product_state.generation != position.product_state.generation


def _note_damage(context: Context, error: DamagedObjectError, outcome: Outcome) -> None:
    group = error.key.rpartition(".zarr/")[0] + ".zarr"
    if group in outcome.damage:
        raise error  # The plan has left this group out already, so to plan again would loop for ever.
    context.mode.on_damage(context, error)
    outcome.damage[group] = str(error)


def _record_ending(context: Context, outcome: Outcome) -> None:
    """Records the damage for `status`, and lets a rebuilt product take over. Without either, nothing is written."""
    name = context.product.name
    fault = "\n".join(outcome.damage.values()) or None
    with context.store.database.read() as connection:
        can_take_over = is_ready_to_take_over(connection, name)
        has_fault_changed = feeds.read_faults(connection).get((name, "arrays")) != fault
    if can_take_over or has_fault_changed:
        with context.publishing() as connection:
            feeds.record_fault(connection, name, "arrays", fault)
            if can_take_over:
                take_over(connection, name)
    outcome.has_taken_over |= can_take_over
