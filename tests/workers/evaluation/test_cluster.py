import os
import signal
from contextlib import contextmanager
from unittest import mock

import numpy as np
import obstore
import pytest

from adaweather.config.operations import WorkerSettings
from adaweather.config.settings import StoreSettings
from tests.bucket import s3_server
from tests.cluster import dask_cluster
from tests.waiting import wait_for
from tests.workers.engine.weather import invent
from tests.workers.evaluation.trials import assert_same_trial, save, station_table, trial
from workers.engine import replay
from workers.engine.compute import tiles
from workers.evaluation import Options, backtest

pytestmark = pytest.mark.long
METHODS = ("adaptive", "vtmos")


@pytest.fixture(scope="module", autouse=True)
def _three_tiles_and_two_windows():
    with mock.patch.object(tiles, "TILE_BYTES", 2**18), mock.patch.object(replay, "_WINDOW_RUNS", 2):
        yield


@pytest.fixture(scope="module")
def weather():
    archive = invent(4, leads=(24,), shape=(15, 10))
    archive.forecast_warm[1, :, :, 6:] = archive.forecast_sharp[..., :2, 13:, :] = np.nan
    for name in ("sharp", "warm", "single"):
        archive[f"forecast_{name}"][2, :, :, 12:] = np.nan  # all of the last tile
    return archive


@pytest.fixture(scope="module")
def archive(weather, tmp_path_factory):
    return save(weather, tmp_path_factory.mktemp("cluster"))


@pytest.fixture(scope="module")
def expected(archive):
    return backtest(archive, Options(METHODS))


@pytest.fixture(scope="module")
def s3_variables():
    with s3_server("runs") as variables, mock.patch.dict(os.environ, variables):
        yield variables


@pytest.fixture(scope="module")
def cluster(s3_variables):
    with dask_cluster(env=s3_variables) as client:
        yield client


@pytest.fixture
def on_dask(cluster, tmp_path):
    """The options, and afterwards a check that nothing was left in the array store."""
    wait_for(lambda: len(cluster.nthreads()) == 2)
    arrays = tmp_path / "arrays"
    yield {"worker": WorkerSettings(dask=cluster.scheduler.address), "store": StoreSettings(arrays=str(arrays))}
    assert not list(arrays.glob("*"))


def test_a_cluster_gives_the_local_results_of_every_study(archive, weather, on_dask, tmp_path):
    stations = station_table(weather, tmp_path / "stations.csv", [(0, 0), (14, 9)])
    options = {"stations": stations, "sensitivity": True}
    local = trial(tmp_path, archive, *METHODS, "hindsight", **options)
    assert_same_trial(local, trial(tmp_path, archive, *METHODS, "hindsight", **options, **on_dask))


def test_workers_that_share_no_disk_meet_on_s3_and_leave_nothing_there(weather, expected, on_dask, tmp_path):
    weather.to_zarr(tmp_path / "weather.zarr", consolidated=False)
    bucket = obstore.store.S3Store("runs")
    for file in filter(os.path.isfile, (tmp_path / "weather.zarr").rglob("*")):
        bucket.put(file.relative_to(tmp_path).as_posix(), file.read_bytes())
    held = []

    @contextmanager
    def watching(_):
        yield lambda *_: held.append(len(bucket.list("arrays").collect()))

    options = Options(METHODS, worker=on_dask["worker"], store=StoreSettings(arrays="s3://runs/arrays"))
    assert backtest("s3://runs/weather.zarr", options, progress=watching).scores.equals(expected.scores)
    assert min(held) > 0
    assert not bucket.list("arrays").collect()


def test_a_worker_killed_midway_changes_no_result(archive, expected, on_dask, cluster):
    victims = [min(cluster.run(os.getpid).values())]

    @contextmanager
    def killing(_):
        yield lambda done, _total: done == 2 and victims and os.kill(victims.pop(), signal.SIGKILL)

    findings = backtest(archive, Options(METHODS, **on_dask), progress=killing)
    assert not victims
    assert_same_trial((findings, 0), (expected, 0))
