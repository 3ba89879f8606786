"""The order of issues and updates, on which causality rests."""

from datetime import UTC, datetime, timedelta

import pytest

from adaweather.times import now
from tests.services import PRODUCT
from tests.workers.engine.weather import Bench, invent
from workers.engine.ingest.offers import take_offers
from workers.engine.opening import open_contexts
from workers.engine.plan import planner
from workers.engine.plan.clock import Clock
from workers.engine.plan.events import Issue
from workers.engine.replay import Replay


@pytest.fixture(scope="module")
def context(tmp_path_factory):
    """The runs of the planner's worked example, with their truth. They are taken in, and nothing is issued."""
    bench = Bench.of(tmp_path_factory.mktemp("example"), invent(3, leads=(0, 24, 48), shape=(1, 1)))
    with open_contexts(bench.settings) as contexts:
        take_offers(contexts[PRODUCT], Replay(contexts[PRODUCT]).offers)
        yield contexts[PRODUCT]


def planned(context, delay=timedelta(0), horizon=None):
    """For each event, its lines in the words of the worked example."""
    settings = context.product.settings.with_truth_delay(delay)
    with context.store.database.read() as connection:
        plan = planner.make_plan(connection, PRODUCT, settings, Clock(now(), replaying=True, horizon=horizon))
    return [lines_of(event) for event in plan.events]


def lines_of(event):
    if isinstance(event, Issue):
        return [f"issue {event.init_time.day} Jan"]
    return [f"learn {part.run.init_time.day} Jan + {lead} h" for part in event.parts for lead in part.leads]


def test_the_worked_example_is_what_the_planner_does(context):
    rows = [line.split("|") for line in planner.__doc__.splitlines() if line.startswith("| ")]
    documented = [row[2].strip() for row in rows[1:]]
    events = planned(context)
    assert [line for lines in events for line in lines] == documented
    # Only the last gap has two rounds of one lead, and so needs two updates.
    assert [len(lines) for lines in events] == [1, 2, 1, 3, 1, 3, 1]


def test_a_run_does_not_see_truth_whose_delay_has_not_passed(context):
    assert planned(context, delay=timedelta(hours=1))[:4] == [
        ["issue 1 Jan"],
        ["learn 1 Jan + 0 h"],
        ["issue 2 Jan"],
        ["learn 2 Jan + 0 h", "learn 1 Jan + 24 h"],
    ]


def test_nothing_is_planned_beyond_the_horizon(context):
    assert planned(context, horizon=datetime(2024, 1, 2, tzinfo=UTC)) == [*planned(context)[:3], ["learn 2 Jan + 0 h"]]
