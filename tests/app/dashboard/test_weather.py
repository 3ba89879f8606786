"""The first page: now, the next days, the meteogram, and how far to trust them."""

from collections import Counter
from datetime import datetime

import pytest
from playwright.sync_api import expect

from adaweather.variable import CORE_VARIABLES
from tests.app.dashboard.products import MARKUP
from tests.app.dashboard.test_places import PHONE
from tests.app.dashboard.visit import shows, written

pytestmark = pytest.mark.long

WEEK = {"product": "week", "variable": None}
AT_CURSOR = """(curve) => {
    const row = curve.closest(".row");
    const x = row.querySelector(".cursor").transform.baseVal[0].matrix.e;
    const heights = Array.from({ length: 1700 }, (_, tenth) => tenth / 10);
    const inside = heights.filter((y) => curve.isPointInFill(new DOMPoint(x, y)));
    const labels = [...row.querySelectorAll(".values text")].map((text) => +text.textContent.replace("\\u2212", "-"));
    const [y0, y1] = [...row.querySelectorAll(".grid")].map((line) => line.y1.baseVal.value);
    return [inside.at(-1), inside[0]].map((y) => labels[0] + ((y - y0) * (labels[1] - labels[0])) / (y1 - y0));
}"""


def whole(value):
    return written(value, 0)


def weather(service, **parameters):
    return service.read("/v1/weather", product="week", place="Delhi", **parameters)


def go_to(viewer, time):
    """Counted from the end, since the first step moves on with the clock."""
    viewer["#hour"].fill(str(int(viewer["#hour"].get_attribute("max")) + 1 + time))


def test_a_bare_address_opens_on_the_days_and_all_variables_of_the_fullest_product(visit, service):
    viewer = visit(product=None, variable=None)
    viewer.arrives_at(product="week")
    shows(viewer["h1"], "Delhi")
    expect(viewer["#simulated"]).to_be_visible()
    expect(viewer["#search"]).to_be_hidden()

    answer = weather(service)
    whole_days = [day for day in answer["daily"][1:] if day["complete"]]
    assert len(whole_days) >= 5
    for day in whole_days:
        row = viewer[f".days tr:has([data-key='{day['date']}'])"]
        ends = [f"{whole(day[name]['value'])}°" for name in ("temperature_min", "temperature_max")]
        expect(row.locator(".warmth b")).to_have_text(ends)
        shows(row, day["summary"])
        shows(row, f"{whole(day['wind_speed_max']['value'])} km/h")
    # The last day ends at 05:30, and its high would mislead.
    expect(viewer[".days tbody button"].last).to_have_attribute("data-key", whole_days[-1]["date"])

    drawn = viewer[".rows g[data-variable]"].evaluate_all("all => all.map(each => each.dataset.variable)")
    assert sorted(drawn) == sorted([*CORE_VARIABLES, "precipitation_probability"])
    go_to(viewer, -30)
    step = answer["hourly"][-30]
    # The place's own time, although the browser's zone is UTC.
    shows(viewer["#hour-name"], f"{datetime.fromisoformat(step['valid_time']):, %H:%M}")
    for name in ("temperature", "dew_point", "wind_speed", "wind_gust", "humidity", "pressure"):
        shows(viewer[f".readings [data-variable={name}] b"], whole(step[name]["value"]))
        band = viewer[f"g[data-variable={name}] .range"].evaluate(AT_CURSOR)
        assert band == pytest.approx([step[name]["low"], step[name]["high"]], abs=0.7), name

    viewer.choose("°F")
    in_us = weather(service, units="us")["hourly"][-30]
    shows(viewer[".readings [data-variable=temperature] b"], f"{whole(in_us['temperature']['value'])} °F")
    viewer[".readings"].get_by_role("link", name="Gusts").click()
    viewer.arrives_at(variable="wind_gust")
    shows(viewer[".what .figure"], "mph")
    viewer.page.go_back()
    expect(viewer["#meteogram"]).to_be_visible()


def test_it_tells_the_record_what_is_not_calibrated_and_whose_data_it_shows(visit, service):
    viewer = visit(**WEEK)
    own, blend, runs = Counter(), Counter(), 0
    for row in service.read("/v1/scores", product="week", place="Delhi", units="degC")["scores"]:
        if row["kind"] == "expert":
            own[row["method"]] += row["cases"] * row["crps"]
            blend[row["method"]] += row["cases"] * row["blend_crps"]
            runs = max(runs, row["cases"])
    gain, rival = min((1 - blend[name] / own[name], name) for name in own)
    shows(viewer[".verdict"], f"Over {runs} simulated days here")
    shows(viewer[".verdict"], f"the best single model, {rival}")
    shows(viewer[".verdict"], "not beaten" if gain < 0.005 else f"{gain:.0%} less error")

    shows(viewer["#trust"], "Not calibrated: cloud cover.")
    expect(viewer[".readings p:has(em) a"]).to_have_text(["Cloud cover"])

    shows(viewer["#credits"], f"sim_heron: {MARKUP} Weather by Heron")
    assert viewer["#credits a"].evaluate_all("links => links.map(link => link.href)") == [
        "https://heron.example/terms?a=1",
        "https://spdx.org/licenses/CC-BY-4.0.html",
    ]


def test_links_of_one_variable_keep_their_page_and_product(visit):
    viewer = visit(product=None, variable=None, place="Pune", lead=36, layer="chance", threshold=20, units="degC")
    shows(viewer["#map h3"], "Chance of more than 20 °C")
    expect(viewer["#product"]).to_have_value("india")

    viewer["#tabs"].get_by_role("link", name="Weather").click()
    shows(viewer["#now"], "all its steps have passed")
    shows(viewer["#now h1"], "Pune")
    shows(viewer["#days"], "The steps are 12 h apart")
    shows(viewer["#feed-warnings"], "Overdue or failing")
    viewer[".places"].get_by_role("link", name="Jaipur").click()
    shows(viewer["#now h1"], "Jaipur")


def test_a_phone_scrolls_the_meteogram_alone_and_the_keyboard_reads_it(visit, service):
    viewer = visit(**WEEK, device=PHONE)
    assert not viewer.overflows()
    assert viewer[".days"].bounding_box()["width"] <= viewer["#days .body"].bounding_box()["width"]

    day = [day for day in weather(service)["daily"] if day["complete"]][-1]
    viewer[f"[data-key='{day['date']}']"].tap()
    shows(viewer["#hour-name"], f" {int(day['date'][-2:])} ")
    expect(viewer["#hour-name"]).to_be_in_viewport()
    assert 0 < viewer[".cursor"].first.bounding_box()["x"] < PHONE["viewport"]["width"]
    expect(viewer[".values"].first).to_be_in_viewport()

    viewer.page.keyboard.press("End")
    last = weather(service)["hourly"][-1]
    assert f"Humidity {last['humidity']['value']:.0f}%" in viewer["#hour"].get_attribute("aria-valuetext")
