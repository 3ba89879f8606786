"""Both pages in a second browser. The other tests use Chromium."""

from tests.app.dashboard.visit import Visit, shows, written
from tests.browser import firefox

# Debian's Firefox has no command to emulate these.
AS_IT_IS = dict.fromkeys(("color_scheme", "reduced_motion", "forced_colors", "contrast"), "null")


def test_the_weather_and_the_details_work_in_firefox(service):
    with firefox() as browser:
        viewer = Visit(browser.new_context(viewport={"width": 500, "height": 800}, **AS_IT_IS), service.address)
        viewer.page.goto(f"{service.address}/?product=week&units=metric")
        shows(viewer[".verdict"], "the best single model")
        viewer["#hour"].press("End")
        last = service.read("/v1/weather", product="week", place="Delhi")["hourly"][-1]
        shows(viewer[".readings [data-variable=humidity] b"], f"{last['humidity']['value']:.0f}%")
        assert viewer[".scroller"].evaluate("scroller => scroller.scrollLeft") > 0
        assert not viewer.overflows()

        viewer["#product"].select_option("india")
        shows(viewer["#meteogram h2"], "Step by step")
        viewer["#tabs"].get_by_role("link", name="Temperature").click()
        step = service.read("/v1/forecast", place="Delhi", units="degC")["steps"][0]
        shows(viewer[".what .figure"], written(step["quantiles"]["0.5"]))
        viewer.settle()
        assert viewer.colour_on_map(**viewer.middle_of_map()) in viewer[".colour-bar i"].evaluate_all(
            "classes => classes.map(each => getComputedStyle(each).backgroundColor)"
        )
        assert viewer.faults == []
