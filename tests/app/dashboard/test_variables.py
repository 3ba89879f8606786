"""The details of each variable."""

import pytest
from playwright.sync_api import expect

from adaweather.variable import CORE_VARIABLES
from tests.app.api.serving import api
from tests.app.api.worlds import coast_site
from tests.app.dashboard.visit import shows

pytestmark = pytest.mark.long

SHOWN_IN = {"K": "degC", "m/s": "km/h"}


def test_all_nine_have_their_details_at_168_leads_and_one_place_has_no_map(visit, service):
    viewer = visit(product="week", lead=168)
    for name, variable in CORE_VARIABLES.items():
        viewer[f"#tabs [data-key='tab {name}']"].press("Enter")
        expect(viewer["#tabs [aria-current]"]).to_have_attribute("data-key", f"tab {name}")
        viewer.settle()
        units = SHOWN_IN.get(variable.units, variable.units)
        (step,) = service.read("/v1/forecast", product="week", place="Delhi", variable=name, units=units, lead=168)[
            "steps"
        ]
        shown = viewer[".what .figure"].evaluate("figure => Number(figure.firstChild.data.replace('\\u2212', '-'))")
        error = (shown - step["quantiles"]["0.5"] + 180) % 360 - 180
        assert abs(error) <= (0.501 if units in ("%", "degree") else 0.051), name
        assert viewer["#forecast tbody tr"].count() == 168
        assert viewer["#chance .chart"].count() == 2
        assert ("Not calibrated" in viewer["#forecast"].inner_text()) == (name == "cloud_cover")
    expect(viewer["#map"]).to_be_hidden()
    viewer["#forecast #lead"].press("Home")
    viewer.arrives_at(lead="1")


def test_a_direction_is_drawn_and_counted_through_north(visit, tmp_path):
    site = coast_site(tmp_path)
    site.run("replay")
    with api(site) as service:
        viewer = visit(f"{service.address}/?variable=wind_direction&lead=3")
        (step,) = service.read("/v1/forecast", place="Port", variable="wind_direction", lead=3, between="315,45")[
            "steps"
        ]
        low, median, high = step["quantiles"].values()
        assert low > high
        shows(viewer[".what"], f"{median:.0f}° N80% range {low:.0f} to {high:.0f}°")
        heights = dict(
            viewer["#forecast .grid"].evaluate_all(
                "lines => lines.map(line => [line.nextSibling.textContent, line.getBoundingClientRect().y])"
            )
        )
        band, eighth = viewer["#forecast .band.depth-1"].first.bounding_box(), heights["NW"] - heights["N"]
        assert 45 * (heights["N"] - band["y"]) / eighth == pytest.approx(high, abs=1)
        assert 45 * band["height"] / eighth == pytest.approx(high + 360 - low, abs=1)

        expect(viewer["#threshold"]).to_have_value("0")
        assert step["probability_between"] == 1
        shows(viewer["#chance .figure"], ">99%")
        viewer["#threshold"].fill("180")
        shows(viewer["#chance .figure"], "<1%")
        expect(viewer["#map .legend span"]).to_have_text(["N", "NE"])
        viewer.page.get_by_role("button", name="Show on the map").click()
        shows(viewer["#map h3"], "Chance within 45° of 180°")

        # Cloud is in the first run alone, which is then its newest.
        viewer["#tabs"].get_by_role("link", name="Cloud cover").click()
        shows(viewer["#run"], "Newest run: 1 Jan 2024")
        viewer.settle()
        viewer.page.goto("about:blank")
