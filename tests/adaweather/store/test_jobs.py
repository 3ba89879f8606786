import os
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from adaweather.store import jobs
from adaweather.store.database import Database
from adaweather.store.jobs import LeaseLostError, Request
from adaweather.times import now

LEASE = timedelta(seconds=30)
ADVANCE = Request.advance("p")


class Queue:
    """Calls each function of `jobs` in a transaction of its own, by a clock that the test moves."""

    def __init__(self, url):
        self.database, self.time = Database(url), now()
        self.database.prepare()

    def __getattr__(self, name):
        def call(*arguments, **options):
            with self.database.write() as connection:
                return getattr(jobs, name)(connection, *arguments, **options)

        return call

    def take(self):
        return self.claim(ADVANCE.id, LEASE)


@pytest.fixture
def queue(database_url, monkeypatch):
    queue = Queue(database_url)
    monkeypatch.setattr(jobs, "now", lambda: queue.time)
    queue.enqueue(ADVANCE)
    yield queue
    queue.database.close()


def test_a_job_asked_for_by_many_goes_to_one(queue):
    with ThreadPoolExecutor(6) as threads:
        list(threads.map(queue.enqueue, [ADVANCE] * 6))
        (held,) = filter(None, threads.map(lambda _: queue.take(), range(6)))
    assert queue.due_jobs(["p"]) == []
    queue.finish(held, "Done.")
    assert queue.unfinished_jobs("p") == []


def test_a_job_asked_for_while_it_runs_runs_once_more(queue):
    held = queue.take()
    queue.enqueue(ADVANCE)
    queue.enqueue(ADVANCE)
    assert queue.take() is None
    queue.finish(held, "Done.")
    again = queue.take()
    assert again.message is None
    queue.enqueue(ADVANCE, routine=True)
    queue.finish(again)
    assert queue.take() is None


def test_a_lease_lasts_while_it_is_renewed_and_then_passes_on(queue):
    first = queue.take()
    queue.time += LEASE * 0.9
    queue.renew(first, LEASE)
    queue.time += LEASE * 0.9
    assert queue.take() is None
    queue.time += LEASE * 0.2
    heir = queue.take()
    assert (heir.attempts, heir.message) == (2, jobs.WORKER_DIED)
    for late in (
        lambda: queue.renew(first, LEASE),
        lambda: queue.finish(first),
        lambda: queue.postpone(first, LEASE),
        lambda: queue.fail(first, "Too late.", final=True),
    ):
        with pytest.raises(LeaseLostError):
            late()
    assert queue.find_job(ADVANCE.id) == heir


def test_the_pause_after_a_failure_grows_and_asking_does_not_shorten_it(queue):
    for seconds in (1, 3, 9):
        queue.fail(queue.take(), "No.", final=False)
        queue.time += timedelta(seconds=seconds - 0.5)
        queue.enqueue(ADVANCE)
        assert queue.take() is None
        queue.time += timedelta(seconds=0.5)
    assert queue.take().message == "No."


def test_a_job_that_was_set_aside_rests_and_then_gets_another_try(queue):
    queue.fail(queue.take(), "No.", final=True)
    queue.time += jobs.REST_AFTER_FAILURE / 2
    queue.enqueue(ADVANCE)
    assert queue.take() is None
    queue.time += jobs.REST_AFTER_FAILURE
    queue.enqueue(ADVANCE)
    assert queue.take().attempts == 2


def test_retrying_and_postponing_count_no_failure(queue):
    queue.fail(queue.take(), "No.", final=True)
    assert (queue.retry("another"), queue.retry(), queue.retry()) == (0, 1, 0)
    queue.postpone(queue.take(), timedelta(0))
    assert queue.take().attempts == 1


def test_a_worker_is_offered_only_its_own_products(queue):
    queue.enqueue(Request.advance("other"))
    assert [job.id for job in queue.due_jobs(["p"])] == [ADVANCE.id]


def test_a_message_may_quote_any_bytes(queue):
    queue.fail(queue.take(), os.fsdecode(b"m\xe9t\0o.nc"), final=True)
    assert queue.find_job(ADVANCE.id).message == r"m\udce9to.nc"


def test_a_job_is_routine_only_while_nothing_else_has_asked_for_it(queue):
    queue.finish(queue.take())
    for routine, expected in [(True, True), (False, False), (True, False)]:
        queue.enqueue(ADVANCE, routine=routine)
        assert queue.find_job(ADVANCE.id).is_routine == expected
