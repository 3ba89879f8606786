import numpy as np
import pytest
import xarray as xr

from adaweather.store.forecast_arrays import read_quantiles
from tests.app.api.serving import api
from tests.app.api.worlds import HALF, SILENT, signature

DELHI = "/v1/forecast?place=Delhi"


def medians(answer):
    return np.array([step["quantiles"]["0.5"] for step in answer["steps"]])


def test_a_forecast_names_its_run_its_models_and_their_weights(india):
    answer = india.read("/v1/forecast?place=dELHi&quantiles=0.1,0.5,0.9")
    frame = {"product": "india-t2m", "method": "adaptive", "units": "K", "simulated": True, "revision": 1}
    assert answer.items() >= (frame | {"init_time": "2024-01-08T00:00:00Z"}).items()
    assert answer["location"].items() >= {"name": "Delhi", "latitude": 28, "longitude": 78}.items()
    assert answer["location"]["distance_km"] == pytest.approx(102.9, abs=0.1)
    assert [step["lead_hours"] for step in answer["steps"]] == [12, 24, 36, 48, 60, 72]
    assert [step["rounds_learned"] for step in answer["steps"]] == [7, 7, 6, 6, 5, 5]
    first = answer["steps"][0]
    assert first["valid_time"] == "2024-01-08T12:00:00Z"
    assert first["quantiles"]["0.1"] < first["mean"] < first["quantiles"]["0.9"]
    assert sum(first["weights"].values()) == pytest.approx(1, abs=1e-6)
    assert min(first["weights"].values()) > 0
    assert sorted(first["members"].values()) == [6, 8, 8, 10, 12]
    assert (first["missing"], first["trained"]) == ([], True)


def test_the_first_run_says_that_its_weights_are_untrained(india):
    steps = india.read(DELHI, init="2024-01-01")["steps"]
    assert {(step["trained"], step["rounds_learned"]) for step in steps} == {(False, 0)}


def test_an_absent_expert_gets_no_credit_and_is_reported(rockies):
    for step in rockies.read("/v1/forecast", place=HALF)["steps"]:
        assert step["weights"].keys() == step["members"].keys() == {"sharp", "single"}
        assert sum(step["weights"].values()) == pytest.approx(1, abs=1e-6)
        assert step["missing"] == ["warm"]


def test_a_cell_without_forecasts_is_null(rockies):
    step = rockies.read("/v1/cdf", place=SILENT, thresholds=280, between="270,290")["steps"][0]
    assert (step["mean"], step["quantiles"]["0.5"], step["probability_between"]) == (None, None, None)
    assert (step["cdf"], step["exceedance"], step["weights"]) == ([None], [None], {})


def test_the_quantiles_are_those_that_were_stored(rockies, rockies_site):
    address, arrays = rockies_site.revisions()[-1].address, rockies_site.store.arrays
    levels = arrays.group(address.segments[0].path).attributes["levels"]
    served = rockies.read("/v1/forecast", place="Denver", quantiles=",".join(map(str, levels)))
    row = read_quantiles(arrays, address)[0, [*rockies_site.archive.station.values].index("Denver")]
    np.testing.assert_array_equal(np.float32([*served["steps"][0]["quantiles"].values()]), row)
    assert served["steps"][0]["mean"] == pytest.approx(np.interp(np.linspace(0, 1, 10**5), levels, row).mean())


@pytest.mark.parametrize(("units", "scale", "offset"), [("degC", 1, -273.15), ("degF", 1.8, -459.67)])
def test_units_apply_to_results_and_thresholds_alike(india, units, scale, offset):
    kelvin = medians(india.read(DELHI))
    answer = india.read("/v1/cdf?place=Delhi", units=units, thresholds=kelvin[0] * scale + offset)
    assert answer["units"] == units
    np.testing.assert_allclose(medians(answer), kelvin * scale + offset, atol=1e-3)
    assert answer["steps"][0]["cdf"] == pytest.approx([0.5], abs=1e-4)


def test_thresholds_ranges_and_quantiles_agree_with_one_cdf(india):
    low, high = india.read(DELHI, units="degC", quantiles="0.1,0.9")["steps"][0]["quantiles"].values()
    answer = india.read("/v1/cdf?place=Delhi&units=degC", thresholds=f"-10,{low},{high},60", between=f"{low},{high}")
    assert answer["steps"][0]["cdf"] == pytest.approx([0, 0.1, 0.9, 1], abs=1e-4)
    for step in answer["steps"]:
        assert step["thresholds"] == [-10, low, high, 60]
        assert np.add(step["cdf"], step["exceedance"]) == pytest.approx(1)
        assert step["probability_between"] == pytest.approx(step["cdf"][2] - step["cdf"][1], abs=2e-6)


def test_many_thresholds_give_a_rising_cdf(india):
    cdf = india.read("/v1/cdf?place=Delhi", thresholds=list(range(260, 330)))["steps"][0]["cdf"]
    assert (cdf[0], cdf[-1], len(cdf)) == (0, 1, 70)
    assert cdf == sorted(cdf)


def test_a_climb_of_a_kilometre_cools_by_the_stated_lapse_rate(rockies):
    plain = rockies.read("/v1/forecast?place=Denver&units=degF")
    threshold = round(medians(plain)[0] + 0.3, 2)
    chance = rockies.read("/v1/cdf?place=Denver&units=degF", thresholds=threshold)["steps"][0]["cdf"][0]
    high = rockies.read("/v1/forecast?place=Denver&units=degF", elevation=2609, thresholds=threshold - 11.7)
    assert (plain["height_correction"], plain["location"]["elevation_m"]) == (None, 1609)
    expected = {"elevation_m": 2609, "cell_elevation_m": 1609, "lapse_rate_k_per_km": 6.5, "offset": -11.7}
    assert high["height_correction"] == expected
    np.testing.assert_allclose(medians(high), medians(plain) - 11.7, atol=1e-3)
    assert 0.5 < chance < 1
    assert high["steps"][0]["cdf"] == pytest.approx([chance], abs=1e-3)
    assert "height of this cell is not known" in rockies.refusal(422, "/v1/forecast", place=HALF, elevation=100)


@pytest.mark.parametrize(
    ("asked", "cell"),
    [
        ((51, 0), (51, 0)),
        ((51, -1), (51, 0)),
        ((51, 359), (51, 0)),
        ((-33, 179.9), (-33, -180)),
        ((-33, 180), (-33, -180)),
        ((-33, -180), (-33, -180)),
        ((90, 285), (90, -75)),
        ((-90, -75), (-90, -75)),
    ],
)
def test_a_point_gets_its_own_cell_all_round_the_globe(globe, asked, cell):
    answer = globe.read("/v1/forecast", lat=asked[0], lon=asked[1])
    assert (answer["location"]["latitude"], answer["location"]["longitude"]) == cell
    assert medians(answer) == pytest.approx(signature(*cell), abs=1e-3)
    assert answer["location"]["distance_km"] == 0 or asked != cell


def test_a_clock_change_gives_two_offsets(rockies):
    answer = rockies.read("/v1/forecast?place=Denver&timezone=america/denver")
    assert answer["init_time"] == "2026-03-06T17:00:00-07:00"
    times = [step["valid_time"] for step in answer["steps"]]
    assert times == ["2026-03-07T17:00:00-07:00", "2026-03-08T18:00:00-06:00"]


@pytest.mark.parametrize("time", ["2024-01-09T00:00Z", "2024-01-09T05:30%2B05:30", "2024-01-09t05:30:00+05:30"])
def test_any_offset_selects_the_same_step(india, time):
    (step,) = india.read(f"{DELHI}&time={time}&timezone=+05:30")["steps"]
    assert (step["lead_hours"], step["valid_time"]) == (24, "2024-01-09T05:30:00+05:30")


def test_steps_are_chosen_by_lead_date_or_span(india):
    steps = india.read(DELHI)["steps"]
    assert india.read(DELHI, lead="72,24")["steps"] == [steps[1], steps[5]]
    assert india.read(DELHI, time="2024-01-09")["steps"] == steps[1:3]
    assert india.read(DELHI, time="2024-01-10T12:00Z/..")["steps"] == steps[4:]


def test_raw_experts_and_observations_come_beside_the_blend(india, india_site):
    answer = india.read(DELHI, init="2024-01-06", include="experts,observations", units="degC", lead=24)
    cell = xr.load_dataset(india_site.folder / "india.nc", decode_timedelta=False).sel(latitude=28, longitude=78)
    (step,) = answer["steps"]
    assert step["experts"].keys() == step["members"].keys()
    for name, expert in step["experts"].items():
        members = cell[f"forecast_{name}"].sel(init_time="2024-01-06", lead_time=24).to_numpy() - 273.15
        assert expert["mean"] == pytest.approx(members.mean(), abs=1e-3)
        assert [*expert["quantiles"].values()] == pytest.approx(np.quantile(members, [0.1, 0.5, 0.9]), abs=1e-3)
    truth = cell.observation.to_series() - 273.15
    assert step["observation"] == pytest.approx(truth["2024-01-07T00:00"], abs=1e-3)
    assert [each["value"] for each in answer["observations"]] == pytest.approx([*truth[:"2024-01-09T00:00"]], abs=1e-3)


@pytest.mark.long
def test_a_past_run_is_served_as_issued_after_learning_and_revision(started):
    started.give_run(0, ["warm"])
    with api(started) as client:
        issued = client.read("/v1/forecast?place=Diu")
    assert issued["steps"][0]["missing"] == ["single"]
    started.give_run(0, ["single"])
    started.give_truth(started.archive.observation.isel(time=[0]))
    started.give_run(1, ["sharp"])
    with api(started) as client:
        assert client.read("/v1/forecast?place=Diu")["steps"][0]["rounds_learned"] == 1
        assert client.read("/v1/forecast?place=Diu&init=2024-01-01", revision=issued["revision"]) == issued
        revised = client.read("/v1/forecast?place=Diu&init=2024-01-01")
    assert (revised["revision"], revised["steps"][0]["missing"]) == (issued["revision"] + 1, [])
