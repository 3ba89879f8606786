"""The scheduler and the handlers, turn by turn in this process."""

import threading
from datetime import timedelta

import pytest

from adaweather.errors import UnavailableError
from adaweather.store import inputs, jobs
from adaweather.store.jobs import Request
from tests.services import PRODUCT
from workers.engine.jobs import handlers, scheduler
from workers.engine.jobs.handlers import Handlers, NotNowError
from workers.engine.opening import open_contexts


@pytest.fixture
def context(lone_bench):
    with open_contexts(lone_bench.settings) as contexts:
        yield contexts[PRODUCT]


def perform(context, job_id):
    database = context.store.database
    with database.write() as connection:
        job = jobs.claim(connection, job_id, timedelta(0))
    message = Handlers(threading.Event(), {"prune": lambda *_: None}).perform(context, job)
    with database.write() as connection:
        jobs.finish(connection, job, message)
    return message


def upload_truth(bench, context, observation):
    request = Request.upload(PRODUCT, "truth")
    context.store.objects.put(request.arguments["key"], bench.save(observation.to_dataset()).read_bytes())
    with context.store.database.write() as connection:
        jobs.enqueue(connection, request)
    return request.id


def stored_truth(context):
    with context.store.database.read() as connection:
        return context.store.arrays.read(
            inputs.read_truth(connection, PRODUCT, "temperature", None, None), "observation"
        )


def test_an_upload_that_is_tried_again_does_not_undo_a_correction(lone_bench, context, monkeypatch):
    def fail(*_, **__):
        raise UnavailableError("The disk is full.")

    right = lone_bench.archive.observation[:1]
    first = upload_truth(lone_bench, context, right.copy(data=right + 5))
    with monkeypatch.context() as patch:
        patch.setattr(handlers, "advance", fail)
        with pytest.raises(UnavailableError):
            perform(context, first)
    perform(context, upload_truth(lone_bench, context, right))
    assert "1 valid time read, 1 new or changed" in perform(context, first)
    assert stored_truth(context).ravel().tolist() == right.values.ravel().tolist()


def test_an_upload_waits_for_one_that_was_sent_before_it(lone_bench, context):
    right = lone_bench.archive.observation[:1]
    first, second = (upload_truth(lone_bench, context, each) for each in (right.copy(data=right + 5), right))
    with pytest.raises(NotNowError):
        perform(context, second)
    for job_id in (first, second):
        perform(context, job_id)
    assert stored_truth(context).ravel().tolist() == right.values.ravel().tolist()


def test_an_idle_service_writes_nothing_and_still_notices_a_file(lone_bench, context, monkeypatch):
    periods = scheduler._routines_by_period(lone_bench.settings)
    routines = [each for period, own in periods.items() for each in own if period < timedelta(days=1)]

    def tick():
        scheduler._enqueue(context.store, routines)
        with context.store.database.read() as connection:
            due = sorted(jobs.due_jobs(connection, [PRODUCT]), key=lambda job: job.kind != "poll")
        return [perform(context, job.id) for job in due]

    for _ in range(4):
        tick()
    assert len(lone_bench.revisions()) == 12
    with monkeypatch.context() as patch:
        patch.setattr(context.store.database, "write", lambda: pytest.fail("It wrote."))
        assert tick() == []

    truth = lone_bench.archive.observation[-1:]
    truth.copy(data=truth + 1).to_netcdf(lone_bench.folder / "inbox" / "truth" / "correction.nc")
    assert "Took in 1 field." in tick()
