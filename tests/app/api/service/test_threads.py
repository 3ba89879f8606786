"""Requests that wait hold no thread, and callers with a key have threads of their own."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from threading import Event

import pytest

from adaweather.store import jobs
from app.api.operations import health
from app.api.reading.watcher import StoreWatcher
from app.api.v1 import coastlines, uploads, weights
from tests.app.api.serving import api, bearer
from tests.app.api.worlds import copy_of
from tests.services import PRODUCT
from tests.waiting import wait_for

CROWD = 12
"""More than there are threads."""


@pytest.fixture(scope="module")
def site(tmp_path_factory, started_site):
    return copy_of(started_site, tmp_path_factory.mktemp("threads") / "site")


@contextmanager
def crowd(client, path):
    """Yields the answers to come."""
    with ThreadPoolExecutor(CROWD) as callers:
        yield [callers.submit(client.get, path) for _ in range(CROWD)]


def test_those_who_ask_for_a_job_that_has_just_ended_all_wait_at_once(site, monkeypatch):
    request, waiting, leave = jobs.Request.advance(PRODUCT), [], Event()
    with site.store.database.write() as connection:
        jobs.enqueue(connection, request)
        jobs.finish(connection, jobs.claim(connection, request.id, timedelta(minutes=1)))

    async def catch_up(_):
        waiting.append(1)
        await asyncio.get_running_loop().run_in_executor(waiter, leave.wait)

    monkeypatch.setattr(StoreWatcher, "catch_up", catch_up)
    monkeypatch.setattr(uploads, "LAG_SECONDS", 600)
    with ThreadPoolExecutor(1) as waiter, api(site) as client, crowd(client, f"/v1/jobs/{request.id}") as answers:
        try:
            wait_for(lambda: len(waiting) == CROWD)
            assert client.get("/v1/scores").is_success
        finally:
            leave.set()
        assert {each.result().json()["state"] for each in answers} == {"done"}


def test_probes_of_a_store_that_hangs_hold_up_nobody_else(site, monkeypatch):
    path = Path(site.settings.store.arrays, site.revisions()[-1].address.segments[0].path, "zarr.json")
    with api(site) as client:
        client.read("/readyz")
        monkeypatch.setattr(health, "PATIENCE_SECONDS", 0.3)
        metadata = path.read_bytes()
        path.unlink()
        os.mkfifo(path)  # Reading it blocks until it is written.
        try:
            wait_for(lambda: not client.get("/readyz").is_success)
            with crowd(client, "/readyz") as answers:
                assert client.get("/v1/scores").is_success
            assert {each.result().json()["detail"] for each in answers} == {"The store is slow to answer."}
        finally:
            path.write_bytes(metadata)
            path.unlink()
            path.write_bytes(metadata)


def test_coastlines_are_traced_once_for_a_crowd_that_holds_no_thread(site, monkeypatch):
    traced, leave = [], Event()
    monkeypatch.setattr(coastlines, "land", lambda *box: traced.append(box) or (leave.wait() and []))
    with api(site) as client, crowd(client, "/v1/coastlines") as answers:
        try:
            wait_for(lambda: traced)
            assert client.get("/v1/scores").is_success
        finally:
            leave.set()
        assert all(each.result().is_success for each in answers)
    assert len(traced) == 1


def test_a_caller_with_a_key_is_answered_while_anonymous_ones_fill_their_threads(site, monkeypatch):
    key, held, leave = bearer(site, scope="read"), [], Event()
    monkeypatch.setattr(weights, "about", lambda *_: held.append(1) or (leave.wait() and {}))
    with api(site) as client, crowd(client, "/v1/weights?place=Diu"):
        try:
            wait_for(lambda: len(held) == 8)
            assert client.get("/v1/scores", headers=key).is_success
        finally:
            leave.set()
