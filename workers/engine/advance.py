"""Issues and learns whatever is due."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import get_args

from sqlalchemy import Connection

from adaweather.domain import Grid, tiles
from adaweather.progress import Report
from adaweather.store import inputs, products, states
from adaweather.store.database import ConflictError
from adaweather.store.states import Stream
from adaweather.times import format_duration, format_time
from adaweather.words import count
from models.networks.blueprint import Kind
from workers.engine.batch import Batch, Position
from workers.engine.context import Context
from workers.engine.inference import serving_network
from workers.engine.plan import PATIENCE, Clock, Event, Issue, Lesson, Plan, make_plan
from workers.engine.tile_task import Tile
from workers.product import Product

# A batch bounds the memory that is held, and the work that a crash can undo.
_BATCH_CELLS = 2**17
_BATCH_STEPS = 2048

Vet = Callable[[Connection, Plan], None]
"""Sees a plan in the snapshot that it was made from, and may raise to stop it."""


@dataclass
class Outcome:
    runs: int = 0
    rounds: int = 0
    too_late: int = 0
    """Runs with new forecasts that keep their revision, since they are over and a newer run is out."""
    waiting: dict[datetime, list[str]] = field(default_factory=dict)
    held: int = 0

    def summary(self) -> str:
        said = [f"Issued {count(self.runs, 'run')} and learned {count(self.rounds, 'round')}."]
        if self.too_late:
            said.append(f"Left {count(self.too_late, 'past run')} as issued.")
        for init_time, experts in self.waiting.items():
            said.append(f"The run of {format_time(init_time)} waits for {', '.join(experts)}, until its deadline.")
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
    while True:
        try:
            _follow(context, *_prepare(context, clock, vet), outcome, report)
        except ConflictError:
            continue
        return outcome


def _prepare(context: Context, clock: Clock, vet: Vet | None) -> tuple[Plan, Position]:
    product, database = context.product, context.store.database
    with database.read() as connection:
        network = serving_network(connection, product)
    if network:
        with context.publishing() as connection:
            products.enrol(connection, product.name, [network.kind])
    with database.read() as connection:
        plan = make_plan(connection, product, clock)
        if vet:
            vet(connection, plan)
        streams = states.read_streams(connection, product.name)
    roster = plan.standing.roster
    slot = network.kind if network else next((name for name in reversed(roster) if name in get_args(Kind)), None)
    return plan, Position(plan.standing, streams, plan.steps, product.setup(roster, slot, context.device), network)


def _follow(context: Context, plan: Plan, position: Position, outcome: Outcome, report: Report | None) -> None:
    if plan.unused:
        with context.publishing() as connection:
            inputs.mark_blended(connection, context.product.name, plan.unused)
    outcome.too_late += len(plan.too_late)
    outcome.waiting, outcome.held = plan.waiting, plan.held
    if not plan.events:
        return
    cut = _cut_into_tiles(context.product)
    # Statistics are pooled between batches, so they must be there before the first.
    if len(cut) > 1 and (unready := [each for each in _streams(plan.events) if not position.is_ready(each)]):
        Batch(context, position, [], unready).run(cut)
    done, pools = 0, len(cut) > 1 and any(state.pooled for state in position.streams.values())
    for events in _batches(plan.events, context.product.domain.size, pooled_between=pools):
        batch = Batch(context, position, events, _streams(events))
        batch.run(cut)
        outcome.runs += len(batch.issues)
        outcome.rounds += len(batch.lessons)
        done += len(events)
        if report:
            report(done, len(plan.events))


def _streams(events: Sequence[Event]) -> list[Stream]:
    return sorted({stream for event in events for stream in event.streams})


def _batches(events: Sequence[Event], cells: int, *, pooled_between: bool) -> Iterator[list[Event]]:
    """With `pooled_between`, no batch issues on a stream after it has learned on it."""
    limit = min(_BATCH_STEPS, _BATCH_CELLS // cells)
    batch: list[Event] = []
    steps, learned = 0, set[Stream]()
    for event in events:
        stale = pooled_between and isinstance(event, Issue) and learned.intersection(event.streams)
        if batch and (stale or steps > limit):
            yield batch
            batch, steps, learned = [], 0, set()
        batch.append(event)
        steps += len(event.streams)
        learned.update(event.streams if isinstance(event, Lesson) else ())
    yield batch


def _cut_into_tiles(product: Product) -> list[Tile]:
    domain = product.domain
    places = sorted({place.cell for place in product.places})
    patches = {cell: domain.patch(cell) for cell in places} if isinstance(domain, Grid) else {}
    cut = []
    for number, cells in enumerate(tiles(domain.size)):
        start, stop = cells.start, cells.stop
        parts = {cell: patch[(patch >= start) & (patch < stop)] - start for cell, patch in patches.items()}
        own = tuple(cell for cell in places if start <= cell < stop)
        cut.append(Tile(number, cells, own, {cell: part for cell, part in parts.items() if len(part)}))
    return cut
