"""What each kind of job does. A duty returns a message if it did anything."""

import logging
import tempfile
import threading
from collections.abc import Callable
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
from workers.engine import intake
from workers.engine.advance import advance
from workers.engine.context import Context
from workers.engine.plan import Clock, Plan
from workers.operations.prune import prune
from workers.product import Product
from workers.sources import open_source
from workers.sources.source import Source

log = logging.getLogger(__name__)


class NotNowError(Exception):
    """The job should go back into the queue, through no fault of its own."""


class _InThisThread(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*arguments, **options))
        return future


class Duties:
    def __init__(self, stopping: threading.Event) -> None:
        self._stopping = stopping
        self._sources: dict[tuple[str, str], Source] = {}

    def perform(self, context: Context, job: Job) -> str | None:
        duty = {"poll": self._poll, "advance": self._advance, "upload": self._upload, "prune": self._prune}.get(
            job.kind
        )
        if duty is None:
            raise InputError(f"This AdaWeather has no job of the kind {job.kind!r}. Upgrade the worker.")
        return duty(context, job)

    def _poll(self, context: Context, job: Job) -> str | None:
        product, name = context.product, job.arguments["source"]
        if name not in product.settings.sources:
            return None
        # A source remembers the files that it has looked into, which makes the next poll cheap.
        if (product.name, name) not in self._sources:
            self._sources[product.name, name] = open_source(product, name)
        if context.settings.worker.dask is None:
            # A slow download must not take a thread from the tiles.
            context = replace(context, executor=_InThisThread())
        fields = 0
        for staged in intake.poll(context, name, self._sources[product.name, name]):
            fields += staged.fields_new
            for message in (*staged.problems, *staged.notes):
                log.warning(message, extra={"product": product.name, "source": name})
            self._yield_if_stopping()
        return f"Took in {count(fields, 'field')}." if fields else None

    def _advance(self, context: Context, _: Job) -> str | None:
        vet = partial(_wait_for_history, context.product)
        outcome = advance(context, Clock(now()), report=lambda done, total: self._yield_if_stopping(), vet=vet)
        return outcome.summary() if outcome.runs or outcome.rounds else None

    def _upload(self, context: Context, job: Job) -> str:
        name, key = job.arguments["source"], job.arguments["key"]
        if name not in (sources := context.product.settings.sources):
            raise InputError(f"There is no expert {name!r}. {suggest(name, sources)}")
        limit = int(context.settings.server.max_unpacked_mb * 2**20)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "upload")
            path.write_bytes(context.store.objects.get(key))
            try:
                staged = intake.take_files(context, name, [path], max_unpacked_bytes=limit)
            except InputError as error:
                raise InputError(str(error).replace(str(path), "The upload")) from None
        # Whoever polls the job may ask for the forecast as soon as it is done.
        clock = Clock(now(), patient=name != TRUTH)
        try:
            blended = advance(context, clock, vet=partial(_wait_for_history, context.product)).summary()
        except NotNowError:
            blended = "It will be blended once the history of the other sources has been read."
        said = [staged.summary(), *staged.problems, *staged.notes, blended]
        return " ".join(said).replace(str(path), "The upload")

    def _prune(self, context: Context, _: Job) -> str | None:
        pruning = prune(context.store, context.product.name, context.settings.retention, context.publishing)
        return pruning.summary() if pruning.changed_anything else None

    def _yield_if_stopping(self) -> None:
        if self._stopping.is_set():
            raise NotNowError


def _wait_for_history(product: Product, connection: Connection, plan: Plan) -> None:
    """After a first start or downtime, the past must wait for every working source, or it is blended piecemeal."""
    is_past = plan.events and valid_time(plan.events[0].turn.time, product.settings.leads[-1]) < now()
    if is_past and _awaits_a_source(connection, product):
        raise NotNowError


def _awaits_a_source(connection: Connection, product: Product) -> bool:
    """Polls that might never all rest at once do not count: routine ones of folders, and those of a failing host.

    Every arrival asks for a look into the other folders, and that look is not routine.
    """
    on_disk = {name for name, source in product.settings.sources.items() if source.is_on_disk}
    failing = feeds.failing_sources(connection, product.name)
    return any(
        not job.is_routine if job.arguments["source"] in on_disk else job.arguments["source"] not in failing
        for job in jobs.unfinished_jobs(connection, product.name)
        if job.kind == "poll" and _is_working(job)
    )


def _is_working(poll: Job) -> bool:
    """A poll that waits to be tried again has failed, and holds nothing up."""
    return poll.state == "running" or (poll.state == "queued" and not poll.attempts)
