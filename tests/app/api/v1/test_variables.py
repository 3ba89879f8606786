"""A product of several variables, with an expert that stands in, and refreshes."""

import re

import numpy as np
import pytest
import xarray as xr
from covjson_pydantic.coverage import Coverage

from app.api.operations import metrics
from tests.app.api.serving import api, scrape, strict_json
from tests.workers.engine.weather import Bench, invent

PORT, POSITION = "/v1/forecast?place=Port", "/edr/collections/india-t2m/position?coords=POINT(70+20)"
FIRST_POSITION = POSITION.replace("/position", "/instances/2024-01-01T00:00:00Z/position")


def medians(answer):
    return [step["quantiles"]["0.5"] for step in answer["steps"]]


def test_the_catalogue_lists_the_variables_and_keeps_the_first_in_its_old_place(coast):
    (product,) = coast.read("/v1/products")["products"]
    listed = {each["name"]: (each["units"], each["calibrated"]) for each in product["variables"]}
    assert listed == {
        "temperature": ("K", True),
        "dew_point": ("K", True),
        "wind_direction": ("degree", True),
        "cloud_cover": ("%", False),
    }
    assert (product["variable"]["standard_name"], product["units"]) == ("air_temperature", ["K", "degC", "degF"])


@pytest.mark.parametrize("path", [PORT, "/v1/field", "/v1/scores", "/v1/weights?place=Port", "/v1/runs"])
def test_each_route_takes_a_variable_and_defaults_to_the_first(coast, path):
    assert coast.read(path) == coast.read(path, variable="temperature") == coast.read(path, variable="air_temperature")
    assert coast.read(path, variable="dew_point")["variable"] == "dew_point"
    assert "Did you mean 'dew_point'" in coast.refusal(404, path, variable="dewpoint")


def test_a_variable_is_served_with_its_own_values_and_units(coast):
    assert medians(coast.read(PORT, variable="dew_point", units="degC")) == pytest.approx([-8.15] * 6, abs=0.05)
    assert np.ravel(coast.read("/v1/field?variable=cloud_cover&units=okta")["values"]) == pytest.approx(4, abs=0.05)
    batch = strict_json(coast.post("/v1/forecast", json={"points": [{"place": "Port"}], "variable": "cloud_cover"}))
    assert medians(batch["points"][0]) == pytest.approx([50] * 6, abs=0.5)
    assert coast.table(PORT, variable="dew_point")[0]["variable"] == "dew_point"
    assert "Cannot convert" in coast.refusal(422, PORT, variable="cloud_cover", units="degC")
    crps = [coast.read("/v1/scores", variable=name)["scores"][0]["crps"] for name in ("temperature", "dew_point")]
    assert crps[0] != crps[1]


def test_an_answer_says_whether_any_truth_had_been_learned(coast):
    assert coast.read(PORT)["calibrated"]
    assert not coast.read(PORT, init="2024-01-01")["calibrated"]
    assert not coast.read("/v1/field", variable="cloud_cover")["calibrated"]
    assert coast.read("/v1/scores", variable="cloud_cover")["scores"] == []


@pytest.mark.long
def test_an_expert_that_stands_in_has_its_own_init_time(tmp_path):
    site = Bench.of(tmp_path, invent(2), max_age="1d")
    site.give_run(0)
    site.give_run(1, ["sharp", "warm"])
    with api(site) as client:
        answer, (run, _) = client.read("/v1/forecast?lat=20&lon=70"), client.read("/v1/runs")["runs"]
    new, old = "2024-01-02T00:00:00Z", "2024-01-01T00:00:00Z"
    assert answer["expert_init_times"] == run["expert_init_times"] == {"sharp": new, "warm": new, "single": old}
    assert [step["missing"] for step in answer["steps"]] == [[], ["single"]]


def test_a_variable_that_the_newest_run_lacks_comes_from_its_own_newest(coast):
    assert coast.read(PORT, variable="cloud_cover")["init_time"] == "2024-01-01T00:00:00Z"
    assert "that has cloud_cover" in coast.refusal(404, PORT, variable="cloud_cover", init="2024-01-03")
    assert "cloud_area_fraction_p50" not in coast.read(POSITION)["ranges"]
    named = coast.read(POSITION, **{"parameter-name": "cloud_area_fraction_p50"})
    assert named["ranges"]["cloud_area_fraction_p50"]["values"] == [None] * 6


def test_a_climb_leaves_other_variables_alone_until_the_air_is_saturated(coast):
    for name in ("wind_direction", "dew_point"):
        assert coast.read(PORT, variable=name, elevation=100) == coast.read(PORT, variable=name)
    air, dew = (medians(coast.read(PORT, variable=name, elevation=9000)) for name in ("temperature", "dew_point"))
    assert max(air) < 260
    assert dew == pytest.approx(air, abs=1e-3)


def test_edr_has_each_variables_parameters(coast):
    answer = coast.read(FIRST_POSITION, units="degC,okta")
    Coverage.model_validate(answer)
    described = coast.read("/edr/collections/india-t2m/instances/2024-01-01T00:00:00Z")["parameter_names"]
    assert len(answer["ranges"]) == len(described) == 40
    for name, stem, units in (
        ("dew_point", "dew_point_temperature", "degC"),
        ("cloud_cover", "cloud_area_fraction", "okta"),
    ):
        served = coast.read(PORT, variable=name, units=units, init="2024-01-01")
        assert answer["ranges"][f"{stem}_p50"]["values"] == medians(served)
    assert coast.read(POSITION, **{"parameter-name": "dew_point"})["adaweather:calibrated"] == {"dew_point": True}
    assert "No variable converts to 'mm'" in coast.refusal(422, POSITION, units="mm")


def test_an_export_has_every_variable_or_the_one_named(coast, coast_site, tmp_path):
    coast_site.run("export", tmp_path / "all.nc", "--init", "2024-01-01", "--units", "degC", "--quantiles", "0.5")
    coast_site.run("export", tmp_path / "one.nc", "--variable", "wind_direction", "--quantiles", "0.5")
    every, one = (xr.load_dataset(tmp_path / name, decode_timedelta=False) for name in ("all.nc", "one.nc"))
    for name, units in (("dew_point", "degC"), ("wind_direction", "degree"), ("cloud_cover", "%")):
        values, served = every[f"{name}_forecast"], coast.read(PORT, variable=name, units=units, init="2024-01-01")
        np.testing.assert_array_equal(values[:, 0, 0, 0], np.float32(medians(served)))
        assert (values.units, values.calibrated) == (units, "false")
    assert (one.forecast.standard_name, one.forecast.calibrated) == ("wind_from_direction", "true")


def test_scores_in_the_metrics_name_their_variable_only_where_there_are_several(coast, india):
    row = coast.read("/v1/scores?area=domain&variable=dew_point")["scores"][0]
    value = scrape(coast)("rolling_crps", variable="dew_point", kind="blend", lead_hours="1")
    assert value == pytest.approx(row["crps"])
    assert "variable=" not in india.get("/metrics").text


def test_the_metrics_of_several_variables_leave_out_leads(coast, monkeypatch):
    monkeypatch.setattr(metrics, "_LEADS_SHOWN", 2)
    assert set(re.findall(r'lead_hours="(\d+)"', coast.get("/metrics").text)) == {"1", "3", "6"}


def test_a_refresh_is_marked_keeps_the_past_and_is_scored_apart(tmp_path):
    site = Bench.of(tmp_path, invent(1, leads=(1, 2, 3, 4)), refresh=True, places={"Port": [20, 70]})
    site.give_run(0)
    for hours in ([0, 1], [2]):
        site.give_truth(site.archive.observation.isel(time=hours))
    with api(site) as client:
        newest = client.read(PORT)
        runs = client.read("/v1/runs")["runs"]
        issued = client.read(PORT, revision=newest["revision"] - 2)
        scores = {
            (refreshes, area): [
                (row["lead_hours"], row["cases"])
                for row in client.read("/v1/scores", refreshes=refreshes, area=area)["scores"]
                if row["kind"] == "blend"
            ]
            for refreshes in (False, True)
            for area in ("cell", "domain")
        }
        assert "Name a place" in client.refusal(422, "/v1/scores?lat=20.5&lon=70.5&refreshes=true")
    assert (issued["refreshed"], newest["refreshed"], runs[0]["refreshed"]) == (False, True, True)
    assert newest["steps"][:2] == issued["steps"][:2]
    assert [step["lead_hours"] for step in newest["steps"]] == [1, 2, 3, 4]
    assert scores[False, "cell"] == [(1, 1), (2, 1), (3, 1)]
    assert (scores[True, "cell"], scores[True, "domain"]) == ([(1, 1)], [(1, 12)])
