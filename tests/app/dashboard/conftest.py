from urllib.parse import urlencode

import pytest

from tests.app.api.serving import api
from tests.app.dashboard.farm import farm_site
from tests.app.dashboard.products import deploy
from tests.app.dashboard.visit import Visit
from tests.browser import chromium

DESK = {"viewport": {"width": 1280, "height": 900}, "locale": "en-GB", "timezone_id": "UTC", "reduced_motion": "reduce"}


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    return deploy(tmp_path_factory.mktemp("dashboard"))


@pytest.fixture(scope="module")
def service(site):
    with api(site) as client:
        yield client


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    """A service that is much cheaper to set up than `service`, for the quick tests."""
    with api(farm_site(tmp_path_factory.getbasetemp())) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: while it lives, its event loop counts as running in this thread."""
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser, request):
    """Opens the page with these choices in its address, by default at India's temperature. None leaves one out.

    Every visit must end without a fault.
    """
    visits = []

    def start(address=None, *, device=None, refusals=False, now=None, **choices):
        choices = {"product": "india", "variable": "temperature"} | choices
        query = urlencode({name: value for name, value in choices.items() if value is not None})
        address = address or f"{request.getfixturevalue('service').address}/?{query}"
        visits.append(viewer := Visit(browser.new_context(**DESK | (device or {})), address))
        viewer.expects_refusals = refusals
        if now:
            viewer.page.clock.install(time=now)
        viewer.page.goto(address)
        viewer.settle()
        return viewer

    yield start
    for viewer in visits:
        viewer.context.close()
    assert [fault for viewer in visits for fault in viewer.faults] == []
