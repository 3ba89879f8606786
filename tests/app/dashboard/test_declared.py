"""Both pages, for variables that the user declares. These are the browser tests of the quick suite."""

import pytest
from playwright.sync_api import expect

from tests.app.api.serving import api
from tests.app.dashboard.farm import POWER, VARIABLES, deploy_farm
from tests.app.dashboard.products import MARKUP
from tests.app.dashboard.visit import shows, written

NARROW = {"width": 320, "height": 700}
DAY = "2026-05-04"


def test_the_first_page_has_every_variable_in_now_in_the_days_and_in_the_meteogram(visit, farm):
    viewer, weather = visit(f"{farm.address}/?place=Alpha"), farm.read("/v1/weather?place=Alpha")
    now = weather["now"]
    (day,) = [day for day in weather["daily"] if day["date"] == DAY]

    shows(viewer[".present"], f"{written(now['power']['value'])} MWPower")
    shows(viewer[".facts"], f"Wind at 100 m{written(now['wind_speed_100m']['value'], 0)} km/h")
    shows(viewer[".facts"], f"{MARKUP}{written(now['time']['value'])} MW")
    shows(viewer[".facts"], f"Load{written(now['summary_']['value'], 2)}")
    shows(viewer["#trust"], "No forecasts: unmade.")

    texts = viewer[f".days tr:has([data-key='{DAY}']) > *"].all_text_contents()
    cells = dict(zip(viewer[".days thead th"].all_text_contents(), texts, strict=True))
    mean, low, high = map(written, day["power"].values())
    assert cells["Powermean"] == f"{mean}\u00a0MW{low} to {high}min 0.0, max 20.0"
    assert cells["Low and high"].startswith(f"{written(day['temperature_min']['value'], 0)}°")
    assert cells["Maximum temperaturemax"].startswith(f"{written(day['maximum_temperature']['value'], 0)}\u00a0°C")
    assert cells["Swellmean"] == "N"

    drawn = viewer[".rows g[data-variable]:has(path, rect)"].evaluate_all("all => all.map(g => g.dataset.variable)")
    assert drawn[:2] == ["power", "waves"]
    assert set(drawn) == VARIABLES.keys() - {"unmade"} | {"precipitation_probability"}
    expect(viewer[".row:has([data-variable=power]) .values text"]).to_have_text(["0", "5", "10", "15", "20"])
    # The high of 24 hours has one step a day, and is read at all the hours that it covers.
    (high, _) = [step["maximum_temperature"] for step in weather["hourly"] if step["maximum_temperature"]]
    shows(viewer[".readings [data-variable=maximum_temperature] b"], f"{written(high['value'], 0)} °C")
    assert viewer["img"].count() == 1

    viewer.page.set_viewport_size(NARROW)
    viewer.choose("°F")
    shows(viewer[".readings [data-variable=waves] b"], "ft")
    assert not viewer.overflows()


def test_a_variable_s_tab_has_its_fan_chance_scores_and_map_in_units_that_suit(visit, farm):
    viewer = visit(f"{farm.address}/?place=Alpha&variable=power&lead=6&threshold=5&units=MW")
    asked = {"place": "Alpha", "lead": 6}
    (step,) = farm.read("/v1/forecast", variable="power", thresholds=5, **asked)["steps"]
    blend, *_ = farm.read("/v1/scores", variable="power", **asked)["scores"]
    shows(viewer[".where .eyebrow"], "Power, 1 h mean")
    shows(viewer[".what .figure"], f"{written(step['quantiles']['0.5'])} MW")
    expect(viewer["#forecast .grid + text"]).to_have_text(["0", "5", "10", "15", "20"])
    shows(viewer["#chance .figure"], f"{written(100 * step['exceedance'][0], 0)}%")
    shows(viewer[".crps .blend"], written(blend["crps"], 2))
    shows(viewer["#map h3"], "Median of the blend, in MW")
    expect(viewer["#units"]).to_be_hidden()

    viewer["#tabs"].get_by_role("link", name="Waves").click()
    expect(viewer["#units span"]).to_have_text(["m", "ft"])
    viewer["#threshold"].fill("3.048")
    viewer.arrives_at(threshold="3.048")
    viewer.choose("ft")
    viewer.arrives_at(units="ft", threshold="10")
    viewer.page.set_viewport_size(NARROW)
    viewer["#tabs"].get_by_role("link", name="Swell").click()
    shows(viewer["#chance h2"], "Chance within 45° of")
    assert not viewer.overflows()


@pytest.mark.long
def test_a_product_of_one_declared_variable_has_a_first_page_too(visit, tmp_path):
    with api(deploy_farm(tmp_path, {"power": POWER})) as service:
        viewer = visit(f"{service.address}/?place=Bravo", device={"viewport": NARROW})
        now = service.read("/v1/weather?place=Bravo")["now"]
        shows(viewer[".present"], f"{written(now['power']['value'])} MWPower")
        expect(viewer[".days thead th"]).to_have_text(["Day", "Powermean"])
        expect(viewer[".readings a"]).to_have_text(["Power, 1 h mean"])
        expect(viewer["#tabs a"]).to_have_text(["Weather", "Power"])
        expect(viewer["#units"]).to_be_hidden()
        assert not viewer.overflows()
        assert service.read("/v1/chance?place=Bravo&above=20")["probability"] == 0
        assert service.read("/v1/chance?place=Bravo&below=20&of=all")["probability"] < 0.5
        viewer.page.goto("about:blank")
