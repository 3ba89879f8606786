"""Cuts a plan's events into batches. Each batch is computed on all tiles, and published in one transaction."""

from collections.abc import Iterator, Sequence

from adaweather.store.states import StateKey
from workers.engine.plan.events import Event, Issue, Update


def cut_into_batches(events: Sequence[Event], cells: int, most_rows: int, *, pools: bool) -> Iterator[list[Event]]:
    """A batch ends once its leads times cells have reached `most_rows`.

    A method that `pools` needs statistics of all tiles in order to issue, and tiles meet only between batches.
    A batch then also ends before it would issue from a learned state that it has changed.
    """
    batch: list[Event] = []
    rows = 0
    changed: set[StateKey] = set()
    for event in events:
        needs_pooling = pools and isinstance(event, Issue) and not changed.isdisjoint(event.state_keys)
        if batch and (rows >= most_rows or needs_pooling):
            yield batch
            batch = []
            rows = 0
            changed = set()
        batch.append(event)
        rows += cells * event.lead_count
        if isinstance(event, Update):
            changed.add(event.key)
    yield batch


def states_read(events: Sequence[Event]) -> set[StateKey]:
    """The learned states that these events issue from."""
    return {key for event in events if isinstance(event, Issue) for key in event.state_keys}


def states_updated(events: Sequence[Event]) -> set[StateKey]:
    return {event.key for event in events if isinstance(event, Update)}
