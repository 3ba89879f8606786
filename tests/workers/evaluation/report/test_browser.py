import csv

import pytest

from tests.browser import chromium
from tests.workers.engine.weather import invent
from tests.workers.evaluation.trials import invent_site, save, save_site, station_table
from workers.evaluation import Options, backtest
from workers.evaluation.report import write_report
from workers.product import Product
from workers.sources.describe.archive import archive_product

TITLE = "</title></script><img src=x onerror=alert(1)> {{ 7 * 7 }}"
CITY, STATION = "=1+1 <b>Town</b>", "<a href='//example.invalid'>Hill</a></script>"
FIGURES = [
    "Ranking over all leads",
    "CRPS by lead",
    "Gain over the best raw expert",
    "Best raw expert",
    "Best method",
    "Cities, at the nearest cell",
    "Cities, over a patch",
    "CRPS over time",
    "30-day variance",
    "Cold, normal and hot",
    "PIT histogram",
    "Interval coverage",
    "Reliability",
    "Brier score",
    "Weights over time",
    "Against the best expert",
    "Against each run's best expert",
    "Against hindsight, by cell",
    "Against hindsight, one mixture",
    "Leaving one expert out",
    "Leaving a pair out",
    "Sensitivity to M",
]


def full_backtest(folder):
    archive = invent(9, shape=(2, 2)).assign_coords(latitude=[78.0, 78.25], longitude=[15.0, 15.25])
    product = archive_product(save(archive.assign_attrs(title=TITLE, simulated="true"), folder))
    product = Product(product.name, product.settings.model_copy(update={"places": {CITY: (78, 15)}}), product.domain)
    stations = station_table(archive, folder / "observed.csv", [(0, 0), (1, 1)])
    stations.write_text(stations.read_text().replace("S0", STATION))
    return backtest(
        product, Options(["vtmos", "hindsight"], leave_out=True, sensitivity=True, stations=stations), folder
    )


@pytest.mark.long
def test_every_figure_is_drawn_offline_and_names_stay_text(tmp_path):
    report, faults, requests = tmp_path / "report.html", [], []
    write_report(full_backtest(tmp_path), report)
    with chromium() as browser:
        page = browser.new_page(offline=True)
        page.set_default_timeout(240_000)
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda fault: faults.append(str(fault)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-drawn]", state="attached")

        headings = page.locator("h3").all_inner_texts()
        assert [name for name in FIGURES if not any(each.startswith(name) for each in headings)] == []
        assert page.locator(".plot:has(.trace, .hm)").count() == page.locator(".plot").count()
        assert page.locator("#regret .legendtext", has_text="ln t envelope").count() == 2
        assert "Simulated" in page.get_by_role("note").inner_text()

        histogram = page.locator("figure", has_text="PIT histogram")
        before = histogram.locator(".barlayer").inner_html()
        histogram.locator("select").select_option("warm")
        assert histogram.locator(".barlayer").inner_html() != before

        assert page.title().startswith(TITLE)
        assert page.locator("#places td.name").first.inner_text().strip() == CITY
        page.locator("#stations .plot").last.evaluate(
            "plot => Plotly.Fx.hover(plot, [{curveNumber: 1, pointNumber: 0}])"
        )
        assert STATION in page.locator("#stations .hovertext").text_content()
        assert page.locator("body img, td b, .plot a").count() == 0
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    with (tmp_path / "places.csv").open(encoding="utf-8") as file:
        assert {(row["place"], row["simulated"]) for row in csv.DictReader(file)} == {(f"'{CITY}", "True")}


@pytest.mark.long
def test_several_variables_are_shown_side_by_side_and_then_one_at_a_time(tmp_path):
    site = {name: each.isel(station=[0]) for name, each in invent_site(9, range(1, 169), every="24h").items()}
    write_report(backtest(save_site(site, tmp_path), Options(["vtmos"])), tmp_path / "report.html")
    with chromium() as browser:
        page, faults = browser.new_page(offline=True), []
        page.set_default_timeout(240_000)
        page.on("pageerror", lambda fault: faults.append(str(fault)))
        page.goto(f"{(tmp_path / 'report.html').as_uri()}#wind_direction-ranking")
        page.wait_for_selector("body[data-drawn]", state="attached")

        assert "no truth for cloud cover" in page.locator(".lede").inner_text()
        assert page.locator("#overview tbody tr").count() == 4
        shown = page.locator("article:visible")
        assert shown.locator(".plot:has(.trace)").count() == shown.locator(".plot").count() > 5
        leads = shown.locator("figure", has_text="CRPS by method and lead (°)").locator("th").all_inner_texts()
        assert leads[1:] == [f"{hours} h" for hours in (1, *range(24, 169, 24))]
        page.get_by_role("link", name="Cloud cover").click()
        page.get_by_text("Cloud cover has no truth").wait_for()
        assert shown.count() == 1
    assert faults == []
