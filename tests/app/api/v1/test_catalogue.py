"""What the service holds, and its tables as CSV."""

import numpy as np
import pytest

from app.api.edr.geometry import covers
from tests.app.api.worlds import FORMULA, HALF, MARKUP


def test_a_product_describes_its_domain_its_newest_run_and_its_feeds(india):
    (product,) = india.read("/v1/products")["products"]
    assert product["domain"] == {"layout": "grid", "bbox": [68, 6, 98, 38], "shape": [17, 16], "has_elevation": True}
    assert (product["simulated"], product["units"]) == (True, ["K", "degC", "degF"])
    assert product["latest_run"] == india.read("/v1/runs")["runs"][0]
    *experts, truth = product["sources"]
    assert {(feed["status"], feed["newest"]) for feed in experts} == {("stale", "2024-01-08T00:00:00Z")}
    assert experts[0]["age_hours"] - truth["age_hours"] == pytest.approx(72, abs=0.11)


def test_runs_are_paged_from_the_newest(india):
    answer = india.read("/v1/runs?limit=2&from=2024-01-02&to=2024-01-05")
    assert [run["init_time"][:10] for run in answer["runs"]] == ["2024-01-05", "2024-01-04"]
    assert answer["earlier_runs"]
    assert not india.read("/v1/runs?limit=8")["earlier_runs"]


def test_places_are_searched_whatever_their_case_and_accents(india, rockies):
    def names(client, text):
        return [place["name"] for place in client.read("/v1/places", q=text)["places"]]

    assert names(india, "L") == ["Lucknow", "Delhi", "Kolkata", "Bangalore"]
    assert names(rockies, "sao tome") == [HALF]
    assert names(rockies, "%") == []
    assert rockies.read("/v1/forecast", place=HALF.upper())["location"]["name"] == HALF


@pytest.mark.long
def test_coastlines_put_delhi_on_land_and_the_arabian_sea_at_sea(india):
    rings = [np.array(ring) for ring in india.read("/v1/coastlines")["rings"]]
    assert covers([rings], np.array([77.2, 65.0]), np.array([28.6, 15.0])).tolist() == [True, False]


def test_a_forecast_as_csv_has_a_row_for_each_step(india):
    path = "/v1/cdf?place=Delhi&thresholds=-5,12.5&units=degC&timezone=Asia/Kolkata"
    for row, step in zip(india.table(path), india.read(path)["steps"], strict=True):
        assert (row["name"], row["units"], row["simulated"]) == ("Delhi", "degC", "true")
        assert row["valid_time"] == step["valid_time"]
        assert float(row["quantiles_0.9"]) == step["quantiles"]["0.9"]
        assert [float(row["exceedance_-5"]), float(row["exceedance_12.5"])] == step["exceedance"]
        assert {name: float(row[f"weights_{name}"]) for name in step["weights"]} == step["weights"]


@pytest.mark.parametrize(
    ("path", "table", "column"),
    [
        ("/v1/scores", "scores", "crps"),
        ("/v1/weights?place=Delhi", "runs", "init_time"),
        ("/v1/runs", "runs", "init_time"),
        ("/v1/places", "places", "latitude"),
        ("/v1/products", "products", "name"),
    ],
)
def test_every_table_comes_as_csv(india, path, table, column):
    assert [row[column] for row in india.table(path)] == [str(each[column]) for each in india.read(path)[table]] != []


def test_an_empty_table_keeps_its_header(india):
    assert india.get("/v1/scores?from=2030-01-01&format=csv").text == "place,method,lead_hours,cases,crps\r\n"


@pytest.mark.parametrize("path", ["/v1/places", "/v1/scores", "/v1/field"])
def test_station_names_stay_text_in_csv(rockies, path):
    cells = {cell for row in rockies.table(path) for cell in row.values()}
    assert {f"'{FORMULA}", MARKUP, HALF} <= cells
    assert FORMULA not in cells
    assert "-105.0" in cells or path == "/v1/scores"
