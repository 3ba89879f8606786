"""Remote GRIB and NetCDF files are listed, and read, without being downloaded whole."""

import h5py
import numpy as np
import pytest
import xarray as xr

from adaweather.errors import UnavailableError
from tests.workers.sources.feeds.replicas.server import Server
from tests.workers.sources.making import Reading, assert_reads, box, forecast, grib, product, save, write
from workers.formats import remote
from workers.formats.cf.classic import read_classic
from workers.sources import open_files

LEADS = range(0, 25, 3)


def grib_file(path, edition):
    keys = {"sample": f"regular_ll_sfc_grib{edition}", "grid": box(60, 340, 40, 20, step=0.125)}
    return write(path, *(grib(lead, member, **keys) for lead in LEADS for member in range(3)))


def netcdf_file(path, **options):
    data = forecast(np.arange(40, 60, 0.125), np.arange(-20, 20, 0.25), LEADS).assign_coords(member=["a", "b", "c"])
    return save(data.squeeze("init_time"), path, **options)


MAKERS = {
    "GRIB 1": lambda path: grib_file(path, 1),
    "GRIB 2": lambda path: grib_file(path, 2),
    "NetCDF 3": lambda path: netcdf_file(path, format="NETCDF3_64BIT", unlimited_dims=["lead_time"]),
    "NetCDF 4": netcdf_file,
    "chunks": lambda path: netcdf_file(path, encoding={"t2m": {"fletcher32": True, "chunksizes": (1, 3, 160, 160)}}),
}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setitem(remote.RETRY, "first_wait", 0)
    with Server() as started:
        yield started


@pytest.mark.parametrize("kind", MAKERS)
def test_a_listing_fetches_a_little_and_a_reading_its_own_leads(server, tmp_path, kind):
    server.objects["run"] = data = MAKERS[kind](tmp_path / "a").read_bytes()
    source = open_files(product(), "model", [f"{server.url}/run"])
    assert len(source.available()) == 1
    assert sum(each.size for each in server.fetched()) < len(data) / 10
    assert len(Reading(source)) == 2
    assert sum(each.size for each in server.fetched()) < len(data) / 2
    assert_reads(f"{server.url}/run")


@pytest.mark.parametrize("kind", ["GRIB 2", "NetCDF 3", "chunks"])
def test_a_file_that_is_replaced_is_not_read_by_its_old_listing(server, tmp_path, kind):
    server.objects["run"] = data = MAKERS[kind](tmp_path / "a").read_bytes()
    source = open_files(product(), "model", [f"{server.url}/run"])
    times = list(source.available())
    server.objects["run"] = data + b"\0"
    with pytest.raises(UnavailableError, match="changed while it was read"):
        list(source.read(times))


def test_a_server_without_ranges_gives_the_whole_file(server, tmp_path):
    server.objects["run"], server.gives_ranges = grib_file(tmp_path / "a", 2).read_bytes(), False
    assert_reads(f"{server.url}/run")


def test_a_compression_that_h5py_lacks_is_left_to_the_netcdf_library(server, tmp_path, monkeypatch):
    server.objects["run"] = data = MAKERS["chunks"](tmp_path / "a").read_bytes()
    monkeypatch.setattr(h5py.h5z, "filter_avail", lambda _: False)
    assert_reads(f"{server.url}/run")
    assert len(data) in {each.size for each in server.fetched()}


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("names", [["a"], ["a", "b"]])
def test_netcdf_3_reads_as_the_library_wrote_it(tmp_path, form, names):
    numbers = np.arange(3 * 5 * 7, dtype="i2").reshape(3, 5, 7)
    data = xr.Dataset(dict.fromkeys(names, (("t", "y", "x"), numbers, {"units": "°C", "n": 2.5})) | {"one": 4.0})
    store = xr.backends.NetCDF4DataStore.open(tmp_path / "a.nc", "w", format=form)
    data.dump_to_store(store, unlimited_dims=["t"])
    store.close()
    arrays, key = read_classic(lambda: (tmp_path / "a.nc").open("rb")).arrays, np.s_[1:3, 2:4, 3:]
    np.testing.assert_array_equal(arrays[names[-1]].read(key), numbers[key])
    assert (arrays["a"].attrs, arrays["one"].read()) == ({"units": "°C", "n": 2.5}, 4)
