"""Scores and weights."""

import numpy as np
import pytest
import scoringrules
import xarray as xr

from tests.app.api.serving import api
from tests.app.api.worlds import HALF, SILENT
from tests.workers.engine.weather import Bench, invent


@pytest.fixture(scope="module")
def archive(india_site):
    return xr.load_dataset(india_site.folder / "india.nc", decode_timedelta=False)


def by_method(answer):
    return {row["method"]: row for row in answer["scores"]}


def heron_crps(archive, **cells):
    """By scoringrules, at a lead of 24 hours."""
    members = archive.forecast_sim_heron.sel(lead_time=24, **cells).transpose("init_time", ..., "member_sim_heron")
    truth = archive.observation.sel(time=members.init_time.to_numpy() + np.timedelta64(24, "h"), **cells)
    return scoringrules.crps_ensemble(truth.to_numpy().astype(float), members.to_numpy().astype(float), backend="numpy")


@pytest.mark.parametrize("span", [{}, {"from": "2024-01-03", "to": "2024-01-05"}])
@pytest.mark.parametrize(
    ("where", "cells"),
    [
        ("place=Delhi", {"latitude": 28, "longitude": 78}),
        ("place=Delhi&area=patch", {"latitude": slice(24, 32), "longitude": slice(74, 82)}),
        ("lat=10&lon=90", {"latitude": 10, "longitude": 90}),
        ("lat=6&lon=98&area=patch", {"latitude": slice(6, 10), "longitude": slice(94, 98)}),
        ("area=domain", {}),
    ],
)
def test_an_experts_score_is_that_of_an_independent_library(india, archive, where, cells, span):
    expected = heron_crps(archive, **cells)[slice(2, 5) if span else slice(None)]
    row = by_method(india.read(f"/v1/scores?lead=24&{where}", **span))["sim_heron"]
    assert (row["cases"], row["crps"]) == (expected.size, pytest.approx(expected.mean(), rel=1e-4))


def test_the_blends_score_and_coverage_are_those_of_what_was_served(india):
    levels = ",".join(f"{level:.3f}" for level in np.linspace(0.001, 0.999, 999))
    path = f"/v1/forecast?place=Pune&lead=48&include=observations&quantiles={levels}"
    steps = [india.read(path, init=f"2024-01-0{day}")["steps"][0] for day in range(1, 9)]
    truth = np.array([step["observation"] for step in steps])
    crps = scoringrules.crps_ensemble(truth, np.array([[*s["quantiles"].values()] for s in steps]), backend="numpy")
    inside = [step["quantiles"]["0.1"] <= step["observation"] <= step["quantiles"]["0.9"] for step in steps]
    row = by_method(india.read("/v1/scores?place=Pune&lead=48"))["adaptive"]
    assert (row["cases"], row["coverage_80"]) == (8, np.mean(inside))
    assert row["crps"] == pytest.approx(crps.mean(), rel=3e-3)


def test_members_0_1_2_against_1_score_by_both_named_estimators(tmp_path):
    archive = invent(1, leads=(24,)).isel(member_sharp=slice(3))
    archive.forecast_sharp[:] = 280 + np.arange(3)[:, None, None]
    archive.observation[:] = 281
    site = Bench.of(tmp_path, archive)
    site.run("replay")
    with api(site) as client:
        answer = client.read("/v1/scores")
    assert answer["area"] == "domain"
    assert "empirical-CDF" in answer["estimator"]["expert"]
    assert by_method(answer)["sharp"]["crps"] == pytest.approx(2 / 9, abs=1e-5)
    assert by_method(answer)["sharp"]["fair_crps"] == pytest.approx(0, abs=1e-5)


def test_every_city_is_scored_when_none_is_named(india):
    rows = india.read("/v1/scores")["scores"]
    assert len({row["place"] for row in rows}) == 10
    assert [row for row in rows if row["place"] == "Jaipur"] == india.read("/v1/scores?place=Jaipur")["scores"]


def test_only_cases_that_exist_are_scored(rockies):
    assert rockies.read("/v1/scores", place=SILENT)["scores"] == []
    assert by_method(rockies.read("/v1/scores", place=HALF)).keys() == {"vtmos", "sharp", "single"}
    pooled = by_method(rockies.read("/v1/scores?area=domain&lead=24"))
    assert (pooled["vtmos"]["cases"], pooled["warm"]["cases"]) == (16, 12)
    assert pooled["sharp"]["blend_crps"] == pytest.approx(pooled["vtmos"]["crps"])
    assert pooled["warm"]["blend_crps"] != pytest.approx(pooled["vtmos"]["crps"])


def test_a_score_is_a_difference_and_takes_no_offset(india):
    kelvin, celsius, fahrenheit = (
        india.read("/v1/scores?place=Delhi", units=units)["scores"][0]["crps"] for units in ("K", "degC", "degF")
    )
    assert (celsius, fahrenheit) == pytest.approx((kelvin, 1.8 * kelvin))


def test_weights_over_time_are_those_that_each_run_was_issued_with(india):
    answer = india.read("/v1/weights?place=Delhi&lead=24")
    assert [run["rounds_learned"] for run in answer["runs"]] == list(range(8))
    for run in answer["runs"]:
        issued = india.read("/v1/forecast?place=Delhi&lead=24", init=run["init_time"])
        assert run["weights"] == issued["steps"][0]["weights"]
    assert india.read("/v1/weights?place=Pune&lead=24")["runs"] != answer["runs"]


def test_weights_can_be_paged_back(india):
    whole = india.read("/v1/weights?place=Delhi")
    page = india.read("/v1/weights?place=Delhi&limit=3&to=2024-01-06")
    assert (whole["earlier_runs"], page["earlier_runs"]) == (False, True)
    assert page["runs"] == whole["runs"][3:6]
