"""Archives declare their variables, and each is read from its own file."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from adaweather.config.product import ProductSettings
from adaweather.errors import InputError
from tests.workers.sources import making
from workers.sources import load_product, open_files, open_source
from workers.sources.describe.archive import archive_product, describe_archive
from workers.sources.describe.product import describe_files

QUICK_CASES = 1
START = np.datetime64("2024-05-01", "ns")
LEADS = np.array([1, 2, 3], "timedelta64[h]").astype("timedelta64[ns]")


def archive(path, forecast=None, observed=None, *, expert="a", at=None, encoding=None, **attrs):
    """Writes one run at one station. Each value is a number, or one for each lead."""
    places = {"latitude": ("station", [50.0]), "longitude": ("station", [8.0])}
    data = xr.Dataset(coords={"init_time": [START], "lead_time": LEADS, "station": ["s"], **places})
    if forecast is not None:
        values = np.broadcast_to(np.array(forecast, float), 3).reshape(1, 3, 1)
        data[f"forecast_{expert}"] = ("init_time", "lead_time", "station"), values, attrs
    if observed is not None:
        values = np.broadcast_to(np.array(observed, float), 3).reshape(3, 1)
        data = data.assign_coords(time=START + LEADS).assign(observation=(("time", "station"), values, attrs))
    if at is not None:
        data = data.assign_coords(height=((), at, {"units": "m"}))
    data.to_netcdf(path, encoding=dict.fromkeys(data.data_vars, encoding or {}))
    return path


def contents(source):
    """By variable, all values of a source that has no problems."""
    fields = list(source.read(list(source.available())))
    assert source.problems == []
    return {each.variable: each.values.ravel().tolist() for each in fields}


def firsts(product, name="a"):
    return {variable: values[0] for variable, values in contents(open_source(product, name)).items()}


def configured(table, **changes):
    return load_product("test", ProductSettings.model_validate(table | changes))


WIND = {"standard_name": "wind_speed", "units": "m/s"}


@pytest.fixture
def farm(tmp_path):
    archive(tmp_path / "wind_speed.nc", 4, **WIND)
    archive(tmp_path / "hub.nc", 9, 8, at=100, **WIND)
    archive(tmp_path / "roof.nc", 6, **WIND)
    archive(tmp_path / "power.nc", observed=12, units="MW", valid_min=0, valid_max=20, long_name="farm output")
    return tmp_path


def test_each_file_of_a_folder_holds_the_variable_that_it_is_named_for(farm):
    table = describe_files(farm, notes=(notes := []))

    assert list(table["variables"].items()) == [
        ("hub", {**WIND, "height": 100}),
        ("wind_speed", {}),
        ("power", {"units": "MW", "title": "Farm output", "minimum": 0, "maximum": 20}),
        ("roof", WIND),
    ]
    assert notes == ["No expert forecasts power. Its observations are read, and it has no forecasts."]
    assert firsts(configured(table)) == {"wind_speed": 4, "hub": 9, "roof": 6}
    assert firsts(configured(table), "truth") == {"hub": 8, "power": 12}


@pytest.mark.parametrize(("name", "value"), [("wind_speed", 4), ("hub", 9), ("roof", 6)])
def test_a_variable_that_is_left_out_passes_for_no_other(farm, name, value):
    assert firsts(configured(describe_files(farm, [name]))) == {name: value}


def test_variables_takes_any_name_and_suggests_those_of_the_folder(farm):
    assert firsts(configured(describe_files(farm, ["power", "roof"]))) == {"roof": 6}
    with pytest.raises(InputError, match="Did you mean 'power'"):
        describe_files(farm, ["powr"])
    with pytest.raises(InputError, match="It has no forecasts"):
        describe_files(farm, ["power"])


@pytest.mark.parametrize(
    ("attrs", "variable"),
    [
        (WIND, "wind_speed"),
        (WIND | {"at": 100}, "hub"),
        (WIND | {"long_name": "roof"}, "roof"),
        ({"units": "MW", "long_name": "Farm output"}, "power"),
    ],
)
def test_an_archive_under_another_name_is_known_by_what_it_says(farm, tmp_path_factory, attrs, variable):
    path = archive(tmp_path_factory.mktemp("inbox") / "new.nc", observed=5, **attrs)
    assert contents(open_files(archive_product(farm), "truth", [path])) == {variable: [5, 5, 5]}


def test_an_archive_that_says_nothing_is_not_the_first_variable(farm, tmp_path_factory):
    path = archive(tmp_path_factory.mktemp("inbox") / "new.nc", 5, units="m/s")
    source = open_files(archive_product(farm), "a", [path])
    assert source.available() == {}
    assert "Name the file for the variable, as in hub.nc" in source.problems[0]


def test_a_folder_of_core_variables_keeps_its_order_and_bounds(tmp_path):
    archive(tmp_path / "wind_speed.nc", 4, 5, at=2, **WIND)
    archive(tmp_path / "temperature.nc", 280, units="K", valid_min=285.0, statistic="Mean", at=1.5)
    archive(tmp_path / "temperature_2025.nc", 280, units="K")
    assert describe_archive(tmp_path)["variables"] == ["temperature", "wind_speed"]


def test_a_lone_archive_of_a_core_variable_in_a_folder_keeps_that_name(tmp_path):
    archive(tmp_path / "toulouse.nc", 4, **WIND)
    assert firsts(configured(describe_files(tmp_path))) == {"wind_speed": 4}


@pytest.mark.parametrize(
    ("file", "attrs", "name", "units"),
    [
        ("my index (new).nc", {}, "my_index_new", "1"),
        ("waves.nc", {"units": "m"}, "waves", "m"),
        ("toulouse.nc", {"units": "degC"}, "temperature", "degC"),
        ("humidity.nc", {"units": "%"}, "humidity", "%"),
        ("fog.nc", {"units": "km", "standard_name": "visibility_in_air"}, "visibility_in_air", "km"),
    ],
)
def test_a_single_archive_needs_no_standard_name_and_no_unit(tmp_path, file, attrs, name, units):
    product = archive_product(archive(tmp_path / file, 3, 2, **attrs))

    assert (product.settings.variable.name, product.settings.variable.units) == (name, units)
    assert (firsts(product), firsts(product, "truth")) == ({name: 3}, {name: 2})


def test_a_configuration_without_a_height_still_reads_its_own_archive(tmp_path):
    table = describe_archive(archive(tmp_path / "mast.nc", 9, at=100, **WIND))

    assert table["variable"]["height"] == 100
    assert firsts(configured(table, variable=WIND)) == {"wind_speed": 9}


def plain(tmp_path, **settings):
    return making.product(making.stations(tmp_path, ("s", 50, 8, 0)), leads=[1, 2, 3], **settings)


EASTWARD = WIND | {"standard_name": "eastward_wind"}
VISIBILITY = {"visibility_in_air": {"standard_name": "visibility_in_air", "units": "m"}}


@pytest.mark.parametrize(
    ("file", "attrs", "settings", "name"),
    [
        ("new.nc", WIND | {"at": 100}, {"variable": WIND}, "wind_speed"),
        ("wind_100m.nc", WIND, {"variables": ["temperature", "wind_speed"]}, "wind_speed"),
        ("new.nc", EASTWARD | {"at": 100}, {"variable": EASTWARD}, "eastward_wind"),
        (
            "maximum_temperature.nc",
            {"units": "degC"},
            {"variable": {"units": "degC", "statistic": "maximum"}},
            "temperature",
        ),
        ("new.nc", {"units": "m/s"}, {"variables": {"wind_speed": {}} | VISIBILITY}, "wind_speed"),
    ],
)
def test_a_plain_product_reads_an_archive_at_any_height_or_without_a_name(tmp_path, file, attrs, settings, name):
    source = open_files(plain(tmp_path, **settings), "model", [archive(tmp_path / file, 9, **attrs)])

    assert contents(source) == {name: [9, 9, 9]}
    assert any("lies at 100 m" in note for note in source.notes) == ("at" in attrs)


def test_the_archive_of_a_minimum_is_not_a_lone_maximum(tmp_path):
    path = archive(tmp_path / "minimum_temperature.nc", 270, units="K", standard_name="air_temperature")
    source = open_files(plain(tmp_path, variables={"maximum_temperature": {"period": "1h"}}), "model", [path])
    assert source.available() == {}


@pytest.mark.parametrize(
    ("variables", "attrs", "right"),
    [
        (["temperature", "wind_speed", "wind_gust"], {}, ["wind_speed"]),
        (["wind_speed"], {"long_name": "Daily mean wind"}, ["wind_speed"]),
        ({"wind_speed": {}, "hub": WIND}, {"long_name": "hub"}, ["hub"]),
        ({"wind_speed": {}, "hub": WIND}, {}, []),
    ],
)
def test_only_a_plain_product_takes_a_verif_file_by_its_unit(tmp_path, variables, attrs, right):
    arrays = {
        "fcst": (("time", "leadtime", "location"), np.full((1, 3, 1), 5.0)),
        "lat": ("location", [50.0]),
        "lon": ("location", [8.0]),
    }
    coords = {"time": [START.astype("datetime64[s]").astype(int)], "leadtime": [1, 2, 3], "location": [1]}
    xr.Dataset(arrays, coords, attrs | {"units": "m/s"}).to_netcdf(tmp_path / "raw.nc")
    source = open_files(plain(tmp_path, variables=variables), "model", [tmp_path / "raw.nc"])
    assert [fields.variable for fields in source.read(list(source.available()))] == right


PACKED = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}


@pytest.mark.parametrize(
    ("limits", "encoding"),
    [
        ({"valid_range": [0, 20]}, None),
        ({"valid_min": np.float32(0), "valid_max": np.float32(20)}, PACKED),
        ({"valid_range": np.array([0, 2000], "i2")}, PACKED),
        ({"valid_range": np.array([-1000, 1000], "i2")}, PACKED | {"add_offset": 10.0}),
        ({"valid_min": 0, "valid_max": 2000}, PACKED),
        ({"valid_min": 0, "valid_max": 20}, PACKED),
    ],
)
def test_valid_limits_are_bounds_however_they_are_packed(tmp_path, limits, encoding):
    product = archive_product(archive(tmp_path / "power.nc", [0, 7.5, 20], units="MW", encoding=encoding, **limits))

    assert (product.settings.variable.minimum, product.settings.variable.maximum) == (0, 20)
    assert contents(open_source(product, "a")) == {"power": [0, 7.5, 20]}


def test_attributes_declare_the_keys_of_their_names(tmp_path):
    keys = {"family": "magnitude", "likely_error": np.float32(0.3), "plausible": [0, 30], "daily": "maximum mean"}
    variable = archive_product(archive(tmp_path / "waves.nc", 1, units="m", delay="2h", **keys)).settings.variable

    assert (variable.family, variable.minimum, variable.likely_error) == ("magnitude", 0, 0.3)
    assert (variable.plausible, variable.daily, variable.delay) == ((0, 30), ("maximum", "mean"), timedelta(hours=2))
    with pytest.raises(InputError, match=r"(?s)bad\.nc: .*family"):
        archive_product(archive(tmp_path / "bad.nc", 1, units="m", family="waves"))


@pytest.mark.parametrize(
    ("declared", "written", "read"),
    [
        ({"units": "MW", "minimum": 0, "maximum": 20}, [-0.4, 20.3, 36], [0, 20]),
        ({"units": "MW", "minimum": 5, "maximum": 20}, [4.9, 1, 6], [5, 6]),
        ({"units": "dB", "maximum": -10, "likely_error": 2}, [-9.5, -30, 0], [-10, -30]),
        ({"standard_name": "surface_downwelling_shortwave_flux_in_air"}, [-3, -300, 5], [0, 5]),
        ({"units": "m", "minimum": 0}, [-0.04, 2, -1], [0, 2]),
        ({"units": "m", "minimum": 0}, [-0.04, 2000, -1], [0, 2000]),
        ({"units": "m", "minimum": 0}, [-0.04, 0, -1], [0, 0]),
        ({"standard_name": "wind_speed"}, [-0.04, -0.06, 3], [0, 3]),
        ({"standard_name": "relative_humidity"}, [109, 111, -0.06], [100]),
    ],
)
def test_a_value_just_beyond_a_bound_is_on_it_and_one_far_beyond_is_a_fault(tmp_path, declared, written, read):
    product = archive_product(archive(tmp_path / "x.nc", written))
    variable = ProductSettings.model_fields["variable"].annotation(name="x", **declared)
    archive(tmp_path / "x.nc", written, units=variable.units)
    settings = product.settings.model_copy(update={"variable": variable, "variables": {"x": variable}})
    source = open_source(replace(product, settings=settings), "a")

    assert contents(source) == {"x": read}
    assert f"masked {3 - len(read)} values" in source.notes[0]


@pytest.mark.long
@pytest.mark.parametrize(
    ("folder", "first", "observed"),
    [
        ("surfrad", "irradiance", {"irradiance"}),
        ("wind-farms", "eastward_wind", {"power"}),
        ("solar-plants", "temperature", {"power"}),
        ("fog", "temperature", {"visibility"}),
        ("galicia", "wind_speed", {"wind_speed", "wind_direction"}),
    ],
)
def test_each_real_file_of_a_folder_is_read_as_its_variable(real_data, folder, first, observed):
    folder = real_data / "archives" / folder
    product = archive_product(folder)
    (expert,) = product.settings.experts
    assert product.settings.variable.name == first
    assert set(product.settings.variables) == {path.stem for path in folder.iterdir()}

    source = open_source(product, expert)
    run = sorted(source.available())[40]
    for fields in source.read([run]):
        with xr.open_dataset(folder / f"{fields.variable}.nc", decode_timedelta=True) as data:
            at = {"init_time": run.replace(tzinfo=None), "lead_time": fields.leads.astype("timedelta64[h]")}
            right = data[f"forecast_{expert}"].sel(at).values
        variable = product.settings.variables[fields.variable]
        is_known = ~np.isnan(right)  # Short gaps are interpolated.
        right = right[is_known].clip(variable.minimum, variable.maximum)
        np.testing.assert_allclose(fields.values[is_known], right, rtol=1e-6)
    assert set(contents(open_source(product, "truth"))) == observed
