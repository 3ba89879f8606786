"""Each fault gives a clear error, the API goes on, and once it is cured nothing has been lost."""

import errno
import itertools
import os
import resource
from contextlib import ExitStack
from functools import partial

import pytest

from adaweather.errors import InputError, UnavailableError
from adaweather.score_sums import SCORE_SUMS_ARRAY
from adaweather.store import Store, inputs, states
from adaweather.store.jobs import Request
from tests.bucket import s3_server
from tests.damage import flip_a_bit
from tests.postgres import Postgres
from tests.services import PRODUCT
from tests.waiting import free_port, wait_for
from tests.workers.engine.weather import Bench, assert_same, invent
from tests.workers.operations.conftest import HALFWAY
from tests.workers.operations.forks import forked, log_entries
from tests.workers.operations.watching import (
    POINT,
    answers,
    chunk_of,
    client_of,
    configure,
    get,
    queue,
    wait_until_idle,
)


def assert_as(undisturbed, site):
    assert_same(undisturbed.issued(), site.issued())
    assert_same(undisturbed.learned(), site.learned())


def empty(path):
    path.write_bytes(b"")


def newest(client):
    return get(client, "forecast", **POINT)


@pytest.mark.long
def test_a_disk_that_fills_under_the_arrays(bench, undisturbed, monkeypatch):
    bench.run("replay", *HALFWAY)
    before, written = answers(bench), itertools.count()

    def fill_up(_):
        if next(written) >= 30:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(UnavailableError, match=r"No space left on device. Free some space under"):
            bench.run("replay")
    assert answers(bench) == before
    bench.run("replay")
    assert_as(undisturbed, bench)


@pytest.mark.long
def test_a_database_file_that_cannot_grow(halfway, undisturbed):
    before = answers(halfway)
    with client_of(halfway) as client:
        served = newest(client)
        # Every array fits under this limit, and the database's log does not.
        limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (2**16, 2**16))
        with forked(halfway, "replay", prepare=limit) as process:
            process.join(180)
            assert process.exitcode == 1
            assert "adaweather.db failed" in process.output()
            assert "Traceback" not in process.output()
        assert newest(client) == served
    assert answers(halfway) == before
    halfway.run("replay")
    assert_as(undisturbed, halfway)


@pytest.mark.long
def test_a_database_restart(tmp_path, undisturbed):
    with Postgres() as server:
        site = Bench.of(tmp_path, undisturbed.archive.isel(init_time=slice(4), time=slice(3)), server.new_database())
        configure(site, poll="1s", worker={"lease": "2s"})
        with forked(site, "scheduler") as scheduler, forked(site, "worker") as worker, client_of(site) as client:
            wait_until_idle(site)
            served = newest(client)
            server.stop()
            try:
                wait_for(lambda: "Cannot reach the queue" in worker.output() and "Cannot queue" in scheduler.output())
                wait_for(lambda: client.get("/readyz").status_code == 503)
                assert newest(client) == served
                with pytest.raises(UnavailableError, match=r"The database .* failed: .* Check its server"):
                    site.run("status")
                site.save(undisturbed.archive).replace(site.folder / "archive.nc")
            finally:
                server.start()
            wait_for(lambda: newest(client)["init_time"] == "2024-01-08T00:00:00Z")
            wait_until_idle(site)
            assert client.get("/readyz").status_code == 200
            assert not [entry for each in (worker, scheduler) for entry in log_entries(each) if "exception" in entry]
        assert_as(undisturbed, site)


@pytest.mark.long
def test_a_bucket_that_cannot_be_reached(tmp_path, monkeypatch):
    site = configure(Bench.of(tmp_path, invent(3, leads=(24,))), store={"arrays": "s3://arrays/store"})
    with ExitStack() as server:
        for name, value in server.enter_context(s3_server("arrays")).items():
            monkeypatch.setenv(name, value)
        site.run("replay", "--until", "2024-01-01")
        with monkeypatch.context() as patch:
            patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
            with pytest.raises(UnavailableError, match=r"Cannot write .* Check the bucket and the AWS_"):
                site.run("replay")
        assert "Issued 2 runs" in site.run("replay")
        with client_of(site) as client:
            served = newest(client)
            server.close()
            assert client.get("/readyz").status_code == 503
            assert newest(client) == served
            assert client.get("/v1/forecast", params=POINT | {"init": "2024-01-01"}).status_code == 503


@pytest.mark.long
def test_a_bucket_that_does_not_exist_is_not_taken_for_damage(tmp_path, bucket):
    objects = Store(configure(Bench.of(tmp_path, invent(1)), store={"arrays": bucket("absent")}).settings.store).objects
    for attempt in (lambda: objects.get("key"), lambda: objects.put("key", b""), lambda: list(objects.list())):
        with pytest.raises(UnavailableError, match="no such bucket"):
            attempt()


@pytest.mark.long
@pytest.mark.parametrize(
    "harm", [flip_a_bit, *(pytest.param(harm, marks=pytest.mark.long) for harm in (os.unlink, empty))]
)
def test_a_damaged_run_is_never_served_and_a_backup_mends_it(halfway, tmp_path, harm):
    with client_of(halfway) as client:
        last_good = newest(client)
        halfway.run("replay")
        halfway.run("backup", tmp_path / "backup")
        sound = answers(halfway)
        harm(chunk_of(halfway, halfway.revisions()[-1].address, "quantile_gaps"))
        wait_for(lambda: client.get("/readyz").status_code == 503)
        assert newest(client) == last_good
        assert client.get("/v1/forecast", params=POINT | {"init": "2024-01-08"}).status_code == 503
        with pytest.raises(UnavailableError, match=r"quantile_gaps/c\S+ is (damaged|missing)(.|\n)*--repair"):
            halfway.run("verify")
        assert "Restored 1 item" in halfway.run("restore", tmp_path / "backup", "--repair")
        wait_for(lambda: newest(client) == sound["2024-01-08T00:00:00Z"])


@pytest.mark.long
@pytest.mark.parametrize("array", ["members", "quantile_gaps"])
def test_without_a_backup_damage_can_be_given_up(bench, array):
    """Later runs go out meanwhile, so the damaged one is over, and its round is lost."""
    bench.run("replay", "--until", "2024-01-03")
    bench.run("replay", *HALFWAY)
    revision = bench.revisions()[-1]
    flip_a_bit(chunk_of(bench, revision.inputs["sharp"].address if array == "members" else revision.address, array))
    with pytest.raises(InputError, match="damaged"):
        bench.run("replay")
    assert "Gave up" in bench.run("verify", "--give-up")
    assert "sound" in bench.run("verify")
    bench.run("replay")
    found = answers(bench)
    assert {"2024-01-03T00:00:00Z", "2024-01-08T00:00:00Z"} <= found.keys()
    assert found["scores"]["scores"][0]["cases"] == 7


def test_a_state_that_is_given_up_starts_afresh_and_lost_truth_is_asked_for(halfway):
    with halfway.store.database.read() as connection:
        (state,) = states.read_states(connection, PRODUCT).values()
        truth = inputs.read_truth(connection, PRODUCT, "temperature", None, None)
    flip_a_bit(chunk_of(halfway, state, SCORE_SUMS_ARRAY))
    flip_a_bit(chunk_of(halfway, truth, "observation"))
    halfway.run("verify", "--give-up")
    assert queue(halfway)[Request.poll(PRODUCT, "truth").id].state == "queued"
    assert "Issued 3 runs and learned 9 rounds" in halfway.run("replay")
    assert answers(halfway)["scores"]["scores"][0]["cases"] == 4
    assert "sound" in halfway.run("verify")


def test_arrays_in_the_wrong_place_are_not_given_up(halfway):
    with pytest.raises(InputError, match="nothing was given up"):
        configure(halfway, store={"arrays": "elsewhere"}).run("verify", "--give-up")
    assert len(halfway.revisions()) == 5
