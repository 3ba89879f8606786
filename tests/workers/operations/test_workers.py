"""The scheduler and the worker as processes."""

import os
import signal
import threading
from contextlib import ExitStack
from datetime import timedelta
from functools import partial
from pathlib import Path

import orjson
import pytest

from adaweather.errors import NotFoundError, UnavailableError
from adaweather.store import feeds, jobs, products, schema
from adaweather.store.jobs import Request
from adaweather.times import now
from tests.services import PRODUCT
from tests.waiting import wait_for
from tests.workers.engine.weather import assert_same
from tests.workers.operations.forks import forked, log_entries
from tests.workers.operations.watching import ask, configure, in_background, queue, wait_until_idle
from workers.engine import advance
from workers.engine.ingest.offers import take_files
from workers.engine.jobs.handlers import Handlers, NotNowError
from workers.engine.opening import open_contexts

ADVANCE = Request.advance(PRODUCT)


def take_in_everything(bench):
    """Leaves the advance to a worker."""
    with open_contexts(bench.settings) as contexts:
        for source in contexts[PRODUCT].product.settings.sources:
            take_files(contexts[PRODUCT], source, [bench.folder / "archive.nc"])


def pause_before_publishing(folder):
    """Until the test creates `go`. The process is in no transaction meanwhile."""
    advance._BATCH_ROWS, publish = 3 * 12, advance.publish_batch

    def wait_then_publish(*arguments):
        Path(folder, "paused").touch()
        wait_for(Path(folder, "go").exists)
        publish(*arguments)

    advance.publish_batch = wait_then_publish


@pytest.mark.long
def test_two_schedulers_and_three_workers_make_one_update_for_each_round(bench, undisturbed):
    configure(bench, poll="1s")
    with ExitStack() as stack:
        # They also race to create the store.
        processes = [stack.enter_context(forked(bench, name)) for name in ["scheduler"] * 2 + ["worker"] * 3]
        wait_for(lambda: all("has started" in process.output() for process in processes))
        wait_until_idle(bench)
        for process in processes:
            process.terminate()
        for process in processes:
            process.join(180)
        entries = [entry for process in processes for entry in log_entries(process)]
    assert [process.exitcode for process in processes] == [0] * 5
    assert {entry["level"] for entry in entries} == {"info"}
    (advanced,) = [entry for entry in entries if entry.get("job") == ADVANCE.id]
    assert advanced["message"] == "Issued 8 runs and learned 16 rounds."
    assert advanced.keys() >= {"time", "logger", "attempt", "seconds"}
    assert_same(undisturbed.issued(), bench.issued())
    assert_same(undisturbed.learned(), bench.learned())


@pytest.mark.long
def test_a_worker_that_lost_its_lease_cannot_publish(bench):
    take_in_everything(bench)
    with forked(bench, "worker", prepare=partial(pause_before_publishing, bench.folder)) as worker:
        wait_for((bench.folder / "paused").exists)
        with bench.store.database.write() as connection:
            before = products.read_product_state(connection, PRODUCT)
            connection.execute(schema.jobs.update().values(due_at=now()))
            heir = jobs.claim(connection, ADVANCE.id, timedelta(hours=1))
        (bench.folder / "go").touch()
        wait_for(lambda: "another worker has taken it" in worker.output())
    assert bench.revisions() == []
    assert queue(bench)[ADVANCE.id] == heir
    with bench.store.database.read() as connection:
        assert products.read_product_state(connection, PRODUCT) == before


@pytest.mark.long
def test_a_long_job_keeps_its_lease_and_is_handed_back_on_sigterm(lone_bench):
    bench = configure(lone_bench, worker={"lease": "1s"})
    take_in_everything(bench)
    with forked(bench, "worker", prepare=partial(pause_before_publishing, bench.folder)) as worker:
        wait_for((bench.folder / "paused").exists)
        held = queue(bench)[ADVANCE.id]
        wait_for(lambda: queue(bench)[ADVANCE.id].due_at > held.due_at)
        worker.terminate()
        wait_for(lambda: "The worker is stopping" in worker.output())
        (bench.folder / "go").touch()
        worker.join(180)
    job = queue(bench)[ADVANCE.id]
    assert (worker.exitcode, job.state, job.attempts) == (0, "queued", 0)
    assert 0 < len(bench.revisions()) < 8


def fail_until(mended):
    publish = advance.publish_batch

    def try_to_publish(*arguments):
        if not mended.exists():
            raise UnavailableError("Cannot write today.")
        publish(*arguments)

    advance.publish_batch = try_to_publish


@pytest.mark.long
def test_a_job_that_keeps_failing_is_set_aside_shown_and_retried(bench):
    configure(bench, worker={"attempts": 2})
    take_in_everything(bench)
    with forked(bench, "worker", prepare=partial(fail_until, bench.folder / "mended")) as worker:
        wait_for(lambda: queue(bench)[ADVANCE.id].state == "failed")
        assert f"Job {ADVANCE.id} is set aside (attempt 2): Cannot write" in bench.run("status")
        (shown,) = orjson.loads(bench.run("status", "--json"))["products"]
        assert [(job["id"], job["state"]) for job in shown["jobs"]] == [(ADVANCE.id, "failed")]
        with pytest.raises(NotFoundError, match="adaweather status"):
            bench.run("retry", "advance:nothing")
        (bench.folder / "mended").touch()
        assert "Queued 1 job" in bench.run("retry", ADVANCE.id)
        wait_until_idle(bench)
        assert [entry["level"] for entry in log_entries(worker) if "job" in entry][:2] == ["error", "error"]
    assert "8 runs" in (status := bench.run("status"))
    assert "Job" not in status


def die_when_publishing():
    advance.publish_batch = lambda *_: os.kill(os.getpid(), signal.SIGKILL) or threading.Event().wait()


@pytest.mark.long
def test_a_job_that_keeps_killing_its_workers_is_set_aside(lone_bench):
    bench = configure(lone_bench, worker={"attempts": 1, "lease": "1s"})
    take_in_everything(bench)
    with bench.store.database.write() as connection:
        connection.execute(schema.jobs.update().values(attempts=3, message="An earlier failure."))
    with forked(bench, "worker", prepare=die_when_publishing) as worker:
        worker.join(180)
    assert worker.exitcode == -signal.SIGKILL
    with forked(bench, "worker", prepare=die_when_publishing):
        wait_for(lambda: queue(bench)[ADVANCE.id].state == "failed")
    assert "keep dying" in bench.run("status")


def test_a_bad_upload_is_refused_once_and_can_be_discarded(bench):
    good, bad = Request.upload(PRODUCT, "sharp"), Request.upload(PRODUCT, "sharp")
    bench.store.objects.put(good.arguments["key"], (bench.folder / "archive.nc").read_bytes())
    bench.store.objects.put(bad.arguments["key"], b"\0\1 no weather")
    ask(bench, good)
    ask(bench, bad)
    with in_background(bench, scheduler=False):
        wait_for(lambda: {job.state for job in queue(bench).values()} == {"done", "failed"})
    assert "Issued 8 runs" in queue(bench)[good.id].message
    assert (queue(bench)[bad.id].state, queue(bench)[bad.id].attempts) == ("failed", 1)
    with pytest.raises(NotFoundError):
        bench.run("discard", good.id)
    bench.run("discard", bad.id)
    assert bad.id not in queue(bench)


def test_history_waits_for_a_folder_that_an_arrival_points_to_but_not_for_a_routine_look(lone_bench):
    take_in_everything(lone_bench)
    poll, lease = Request.poll(PRODUCT, "warm"), timedelta(hours=1)
    with open_contexts(lone_bench.settings) as contexts:
        database = contexts[PRODUCT].store.database
        with database.write() as connection:
            feeds.record_check(connection, PRODUCT, "warm", error="One of its files is broken.")
            jobs.enqueue(connection, poll)
            polling, job = (jobs.claim(connection, request.id, lease) for request in (poll, ADVANCE))
        with pytest.raises(NotNowError):
            Handlers(threading.Event(), {}).perform(contexts[PRODUCT], job)
        with database.write() as connection:
            jobs.finish(connection, polling)
            jobs.enqueue(connection, poll, routine=True)
        assert "Issued 8 runs" in Handlers(threading.Event(), {}).perform(contexts[PRODUCT], job)
