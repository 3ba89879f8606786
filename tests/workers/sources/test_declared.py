"""A variable that is declared in TOML is found in every kind of file, and nothing else passes for it."""

import numpy as np
import pytest
import xarray as xr

from adaweather.config.product import ProductSettings
from tests.workers.formats.replies import mosmix
from tests.workers.formats.test_names import HEIGHT, field
from tests.workers.sources.making import forecast, grib, product, save, stations, weather, write
from workers.sources import load_product, open_files
from workers.sources.describe.product import describe_files

QUICK_CASES = 2
POWER = {"units": "MW", "minimum": 0, "maximum": 20, "statistic": "mean", "period": "1h"}
HUB = {"standard_name": "wind_speed", "height": 100}
FARM = {"power": POWER, "wind_speed": {}, "hub": HUB}
EXTREMES = {
    "night": {"standard_name": "air_temperature", "statistic": "minimum", "period": "6h"},
    "temperature": {},
    "maximum_temperature": {"period": "6h"},
}


def reading(paths, variables, name="model", domain=None, **settings):
    """The first value of each variable, and the problems."""
    chosen = product(domain, variables=variables, **settings)
    source = open_files(chosen, name, paths if isinstance(paths, list) else [paths])
    found = {}
    for fields in source.read(list(source.available())):
        found.setdefault(fields.variable, round(float(fields.values.flat[0]), 3))
    return found, " ".join(source.problems)


def constant(value, **keys):
    return grib(values=lambda right: np.full_like(right, value), **keys)


def labelled(**arrays):
    """Each array is its value and its attributes."""
    return xr.Dataset(
        {
            name: (forecast().t2m * 0 + v).drop_attrs(deep=False).assign_attrs(attrs)
            for name, (v, attrs) in arrays.items()
        }
    )


@pytest.fixture
def table(tmp_path):
    """Reads a table of one station, given its headings and a row, as the truth at 06 UTC or as a forecast."""
    domain = stations(tmp_path, ("a", 50, 0, 0))

    def read(headings, row, variables, name="truth", file="table.csv", **settings):
        times = ("time", "2024-05-01T06:00Z") if name == "truth" else ("init_time,lead", "2024-05-01T00:00Z,6")
        (tmp_path / file).write_text(f"station,{times[0]},{headings}\na,{times[1]},{row}\n")
        return reading(tmp_path / file, variables, name, domain, **settings)

    return read


@pytest.mark.parametrize(
    "arrays",
    [
        {"si10": 5, "si100": 10},
        {"wind_speed": 5, "wind_speed_100m": 10},
        {"wind_speed_10m": 5, "hub": 10},
        {"u10": 3, "v10": 4, "u100": 6, "v100": 8},
        {"si10": 5, "100m_u_component_of_wind": 6, "100m_v_component_of_wind": 8},
    ],
)
def test_netcdf_has_each_wind_at_its_own_height_and_no_power(tmp_path, arrays):
    data = weather(**{name: ("m/s", value) for name, value in arrays.items()})
    low = [name for name, value in arrays.items() if value <= 5]

    assert reading(save(data, tmp_path / "a.nc"), FARM) == ({"wind_speed": 5, "hub": 10}, "")
    assert reading(save(data[low], tmp_path / "b.nc"), FARM) == ({"wind_speed": 5}, "")
    assert reading(save(data.drop_vars(low), tmp_path / "c.nc"), FARM) == ({"hub": 10}, "")


def test_a_height_coordinate_tells_the_winds_apart(tmp_path):
    shares = xr.DataArray([1, 1.5, 2], {"height": [10, 50, 100]})
    data = labelled(ua=(3 * shares, {}), va=(4 * shares, {}))
    data.ua.attrs = {"standard_name": "eastward_wind", "units": "m/s"}
    data.va.attrs = {"standard_name": "northward_wind", "units": "m/s"}
    turning = FARM | {"aloft": {"standard_name": "wind_from_direction", "height": 100}}

    assert reading(save(data, tmp_path / "a.nc"), turning) == ({"wind_speed": 5, "hub": 10, "aloft": 216.87}, "")
    assert reading(save(data.sel(height=100), tmp_path / "b.nc"), FARM) == ({"hub": 10}, "")
    assert reading(save(data.sel(height=10), tmp_path / "c.nc"), FARM) == ({"wind_speed": 5}, "")
    assert reading(save(data.sel(height=10, drop=True), tmp_path / "d.nc"), FARM) == ({"wind_speed": 5}, "")
    assert reading(save(data.sel(height=50), tmp_path / "e.nc"), FARM)[0] == {}


def test_grib_has_each_wind_at_its_own_height(tmp_path):
    low = [field(2, 2, HEIGHT, 10, 3), field(2, 3, HEIGHT, 10, 4)]
    middle = [field(2, 2, HEIGHT, 80, 30), field(2, 3, HEIGHT, 80, 40)]
    high = [field(2, 2, HEIGHT, 100, 6), field(2, 3, HEIGHT, 100, 8)]
    first_edition = [constant(v, sample="regular_ll_sfc_grib1", shortName=n) for n, v in (("100u", 6), ("100v", 8))]

    assert reading(write(tmp_path / "a", *low, *middle, *high), FARM) == ({"wind_speed": 5, "hub": 10}, "")
    assert reading(write(tmp_path / "b", *low, *middle), FARM) == ({"wind_speed": 5}, "")
    assert reading(write(tmp_path / "c", *first_edition), FARM) == ({"hub": 10}, "")
    assert reading(write(tmp_path / "d", *middle), {"low": HUB | {"height": 80}}) == ({"low": 50}, "")


@pytest.mark.long
def test_grib_is_found_by_its_short_name_or_its_cf_name(tmp_path):
    path = write(tmp_path / "a", constant(2.5, shortName="swh"), constant(0.5, shortName="lsm"), constant(280))
    variables = {"swh": {"units": "m"}, "land": {"standard_name": "land_binary_mask"}, "depth": {"units": "m"}}
    assert reading(path, variables) == ({"swh": 2.5, "land": 0.5}, "")


def test_mosmix_has_no_wind_aloft_and_any_element_by_its_name(tmp_path):
    path = write(tmp_path / "a.kml", mosmix().replace(b"PPPP", b"FF").replace(b"RR1c", b"Other"))
    domain = stations(tmp_path, ("München", 48.16, 11.54, 515))
    options = {"variables": {"other": {"units": "cm"}}}
    variables = {"hub": HUB, "other": {"units": "mm"}}
    assert reading(path, variables, "model", domain, cycles=[3], leads=[2], read=options) == ({"other": 12}, "")


def test_netcdf_is_found_by_name_title_or_cf_name_and_never_by_unit(tmp_path):
    waves = {"standard_name": "sea_surface_wave_significant_height", "units": "m"}
    data = labelled(
        Power=(7000, {"units": "kW"}), hs=(2, waves), index=(3, {}), x=(4, {"units": "m", "long_name": "river level"})
    )
    variables = {"depth": {"units": "m"}, "waves": waves, "index": {"units": "1"}, "river_level": {"units": "m"}}
    found = reading(save(data, tmp_path / "a.nc"), variables | {"power": POWER})
    assert found == ({"waves": 2, "index": 3, "river_level": 4, "power": 7}, "")


def test_netcdf_has_the_extremes_beside_the_temperature(tmp_path):
    def of(method):
        return {"standard_name": "air_temperature", "units": "K", "cell_methods": f"time: {method}"}

    data = labelled(a=(280, of("point")), b=(270, of("minimum")), c=(290, of("maximum")))
    right = {"a": {"temperature": 280}, "b": {"night": 270}, "c": {"maximum_temperature": 290}}
    periods = {"variables": {"night": {"period": "6h"}, "maximum_temperature": {"period": "6h"}}}
    for held in ("abc", "ab", "a", "c"):
        found = reading(save(data[list(held)], tmp_path / f"{held}.nc"), EXTREMES, read=periods)
        assert found == ({key: value for name in held for key, value in right[name].items()}, "")


def test_grib_has_the_extremes_beside_the_temperature(tmp_path):
    def extreme(value, kind):
        return constant(value, productDefinitionTemplateNumber=8, stepType=kind, stepRange="0-6")

    path = write(tmp_path / "a", extreme(270, "min"), constant(280), extreme(290, "max"))
    assert reading(path, EXTREMES) == ({"night": 270, "temperature": 280, "maximum_temperature": 290}, "")
    assert reading(write(tmp_path / "b", constant(280)), EXTREMES) == ({"temperature": 280}, "")


@pytest.mark.parametrize("name", ["truth", "model"])
@pytest.mark.parametrize(
    ("headings", "row", "variables", "right"),
    [
        ("wind (m/s),power (MW),wind speed 100 m (m/s)", "5,7,10", FARM, {"wind_speed": 5, "power": 7, "hub": 10}),
        ("wind_speed (m/s)", "5", FARM, {"wind_speed": 5}),
        ("hub (km/h)", "36", FARM, {"hub": 10}),
        ("u100 (m/s),v100 (m/s),u10 (m/s),v10 (m/s)", "6,8,3,4", FARM, {"wind_speed": 5, "hub": 10}),
        ("power_mw", "7", FARM, {"power": 7}),
        ("Power [kW],power flag,max power (kW)", "999.9,ok,5000", FARM, {"power": 1}),
        ("power", "20.3", FARM, {"power": 20}),
        ("power", "26", FARM, {"power": 20}),
        ("flow (m³/s)", "3", {"flow": {"units": "m3 s-1"}}, {"flow": 3}),
        ("PM2.5 (µg/m³)", "35", {"pm2.5": {"units": "ug m-3"}}, {"pm2.5": 35}),
        ("Wave height (ft)", "10", {"hs": {"units": "m", "title": "Wave height"}}, {"hs": 3.048}),
        ("height (m)", "-0.04", {"precipitation": {}, "height": {"units": "m"}}, {"height": -0.04}),
        ("high_water (m)", "4", {"high_water": {"units": "m"}}, {"high_water": 4}),
        ("farm_c,farm_f", "1,2", {"farm_c": POWER, "farm_f": POWER}, {"farm_c": 1, "farm_f": 2}),
        ("swell", "NE", {"swell": {"units": "degree", "family": "direction"}}, {"swell": 45}),
        ("snow (cm)", "T", {"snow": {"units": "cm", "family": "amount"}}, {"snow": 0}),
        ("visibility (m)", "9999", {"visibility": {"units": "km", "minimum": 0, "maximum": 10}}, {"visibility": 9.999}),
        (
            "rain (mm),level (m)",
            "2,3",
            {"level": {"units": "m"}, "precipitation": {}},
            {"level": 3, "precipitation": 2},
        ),
        ("index", "0.5", {"temperature": {}, "index": {"units": "1"}}, {"index": 0.5}),
        ("GHI (W/m2)", "-3", {"irradiance": {}}, {"irradiance": 0}),
        ("tmin (K),temp (K),tmax (K)", "270,280,290", EXTREMES, dict(zip(EXTREMES, (270, 280, 290), strict=True))),
        ("night (K)", "270", EXTREMES, {"night": 270}),
        ("temp (K)", "280", EXTREMES, {"temperature": 280}),
    ],
)
def test_a_tables_columns_go_to_their_variables(table, name, headings, row, variables, right):
    assert table(headings, row, variables, name) == (right, "")


@pytest.mark.parametrize(
    ("headings", "complaint"),
    [
        ("power (GW)", "is in 'GW', which does not convert to MW"),
        ("power (mW)", "is in 'mW', which does not convert to MW"),
        ("power (m/s)", "is in 'm/s', which does not convert to MW"),
        ("value (MW)", "does not say which variable it is"),
        ("price", "does not say which variable it is|No column is power|names no unit"),
    ],
)
def test_a_column_that_is_not_plainly_the_variable_is_refused(table, headings, complaint):
    found, problems = table(headings, "7", FARM)
    assert found == {}
    assert any(words in problems for words in complaint.split("|")), problems


def test_a_column_that_is_named_for_the_speed_at_2_m_is_no_component(table):
    assert table("u2", "3", ["wind_speed"], read={"variable": "u2", "units": "m/s"}) == ({"wind_speed": 3}, "")
    assert "one component" in table("u100", "3", {"hub": HUB}, read={"variable": "u100", "units": "m/s"})[1]


def test_a_file_can_name_the_variable_of_a_plain_column(table):
    assert table("value (m/s)", "7", FARM, file="hub.csv") == ({"hub": 7}, "")


def test_one_sensor_is_not_the_truth_of_another(table):
    variables = {"outdoor_temperature": {"standard_name": "air_temperature"}, "temperature": {}}
    both = table("temp (K),outdoor temperature (K)", "280,285", variables)

    assert both == ({"temperature": 280, "outdoor_temperature": 285}, "")
    assert table("temp (K)", "280", variables) == ({"temperature": 280}, "")


def test_members_and_a_row_for_each_variable(table):
    assert table("power_m1 (MW),power_m2 (MW),wind_m1 (m/s)", "7,8,5", FARM, "model")[0] == {
        "power": 7,
        "wind_speed": 5,
    }
    assert table("variable,value", "flow (m3/s),3", {"power": POWER, "flow": {"units": "m3/s"}}) == ({"flow": 3}, "")


@pytest.mark.parametrize(
    ("cells", "variables", "right"),
    [
        (("temperature (K),280", "dew point (K),270"), {"temperature": {}, "dew_point": {}}, [280, 270]),
        (("wind speed (m/s),3", "wind gust (m/s),7"), {"wind_speed": {}, "wind_gust": {}}, [3, 7]),
        (("cloud (%),50", "flow (m3/s),3"), {"cloud_cover": {}, "flow": {"units": "m3/s"}}, [50, 3]),
    ],
)
def test_one_column_holds_several_variables_in_rows_of_their_own(table, cells, variables, right):
    rows = "\na,2024-05-01T06:00Z,".join(cells)
    assert table("variable,value", rows, variables) == (dict(zip(variables, right, strict=True)), "")


def test_a_meters_minutes_make_the_mean_of_an_hour(tmp_path):
    rows = [f"a,2024-05-01T05:{minute}Z,{power}" for minute, power in (("15", 2), ("30", 4), ("45", 6))]
    (tmp_path / "a.csv").write_text("\n".join(["station,time,power (MW)", *rows, "a,2024-05-01T06:00Z,12"]))
    assert reading(tmp_path / "a.csv", FARM, "truth", stations(tmp_path, ("a", 50, 0, 0))) == ({"power": 6}, "")


def test_a_daily_table_has_both_extremes_and_no_temperature(tmp_path):
    (tmp_path / "a.csv").write_text("station,date,tmin (K),tmax (K)\na,2024-05-01,270,290\na,2024-05-02,271,291")
    variables = ["temperature", "minimum_temperature", "maximum_temperature"]
    domain, days = stations(tmp_path, ("a", 50, 0, 0)), {"leads": [24], "table": {"time_of_day": "24h"}}
    found = reading(tmp_path / "a.csv", variables, "truth", domain, **days)
    assert found == ({"minimum_temperature": 270, "maximum_temperature": 290}, "")


def test_init_declares_any_variable_that_plain_files_have(tmp_path):
    path = save(weather(u100=("m/s", 6), v100=("m/s", 8), power=("MW", 7), t2m=("K", 280)), tmp_path / "model.nc")
    table = describe_files(path, ["power", "wind_speed_100m"])

    assert table["variables"] == {"power": {"units": "MW"}, "wind_speed_100m": {**HUB, "units": "m/s"}}
    source = open_files(load_product("test", ProductSettings.model_validate(table)), "model", [path])
    found = {fields.variable: fields.values.flat[0] for fields in source.read(list(source.available()))}
    assert found == {"power": 7, "wind_speed_100m": 10}
