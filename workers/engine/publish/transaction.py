"""Publishes a batch. Its arrays are flushed first, and one transaction then makes all of it visible."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from adaweather.errors import UnavailableError
from adaweather.store import inputs, ledger, products, runs, scores, states
from adaweather.store.addresses import Address
from adaweather.store.arrays import ArrayStore
from adaweather.store.products import ProductState
from adaweather.times import now
from workers.engine.compute.batch import Batch, Position
from workers.engine.context import Context
from workers.engine.plan.events import Event, Issue


def publish_batch(context: Context, position: Position, batch: Batch) -> None:
    """Raises ConflictError, and publishes nothing, if another process has moved the product on."""
    name = context.product.name
    context.store.arrays.sync(batch.paths)
    conclusion = context.mode.conclude(context, batch)
    product_state = _product_state_after(position.product_state, batch.events)
    old_states = {key: position.states.get(key, Address()) for key in batch.states}
    new_states = {key: written.over(old_states[key]) for key, written in batch.states.items()}
    issues = batch.issues

    with context.publishing() as connection:
        products.change_product(
            connection,
            name,
            position.product_state.generation,
            known_until=product_state.known_until,
            has_newer_truth=product_state.has_newer_truth,
            **conclusion.product_columns,
        )
        runs.add_revisions(connection, name, [replace(revision, issued_at=now()) for revision in conclusion.revisions])
        inputs.mark_blended(connection, name, [arrival for issue in issues for arrival in issue.arrivals])
        ledger.write_rounds(connection, name, [position.rounds[key] for key in sorted(batch.changed_runs)])
        # Truth may have come for the new rounds since the plan was made, so the next plan must look at them.
        ledger.add_news(connection, name, [key for issue in issues for key in issue.scored])
        scored_before = [key for key, was_scored in batch.was_scored.items() if was_scored]
        scores.record_scores(connection, name, conclusion.scores, scored_before)
        states.replace_states(connection, name, batch.method, new_states)

    position.product_state = product_state
    position.states = position.states | new_states
    for key, old in old_states.items():
        _delete(context.store.arrays, old.paths - new_states[key].paths)


def _product_state_after(before: ProductState, events: Sequence[Event]) -> ProductState:
    known_until = before.known_until
    has_newer_truth = before.has_newer_truth
    for event in events:
        if isinstance(event, Issue):
            has_newer_truth = False
        elif event.learns:
            has_newer_truth = True
            known_until = max(known_until or event.known_at, event.known_at)
    return replace(before, generation=before.generation + 1, known_until=known_until, has_newer_truth=has_newer_truth)


def _delete(arrays: ArrayStore, paths: Iterable[str]) -> None:
    for path in paths:
        with suppress(UnavailableError):  # The group is then an orphan for `prune`.
            arrays.delete(path)
