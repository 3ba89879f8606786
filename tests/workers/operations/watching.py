"""What a user would see of a site: its answers over HTTP, and its queue."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from adaweather.store import jobs
from adaweather.store.database import Database
from app import processes
from app.api import create_app
from tests.services import PRODUCT
from tests.waiting import wait_for

POINT = {"lat": 20.25, "lon": 70.5}


@contextmanager
def client_of(site):
    with TestClient(create_app(site.settings)) as client:
        yield client


def get(client, route, **parameters):
    response = client.get(f"/v1/{route}", params=parameters)
    assert response.status_code == 200, response.text
    return response.json()


def answers(site):
    """Every run's forecast, and the scores, the weights and a map."""
    with client_of(site) as client:
        runs = get(client, "runs")["runs"]
        assert runs
        found = {run["init_time"]: get(client, "forecast", init=run["init_time"], **POINT) for run in runs}
        found["scores"] = get(client, "scores", **POINT)
        found["recent scores"] = get(client, "scores", **POINT, **{"from": min(found)})
        found["weights"] = get(client, "weights", **POINT)
        found["field"] = get(client, "field", lead=24, quantile=0.9)
    return found


def queue(site):
    """Every job, by its id."""
    database = Database(site.settings.store.database)
    try:
        if database.format_version() is None:
            return {}
        with database.read() as connection:
            return {job.id: job for job in jobs.read_jobs(connection)}
    finally:
        database.close()


def is_idle(site):
    """The scheduler has asked for work, and all of it is done but for routine looks at the sources."""
    found = queue(site)
    return f"advance:{PRODUCT}" in found and all(
        job.state == "done" or (job.kind == "poll" and job.is_routine) for job in found.values()
    )


def wait_until_idle(site):
    wait_for(lambda: is_idle(site))


@contextmanager
def in_background(site, *, scheduler=True):
    """A worker and a scheduler in a thread, which spares a process. This one keeps its signals and its logging."""
    stopping = threading.Event()
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as thread:
        patch.setattr(processes, "_stop_signal", lambda: stopping)
        patch.setattr(processes, "configure_logs", lambda: None)
        running = thread.submit(processes.run_background, site.settings, scheduler=scheduler, worker=True)
        try:
            yield
        finally:
            stopping.set()
            running.result()


def ask(site, request):
    with site.store.database.write() as connection:
        jobs.enqueue(connection, request)


def configure(site, poll=None, **sections):
    """Set keys of the top-level sections, and how often every source is polled."""
    with site.editing() as document:
        for name, values in sections.items():
            document[name] = document.get(name, {}) | values
        product = document["products"][PRODUCT]
        for source in (*product["experts"].values(), product["truth"]) if poll else ():
            source["poll"] = poll
    return site


def chunk_of(site, address, array):
    """The file of the first chunk of an array."""
    return min(Path(site.settings.store.arrays, address.segments[0].path, array).glob("c.*"))
