from contextlib import ExitStack

import pytest

from app.place import setup
from app.place.gazetteer import Spot, find_place
from tests.providers import Providers
from tests.providers.clock import SetClock
from workers.sources.feeds.points import airports
from workers.sources.feeds.points.open_meteo import AskedPoint

BUDVA = Spot("Budva", "Budva", AskedPoint(42.28721, 18.83922), "Budva, Montenegro", "Europe/Podgorica")


@pytest.fixture
def clock(monkeypatch):
    return SetClock(monkeypatch)


@pytest.fixture
def provide(monkeypatch):
    """A function that starts stand-ins, and points every provider's address at them."""
    # The search for a name has tests of its own, and takes a second.
    monkeypatch.setattr(setup, "find_place", lambda text: BUDVA if text == "Budva" else find_place(text))
    # Three weeks of a stand-in's reports are as telling as three months.
    monkeypatch.setattr(airports, "_TRIAL_DAYS", 21)
    with ExitStack() as stack:

        def start(*arguments, **options):
            providers = stack.enter_context(Providers(*arguments, **options))
            for name, value in providers.env.items():
                monkeypatch.setenv(name, value)
            return providers

        yield start
