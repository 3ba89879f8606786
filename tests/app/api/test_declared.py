"""Quantities that a user has declared, through every route."""

import json

import netCDF4
import numpy as np
import pytest
import xarray as xr
from covjson_pydantic.coverage import Coverage
from edr_pydantic.collections import Collection

from adaweather.errors import NotFoundError
from adaweather.netcdf import NETCDF_LOCK
from adaweather.variable import Variable
from app.api.reading.naming import cf_aliases, variables_for_unit
from tests.app.api.serving import api, detail, scrape, strict_json
from tests.app.api.worlds import HARBOUR, POWER_TITLE, TARGETS
from tests.services import PRODUCT
from tests.workers.engine.weather import Bench, invent

PORT = "/v1/forecast?place=Port&lead=1"
NORTH_EAST = "/v1/forecast?lat=20.25&lon=70.25&lead=1"
COLLECTION = f"/edr/collections/{PRODUCT}"
POSITION = f"{COLLECTION}/position?coords=POINT(70+20)"
ENDS = "0.001,0.999"
FORECAST = [name for name in HARBOUR if name not in TARGETS]


def step(client, path, **parameters):
    return client.read(path, **parameters)["steps"][0]


def median(client, path=PORT, **parameters):
    return step(client, path, **parameters)["quantiles"]["0.5"]


def test_the_catalogue_gives_each_declaration(harbour):
    (product,) = harbour.read("/v1/products")["products"]
    listed = {variable["name"]: variable for variable in product["variables"]}
    assert list(listed) == list(HARBOUR)
    power = {"standard_name": None, "title": POWER_TITLE, "minimum": 0, "maximum": 20, "height": None}
    assert listed["power"].items() >= power.items()
    assert listed["power"]["conversions"]["kW"] == {"scale": 1000, "offset": 0}
    assert listed["shed"]["conversions"]["degF"] == pytest.approx({"scale": 1.8, "offset": 32})
    assert (listed["waves"]["family"], listed["waves"]["shown_in"]) == ("magnitude", {"metric": "m", "us": "ft"})
    assert (listed["wind_speed_100m"]["height"], listed["wind_speed_100m"]["daily"]) == (100, ["maximum"])
    assert listed["price"]["latest_init_time"] is None
    assert harbour.table("/v1/products")[0]["variable_standard_name"] == ""


def test_a_name_wins_over_a_shared_cf_name(harbour):
    assert median(harbour, variable="wind_speed") == pytest.approx(6, abs=1)
    assert median(harbour, variable="wind_speed_100m") == pytest.approx(12, abs=1)
    assert harbour.read(PORT, variable="air_temperature")["variable"] == "temperature"
    assert harbour.read(PORT, variable="sea_surface_wave_significant_height")["variable"] == "waves"


@pytest.mark.parametrize(
    ("names", "meant"),
    [
        (["low", "temperature"], "temperature"),
        (["low"], None),
        (["low", "high"], None),
        (["temperature", "air_temperature"], None),
    ],
)
def test_a_cf_name_stands_for_one_variable_at_most(names, meant):
    variables = [Variable(name=name, standard_name="air_temperature") for name in names]
    assert cf_aliases(variables).get("air_temperature") == meant


def test_a_shared_cf_name_that_stands_for_none_is_refused_with_the_names(harbour):
    assert "Choose from: price, tariff." in harbour.refusal(422, PORT, variable="electricity_price")


def test_the_upper_bound_has_a_mass_and_nothing_lies_beyond(harbour):
    full = step(harbour, PORT, quantiles=ENDS, thresholds="19.9999,20,21", between="19.9999,20")
    assert full["quantiles"]["0.001"] < full["mean"] < full["quantiles"]["0.999"] == 20
    assert full["exceedance"][1:] == [0, 0]
    assert 0.2 < full["probability_between"] == pytest.approx(full["exceedance"][0])
    idle = step(harbour, NORTH_EAST, quantiles=ENDS, thresholds="-0.0001,0")
    assert (idle["quantiles"]["0.001"], idle["cdf"][0]) == (0, 0)
    assert idle["cdf"][1] > 0.2


@pytest.mark.parametrize("units", ["m", "ft", "in", "cm", "mi"])
def test_a_bound_at_any_value_keeps_its_mass_in_any_unit(harbour, units):
    lock = {"variable": "lock", "units": units}
    bottom = step(harbour, PORT, quantiles=ENDS, **lock)["quantiles"]["0.001"]
    top = step(harbour, NORTH_EAST, quantiles=ENDS, **lock)["quantiles"]["0.999"]
    assert top / bottom == pytest.approx(19.73 / 0.37, rel=1e-6)
    mass = step(harbour, PORT, variable="lock", thresholds=0.37)["cdf"][0]
    assert mass > 0.2
    assert step(harbour, PORT, thresholds=f"{0.9999 * bottom},{bottom}", **lock)["cdf"] == [0, mass]
    just_below, at_top = step(harbour, NORTH_EAST, thresholds=f"{0.9999 * top},{top}", **lock)["exceedance"]
    assert (just_below > 0.2, at_top) == (True, 0)
    assert harbour.read("/v1/field", threshold=bottom, **lock)["values"][0][0] == pytest.approx(1 - mass)
    assert harbour.read("/v1/field", threshold=top, **lock)["values"][1][1] == 0


def test_many_points_and_interpolation_keep_the_bounds(harbour):
    points = [{"lat": 20 + share / 4, "lon": 70 + share / 4} for share in np.linspace(0, 1, 21).tolist()]
    body = {"points": points, "interpolate": True, "quantiles": [0.001, 0.999], "units": "kW"}
    answer = strict_json(harbour.post("/v1/forecast", json=body))
    ends = np.array([[*point["steps"][0]["quantiles"].values()] for point in answer["points"]])
    assert (ends.min(), ends.max()) == (0, 20_000)
    assert (np.diff(ends.mean(axis=1)) < 0).all()


def test_a_bound_that_is_declared_later_leaves_the_runs_before_as_they_were_issued(tmp_path):
    site = Bench.of(tmp_path, invent(2), method="equal")
    site.give_run(0, ["sharp"])
    with api(site) as client:
        issued = client.read("/v1/field")["values"]
    with site.editing() as document:
        document["products"][PRODUCT]["variable"] |= {"minimum": 290.15, "maximum": 330}
    site.give_run(1, ["sharp"], site.archive.clip(290.15))
    with api(site) as client:
        assert client.read("/v1/field?init=2024-01-01")["values"] == issued
        before = client.dataset("/v1/field?init=2024-01-01", tmp_path).forecast
        after = client.dataset("/v1/field?units=degC", tmp_path).forecast
    assert np.min(issued) < 290
    assert ("valid_min" in before.attrs, before.valid_max) == (False, 330)
    # In float32, 290.15 K lies just below 17 °C.
    assert after.min() == after.valid_min == 17


def test_units_convert_a_users_variable(harbour):
    assert median(harbour, units="kW") == pytest.approx(1000 * median(harbour))
    assert median(harbour, variable="waves", units="ft") == pytest.approx(median(harbour, variable="waves") / 0.3048)
    in_megawatts, in_kilowatts = (harbour.read("/v1/scores", units=units)["scores"][0] for units in ("MW", "kW"))
    assert in_kilowatts["crps"] == pytest.approx(1000 * in_megawatts["crps"])
    assert "It converts to: W, kW, MW." in harbour.refusal(422, PORT, units="m")


@pytest.mark.parametrize(
    ("asked", "changed"),
    [
        ("mm", {}),
        ("in", {"precipitation": "in"}),
        ("ft", {"waves": "ft", "lock": "ft"}),
        ("ft,in,kW", {"waves": "ft", "lock": "ft", "precipitation": "in", "power": "kW"}),
        ("lock:cm,ft", {"waves": "ft", "lock": "cm"}),
        ("kt", {"wind_speed": "kt", "wind_speed_100m": "kt"}),
        ("degF", {"temperature": "degF", "shed": "degF", "pipe": "degF"}),
    ],
)
def test_a_unit_in_a_list_leaves_another_kind_of_variable_alone(harbour, asked, changed):
    def units_of(answer):
        return {parameter["variable"]: parameter["unit"]["label"]["en"] for parameter in answer["parameters"].values()}

    assert units_of(harbour.read(POSITION, units=asked)) == units_of(harbour.read(POSITION)) | changed


def test_a_unit_that_could_be_meant_for_either_kind_is_refused(harbour):
    assert "Say which, as in waves:cm" in harbour.refusal(422, POSITION, units="cm")
    assert "Did you mean 'waves'" in harbour.refusal(404, POSITION, units="wave:cm")
    assert "Cannot convert" in harbour.refusal(422, POSITION, units="waves:kW")


def test_any_air_temperature_cools_with_height_down_to_its_bound(harbour):
    assert median(harbour, variable="shed", elevation=600) == pytest.approx(median(harbour, variable="shed") - 1.3)
    high = step(harbour, PORT, variable="shed", elevation=5000, quantiles=ENDS, thresholds="0.09,0.1")
    assert (high["mean"], *high["quantiles"].values()) == pytest.approx([0.1] * 3, abs=2e-6)
    assert min(high["quantiles"].values()) >= 0.1
    assert high["cdf"] == [0, 1]
    assert harbour.read(PORT, variable="waves", elevation=5000) == harbour.read(PORT, variable="waves")


def test_a_variable_that_is_at_least_a_temperature_follows_it_down_the_hill(harbour):
    assert median(harbour, variable="pipe", elevation=5000) == median(harbour, variable="pipe")
    warmed = median(harbour, variable="shed", elevation=-500, units="K")
    assert median(harbour, variable="pipe") < warmed - 2
    assert median(harbour, variable="pipe", elevation=-500) == pytest.approx(warmed)


@pytest.mark.parametrize(
    "path",
    [
        f"{PORT}&variable=price",
        f"{PORT}&variable=price&init=2024-01-01",
        "/v1/cdf?place=Port&thresholds=1&variable=price",
        "/v1/field?variable=price",
        f"{POSITION}&parameter-name=price",
    ],
)
def test_a_variable_without_forecasts_is_named_as_such(harbour, path):
    assert "no forecast of price, since no expert has given one. It has forecasts of: power" in harbour.refusal(
        404, path
    )


def test_a_variable_without_forecasts_harms_nothing_else(harbour, harbour_site, tmp_path):
    body = {"points": [{"place": "Port"}], "variable": "price"}
    assert "no forecast of price" in detail(harbour.post("/v1/forecast", json=body), 404)
    assert harbour.read("/v1/scores?variable=price")["scores"] == []
    assert harbour.read("/v1/weights?variable=price&place=Port")["runs"] == []
    assert harbour.read("/readyz")["status"] == "ready"
    ranges = harbour.read(f"{POSITION}&parameter-name=price_p50,power_p50")["ranges"]
    assert (ranges["price_p50"]["values"], ranges["power_p50"]["values"][0]) == ([None, None], median(harbour))
    with pytest.raises(NotFoundError, match="no forecast of price"):
        harbour_site.run("export", tmp_path, "--variable", "price")


@pytest.mark.parametrize("name", ["power", "wind_speed_100m"])
def test_weights_scores_and_metrics_are_each_variables_own(harbour, name):
    weights = harbour.read("/v1/weights?place=Port", variable=name)["runs"][-1]["weights"]
    assert weights == step(harbour, PORT, variable=name)["weights"]
    blend = harbour.read("/v1/scores?area=domain&lead=1", variable=name)["scores"][0]
    assert blend["cases"] == 8
    assert scrape(harbour)("rolling_crps", variable=name, kind="blend", lead_hours="1") == pytest.approx(blend["crps"])


def test_edr_parameters_are_distinct_and_valid(harbour):
    answer = harbour.read(POSITION)
    coverage = Coverage.model_validate_json(json.dumps(answer))
    collection = Collection.model_validate_json(harbour.get(COLLECTION).text)
    assert len(coverage.ranges) == len(collection.parameter_names.root) == 10 * len(FORECAST)
    stems = {"waves": "sea_surface_wave_significant_height", "temperature": "air_temperature"}
    stems["precipitation"] = "lwe_thickness_of_precipitation_amount"
    for name in FORECAST:
        parameter = f"{stems.get(name, name)}_p50"
        assert answer["parameters"][parameter]["variable"] == name
        assert coverage.ranges[parameter].values[0] == median(harbour, variable=name)
    power, wind = answer["parameters"]["power_p50"], answer["parameters"]["wind_speed_100m_p50"]
    assert power["observedProperty"] == {"label": {"en": POWER_TITLE}}
    assert power["unit"]["symbol"]["type"] == "https://qudt.org/vocab/unit/MegaW"
    assert (wind["height"], wind["observedProperty"]["id"].rpartition("/")[2]) == (100, "wind_speed")
    assert collection.keywords.count("wind_speed") == collection.keywords.count("power") == 1
    assert len(harbour.read(f"{POSITION}&parameter-name=wind_speed")["ranges"]) == 10


def test_an_export_says_what_each_variable_is(harbour, harbour_site, tmp_path):
    harbour_site.run("export", tmp_path / "run.nc", "--units", "kW,ft,K")
    with NETCDF_LOCK, netCDF4.Dataset(tmp_path / "run.nc") as run:
        power, lock, wind = (run[f"{name}_forecast"] for name in ("power", "lock", "wind_speed_100m"))
        assert (power.long_name, power.variable) == (f"{POWER_TITLE}: quantiles of the blend", "power")
        assert (power.units, power.valid_min, power.valid_max) == ("kW", 0, 20_000)
        assert "standard_name" not in power.ncattrs()
        assert "height" not in power.coordinates
        assert (lock[:].min(), lock[:].max()) == pytest.approx((lock.valid_min, lock.valid_max))
        assert (wind.standard_name, run["wind_speed_100m_height"][...]) == ("wind_speed", 100)
        assert "wind_speed_100m_height" in wind.coordinates.split()
        assert run["precipitation_forecast"].units == "mm"
        # netCDF4 masks whatever lies beyond valid_min and valid_max.
        for name in FORECAST:
            assert not np.ma.is_masked(run[f"{name}_forecast"][:])
            assert not np.ma.is_masked(run[f"{name}_forecast_mean"][:])
        assert not [name for name in run.variables if name.startswith("price")]


def test_a_map_as_netcdf_says_what_it_holds(harbour, tmp_path):
    power = harbour.dataset("/v1/field?units=kW", tmp_path).forecast
    assert (power.long_name, power.valid_max) == (f"{POWER_TITLE}: median", 20_000)
    assert "standard_name" not in power.attrs
    chance = harbour.dataset("/v1/field?variable=wind_speed_100m&threshold=12", tmp_path).probability
    assert (chance.height, chance.units) == (100, "1")
    assert not chance.attrs.keys() & {"standard_name", "valid_min"}


def test_a_name_that_is_any_text_stays_text(tmp_path):
    # Only a variable that is called by its standard name may have such a name.
    name = '=A1 "x", 風'
    site = Bench.of(tmp_path, invent(1), method="equal", places={"Port": [20, 70]})
    with site.editing() as document:
        product = document["products"][PRODUCT]
        del product["variable"]
        product["variables"] = {"temperature": {}, name: {"standard_name": name, "units": "K"}}
        product["experts"] = {"sharp": {"path": "archive.nc", "read": {"variables": {name: "forecast_sharp"}}}}
    site.run("replay")
    site.run("export", tmp_path / "run.nc")
    with api(site) as client:
        assert client.table("/v1/forecast?place=Port", variable=name)[0]["variable"] == f"'{name}"
        header = client.get("/v1/field", params={"variable": name, "format": "netcdf"}).headers["content-disposition"]
        parameters = Coverage.model_validate_json(client.get(POSITION).text).parameters
        assert scrape(client)("rolling_crps", variable="temperature", kind="blend", lead_hours="24") > 0
    assert header == f'attachment; filename="{PRODUCT}-_A1__x____-20240101T00-24h-quantile.nc"'
    assert parameters[f"{name}_p50"].observedProperty.id.endswith("/%3DA1%20%22x%22%2C%20%E9%A2%A8")
    exported = xr.load_dataset(tmp_path / "run.nc", decode_timedelta=False)["_A1__x_____forecast"]
    assert exported.attrs["variable"] == exported.standard_name == name


def test_a_unit_applies_to_all_variables_that_go_by_their_cf_name():
    variables = [Variable(name="precipitation"), Variable(standard_name="surface_snow_thickness", units="m")]
    assert variables_for_unit(variables, "cm") == variables
