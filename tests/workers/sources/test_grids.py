"""Interpolation from every kind of grid, checked against a field that is known everywhere."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from tests.workers.sources.making import (
    assert_reads,
    box,
    expected,
    forecast,
    grib,
    kelvin,
    library,
    product,
    read,
    save,
    stations,
    write,
)
from workers.formats.cf.container import Array
from workers.formats.geometry.grids import Axes

QUICK_CASES = 1
OFF_GRID = {"bbox": [-1.7, 50.2, 1.7, 52.9], "resolution": 0.3}
ONE = {"leads": [6], "members": [0], "tolerance": 0.01}
MAPPINGS = {
    "rotated_latitude_longitude": {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0},
    "lambert_conformal_conic": {
        "standard_parallel": [45.0, 55.0],
        "longitude_of_central_meridian": 15.0,
        "latitude_of_projection_origin": 50.0,
    },
    "polar_stereographic": {
        "straight_vertical_longitude_from_pole": -30.0,
        "latitude_of_projection_origin": 90.0,
        "standard_parallel": 60.0,
    },
}
FIRST_POINT = {"latitudeOfFirstGridPointInDegrees": 46.0, "longitudeOfFirstGridPointInDegrees": 350.0}
IN_METRES = {"Ni": 40, "Nj": 40, "jScansPositively": 1, "shapeOfTheEarth": 6} | FIRST_POINT
STEPS = {"DxInMetres": 40000, "DyInMetres": 40000}
GRIB_GRIDS = {
    "rotated": {
        "sample": "rotated_ll_sfc_grib2",
        "grid": box(8, 345, -4, 0, 0.5)
        | {"latitudeOfSouthernPoleInDegrees": -40.0, "longitudeOfSouthernPoleInDegrees": 10.0},
    },
    "regular Gaussian": {"sample": "regular_gg_sfc_grib2", "grid": {}},
    "reduced Gaussian": {"sample": "reduced_gg_pl_48_grib2", "grid": {}},
    "Lambert": {
        "grid": {"gridType": "lambert"}
        | IN_METRES
        | STEPS
        | {f"{key}InDegrees": 50.0 for key in ("LaD", "Latin1", "Latin2")}
        | {"LoVInDegrees": 355.0}
    },
    "polar stereographic": {
        "sample": "polar_stereographic_sfc_grib2",
        "grid": IN_METRES | STEPS | {"LaDInDegrees": 60.0, "orientationOfTheGridInDegrees": 350.0},
    },
    "stored by columns": {"grid": box() | {"jPointsAreConsecutive": 1}},
    "stored from the east": {
        "grid": box()
        | {"iScansNegatively": 1, "longitudeOfFirstGridPointInDegrees": 3.0, "longitudeOfLastGridPointInDegrees": 357.0}
    },
}


def on_points(dims, latitude, longitude):
    frame = forecast(leads=[6], members=[0]).drop_vars(["t2m", "latitude", "longitude"]).squeeze()
    data = frame.assign(t2m=(dims, kelvin(latitude, longitude) + 1, {"units": "K"}))
    return data.assign_coords(latitude=(dims, latitude), longitude=(dims, longitude))


def projected(name):
    """With both its axes and the position of each point."""
    mapping, rotated = {"grid_mapping_name": name} | MAPPINGS[name], name.startswith("rotated")
    crs = pyproj.CRS.from_cf(mapping | {"prime_meridian_name": "Greenwich"})
    transformer = pyproj.Transformer.from_crs(crs.source_crs if rotated else crs.geodetic_crs, crs, always_xy=True)
    x, y = (centre + np.arange(-15, 16) * (0.3 if rotated else 3e4) for centre in transformer.transform(0, 51.5))
    data = on_points(("y", "x"), *transformer.transform(*np.meshgrid(x, y), direction="INVERSE")[::-1])
    for axis, values, angle in (("x", x, "longitude"), ("y", y, "latitude")):
        attrs = {"standard_name": f"grid_{angle}"} if rotated else {"units": "km"}
        data.coords[axis] = (axis, values if rotated else values / 1000, attrs)
    data.t2m.attrs["grid_mapping"] = "crs"
    return data.assign(crs=((), 0, mapping))


@pytest.mark.parametrize("name", MAPPINGS)
def test_projected_grids_by_their_mapping_and_by_their_positions(tmp_path, name):
    data = projected(name)
    assert_reads(save(data.drop_vars(["latitude", "longitude"]), tmp_path / "a.nc"), product(OFF_GRID), **ONE)
    assert_reads(save(data.drop_vars(["crs", "x", "y"]), tmp_path / "b.nc"), product(OFF_GRID), **ONE)


@pytest.mark.parametrize("name", GRIB_GRIDS)
def test_grib_grids(tmp_path, name):
    assert_reads(write(tmp_path / "a.grib", grib(**GRIB_GRIDS[name])), product(OFF_GRID), **ONE)


@pytest.mark.parametrize("name", ["Lambert", "polar stereographic", "rotated", "regular"])
def test_grib_rows_that_alternate_in_direction(tmp_path, name):
    keys = GRIB_GRIDS.get(name, {"grid": box()})
    codes, width = library(), keys["grid"]["Ni"]
    handle = codes.codes_new_from_message(grib(**keys))
    rows = codes.codes_get_values(handle).reshape(-1, width)
    rows[1::2] = rows[1::2, ::-1].copy()
    codes.codes_set_values(handle, rows.ravel())
    codes.codes_set(handle, "alternativeRowScanning", 1)
    assert_reads(write(tmp_path / "a.grib", codes.codes_get_message(handle)), product(OFF_GRID), **ONE)


def test_an_unstructured_grid(tmp_path):
    latitude, longitude = np.random.default_rng(0).uniform([49, -3], [54, 3], (20000, 2)).T
    found = read(save(on_points("ncells", latitude, longitude), tmp_path / "a.nc"), product(OFF_GRID))
    np.testing.assert_allclose(found[0, 6], expected(product(OFF_GRID), members=[0]), atol=0.03)


@pytest.mark.parametrize("first", [0, -180])
@pytest.mark.parametrize("bbox", [[-2.5, 50, 2.5, 52], [177.5, 50, -177.5, 52], [-180, 50, 179.5, 50]])
def test_boxes_across_both_seams_of_a_global_grid(tmp_path, first, bbox):
    path = save(forecast(longitude=np.arange(360.0) + first), tmp_path / "a.nc")
    assert_reads(path, product({"bbox": bbox, "resolution": 0.5}))


def test_a_curvilinear_grid_across_180(tmp_path):
    rows, columns = np.mgrid[-8:9, -8:9] / 2
    data = on_points(("y", "x"), 51 + rows + columns / 4, (columns - rows / 4) % 360 - 180)
    assert_reads(save(data, tmp_path / "a.nc"), product({"bbox": [179, 50, -179, 52], "resolution": 0.4}), **ONE)


@pytest.mark.parametrize("make", [forecast, lambda: projected("lambert_conformal_conic")])
def test_cells_beyond_a_grid_are_missing(tmp_path, make):
    places = stations(tmp_path, ("in", 51, 0, ""), ("east", 51, 20, ""), ("antipode", -51, 180, ""))
    assert np.isnan(read(save(make(), tmp_path / "a.nc"), product(places))[0, 6][0]).tolist() == [False, True, True]


def test_a_cell_needs_half_of_its_weight_on_known_points(tmp_path):
    data = forecast().where(lambda data: data.longitude <= 0)
    found = read(save(data, tmp_path / "a.nc"), product(stations(tmp_path, ("a", 51, 0.4, ""), ("b", 51, 0.6, ""))))
    np.testing.assert_allclose(found[0, 6][0], [kelvin(51, 0) + 1, np.nan])


def test_height_is_corrected_where_both_heights_are_known(tmp_path):
    places = stations(tmp_path, ("peak", 51, 0, 1200), ("unknown", 52, 1, ""))
    ground = xr.full_like(forecast().t2m[0, 0, 0], 200).reset_coords(drop=True).assign_attrs(units="m")
    geopotential = grib(0, shortName="z", typeOfLevel="surface", values=lambda right: right * 0 + 200 * 9.80665)
    plain, with_ground = save(forecast(), tmp_path / "a.nc"), save(forecast().assign(orog=ground), tmp_path / "b.nc")
    for path, options, change in [
        (plain, {}, 0),
        (with_ground, {}, -6.5),
        (with_ground, {"lapse_rate": 0}, 0),
        (write(tmp_path / "a.grib", geopotential, grib()), {}, -6.5),
        (plain, {"orography": str(write(tmp_path / "z.grib", geopotential))}, -6.5),
        (plain, {"orography": str(save(ground.to_dataset(name="HSURF"), tmp_path / "ground.nc"))}, -6.5),
    ]:
        chosen = product(places, read=options)
        np.testing.assert_allclose(read(path, chosen)[0, 6][0] - expected(chosen)[0], [change, 0], atol=2e-3)


def test_only_the_region_and_leads_needed_are_read_with_weights_made_once(tmp_path, monkeypatch):
    for hour in (0, 24):
        save(forecast(np.arange(-90.0, 91), np.arange(360.0), range(0, 25, 3), hours=[hour]), tmp_path / f"{hour}.nc")
    sizes, searches, read_array, neighbours = [], [], Array.read, Axes.neighbours

    def counted(array, key=None):
        values = read_array(array, key)
        sizes.append(values.size * (array.name == "t2m"))
        return values

    monkeypatch.setattr(Array, "read", counted)
    monkeypatch.setattr(Axes, "neighbours", lambda *arguments: searches.append(1) or neighbours(*arguments))
    assert len(read(tmp_path, product(leads=[6, 9]))) == 4
    assert (sum(sizes), len(searches)) == (4 * 3 * 20, 1)
