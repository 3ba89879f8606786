"""`adaweather serve`, started as a user would."""

import socket

import psutil
import pytest

from adaweather.errors import InputError
from app.processes import claimable_port
from tests.commands import adaweather
from tests.services import PRODUCT
from tests.waiting import wait_for
from tests.workers.engine.weather import EXPERTS, Bench, assert_same, invent
from tests.workers.operations import frozen
from tests.workers.operations.forks import log_entries
from tests.workers.operations.frozen import assert_still_says
from tests.workers.operations.watching import POINT, configure, get, queue, wait_until_idle


def drop(site, source, dataset):
    site.save(dataset).rename(site.folder / "inbox" / source / f"{len(list(site.folder.glob('inbox/*/*')))}.nc")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.long
def test_dropped_files_are_served_and_learned_once_by_a_service_of_two_processes(tmp_path, postgres):
    archive = invent(3, leads=(24,))
    site = Bench.of(tmp_path / "site", archive.isel(init_time=[0], time=[0]), postgres.new_database())
    configure(site, poll="1s")
    with site.serve("--workers", 2) as client:

        def served(day):
            answer = client.get("/v1/forecast", params=POINT).json()
            is_out = answer.get("init_time") == f"2024-01-0{day + 1}T00:00:00Z"
            return is_out and not answer["steps"][0]["missing"] and answer["steps"][0]

        def drop_run(day):
            for expert in EXPERTS:
                drop(site, expert, archive.isel(init_time=[day]).drop_dims("time"))
            return wait_for(lambda: served(day))

        wait_for(lambda: served(0))
        wait_until_idle(site)
        before = drop_run(1)
        drop(site, "truth", archive[["observation"]].isel(time=[1]))
        wait_for(lambda: get(client, "scores", **POINT)["scores"][0]["cases"] == 2)
        after = drop_run(2)

        family = psutil.Process(client.process.pid).children(recursive=True)
        assert len(family) >= 3
        client.process.kill()
        wait_for(lambda: all(map(is_gone, family)))
    assert (before["rounds_learned"], after["rounds_learned"]) == (1, 2)
    assert after["weights"]["warm"] < before["weights"]["warm"]
    assert "running" not in {job.state for job in queue(site).values()}


@pytest.mark.long
def test_serve_restarts_its_worker_and_stops_cleanly(lone_bench, undisturbed):
    with configure(lone_bench, worker={"lease": "1s"}).serve() as client:
        server = psutil.Process(client.process.pid)
        (helper,) = wait_for(lambda: [child for child in server.children() if "spawn_main" in str(child.cmdline())])
        helper.kill()
        wait_until_idle(lone_bench)
        assert get(client, "forecast", **POINT)["product"] == PRODUCT
        family = server.children(recursive=True)
        client.process.terminate()
        assert client.process.wait(60) == 0
        messages = [entry["message"] for entry in log_entries(client.process)]
        wait_for(lambda: all(map(is_gone, family)))
    assert "The worker's process ended, and is started again" in messages
    assert messages[-2:] == ["The worker has stopped", "The scheduler has stopped"]
    assert_same(undisturbed.issued(), lone_bench.issued())


def test_the_api_alone_waits_for_an_old_store_to_be_upgraded_and_stops_cleanly(tmp_path):
    site, said = frozen.thaw("format-2", tmp_path)
    with site.serve("--api-only") as client:
        assert "adaweather db upgrade" in client.get("/readyz").json()["detail"]
        site.run("db", "upgrade")
        wait_for(lambda: client.get("/v1/forecast", params=POINT).is_success)
        assert_still_says(get(client, "forecast", **POINT), said["2024-01-05T00:00:00Z"])
        client.process.terminate()
        assert client.process.wait(60) == 0


@pytest.mark.long
def test_serve_sends_an_old_store_to_its_upgrade(tmp_path):
    frozen.thaw("format-2", tmp_path)
    result = adaweather("serve", "--port", 0, cwd=tmp_path, check=False)
    assert result.returncode
    assert "adaweather db upgrade" in result.stderr


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match=r"in use. Choose another"):
        claimable_port(*taken.getsockname())
