"""A refresh issues the newest run once more, for the hours that are still ahead, after new truth has been learned."""

from datetime import timedelta

from sqlalchemy import Connection

from adaweather.store import runs
from adaweather.store.ledger import RunKey
from adaweather.store.products import ProductState
from adaweather.times import valid_time
from workers.engine.plan.clock import Clock
from workers.engine.plan.events import Issue
from workers.engine.plan.run_states import newest_revisions

REFRESH_HOURS_SCORED = 24
"""A refresh is scored on this many hours after its own issue, apart from the run's own rounds."""


def plan_refresh(connection: Connection, product: str, product_state: ProductState, clock: Clock) -> Issue | None:
    """Returns None if nothing has been learned since the newest issue, or if its run cannot be refreshed."""
    span = runs.run_span(connection, product)
    if not (span and product_state.has_newer_truth and product_state.known_until):
        return None
    _, init_time = span
    previous = newest_revisions(runs.read_revisions(connection, product, init_time, init_time))[init_time]
    # The variables of one issue agree in their number, their `as_of` and their flags.
    any_revision = next(iter(previous.values()))
    if any_revision.withdrawn or any_revision.provisional:
        return None

    last_lead = max(revision.leads[-1] for revision in previous.values())
    as_of = max(any_revision.as_of, product_state.known_until)
    if clock.is_live(valid_time(init_time, last_lead)):
        as_of = max(as_of, clock.now)
    hours_passed = (as_of - init_time) // timedelta(hours=1)
    if hours_passed >= last_lead:
        return None

    number = any_revision.number + 1
    ahead = {}
    scored = {}
    for variable, revision in previous.items():
        ahead[variable] = tuple(lead for lead in revision.leads if lead > hours_passed)
        soon = tuple(lead for lead in ahead[variable] if lead <= hours_passed + REFRESH_HOURS_SCORED)
        if soon:
            scored[RunKey(variable, init_time, refresh=number)] = soon
    return Issue(
        init_time=init_time,
        number=number,
        as_of=as_of,
        inputs={variable: revision.inputs for variable, revision in previous.items()},
        expected={variable: revision.expected for variable, revision in previous.items()},
        leads=ahead,
        scored=scored,
        refreshes=previous,
    )
