"""What each kind of job does. A handler returns a message if it did anything."""

import logging
import tempfile
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from adaweather.config.source import TRUTH
from adaweather.errors import InputError, suggest
from adaweather.store import feeds, jobs
from adaweather.store.jobs import Job
from adaweather.times import now, valid_time
from adaweather.words import count
from workers.engine.advance import advance
from workers.engine.context import Context
from workers.engine.ingest import offers
from workers.engine.ingest.own_stations import take_readings
from workers.engine.ingest.staging import Staged
from workers.engine.plan.clock import Clock
from workers.engine.plan.events import Plan
from workers.networks.fine_tuning.service import FineTuner
from workers.product import Product
from workers.sources import open_source
from workers.sources.feeds import arrives_together
from workers.sources.source import Source

log = logging.getLogger(__name__)

Handler = Callable[[Context, Job], str | None]


class NotNowError(Exception):
    """The job should go back into the queue, through no fault of its own."""


class _InThisThread(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*arguments, **options))
        return future


class Handlers:
    def __init__(self, stopping: threading.Event, others: Mapping[str, Handler]) -> None:
        """`others` are the handlers of the kinds of job that are not the engine's own."""
        self._stopping = stopping
        self._by_kind: dict[str, Handler] = {
            "poll": self._poll,
            "advance": self._advance,
            "upload": _upload,
            "stations": _take_stations,
            "fine-tune": self._fine_tune,
            **others,
        }
        self._sources: dict[tuple[str, str], Source] = {}
        """By product and name. A source remembers the files that it has looked into, so its next poll is cheap."""

    def perform(self, context: Context, job: Job) -> str | None:
        if job.kind not in self._by_kind:
            raise InputError(f"This AdaWeather has no job of the kind {job.kind!r}. Upgrade the worker.")
        return self._by_kind[job.kind](context, job)

    def _poll(self, context: Context, job: Job) -> str | None:
        product = context.product
        name = job.arguments["source"]
        if name not in product.settings.sources:
            return None
        if (product.name, name) not in self._sources:
            self._sources[product.name, name] = open_source(product, name)
        if context.settings.worker.dask is None:
            # A slow download must not take a thread from the tiles.
            context = replace(context, executor=_InThisThread())
        fields = 0
        for staged in offers.poll(context, name, self._sources[product.name, name]):
            fields += staged.fields_new
            for message in (*staged.problems, *staged.notes):
                log.warning(message, extra={"product": product.name, "source": name})
            self._yield_if_stopping()
        return f"Took in {count(fields, 'field')}." if fields else None

    def _advance(self, context: Context, _: Job) -> str | None:
        vet = partial(_wait_for_sources, context.product)
        outcome = advance(context, Clock(now()), report=self._yield_if_stopping, vet=vet)
        return outcome.summary() if outcome.has_changed_anything else None

    def _fine_tune(self, context: Context, _: Job) -> str | None:
        retention = context.settings.retention
        tuner = FineTuner(context.store, context.product, retention, context.device, context.publishing)
        return " ".join(tuner.step(self._yield_if_stopping)) or None

    def _yield_if_stopping(self, *_progress: int) -> None:
        """Long work calls this as its `Report`, at the points where it can be left to another worker."""
        if self._stopping.is_set():
            raise NotNowError


def _take_stations(context: Context, _: Job) -> str | None:
    values = take_readings(context)
    return f"Took in {count(values, 'hourly value')} of its own stations." if values else None


def _upload(context: Context, job: Job) -> str:
    # A later attempt does not take the file in again, since its values may have been corrected meanwhile.
    taken = job.arguments.get("taken") or _take_upload(context, job)
    # The upload is blended in this very job, since whoever polls it may ask for the forecast as soon as it is done.
    clock = Clock(now(), patient=job.arguments["source"] != TRUTH)
    try:
        blended = advance(context, clock, vet=partial(_wait_for_sources, context.product)).summary()
    except NotNowError:
        blended = "It will be blended once the history of the other sources has been read."
    return f"{taken} {blended}"


def _take_upload(context: Context, job: Job) -> str:
    name = job.arguments["source"]
    sources = context.product.settings.sources
    if name not in sources:
        raise InputError(f"There is no expert {name!r}. {suggest(name, sources)}")
    with context.store.database.read() as connection:
        if any(_goes_first(other, job) for other in jobs.unfinished_jobs(connection, job.product)):
            raise NotNowError
    with tempfile.TemporaryDirectory() as folder:
        # An archive is known by its file's name, so the file is named for the variable that the sender gave.
        variable = job.arguments.get("variable")
        path = Path(folder, f"{variable}.upload" if variable else "upload")
        path.write_bytes(context.store.objects.get(job.arguments["key"]))

        def without_path(text: str) -> str:
            return text.replace(str(path), "The upload")

        def describe(staged: Staged) -> str:
            return without_path(" ".join([staged.summary(), *staged.problems, *staged.notes]))

        def note_taken(connection: Connection, staged: Staged) -> None:
            jobs.note_progress(connection, job, taken=describe(staged))

        limit = int(context.settings.server.max_unpacked_mb * 2**20)
        try:
            return describe(offers.take_files(context, name, [path], max_unpacked_bytes=limit, on_commit=note_taken))
        except InputError as error:
            raise InputError(without_path(str(error))) from None


def _goes_first(other: Job, upload: Job) -> bool:
    """The uploads of a source are taken in as they were sent, also when one has to be tried again."""
    is_open = other.kind == "upload" and other.state != "failed" and "taken" not in other.arguments
    is_earlier = other.arguments.get("sent", 0) < upload.arguments.get("sent", 0)
    return is_open and is_earlier and other.arguments["source"] == upload.arguments["source"]


def _wait_for_sources(product: Product, connection: Connection, plan: Plan) -> None:
    """After a first start or downtime, the past must wait for every working source, or it is blended piecemeal.

    So must the present where all experts arrive together, or each of them would make a revision.
    """
    begins_in_the_past = bool(plan.events) and valid_time(plan.events[0].time, product.settings.leads[-1]) < now()
    if (begins_in_the_past or arrives_together(product.settings)) and _awaits_a_source(connection, product):
        raise NotNowError


def _awaits_a_source(connection: Connection, product: Product) -> bool:
    """Polls that might never all rest at once do not count: routine ones of folders, and those of a failing host.

    Every arrival asks for a look into the other folders, and that look is not routine.
    """
    on_disk = {name for name, source in product.settings.sources.items() if source.is_on_disk}
    failing = feeds.failing_sources(connection, product.name)

    def counts(poll: Job) -> bool:
        if poll.arguments["source"] in on_disk:
            return not poll.is_routine
        return poll.arguments["source"] not in failing

    unfinished = jobs.unfinished_jobs(connection, product.name)
    return any(job.kind == "poll" and _is_working(job) and counts(job) for job in unfinished)


def _is_working(poll: Job) -> bool:
    """A poll that waits to be tried again has failed, and delays nothing."""
    return poll.state == "running" or (poll.state == "queued" and not poll.attempts)
