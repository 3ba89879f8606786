"""With a failing store the API serves the last good run, or an error, and never a wrong number."""

import os
import shutil
from pathlib import Path

import pytest

from adaweather.store.schema import FORMAT_VERSION, store_format
from app.api.reading import watcher
from tests.app.api.serving import api
from tests.app.api.worlds import copy_of
from tests.damage import flip_a_bit
from tests.postgres import Postgres
from tests.waiting import wait_for
from tests.workers.engine.weather import Bench, invent

POINT = "/v1/forecast?lat=20&lon=70"


def stored(bench, address, name):
    return Path(bench.settings.store.arrays, address.segments[0].path, name)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("quantile_gaps/c.0.0.0", flip_a_bit),
        pytest.param("weights/c.0.0.0", Path.unlink, marks=pytest.mark.long),
        pytest.param("zarr.json", flip_a_bit, marks=pytest.mark.long),
    ],
)
def test_a_damaged_run_gives_way_to_the_one_before_until_it_is_restored(started, name, damage, monkeypatch):
    monkeypatch.setattr(watcher, "RETRY_SECONDS", 0.1)
    started.give_run(1, ["sharp"])
    with api(started) as client:
        older, newest = client.read(POINT, init="2024-01-01"), client.read(POINT)
    path = stored(started, started.revisions()[-1].address, name)
    backup = path.read_bytes()
    damage(path)
    with api(started) as client:
        response = client.get(POINT)
        assert response.json() == older
        assert (response.headers["adaweather-stale"], response.headers["cache-control"]) == ("true", "no-store")
        assert "newest run of india-t2m cannot be read" in client.refusal(503, "/readyz")
        assert "adaweather_store_up 0.0" in client.get("/metrics").text
        assert str(started.folder) not in client.refusal(503, POINT, init="2024-01-02")
        path.write_bytes(backup)
        wait_for(lambda: client.get("/readyz").is_success)
        assert client.read(POINT) == newest


def test_a_store_that_hangs_does_not_hold_up_the_last_good_run(tmp_path, started_site, monkeypatch):
    bench = copy_of(started_site, tmp_path / "site")
    with api(bench) as client:
        good = client.read(POINT)
        monkeypatch.setattr(watcher, "PATIENCE_SECONDS", 0.5)
        bench.give_run(1, ["sharp"])
        path = stored(bench, bench.revisions()[-1].address, "quantile_gaps/c.0.0.0")
        chunk = path.read_bytes()
        path.unlink()
        os.mkfifo(path)  # Reading it blocks until it is written.
        try:
            assert "slow to answer" in wait_for(lambda: client.get("/readyz").json().get("detail"))
            assert client.read(POINT) == good
        finally:
            path.write_bytes(chunk)
        wait_for(lambda: client.read(POINT)["init_time"] == "2024-01-02T00:00:00Z")


@pytest.mark.long
def test_lost_inputs_are_left_out_of_a_forecast_that_still_stands(started):
    started.give_run(0, ["warm"])
    shutil.rmtree(stored(started, started.revisions()[-1].inputs["warm"].address, ""))
    with api(started) as client:
        step = client.read(POINT, include="experts")["steps"][0]
    assert (step["weights"].keys(), step["experts"].keys()) == ({"sharp", "warm"}, {"sharp"})


@pytest.mark.long
def test_the_newest_run_is_served_through_a_restart_of_postgresql(tmp_path):
    with Postgres() as postgres:
        bench = Bench.of(tmp_path, invent(2), postgres.new_database())
        bench.give_run(0, ["sharp"])
        with api(bench) as client:
            good = client.read(POINT)
            postgres.stop()
            try:
                wait_for(lambda: "adaweather-stale" in client.get(POINT).headers)
                assert client.read(POINT) == good
                assert client.read("/v1/products")["products"][0]["sources"][0]["status"] == "unknown"
                assert "postgres" not in client.refusal(503, "/v1/scores") + client.refusal(503, "/readyz")
                with api(bench) as newcomer:
                    assert newcomer.read("/healthz") == {"status": "ok"}
                    newcomer.refusal(503, POINT)
            finally:
                postgres.start()
            bench.give_run(1, ["sharp"])
            wait_for(lambda: client.read(POINT)["init_time"] == "2024-01-02T00:00:00Z")
            assert client.read("/readyz")["status"] == "ready"


def test_a_ruined_sqlite_file_is_an_error(tmp_path):
    bench = Bench.of(tmp_path, invent(1), f"sqlite:///{tmp_path / 'ruined.db'}")
    (tmp_path / "ruined.db").write_bytes(b"not a database" * 1000)
    with api(bench) as client:
        assert "database cannot be read" in client.refusal(503, "/readyz")
        client.refusal(503, POINT)


def test_an_empty_store_says_what_to_do_and_is_served_once_it_fills(bench):
    with api(bench) as client:
        assert "adaweather replay" in client.refusal(404, POINT)
        assert "adaweather replay" in client.refusal(503, "/readyz")
        assert client.read("/v1/products") == {"products": []}
        bench.give_run(0, ["sharp"])
        wait_for(lambda: client.get(POINT).is_success)


def test_a_store_of_a_newer_format_is_not_read(started):
    with started.store.database.write() as connection:
        connection.execute(store_format.update().values(version=FORMAT_VERSION + 1))
    with api(started) as client:
        assert "Install a newer AdaWeather" in client.refusal(503, "/readyz")
        client.refusal(503, POINT)


@pytest.mark.long
def test_what_retention_has_dropped_is_explained_and_the_rest_stands(tmp_path, database_url):
    bench = Bench.of(tmp_path, invent(12), database_url, method="vtmos", places={"Diu": [20.25, 70.5]})
    bench.run("replay")
    kept = POINT, f"{POINT}&init=2024-01-05", "/v1/scores?lat=20&lon=70", "/v1/scores?place=Diu&to=2024-01-02"
    with api(bench) as client:
        before = [client.read(path) for path in kept]
    with bench.editing() as document:
        document["retention"] = {"corrections": "1d", "members": "2d", "runs": "8d"}
    bench.run("prune")
    with api(bench) as client:
        assert [client.read(path) for path in kept] == before
        assert client.read(POINT, init="2024-01-05", include="experts,observations")["steps"][0]["experts"] == {}
        assert len(client.read("/v1/weights?place=Diu")["runs"]) == 9
        assert "from 2024-01-04T00:00:00Z" in client.refusal(404, POINT, init="2024-01-01")
        assert "have expired" in client.refusal(422, "/v1/scores?lat=20&lon=70&to=2024-01-02")
