import os
import pickle
import signal
from contextlib import contextmanager
from datetime import timedelta
from unittest import mock

import numpy as np
import obstore
import pytest

from adaweather.config.operations import WorkerSettings
from adaweather.errors import InputError
from tests.bucket import s3_server
from tests.cluster import dask_cluster
from tests.waiting import wait_for
from tests.workers.engine.weather import invent
from tests.workers.evaluation.trials import assert_same_trial, save, station_table, trial
from workers.archive import archive_product
from workers.evaluation import Options, backtest
from workers.evaluation.band import reopen
from workers.evaluation.cluster import DaskCrew
from workers.evaluation.feed import Feed
from workers.sources.files import FileSource

TWO_TILES = (70, 60)
METHODS = ("adaptive", "vtmos")


@pytest.fixture(scope="module")
def weather():
    archive = invent(4, leads=(24,), shape=TWO_TILES)
    archive.forecast_warm[1, :, :, 60:] = archive.forecast_sharp[..., :2, 68:, :] = np.nan
    for name in ("sharp", "warm", "single"):
        archive[f"forecast_{name}"][2, :, :, 60:] = np.nan  # all of the second worker's rows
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
def worker(cluster):
    wait_for(lambda: len(cluster.nthreads()) == 2)
    return WorkerSettings(dask=cluster.scheduler.address)


def test_a_cluster_gives_the_local_results_of_every_study(archive, weather, worker, tmp_path):
    stations = station_table(weather, tmp_path / "stations.csv", [(0, 0), (69, 59)])
    options = {"stations": stations, "sensitivity": True}
    local = trial(tmp_path, archive, *METHODS, "hindsight", **options)
    assert_same_trial(local, trial(tmp_path, archive, *METHODS, "hindsight", **options, worker=worker))


def test_workers_read_from_s3_and_no_field_passes_through_the_client(weather, expected, worker, tmp_path, monkeypatch):
    weather.to_zarr(tmp_path / "weather.zarr", consolidated=False)
    bucket = obstore.store.S3Store("runs")
    for file in filter(os.path.isfile, (tmp_path / "weather.zarr").rglob("*")):
        bucket.put(file.relative_to(tmp_path).as_posix(), file.read_bytes())
    answers, ask = [], DaskCrew.ask
    monkeypatch.setattr(FileSource, "read", lambda *_: pytest.fail("The client read a field."))
    monkeypatch.setattr(DaskCrew, "ask", lambda crew, job: answers.append(ask(crew, job)) or answers[-1])

    findings = backtest("s3://runs/weather.zarr", Options(METHODS, thresholds=[290], worker=worker))
    assert findings.scores.equals(expected.scores)
    *sums, by_cell = answers
    assert {len(each) for each in answers} == {2}
    assert max(len(pickle.dumps(each)) for each in sums) < weather.forecast_single[0].nbytes
    assert sum(len(tile) for share in by_cell for tile in share) == 70 * 60


def test_a_worker_killed_midway_changes_no_result(archive, expected, worker, cluster):
    victims = [min(cluster.run(os.getpid).values())]

    @contextmanager
    def killing(_):
        yield lambda done, _total: done == 2 and victims and os.kill(victims.pop(), signal.SIGKILL)

    findings = backtest(archive, Options(METHODS, worker=worker), progress=killing)
    assert not victims
    assert_same_trial((findings, 0), (expected, 0))
    wait_for(lambda: not cluster.who_has())


def test_a_band_reads_its_own_rows_and_says_what_it_cannot_read(weather, tmp_path, monkeypatch):
    path = save(weather, tmp_path)
    feed, cells = Feed.open(archive_product(path), timedelta(0)), slice(4096, 4200)
    whole, sizes, read = next(feed.forecasts()), set(), FileSource.read

    def measured(*arguments):
        for field in read(*arguments):
            sizes.add(field.values.shape[1])
            yield field

    monkeypatch.setattr(FileSource, "read", measured)
    np.testing.assert_array_equal(
        next(reopen(feed.history, cells).forecasts()).members["warm"], whole.members["warm"][:, cells]
    )
    assert sizes == {3 * 60}
    path.unlink()
    with pytest.raises(InputError, match="under the same path"):
        reopen(feed.history, cells)
