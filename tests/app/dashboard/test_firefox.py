"""Both pages in a second browser. The other tests use Chromium."""

import pytest

from tests.app.dashboard.visit import written
from tests.browser import firefox

pytestmark = pytest.mark.long

END, ENTER = "\ue010", "\ue007"
SETTLED = "#board:not([hidden]):not(:has([aria-busy=true]))"


def test_the_weather_and_the_details_work_in_firefox(service, tmp_path):
    last = service.read("/v1/weather", product="week", place="Delhi")["hourly"][-1]
    step = service.read("/v1/forecast", place="Delhi", units="degC")["steps"][0]
    with firefox(tmp_path) as tab:
        tab.open(f"{service.address}/?product=week&units=metric", width=400)
        assert "the best single model" in tab.read(".verdict")
        assert tab.read(".days tbody", "node.rows.length") >= 6
        tab.press(".lead:not([hidden]) #hour", END)
        assert tab.read(".readings [data-variable=humidity] b") == f"{last['humidity']['value']:.0f}%"
        assert tab.read(".scroller", "node.scrollLeft") > 0
        assert tab.read("html", "node.scrollWidth") <= 400

        tab.open(f"{service.address}/?product=india&units=metric", width=1280)
        tab.press("[data-key='tab temperature']", ENTER)
        assert tab.read(f"{SETTLED} .what .figure").startswith(written(step["quantiles"]["0.5"]))
        assert tab.read(".colour-bar", "node.children.length") > 5
        assert tab.errors == []
