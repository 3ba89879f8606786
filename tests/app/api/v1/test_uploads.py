"""From a request's body through a real worker to the served forecast."""

import gzip
import threading
from contextlib import contextmanager

import h5py
import pytest

from tests.app.api.serving import api, bearer, detail
from tests.app.api.worlds import copy_of, harbour, rockies
from tests.services import PRODUCT
from tests.waiting import wait_for
from tests.workers.engine.weather import Bench
from workers.engine.jobs.worker import Worker
from workers.engine.opening import open_contexts


@contextmanager
def working(site):
    stopping = threading.Event()
    with open_contexts(site.settings) as contexts:
        thread = threading.Thread(target=Worker(contexts, stopping, {}).run)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()


def upload(client, path, content):
    """The job, once it has ended."""
    response = client.post(f"/v1/ingest/{path}", content=content)
    assert response.status_code == 202, response.text
    assert response.headers["location"] == response.json()["url"]

    def ended():
        job = client.get(response.headers["location"]).json()
        return job["state"] in ("done", "failed") and job

    return wait_for(ended)


def run_of(bench, day):
    return bench.save(bench.archive.isel(init_time=[day]).drop_dims("time")).read_bytes()


@pytest.mark.long
def test_an_upload_is_served_as_soon_as_its_job_is_done(bench):
    truth = bench.save(bench.archive[["observation"]].isel(time=[0])).read_bytes()
    first, second, key = run_of(bench, 0), run_of(bench, 1), bearer(bench)
    with bench.serve() as client:
        client.headers.update(key)
        for expert in ("sharp", "warm"):
            assert upload(client, f"forecast/{expert}", first)["state"] == "done"
        before = client.get("/v1/forecast?place=Diu").json()["steps"][0]
        assert before["weights"] == {"sharp": 0.5, "warm": 0.5}
        for _ in range(2):
            assert upload(client, "truth", truth)["state"] == "done"
            assert client.get("/v1/scores").json()["scores"][0]["cases"] == 1
        for expert in ("sharp", "warm"):
            upload(client, f"forecast/{expert}", second)
        after = client.get("/v1/forecast?place=Diu").json()["steps"][0]
        assert after["weights"]["sharp"] > 0.6
        assert 'adaweather_job_seconds{kind="upload",product="india-t2m"}' in client.get("/metrics").text


@pytest.mark.long
def test_a_table_of_observations_needs_no_file_name(tmp_path):
    site = Bench.of(tmp_path, rockies())
    site.give_run(0, ["sharp"])
    table = "station,time,temperature (degC)\nDenver,2026-03-04T17:00-07:00,12.5\n"
    key = bearer(site)
    with working(site), api(site) as client:
        client.headers.update(key)
        job = upload(client, "truth", gzip.compress(table.encode()))
        assert job["state"] == "done", job
        (observed,) = client.read("/v1/forecast?place=Denver&include=observations")["observations"]
    assert observed == {"time": "2026-03-05T00:00:00Z", "value": pytest.approx(285.65)}


@pytest.mark.long
def test_an_upload_may_name_the_variable_that_its_file_does_not(harbour_site, tmp_path):
    site = copy_of(harbour_site, tmp_path / "site")
    key = bearer(site)

    def corrected(name, value):
        truth = harbour()[name][["observation"]].isel(time=[-1])
        truth.observation[:] = value
        truth.to_netcdf(tmp_path / "truth.nc")
        return (tmp_path / "truth.nc").read_bytes()

    lock, wind = corrected("lock", 0.5), corrected("wind_speed_100m", 12.5)
    with site.editing() as document:
        for source in (*document["products"][PRODUCT]["experts"].values(), document["products"][PRODUCT]["truth"]):
            del source["path"]
    with working(site), api(site) as client:
        client.headers.update(key)
        assert upload(client, "truth", lock)["state"] == "failed"
        assert upload(client, "truth?variable=lock", lock)["state"] == "done"
        assert upload(client, "truth", wind)["state"] == "done"
        observed = {
            name: client.read("/v1/forecast?place=Port&include=observations", variable=name)["steps"][-1]["observation"]
            for name in ("lock", "waves", "wind_speed", "wind_speed_100m")
        }
    unchanged = {name: pytest.approx(harbour()[name].observation[-1, 0, 0].item()) for name in ("waves", "wind_speed")}
    assert observed == {"lock": 0.5, "wind_speed_100m": 12.5} | unchanged


def test_a_bad_file_fails_its_job_and_changes_nothing(bench):
    linked = bench.save(bench.archive[["observation"]])
    with h5py.File(linked, "a") as file:
        file["elsewhere"] = h5py.ExternalLink(bench.folder / "archive.nc", "observation")
    files = {
        "links to other files": linked.read_bytes(),
        "unpacks to more than": gzip.compress(b"time,temperature\n" + b"2024-01-02,280\n" * 200_000),
        "The upload": run_of(bench, 0)[:3000],
        "upload": str(bench.folder / "archive.nc").encode(),
    }
    with bench.editing() as document:
        document["server"] = {"max_unpacked_mb": 1}
    key = bearer(bench)
    with working(bench), api(bench) as client:
        client.headers.update(key)
        for words, content in files.items():
            job = upload(client, "truth", content)
            assert job["state"] == "failed"
            assert words in job["message"]
        assert client.read("/v1/products")["products"][0]["sources"][-1]["newest"] is None
        del client.headers["Authorization"]
        assert client.read(job["url"]) == job | {"message": None}


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("forecast/shrap", {"content": b"file"}, 404, "Did you mean 'sharp'?"),
        ("truth?variable=temprature", {"content": b"file"}, 404, "Did you mean 'temperature'?"),
        ("truth", {"content": b""}, 422, "--data-binary"),
        ("truth", {"files": {"file": b"file"}}, 415, "--data-binary"),
        ("truth", {"content": b"x" * 2000}, 413, "limit of 1,048 bytes"),
    ],
)
def test_a_bad_request_queues_nothing(started, path, body, status, words):
    key = bearer(started)
    with api(started, max_upload_mb=0.001) as client:
        assert words in detail(client.post(f"/v1/ingest/{path}", headers=key, **body), status)
    assert not list(started.store.objects.list("india-t2m/uploads"))
