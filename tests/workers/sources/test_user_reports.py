"""Faults that the users of neighbouring projects have met."""

from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from adaweather.store import inputs
from tests.services import PRODUCT, Site
from tests.workers.sources.making import (
    START,
    analysis,
    assert_reads,
    box,
    expected,
    forecast,
    grib,
    grib_run,
    kelvin,
    product,
    read,
    save,
    stations,
    times,
    write,
)
from workers.sources import open_files

QUICK_CASES = 1
PACKED = {"dtype": "int16", "scale_factor": 0.002, "add_offset": 273.15}
pytestmark = pytest.mark.filterwarnings("ignore:saving variable")


def test_a_run_appended_to_a_zarr_store_is_found_at_its_exact_time(tmp_path):
    seconds = {"init_time": {"units": "seconds since 1970-01-01", "dtype": "int64"}}
    path = save(forecast(), tmp_path / "runs.zarr", encoding=seconds)
    source = open_files(product(cycles=[0, 6]), "model", [path])
    assert len(source.available()) == 1
    forecast(hours=[6]).to_zarr(path, append_dim="init_time", consolidated=False)
    assert [time.isoformat() for time in source.available()] == [f"2024-05-01T{h}:00:00+00:00" for h in ("00", "06")]


@pytest.mark.parametrize(("leads", "units"), [([6, 12], "hours"), ([6, 12], "hour"), ([0.25, 0.5], "days")])
def test_leads_as_numbers_give_the_valid_times_of_timedeltas(tmp_path, leads, units):
    assert_reads(save(forecast().assign_coords(lead_time=("lead_time", leads, {"units": units})), tmp_path / "a.nc"))


def test_leads_without_a_unit_are_refused_until_it_is_stated(tmp_path):
    path = save(forecast().assign_coords(lead_time=[6, 12]), tmp_path / "a.nc")
    assert not (found := read(path))
    assert "read.lead_units" in found.problems
    assert_reads(path, product(read={"lead_units": "hours"}))


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("fill", [{}, {"_FillValue": -32767}])
def test_a_lost_chunk_of_a_packed_store_is_never_read_as_weather(tmp_path, zarr_format, fill):
    encoding = {"t2m": PACKED | fill | {"chunks": (1, 1, 3, 7, 7)}}
    path = save(forecast(), tmp_path / "a.zarr", zarr_format=zarr_format, encoding=encoding)
    (path / "t2m" / ("0.1.0.0.0" if zarr_format == 2 else "c/0/1/0/0/0")).unlink()
    found = read(path)
    assert list(found) == [(0, 6)]
    np.testing.assert_allclose(found[0, 6], expected(product()), atol=2e-3)
    assert "absent" in found.problems or (fill and zarr_format == 2)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_grid_keeps_every_cell_exactly_in_either_precision(tmp_path, dtype):
    data = forecast(*((start + np.arange(10) / 10).astype(dtype) for start in (50, 170.1)))
    found = read(save(data, tmp_path / "a.nc"), product({"bbox": [170.1, 50, 171, 50.9], "resolution": 0.1}))
    np.testing.assert_array_equal(found[0, 6], data.t2m[0, 0].values.reshape(3, 100))


@pytest.mark.parametrize("longitudes", [np.arange(360.0), np.arange(-180.0, 180), np.arange(357.0, 364) % 360])
def test_london_has_one_value_in_every_longitude_convention(tmp_path, longitudes):
    london = product(stations(tmp_path, ("london", 51.5, -0.13, "")))
    assert_reads(save(forecast(longitude=longitudes), tmp_path / "a.nc"), london)
    grid = box(west=longitudes[0] % 360, east=longitudes[-1])
    assert_reads(write(tmp_path / "a.grib", *grib_run(grid=grid)), london)


def test_either_latitude_order_gives_the_same_values(tmp_path):
    rising = read(save(forecast(), tmp_path / "a.nc"))
    falling = assert_reads(save(forecast().isel(latitude=slice(None, None, -1)), tmp_path / "b.nc"))
    np.testing.assert_array_equal(rising[0, 6], falling[0, 6])
    assert_reads(write(tmp_path / "a.grib", *grib_run(grid=box(north=48, south=54))))


@pytest.mark.parametrize("sample", ["regular_ll_sfc_grib1", "regular_ll_sfc_grib2"])
def test_a_control_and_two_perturbed_members_make_three(tmp_path, sample):
    assert_reads(write(tmp_path / "a.grib", *grib_run(sample=sample, grid=box(west=-3))))


def test_a_smaller_ensemble_takes_nothing_over_from_the_run_before(tmp_path):
    save(forecast(members=range(51)), tmp_path / "first.nc")
    save(forecast(members=range(1, 51), hours=[24]), tmp_path / "second.nc")
    found = read(tmp_path)
    assert len(found[0, 6]) == 51
    np.testing.assert_allclose(found[24, 6], expected(product(), members=range(1, 51)), atol=1e-4)


@pytest.mark.long
def test_the_store_keeps_each_runs_exact_time_and_own_count_of_members(tmp_path):
    first = save(forecast(members=range(51)), tmp_path / "first.nc")
    site = Site.from_archive(tmp_path / "site", first, cycles=[0, 6], method="equal", experts={"model": {}})
    for path in (first, save(forecast(members=range(1, 51), hours=[6]), tmp_path / "second.nc")):
        site.run("ingest", "forecast", "--expert", "model", path)
    with site.store.database.read() as connection:
        stored = inputs.source_inputs(connection, PRODUCT, "model", START, START + timedelta(days=30))
    assert {(each.time, each.members[0]) for each in stored} == {(START, 51), (START + timedelta(hours=6), 50)}


def test_temperature_is_found_behind_fields_at_other_heights(tmp_path):
    others = [grib(shortName="10u"), grib(shortName="t", typeOfLevel="isobaricInhPa", level=850), grib(shortName="2d")]
    assert_reads(write(tmp_path / "a.grib", *others, *grib_run()))


@pytest.mark.parametrize("squeezed", [False, True])
def test_one_member_one_lead_and_one_point_keep_their_dimensions(tmp_path, squeezed):
    data = forecast([51.0], [0.0], leads=[6], members=[0])
    point = product(stations(tmp_path, ("point", 51, 0, "")))
    assert_reads(save(data.squeeze() if squeezed else data, tmp_path / "a.nc"), point, leads=[6], members=[0])
    assert_reads(write(tmp_path / "a.grib", grib(grid=box(51, 0, 51, 0))), point, leads=[6], members=[0])


def test_the_input_folder_is_left_as_it_was(tmp_path):
    write(tmp_path / "a.grib", *grib_run())
    save(forecast(hours=[24]), tmp_path / "b.nc")
    save(forecast(hours=[48]), tmp_path / "c.zarr")

    def state():
        return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in (tmp_path, *tmp_path.rglob("*"))}

    before = state()
    tmp_path.chmod(0o555)
    assert len(read(tmp_path)) == 6
    tmp_path.chmod(0o755)
    assert state() == before


@pytest.mark.parametrize("name", ["time", "valid_time"])
@pytest.mark.parametrize("versions", [[1, 5], [5, 1], ["0001", "0005"]])
def test_final_era5_outranks_the_preliminary_one(tmp_path, name, versions):
    final, preliminary = analysis(6), analysis(6, 12) + 1
    parts = [final if int(version) == 1 else preliminary for version in versions]
    data = xr.concat(parts, "expver", join="outer").assign_coords(expver=versions).rename(time=name)
    found = read(save(data, tmp_path / "era5.nc"), name="truth")
    np.testing.assert_allclose(found[6, 0], expected(product(), 6, [0]), atol=1e-4)
    np.testing.assert_allclose(found[12, 0], expected(product(), 12, [0]) + 1, atol=1e-4)


def test_a_final_file_outranks_a_newer_preliminary_one(tmp_path):
    for name, version, error in (("a", "0001", 0), ("b", "0005", 1)):
        data = (analysis(6) + error).assign_coords(number=0, expver=("time", [version]), time=times(6))
        save(data.rename(time="valid_time"), tmp_path / f"{name}.nc")
    assert read(tmp_path, name="truth")[6, 0][0, 0] == pytest.approx(kelvin(50, -2) + 1)
