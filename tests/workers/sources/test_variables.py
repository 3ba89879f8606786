"""Several variables from one source, and those that are derived."""

from dataclasses import replace

import numpy as np
import pyproj
import pytest
import xarray as xr

from adaweather.variable import CORE_VARIABLES
from tests.workers.sources.making import (
    NINE,
    Reading,
    analysis,
    forecast,
    grib,
    product,
    read,
    save,
    stations,
    weather,
    write,
)
from workers.sources import open_files

QUICK_CASES = 1


def by_member(*values):
    return xr.DataArray(list(values), dims="member")


def variable(paths, chosen, name, source="model"):
    return Reading(open_files(chosen, source, paths if isinstance(paths, list) else [paths]), name)


def test_all_nine_come_from_one_file_in_their_usual_units(tmp_path):
    path = save(weather(**{name: (unit, value) for name, unit, value, _ in NINE.values()}), tmp_path / "a.nc")
    chosen = product(variables=list(CORE_VARIABLES), read={"variables": {"precipitation": {"period": "6h"}}})
    source = open_files(chosen, "model", [path])
    fields = list(source.read(list(source.available())))
    assert (source.problems, source.notes) == ([], [])
    assert [(each.variable, each.values.shape) for each in fields] == [(name, (2, 3, 20)) for name in NINE]
    for each in fields:
        np.testing.assert_allclose(each.values, NINE[each.variable][-1], rtol=1e-5)


def test_a_lacking_variable_is_no_fault_and_an_unreadable_one_is(tmp_path):
    chosen = product(variables=["temperature", "pressure", "cloud_cover"])
    save(weather(t2m=("K", 280)), tmp_path / "a.nc"), save(weather(sd=("m", 1)), tmp_path / "snow.nc")
    found = variable(tmp_path, chosen, "temperature")
    assert (len(found), found.problems) == (2, "")
    assert "Found no pressure, cloud_cover" in found.notes
    assert "snow.nc: It has no 2 m" in found.notes
    assert "It has no 2 m temperature" in read(tmp_path / "snow.nc", chosen).problems
    found = variable(save(weather(t2m=("K", 280), msl=("", 1e5)), tmp_path / "b.nc"), chosen, "temperature")
    assert len(found) == 2
    assert "'msl' has no units" in found.problems


def test_a_plain_name_or_unit_is_the_first_variables_alone(tmp_path):
    path = save(weather(a=("?", 20), b=("?", 10), c=("%", 40)), tmp_path / "a.nc")
    own = {"dew_point": {"variable": "b", "units": "degC"}, "cloud_cover": "c"}
    chosen = product(variables=list(NINE)[:4], read={"variable": "a", "units": "degC", "variables": own})
    found = [variable(path, chosen, name)[0, 6][0, 0] for name in chosen.settings.variables]
    assert found == pytest.approx([293.15, 283.15, 52.5, 40], abs=0.05)
    narrowed = replace(chosen, settings=chosen.settings.only("humidity", "temperature"))
    assert [variable(path, narrowed, name)[0, 6][0, 0] for name in ("temperature", "humidity")] == found[:3:2]


def test_wind_comes_member_by_member_from_components_in_different_files(tmp_path):
    save(weather(u10=("m s-1", by_member(3, 0, -2))), tmp_path / "u.nc")
    save(weather(v10=("km/h", by_member(14.4, -3.6, 0))), tmp_path / "v.nc")
    chosen = product(variables=["wind_speed", "wind_direction"])
    assert variable(tmp_path, chosen, "wind_speed")[0, 12][:, 7] == pytest.approx([5, 1, 2])
    assert variable(tmp_path, chosen, "wind_direction")[0, 12][:, 7] == pytest.approx([216.87, 0, 90], abs=0.01)
    assert "Give the files of both together" in read(tmp_path / "u.nc", chosen).problems
    one = product(variables="wind_speed", read={"variable": "u10"})
    assert "one component of the wind" in read(tmp_path / "u.nc", one).problems


def test_an_upload_gives_all_its_variables(tmp_path):
    messages = [grib(), *(grib(shortName=name, values=lambda right: right * 0 - 1) for name in ("10u", "10v"))]
    chosen = product(variables=["temperature", "wind_direction", "pressure"])
    source = open_files(chosen, "model", [write(tmp_path / "body", *messages)], untrusted=True)
    found = {each.variable: each.values.flat[0] for each in source.read(list(source.available()))}
    assert (found, source.problems) == (pytest.approx({"temperature": 272.18, "wind_direction": 45}, abs=0.01), [])


def test_grib_components_give_the_speed_unless_the_files_have_it(tmp_path):
    def message(name, lead, member, value):
        return grib(lead, member, shortName=name, values=lambda right: right * 0 + value)

    parts = [
        message(name, lead, member, value * member)
        for name, value in (("10u", 3), ("10v", -4))
        for lead in (6, 12)
        for member in (1, 2)
    ]
    write(tmp_path / "uv.grib", *parts), write(tmp_path / "speed.grib", message("10si", 12, 1, 7))
    found = read(tmp_path, product(variable={"standard_name": "wind_speed", "units": "m/s"}))
    assert {key: values[:, 0].tolist() for key, values in found.items()} == {(0, 6): [5, 10], (0, 12): [7]}


@pytest.mark.parametrize("order", [1, -1], ids=["from the south", "from the north"])
def test_wind_along_a_projected_grid_is_turned_to_true_north(tmp_path, order):
    crs = pyproj.CRS("+proj=lcc +lat_1=50 +lat_2=50 +lat_0=50 +lon_0=-20 +R=6371000")
    x, y = np.arange(1000e3, 1700e3, 25e3), np.arange(100e3, 700e3, 25e3)[::order]
    longitude, latitude = pyproj.Proj(crs)(*np.meshgrid(x, y), inverse=True)
    like = forecast(y * 0, x * 0).drop_vars(["latitude", "longitude"]).rename(latitude="y", longitude="x")
    data = weather(like, x_wind_10m=("m/s", 0), y_wind_10m=("m/s", 5))
    data = data.assign_coords(latitude=(("y", "x"), latitude), longitude=(("y", "x"), longitude))
    found = read(
        save(data, tmp_path / "a.nc"), product(stations(tmp_path, ("a", 52, 0, 0)), variables="wind_direction")
    )
    assert found[0, 6][0, 0] == pytest.approx(180 + 20 * np.sin(np.radians(50)), abs=0.05)


def test_humidity_and_dew_point_follow_from_each_other(tmp_path):
    """Saturation pressures over water are 1228.2 Pa at 10 °C and 2339.3 Pa at 20 °C."""
    chosen, humidity = product(variables=["humidity", "dew_point"]), 100 * 1228.2 / 2339.3
    path = save(weather(t2m=("degC", 20), d2m=("degC", by_member(10, 20.1, -999))), tmp_path / "a.nc")
    found = variable(path, chosen, "humidity")
    assert found[0, 6][:, 0] == pytest.approx([humidity, 100], abs=0.1)
    assert "masked 40 values outside 0 to 100" in found.notes
    path = save(weather(analysis(6), t2m=("K", 293.15), rh=("%", humidity)), tmp_path / "b.nc")
    assert variable(path, chosen, "dew_point", "truth")[6, 0][0, 0] == pytest.approx(283.15, abs=0.03)


def test_a_tables_columns_are_paired_by_station_and_time(tmp_path):
    rows = ["b,2024-05-01T06:00Z,30,", "a,2024-05-01T06:00Z,20,10", "a,2024-05-01T12:00Z,,3", "b,2024-05-01T12:00Z,5,5"]
    (path := tmp_path / "a.csv").write_text("\n".join(["station,time,temperature (°C),dew point (°C)", *rows]))
    chosen = product(stations(tmp_path, ("a", 52, 0, 0), ("b", 53, 0, 0)), variables=["humidity"])
    found = read(path, chosen, "truth")
    np.testing.assert_allclose([found[6, 0][0], found[12, 0][0]], [[52.5, np.nan], [np.nan, 100]], atol=0.1)


def test_humidity_a_little_over_100_is_saturation(tmp_path):
    found = read(save(weather(r2=("%", by_member(99, 103, 150))), tmp_path / "a.nc"), product(variables="humidity"))
    assert found[0, 6][:, 0].tolist() == [99, 100]
    assert "masked 40 values" in found.notes


def test_direction_is_regridded_on_the_circle(tmp_path):
    data = weather(wdir10=("degree", xr.where(forecast().longitude <= 0, 350, 20)))
    chosen = product(stations(tmp_path, ("a", 52, 0.5, 0)), variables="wind_direction")
    assert read(save(data, tmp_path / "a.nc"), chosen)[0, 6][0, 0] == pytest.approx(5, abs=1e-3)


def test_a_gust_may_be_the_maximum_since_the_last_step_but_not_of_a_day(tmp_path):
    def gust(hours):
        keys = {"shortName": "10fg", "stepRange": f"{24 - hours}-24", "values": lambda right: right * 0 + 9}
        path = write(tmp_path / "a.grib", grib(24, productDefinitionTemplateNumber=8, **keys))
        return read(path, product(variables="wind_gust", leads=[24]))

    assert gust(3)[0, 24][0, 0] == 9
    assert "maxima over 24 h, not instants" in gust(24).problems
