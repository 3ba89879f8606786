import csv
import json
import tomllib

import numpy as np
import pytest
import xarray as xr

from adaweather.config.product import ProductSettings
from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES
from tests.commands import adaweather, invoke
from tests.conftest import REAL_DATA
from tests.workers.sources.making import NINE, analysis, assert_reads, forecast, grib, kelvin, save, weather, write
from workers.sources import load_product

ROWS = [
    row | {"file": f"{table.parent.name}/{row['file']}"}
    for table in sorted(REAL_DATA.glob("*/expected.tsv"))
    for row in csv.DictReader(table.read_text().splitlines(), delimiter="\t")
]
REFUSALS = "no 2 m temperature|not instants|probabilities|calendar|no station"


def shown(*arguments):
    return invoke("inspect", *arguments).stdout


def inspect(*arguments):
    return json.loads(shown(*arguments, "--json"))


@pytest.mark.long
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_sample_files(real_data, row):
    arguments = [real_data / row["file"], *([] if row["where"] == "-" else row["where"].split())]
    if row["outcome"] == "refuse":
        with pytest.raises(InputError, match=REFUSALS):
            inspect(*arguments)
        return
    report = inspect(*arguments)
    values = [point["value"] for point in report["points"] if point["valid_time"] == row["valid_time"][:-1] + ":00Z"]
    assert (report["holds"], report["units"]) == (row["holds"], "m/s" if "wind_speed" in arguments else "K")
    assert pytest.approx(float(row["kelvin"]), abs=0.0051) in values


@pytest.mark.long
@pytest.mark.parametrize("name", ["fg310", "10fg3"])
def test_another_variable_by_its_old_or_new_name(real_data, name):
    report = inspect(real_data / "formats" / "ecmwf_ens_cf_pf_51.grib", "--variable", name, "--at=51,0")
    assert sorted(point["member"] for point in report["points"]) == sorted(list(range(51)) * 3)


def test_points_are_the_nearest_cells_own_values_in_kelvin(tmp_path):
    data = (forecast().astype(float) - 273.15).assign(other=0)
    data.t2m.attrs["units"] = "degC"
    data.t2m[0, 1, 2] = np.nan
    report = inspect(save(data, tmp_path / "a.nc"), "--at=50.6,358.6")
    assert (report["location"]["latitude"], report["location"]["longitude"]) == (51, -1)
    assert [point["value"] for point in report["points"]][3:] == [
        pytest.approx(kelvin(51, -1) + 2, abs=1e-4),
        pytest.approx(kelvin(51, -1) + 2.1, abs=1e-4),
        None,
    ]
    first = {"init_time": "2024-05-01T00:00:00Z", "valid_time": "2024-05-01T06:00:00Z", "member": 0}
    assert first.items() <= report["points"][0].items()


@pytest.mark.parametrize("name", NINE)
def test_a_variable_is_found_by_its_own_name_and_shown_in_its_usual_unit(tmp_path, name):
    path = save(weather(**{name: (unit, value) for name, unit, value, _ in NINE.values()}), tmp_path / "a.nc")
    report = inspect(path, "--at=50,0", "--variable", name)
    assert (report["units"], report["points"][0]["value"]) == (
        CORE_VARIABLES[name].units,
        pytest.approx(NINE[name][-1]),
    )


def test_wind_is_derived_and_a_stations_pressure_is_not_taken_for_that_at_sea_level(tmp_path):
    path = save(weather(u10=("m/s", 0), v10=("m/s", 2), pressure=("hPa", 950)), tmp_path / "a.nc")
    assert inspect(path, "--at=50,0", "--variable", "wind_direction")["points"][0]["value"] == 180
    with pytest.raises(InputError, match="has no air_pressure_at_mean_sea_level"):
        inspect(path, "--variable", "pressure")
    with pytest.raises(InputError, match="Give the files of both together"):
        inspect(save(weather(u10=("m/s", 0)), tmp_path / "u.nc"), "--variable", "wind_speed")


def test_era5_has_one_value_for_each_time(tmp_path):
    data = xr.concat([analysis(6), analysis(6, 12) + 1], "expver", join="outer").assign_coords(expver=[1, 5])
    report = inspect(save(data, tmp_path / "a.nc"), "--at=50,0")
    assert [point["value"] - kelvin(50, 0) for point in report["points"]] == pytest.approx([1, 3], abs=1e-4)
    assert list(tomllib.loads(report["configuration"])["products"]["forecast"]) == ["truth"]


def test_the_suggested_configuration_reads_the_file_with_the_settings_tried(tmp_path):
    data = (forecast() - 273.15).rename(t2m="x [b]").assign_coords(lead_time=[6, 12]).expand_dims(z=[1, 2])
    path = save(data, tmp_path / "model.nc")
    settings = ["--set", "read.units=degC", "--set=read.lead_units=hours", "--set", "read.select.z=2"]
    text = shown(path, "--variable", "x [b]", "--at=50,0", *settings)
    assert "2024-05-01T06:00:00Z from 2024-05-01T00:00:00Z  272.84, 272.94, 273.04" in text
    table = tomllib.loads(text.partition("adaweather.toml:")[2])["products"]["forecast"]
    assert table.pop("variable") == {"standard_name": "air_temperature", "units": "degC"}
    assert_reads(path, load_product("test", ProductSettings.model_validate(table)))


def test_a_table_by_station_or_position_with_its_question_answered(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("id;lat;lon;time (UTC);temp (°F)\nA;50;0;01/02/2024 06:00;32\nB;51;1;01/02/2024 07:00;50")
    with pytest.raises(InputError, match=r"(?s)table.date_order.*--set"):
        inspect(path)
    for where in ("--station=b", "--at=52,1"):
        (point,) = inspect(path, where, "--set", "table.date_order=dmy")["points"]
        assert (point["valid_time"], point["value"]) == ("2024-02-01T07:00:00Z", pytest.approx(283.15))
    with pytest.raises(InputError, match=r"no station 'C'\. Choose from: A, B"):
        inspect(path, "--station=C", "--set", "table.date_order=dmy")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--at=0,51"], "outside its grid"),
        (["--at=nan,0"], "--at takes"),
        (["--at=51"], "--at takes"),
        (["--station=A"], "holds a grid"),
        (["--variable=2tt"], "Did you mean '2t'"),
        (["--set=read.units=degC"], "lie outside 170 to 345"),
        (["--set=read.unit=K"], "Did you mean 'units'"),
        (["--set=units"], "--set takes"),
    ],
)
def test_mistakes(tmp_path, arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        inspect(write(tmp_path / "a.grib", grib()), *arguments)


@pytest.mark.long
def test_the_command_needs_no_configuration_and_ends_cleanly(tmp_path):
    write(tmp_path / "a.grib", grib())
    assert len(json.loads(adaweather("inspect", "a.grib", "--json", "--at=50,-1", cwd=tmp_path).stdout)["points"]) == 1
    write(tmp_path / "a.grib", grib()[:-9])
    result = adaweather("inspect", "a.grib", cwd=tmp_path, check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert "cut short" in result.stderr


def test_a_declared_variable_is_shown_as_its_product_reads_it(tmp_path):
    (config := tmp_path / "adaweather.toml").write_text(
        "[products.farm]\nleads = [6]\ndomain.bbox = [0, 50, 1, 51]\nexperts.model = {}\n"
        'variables.power = { units = "MW", minimum = 0, maximum = 20 }\n'
        'variables.hub = { standard_name = "wind_speed", height = 100 }\n'
    )
    path = save(weather(u100=("m/s", 6), v100=("m/s", 8), si10=("m/s", 5), power=("kW", 20300)), tmp_path / "a.nc")
    for name, unit, value in (("power", "MW", 20), ("hub", "m/s", 10), ("wind_speed_100m", "m/s", 10)):
        report = inspect(path, "--at=50,0", "--variable", name, "--config", config)
        suggested = ProductSettings.model_validate(tomllib.loads(report["configuration"])["products"]["forecast"])
        assert (report["units"], report["points"][0]["value"], suggested.variable.name) == (unit, value, name)


@pytest.mark.parametrize(("heading", "unit"), [("power (MW)", "MW"), ("power [m3/s]", "m3/s"), ("power", "1")])
def test_a_column_of_any_quantity_is_shown_in_its_own_unit(tmp_path, heading, unit):
    (path := tmp_path / "a.csv").write_text(f"time,{heading}\n2024-05-01T06:00Z,285.5")
    report = inspect(path, "--variable", "power")
    assert (report["units"], report["points"][0]["value"]) == (unit, 285.5)
