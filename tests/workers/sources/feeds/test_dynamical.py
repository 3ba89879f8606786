"""With Icechunk, which needs Python 3.12, against a real repository. Without, plain Zarr stands in for it."""

import json
import sys
import warnings
from importlib.util import find_spec
from itertools import count

import numpy as np
import pytest

from adaweather.errors import InputError, UnavailableError
from adaweather.variable import CORE_VARIABLES
from tests.workers.sources.feeds.replicas import weather
from tests.workers.sources.feeds.replicas import zarr_stores as stores
from tests.workers.sources.feeds.replicas.server import CUT_SHORT
from tests.workers.sources.feeds.replicas.weather import assert_gives, assert_reads, midnight, open_replica
from tests.workers.sources.making import by_lead
from workers.formats.remote.zarr_store import RemoteStore
from workers.sources.feeds.stores import dynamical

RUNS = [midnight(2), midnight(1), midnight(0)]
LAYOUT = "init_time lead_time ensemble_member latitude longitude"
CHUNK_PATH = "chunks/|temperature_2m/c/"


def forecasts(times, members_first=False):
    axes = {"latitude": weather.NORTH_TO_SOUTH, "longitude": weather.FROM_DATE_LINE}
    array = stores.ensemble(times, np.arange(0, 37, 3), range(6), LAYOUT, **axes) - np.float32(273.15)
    array = array.transpose("init_time", "ensemble_member", ...) if members_first else array
    array = array.assign_coords(
        valid_time=array["init_time"] + array["lead_time"],
        ingested_forecast_length=("init_time", np.full(len(times), "NaT", "m8[ns]")),
        spatial_ref=0,
    )
    seconds = array["lead_time"].values / np.timedelta64(1, "s")
    array = array.assign_coords(lead_time=("lead_time", seconds, {"units": "seconds", "dtype": "timedelta64[us]"}))
    return array.assign_attrs(units="degree_Celsius", step_type="instant").to_dataset(name="temperature_2m")


@pytest.fixture
def publish(server, tmp_path, monkeypatch):
    """Commits a dataset at a new location, and returns the address of the collection that points there."""
    versions = count()

    def commit(dataset):
        path = f"bucket/v{next(versions)}.icechunk"
        array = dataset["temperature_2m"]
        chunks = {"init_time": 1, "latitude": 8, "longitude": 8}
        shards = [{"init_time": 1, "latitude": 16}.get(dim, size) for dim, size in array.sizes.items()]
        if find_spec("icechunk"):
            encoding = {"chunks": [chunks.get(dim, size) for dim, size in array.sizes.items()], "shards": shards}
            server.objects |= _repository(tmp_path, path, dataset, {"temperature_2m": encoding})
        else:
            stores.publish(server, path, dataset, 3, chunks=chunks, shards=shards)
        assets = {"icechunk-https": {"href": f"{server.url}/{path}"}}
        server.objects["collection.json"] = json.dumps({"assets": assets}).encode()
        return f"{server.url}/collection.json"

    if not find_spec("icechunk"):
        monkeypatch.setattr(dynamical, "_library", lambda: None)
        monkeypatch.setattr(dynamical, "_open_main_branch", lambda _, location: (RemoteStore(location), location))
    return commit


def _repository(folder, path, dataset, encoding):
    import icechunk

    session = icechunk.Repository.create(icechunk.local_filesystem_storage(str(folder / path))).writable_session("main")
    with warnings.catch_warnings(action="ignore"):
        dataset.to_zarr(session.store, consolidated=False, encoding=encoding)
    session.commit("Update")
    return {str(file.relative_to(folder)): file.read_bytes() for file in (folder / path).rglob("*") if file.is_file()}


@pytest.mark.parametrize("feed", ["dynamical-ifs-ens", "dynamical-aifs-ens", "dynamical-gefs"])
def test_celsius_in_either_order_of_dimensions_with_each_tile_fetched_once(server, publish, feed):
    source = open_replica(feed, publish(forecasts(RUNS, members_first=feed == "dynamical-gefs")))
    assert list(source.available(RUNS[0])) == RUNS

    server.log.clear()
    assert_reads(source, RUNS[1], range(6))
    assert 0 < len(server.fetched(CHUNK_PATH)) <= 2  # the shard's index and one tile

    faults = [server.fail(CHUNK_PATH, kind, 1) for kind in (503, CUT_SHORT)]
    assert_reads(source, RUNS[2], range(6))
    assert not any(fault.times for fault in faults)


def test_the_newest_run_is_read_again_when_an_update_has_filled_it(publish):
    half = forecasts(RUNS[:2])
    half["temperature_2m"][1, 8, 1:] = np.nan
    source = open_replica("dynamical-ifs-ens", publish(half))
    before = source.available(RUNS[0])

    assert [len(values) for *_, values in by_lead(source.read([RUNS[1]]))] == [6, 1]
    assert "1 of its 6 members at 24 h" in source.notes[0]

    publish(forecasts(RUNS))
    assert [time for time, mark in source.available(RUNS[0]).items() if before.get(time) != mark] == RUNS[1:]
    assert_reads(source, RUNS[1], range(6))


def test_gefs_gives_all_nine_variables_with_its_dew_point_derived_and_its_rain_from_a_rate(publish):
    dataset = forecasts(RUNS[:1]).isel(lead_time=[0, 1, 2, 4, 6, 8])
    arrays = {
        "relative_humidity_2m": (70, "percent", "instant"),
        "total_cloud_cover_atmosphere": (75, "percent", "avg"),
        "wind_u_10m": (3, "m s-1", "instant"),
        "wind_v_10m": (4, "m s-1", "instant"),
        "wind_u_100m": (30, "m s-1", "instant"),
        "wind_gust_surface": (9, "m s-1", "instant"),
        "pressure_surface": (90000, "Pa", "instant"),
        "pressure_reduced_to_mean_sea_level": (101000, "Pa", "instant"),
        "precipitation_surface": (0.5 / 3600, "kg m-2 s-1", "avg"),
    }
    for name, (value, units, kind) in arrays.items():
        dataset[name] = (dataset["temperature_2m"] * 0 + value).assign_attrs(units=units, step_type=kind)
    source = open_replica("dynamical-gefs", publish(dataset), variables=list(CORE_VARIABLES))

    assert_gives(source, RUNS[0], CORE_VARIABLES, leads=[12, 24], rain=6)


def test_a_frozen_store_is_noticed(publish):
    source = open_replica("dynamical-ifs-ens", publish(forecasts([midnight(40)])))

    assert source.available() == {}
    assert "has nothing for this product after" in source.problems[0]


def test_a_repository_that_is_down_and_a_collection_without_one(server, publish):
    source = open_replica("dynamical-gefs", publish(forecasts(RUNS)))
    source.available()
    server.fail("^bucket", 503)
    with pytest.raises(UnavailableError):
        list(source.read(RUNS))
    with pytest.raises(UnavailableError):
        source.available()

    server.objects["collection.json"] = b'{"assets": {}}'
    with pytest.raises(InputError, match="no STAC collection"):
        source.available()


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="about older Pythons")
def test_an_older_python_is_told_what_to_use(server):
    with pytest.raises(InputError, match=r"needs Python 3\.12"):
        open_replica("dynamical-gefs", server.url).available()
