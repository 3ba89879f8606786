"""Finding a place: by name, on the map, by keyboard and by touch."""

import pytest
from playwright.sync_api import expect

from tests.app.dashboard.products import LONG, MARKUP, STATIONS
from tests.app.dashboard.visit import shows, written
from tests.waiting import wait_for

pytestmark = pytest.mark.long

PHONE = {"viewport": {"width": 340, "height": 700}, "is_mobile": True, "has_touch": True}
LEGEND = """bar => [...bar.children].map(each => [getComputedStyle(each).backgroundColor, each.textContent])"""


def test_search_takes_names_and_positions(visit):
    viewer = visit(refusals=True)
    viewer["#search"].fill("bad")
    expect(viewer["#matches [role=option] span"]).to_have_text(["Hyderabad", "Ahmedabad"])
    viewer["#matches [role=option]"].last.click()
    shows(viewer["h1"], "Ahmedabad")

    viewer.search("Atlantis")
    shows(viewer["#matches"], "No place has that name")
    viewer.search("22°N 80 e")
    shows(viewer["h1"], "22.00° N, 80.00° E")

    viewer.search("23.5S, 46.6W")
    shows(viewer["#forecast"], "-23.5, -46.6 is outside the grid")
    viewer.page.get_by_role("button", name="Show the default place").click()
    shows(viewer["h1"], "Delhi")


def test_the_map_tells_and_picks_the_cell_under_the_pointer_across_180(visit, service):
    viewer = visit(product="bering")
    middle = viewer.middle_of_map()
    east = middle | {"x": middle["x"] * 1.45}
    (step,) = service.read("/v1/forecast", product="bering", lat=64, lon=-178, lead=24, units="degC")["steps"]

    viewer["canvas"].hover(position=east)
    shows(viewer["#tooltip"], f"64.00° N, 178.00° W{written(step['quantiles']['0.5'])} °C")
    viewer["canvas"].click(position=east)
    viewer.arrives_at(lat="64", lon="-178")
    shows(viewer[".what .figure"], written(step["quantiles"]["0.5"]))

    viewer["#zoom-in"].click()
    viewer["canvas"].hover(position=middle)
    shows(viewer["#tooltip"], "178.00° W")
    left, right = (middle | {"x": x} for x in (5, 2 * middle["x"] - 5))
    viewer["canvas"].drag_to(viewer["canvas"], source_position=left, target_position=right)
    viewer["canvas"].hover(position=middle)
    shows(viewer["#tooltip"], "178.00° E")
    assert viewer.choices["lon"] == "-178"


def test_every_layer_is_drawn_in_the_colours_of_its_legend(visit, service):
    viewer = visit(product="rockies", place="Denver", lead=24)
    # São Tomé is in the south-west corner of a box of 3° by 2.5°, at a latitude whose cosine is 0.7744.
    box, middle = viewer["canvas"].bounding_box(), viewer.middle_of_map()
    scale = min(box["width"] / (3 * 0.7744), box["height"] / 2.5) / 1.06
    corner = {"x": middle["x"] - 1.5 * 0.7744 * scale, "y": middle["y"] + 1.25 * scale}
    asked = {"product": "rockies", "lead": 24, "units": "degC"}

    for label, kind in (("Median", "quantile"), ("Spread", "spread"), ("Chance", "probability"), ("Skill", "skill")):
        viewer.choose(label)
        viewer.arrives_at(**{} if label == "Median" else {"layer": label.lower()})
        threshold = {"threshold": viewer.choices["threshold"]} if label == "Chance" else {}
        field = service.read("/v1/field", kind=kind, **asked, **threshold)
        value = field["values"][3] * (100 if field["units"] == "1" else 1)
        classes = viewer[".colour-bar"].evaluate(LEGEND)
        drawn = [colour for colour, _ in classes].index(viewer.colour_on_map(**corner))
        for index, (_, top) in enumerate(classes):
            if top:
                assert (value < float(top.rstrip("%").replace("\N{MINUS SIGN}", "-"))) == (drawn <= index), label

    viewer.choose("Leader")
    viewer.arrives_at(layer="leader")
    field = service.read("/v1/field", kind="leader", **asked)
    entry = viewer["#map .legend span"].filter(has_text=field["categories"][int(field["values"][3])])
    expect(entry.locator("i")).to_have_css("background-color", viewer.colour_on_map(**corner))


def test_the_map_has_land_and_sea_in_light_and_dark(visit):
    viewer = visit(device={"color_scheme": "dark"})
    shows(viewer["footer"], "Coastlines: NOAA GLOBE")
    middle = viewer.middle_of_map()
    # Beside the grid, whose cells would hide them.
    land, sea = {"x": 2 * middle["x"] - 3, "y": 30}, {"x": 3, "y": 2 * middle["y"] - 30}
    assert viewer.colour_on_map(**land) == "rgb(36, 45, 61)"
    assert viewer.colour_on_map(**sea) == "rgb(0, 0, 0)"

    viewer["#theme"].click()
    assert viewer.colour_on_map(**land) == "rgb(241, 240, 234)"
    viewer.page.reload()
    expect(viewer["html"]).to_have_attribute("data-theme", "light")


def test_the_keyboard_reaches_everything(visit):
    viewer = visit()
    keyboard = viewer.page.keyboard
    keyboard.press("/")
    keyboard.type("bad")
    keyboard.press("ArrowDown")
    keyboard.press("Enter")
    viewer.arrives_at(place="Ahmedabad")

    def tab_to(selector):
        for _ in range(40):
            keyboard.press("Tab")
            if viewer[f"{selector}:focus"].count():
                return
        raise AssertionError(f"Tab never reaches {selector}")

    for selector, keys, outcome in (
        ("#units input", ["ArrowRight"], {"units": "degF"}),
        ("#earlier", ["Enter"], {"init": "2024-01-04T00:00:00Z"}),
        ("#layers input", ["ArrowRight"], {"layer": "spread"}),
        ("canvas", ["ArrowRight", "ArrowRight", "ArrowUp"], {"lat": "26", "lon": "80"}),
        ("#lead", ["ArrowRight", "ArrowRight"], {"lead": "36"}),
        ("#threshold", ["7", "7"], {"threshold": "77"}),
        (".leads button", ["Space"], {"lead": "12"}),
        ("#league button", ["Enter"], {"place": "Delhi"}),
    ):
        tab_to(selector)
        for key in keys:
            keyboard.press(key)
        viewer.arrives_at(**outcome)
        assert viewer[f"{selector}:focus"].count() == 1, f"{selector} lost the focus"


def test_a_slow_answer_does_not_undo_a_step_on_the_map(visit):
    viewer, held = visit(lat=22, lon=72), []

    def asked_for(lon):
        return [route for route in viewer.heard(held) if f"lon={lon}" in route.request.url]

    viewer.page.route("**/v1/forecast?*include=*", lambda route: held.append(route))  # noqa: PLW0108 - no builtin will do
    viewer["canvas"].press("ArrowRight")
    (first,) = wait_for(lambda: asked_for(76))
    viewer["canvas"].press("ArrowRight")
    first.continue_()
    wait_for(lambda: asked_for(80))
    viewer["canvas"].press("ArrowUp")
    viewer.page.wait_for_url(lambda url: "lat=26" in url)
    assert viewer.choices["lon"] == "80"


def test_station_names_stay_text(visit):
    viewer = visit(product="rockies")
    assert viewer["h1"].inner_text() in STATIONS.keys() - {"Silent"}

    viewer["#search"].fill("<img")
    expect(viewer["#matches [role=option] span"]).to_have_text([MARKUP])
    viewer["#search"].press("Enter")
    viewer.arrives_at(place=MARKUP)
    assert viewer["h1"].inner_text() == viewer["#league [aria-current] th"].text_content() == MARKUP
    assert viewer.page.title().startswith(MARKUP)
    assert viewer["img"].count() == 1

    viewer["canvas"].press("ArrowDown")
    viewer.arrives_at(place="São Tomé #1 & 2?")
    viewer.page.reload()
    shows(viewer["h1"], "São Tomé #1 & 2?")
    viewer.search("silent")
    shows(viewer["#forecast"], "No expert covers this place")


def test_a_phone_needs_no_sideways_scrolling_and_takes_taps(visit):
    viewer = visit(product="rockies", place=LONG, device=PHONE)
    viewer["summary"].tap()
    assert not viewer.overflows()

    viewer["#product"].select_option("india")
    shows(viewer["h1"], "Delhi")
    viewer["canvas"].tap(position=viewer.middle_of_map() | {"y": 20})
    viewer.arrives_at(lat="38")
    assert not viewer.overflows()
    expect(viewer["#simulated"]).to_be_in_viewport()
    expect(viewer["#tooltip"]).to_be_hidden()
