"""Each variable is found among its look-alikes."""

import numpy as np
import pytest

from adaweather.errors import InputError
from tests.workers.formats.reading import blocks, values
from tests.workers.sources.making import forecast, grib, save, write

QUICK_CASES = 2
U, V = "eastward_wind", "northward_wind"
HEIGHT, SURFACE, SEA, COLUMN, ISOBAR, BOUNDARY_LAYER = 103, 1, 101, 10, 100, 211


def field(category, number, surface, level=0, value=1, **keys):
    """By WMO's codes, as NCEP writes them."""
    codes = {"centre": 7, "parameterCategory": category, "parameterNumber": number, "typeOfFirstFixedSurface": surface}
    codes |= {"scaleFactorOfFirstFixedSurface": 1, "scaledValueOfFirstFixedSurface": round(10 * level)}
    return grib(values=lambda right: np.full_like(right, value), **codes, **keys)


@pytest.mark.parametrize(
    ("variable", "right", "others"),
    [
        ("dew_point", (0, 6, HEIGHT, 1.5), [(0, 6, HEIGHT, 80), (0, 6, ISOBAR, 85000)]),
        ("humidity", (1, 1, HEIGHT, 2), [(1, 1, ISOBAR, 85000), (1, 0, HEIGHT, 2)]),
        ("humidity", (1, 1, HEIGHT, 1.5), [(1, 1, HEIGHT, 80)]),
        ("cloud_cover", (6, 1, COLUMN), [(6, 1, ISOBAR, 85000), (6, 1, BOUNDARY_LAYER), (6, 3, SURFACE)]),
        ("wind_speed", (2, 1, HEIGHT, 10), [(2, 1, HEIGHT, 100), (2, 22, SURFACE)]),
        ("wind_gust", (2, 22, SURFACE), [(2, 1, HEIGHT, 10)]),
        ("wind_direction", (2, 0, HEIGHT, 10), [(2, 0, HEIGHT, 80)]),
        ("pressure", (3, 1, SEA), [(3, 0, SURFACE), (3, 192, SEA)]),
        (U, (2, 2, HEIGHT, 10), [(2, 2, HEIGHT, 100), (2, 2, ISOBAR, 85000), (2, 3, HEIGHT, 10)]),
        (V, (2, 3, HEIGHT, 10), [(2, 3, HEIGHT, 80), (2, 2, HEIGHT, 10)]),
    ],
)
def test_grib(tmp_path, variable, right, others):
    wrong = [field(*codes) for codes in others]
    (block,) = blocks(write(tmp_path / "a", *wrong, field(*right, value=7)), variable)
    assert (values(block) == 7).all()


@pytest.mark.parametrize(
    ("variable", "right", "others"),
    [
        ("humidity", "r2", {"r": {"GRIB_typeOfLevel": "isobaricInhPa", "standard_name": "relative_humidity"}}),
        ("cloud_cover", "tcc", {"lcc": {}, "hcc": {}}),
        ("wind_speed", "wind_speed_10m", {"wind_speed_100m": {"standard_name": "wind_speed"}}),
        ("wind_gust", "i10fg", {"si10": {}}),
        ("wind_direction", "wdir10", {"mwd": {}}),
        ("pressure", "air_pressure_at_sea_level", {"sp": {}, "pressure": {}, "ps": {"standard_name": "air_pressure"}}),
        (U, "u10", {"u100": {"standard_name": "eastward_wind"}, "v10": {}}),
        (V, "10m_v_component_of_wind", {"100m_v_component_of_wind": {"standard_name": "northward_wind"}}),
    ],
)
def test_netcdf(tmp_path, variable, right, others):
    array = forecast().t2m
    data = array.to_dataset(name=right).assign({name: array.assign_attrs(attrs) for name, attrs in others.items()})
    assert [block.name for block in blocks(save(data, tmp_path / "a.nc"), variable)] == [right]
    with pytest.raises(InputError, match="It has no"):
        blocks(save(data.drop_vars(right), tmp_path / "b.nc"), variable)


def test_pressure_at_the_ground_is_not_that_at_sea_level(tmp_path):
    with pytest.raises(InputError, match="only: sp"):
        blocks(write(tmp_path / "a", field(3, 0, SURFACE)), "pressure")


def test_of_several_heights_the_wind_is_that_at_10_m(tmp_path):
    data = forecast().rename(t2m="wind_speed")
    data = data.expand_dims(height=[2, 10, 100]) * 0 + data.expand_dims(height=[2, 10, 100]).height
    (block,) = blocks(save(data, tmp_path / "a.nc"), "wind_speed", units="m/s")
    assert (values(block) == 10).all()


@pytest.mark.parametrize("flag", [0, 1])
def test_grib_says_whether_winds_follow_the_grid(tmp_path, flag):
    (block,) = blocks(write(tmp_path / "a", field(2, 2, HEIGHT, 10, uvRelativeToGrid=flag)), U)
    assert block.grid_relative == flag


@pytest.mark.parametrize(
    ("name", "attrs", "of_file", "follows"),
    [
        ("u10", {}, {}, False),
        ("u10", {"GRIB_uvRelativeToGrid": 1}, {}, True),
        ("wind", {"standard_name": "x_wind"}, {}, True),
        ("U10", {}, {"MAP_PROJ": 1}, True),
    ],
)
def test_netcdf_says_whether_winds_follow_the_grid(tmp_path, name, attrs, of_file, follows):
    data = forecast().t2m.assign_attrs(attrs).to_dataset(name=name).assign_attrs(of_file)
    assert blocks(save(data, tmp_path / "a.nc"), U)[0].grid_relative is follows
