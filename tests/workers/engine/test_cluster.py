import os
import signal
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest

from adaweather.errors import UnavailableError
from adaweather.store.objects import Bucket
from tests.bucket import s3_server
from tests.cluster import dask_cluster
from tests.waiting import free_port, wait_for
from tests.workers.engine.weather import Bench, assert_same, invent
from workers.engine.compute import tiles

pytestmark = pytest.mark.long

SHAPE = (30, 40)


@pytest.fixture(scope="module", autouse=True)
def five_tiles():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "TILE_BYTES", 2**21)
        yield


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    bench = Bench.of(tmp_path_factory.mktemp("local"), invent(5, shape=SHAPE))
    bench.run("replay")
    return bench


@pytest.fixture(scope="module")
def cluster():
    with s3_server("arrays") as variables, dask_cluster(env=variables) as client, pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        yield client


@pytest.fixture
def remote(tmp_path, local, cluster, postgres):
    bench = Bench.of(tmp_path, local.archive, postgres.new_database())
    with bench.editing() as document:
        document["store"]["arrays"] = f"s3://arrays/{tmp_path.name}"
        document["worker"] = {"dask": cluster.scheduler.address}
    return bench


def test_a_cluster_gives_the_local_results_and_the_client_reads_only_the_tile_that_it_samples(
    local, remote, monkeypatch
):
    touched = []
    with monkeypatch.context() as patch:
        for action in (Bucket.get, Bucket.put):
            patch.setattr(Bucket, action.__name__, lambda *given, do=action: touched.append(given[1]) or do(*given))
        assert "Issued 5 runs and learned 10 rounds" in remote.run("replay")
    chunks = {tuple(key.split("/")[-2:]) for key in touched if not key.endswith("zarr.json")}
    assert {name for name, _ in chunks} <= {"members", "observation"}
    assert len({file.split(".")[2] for _, file in chunks}) == 1
    assert_same(local.issued(), remote.issued())
    assert_same(local.learned(), remote.learned())


def test_a_worker_killed_in_the_middle_of_a_tile_changes_nothing(local, remote, cluster):
    def worker_with_a_tile():
        busy = [worker for worker, keys in cluster.processing().items() if any("compute_tile" in key for key in keys)]
        return busy and len(remote.revisions()) < 5 and busy[0]

    processes = cluster.run(os.getpid)
    with ThreadPoolExecutor(1) as background:
        replay = background.submit(remote.run, "replay")
        os.kill(processes[wait_for(worker_with_a_tile)], signal.SIGKILL)
        assert "Issued 5 runs and learned 10 rounds" in replay.result()
    assert_same(local.issued(), remote.issued())
    assert_same(local.learned(), remote.learned())


def test_a_scheduler_that_is_not_there_is_named(tmp_path):
    bench = Bench.of(tmp_path, invent(2))
    with bench.editing() as document:
        document["worker"] = {"dask": f"tcp://127.0.0.1:{free_port()}"}
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}), pytest.raises(UnavailableError, match="Dask"):
        bench.run("replay")
