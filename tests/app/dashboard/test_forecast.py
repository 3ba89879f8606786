"""What the page says is what the API says, in the viewer's terms."""

import csv
from itertools import pairwise

import pytest
from playwright.sync_api import expect

from tests.app.dashboard.visit import shows, written

pytestmark = pytest.mark.long

MARK_IS_ON_CURVE = """curve => {
    const { cx, cy } = document.querySelector(".handle");
    return [-3, 0, 3].some(shift => curve.isPointInStroke(new DOMPoint(cx.baseVal.value, cy.baseVal.value + shift)));
}"""


def steps(service, **parameters):
    return service.read("/v1/forecast", **{"product": "india", "units": "degC"} | parameters)["steps"]


def test_the_fan_shows_the_blend_the_raw_experts_and_the_observations(visit, service):
    viewer = visit(place="Delhi", lead=36)
    expected = steps(service, place="Delhi", include="experts,observations")
    step = expected[2]
    low, median, high = map(written, step["quantiles"].values())

    shows(viewer[".what"], f"{median} °C80% range {low} to {high} °C · observed {written(step['observation'])} °C")
    shows(viewer["#simulated"], "Simulated data")
    expect(viewer["#simulated"]).to_be_visible()
    assert viewer["#forecast .chart .band"].count() == 3
    drawn = viewer["#forecast .expert"].evaluate_all("groups => groups.map(group => group.dataset.expert)")
    assert sorted(drawn) == sorted(step["experts"])

    heights = viewer["#forecast .observed"].evaluate_all("dots => dots.map(dot => dot.cy.baseVal.value)")[-6:]
    ticks = viewer["#forecast .grid"].evaluate_all(
        "lines => lines.map(line => [line.y1.baseVal.value, Number(line.nextSibling.textContent)])"
    )
    (y0, value0), (y1, value1) = ticks[:2]
    read_off = [value0 + (y - y0) * (value1 - value0) / (y1 - y0) for y in heights]
    assert read_off == pytest.approx([each["observation"] for each in expected], abs=0.01)

    viewer["#forecast"].get_by_role("button", name=drawn[0]).click()
    assert viewer["#forecast .expert"].count() == len(drawn) - 1
    viewer["#forecast .observed"].last.click(force=True)
    viewer.arrives_at(lead="72")
    shows(viewer[".what .figure"], written(expected[-1]["quantiles"]["0.5"]))


def test_weights_and_scores_are_those_of_the_place_and_lead(visit, service):
    viewer = visit(place="Pune", lead=24)
    asked = {"product": "india", "lead": 24, "units": "degC"}
    for name, weight in steps(service, place="Pune", lead=24)[0]["weights"].items():
        shows(viewer[".shares"], f"{name}{weight:.0%}")

    blend, *experts = service.read("/v1/scores", place="Pune", **asked)["scores"]
    gain = min(1 - each["blend_crps"] / each["crps"] for each in experts)
    shows(viewer["#skill .lede"], f"{abs(gain):.0%}{'more' if gain < 0 else 'less'} error")
    shows(viewer[".crps .blend"], written(blend["crps"], 2))
    shows(viewer[".coverage"], f"80% range{blend['coverage_80']:.0%}98% range{blend['coverage_98']:.0%}")
    shows(viewer["#skill"], "partly chance")

    scores = service.read("/v1/scores", place="Mumbai", **asked)["scores"]
    cells = viewer["#league tr:has-text('Mumbai') > *"].all_text_contents()
    row = dict(zip(viewer["#league thead th"].all_text_contents(), cells, strict=True))
    for score in scores:
        mark = "*" * (score["cases"] < scores[0]["cases"])
        assert row["Blend" if score["kind"] == "blend" else score["method"]] == mark + written(score["crps"], 2)
    viewer["#league"].get_by_role("button", name="Mumbai").click()
    shows(viewer["h1"], "Mumbai")


def test_a_threshold_gives_a_chance_and_a_map_and_follows_the_units(visit, service):
    viewer = visit(place="Delhi", lead=24)
    threshold = round(steps(service, place="Delhi", lead=24, quantiles=0.7)[0]["quantiles"]["0.7"], 1)
    (chance,) = steps(service, place="Delhi", lead=24, thresholds=threshold)[0]["exceedance"]

    viewer["#threshold"].fill(f"{threshold:g}")
    viewer.arrives_at(threshold=f"{threshold:g}", units="degC")
    shows(viewer["#chance .figure"], f"{written(100 * chance, 0)}%")
    assert viewer["#chance .median"].evaluate(MARK_IS_ON_CURVE)
    viewer.page.get_by_role("button", name="Show on the map").click()
    shows(viewer["#map h3"], f"Chance of more than {threshold:g} °C")

    viewer.choose("°F")
    viewer.arrives_at(units="degF", threshold=f"{threshold * 1.8 + 32:g}")
    shows(viewer["#chance .figure"], f"{written(100 * chance, 0)}%")
    shows(viewer[".what .figure"], written(steps(service, place="Delhi", lead=24, units="degF")[0]["quantiles"]["0.5"]))

    viewer["#chance .chart"].click(position={"x": 60, "y": 60})
    shows(viewer["#chance .figure"], "99%")


def test_the_curve_keeps_the_steps_of_a_blend_of_raw_members(visit, service):
    levels = ",".join(f"{level / 40}" for level in range(1, 40))
    (step,) = steps(service, product="rockies", place="Denver", lead=24, quantiles=levels)
    low, high = max(pairwise(step["quantiles"].values()), key=lambda pair: pair[1] - pair[0])
    threshold = round(0.1 * low + 0.9 * high, 2)
    viewer = visit(product="rockies", place="Denver", lead=24, units="degC", threshold=threshold)
    assert viewer["#chance .median"].evaluate(MARK_IS_ON_CURVE)


def test_many_leads_get_a_chart_of_their_chances(visit):
    viewer = visit(place="Delhi", device={"viewport": {"width": 320, "height": 700}})
    chart = viewer["#chance"].get_by_role("img", name="The chance at each lead")
    chart.click(position={"x": chart.bounding_box()["width"] - 4, "y": 30})
    viewer.arrives_at(lead="72")


def test_units_and_times_start_as_the_viewers_own_and_choices_are_remembered(visit, service):
    viewer = visit(product="rockies", place="Denver", device={"locale": "en-US", "timezone_id": "America/Denver"})
    shows(viewer[".what"], "Mar 7, 2026, 17:00 MST")
    shows(viewer[".what"], "°F")
    viewer["#lead"].press("ArrowRight")
    shows(viewer[".what"], "Mar 8, 2026, 18:00 MDT")
    ticks = viewer["#forecast line.axis + text"].evaluate_all(
        "all => all.map(tick => [tick.textContent, tick.x.baseVal[0].value])"
    )
    at = dict(ticks)
    assert (at["Mar 9"] - at["Mar 8"]) / (at["Mar 8"] - at["Mar 7"]) == pytest.approx(23 / 24)

    viewer["#timezone"].select_option("Australia/Darwin")
    viewer.choose("K")
    shows(viewer[".what"], "Mar 9, 2026, 09:30 GMT+9:30")
    viewer.page.goto(f"{service.address}/?product=india&variable=temperature")
    shows(viewer[".what"], "Jan 5, 2024, 21:30 GMT+9:30")
    shows(viewer[".what .figure"], "K")


def test_a_shared_link_shows_another_viewer_the_same(visit):
    sender = visit(device={"permissions": ["clipboard-read", "clipboard-write"], "timezone_id": "Asia/Tokyo"})
    sender.search("chennai")
    sender["#lead"].press("End")
    sender["#earlier"].click()
    sender["#threshold"].fill("24.5")
    sender.choose("Spread")
    sender.arrives_at(place="Chennai", lead="72", init="2024-01-04T00:00:00Z", threshold="24.5", layer="spread")
    shows(sender["#forecast"], "This is a past run")
    sender["#share"].click()
    shows(sender["#toast"], "copied")

    link = sender.page.evaluate("navigator.clipboard.readText()")
    receiver = visit(link, device={"locale": "es-US", "timezone_id": "America/Chicago"})
    assert receiver["#board"].inner_text() == sender["#board"].inner_text()

    sender.page.go_back()
    expect(sender["#forecast .warning"].filter(has_text="past run")).to_have_count(0)
    shows(sender["h1"], "Chennai")


def test_rain_at_one_station_with_one_lead_shows_the_earlier_runs(visit, service):
    viewer = visit(product="rain", variable=None, threshold=0)
    (step,) = steps(service, product="rain", place="Nome", units="mm", thresholds=0)
    shows(viewer[".where .eyebrow"], "Precipitation")
    assert viewer["#forecast .chart .median"].count() == viewer["#forecast .observed"].count() == 6
    assert viewer["#forecast .grid + text"].first.text_content() == "0"
    chance = step["exceedance"][0]
    shows(
        viewer["#chance .figure"],
        "<1%" if chance < 0.005 else ">99%" if chance >= 0.995 else f"{written(100 * chance, 0)}%",
    )
    for hidden in ("#lead", "#map", "#league", "#simulated", "#tabs"):
        expect(viewer[hidden]).to_be_hidden()

    viewer["#forecast .observed"].first.click(force=True)
    viewer.arrives_at(init="2024-01-01T00:00:00Z")
    shows(viewer["#forecast"], "Not calibrated: no observation of this had been learned")


def test_the_forecast_downloads_as_csv(visit, service):
    viewer = visit(place="Jaipur")
    with viewer.page.expect_download() as download:
        viewer["#download"].click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    medians = [step["quantiles"]["0.5"] for step in steps(service, place="Jaipur")]
    assert [float(row["quantiles_0.5"]) for row in rows] == pytest.approx(medians)
    assert download.value.suggested_filename == "india-2024-01-05T00.csv"
