"""The long-running parts of a deployment, and how they start and stop."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import TYPE_CHECKING

from adaweather.config.settings import CONFIG_VARIABLE, Settings, load_settings
from adaweather.errors import AdaWeatherError, InputError, UnavailableError
from adaweather.logs import configure_logs
from adaweather.store import Store, open_store

if TYPE_CHECKING:
    from fastapi import FastAPI

    from workers.engine.context import Context

log = logging.getLogger(__name__)

_RESTART_SECONDS = 5
_STOP_SECONDS = 20
_WORKER_NICENESS = 10
"""Requests come before the blending that shares their machine."""


def run_background(settings: Settings, *, scheduler: bool, worker: bool) -> None:
    """Until SIGTERM or Ctrl-C."""
    configure_logs()
    stopping = _stop_signal()
    from app import delivery
    from workers.engine.jobs.scheduler import scheduling

    with ExitStack() as stack:
        if worker:
            from workers.engine.jobs.worker import Worker
            from workers.engine.opening import open_contexts

            contexts = stack.enter_context(open_contexts(settings))
            settings = settings.model_copy(update={"products": {name: settings.products[name] for name in contexts}})
        if scheduler:
            stack.enter_context(scheduling(settings, open_store(settings.store), delivery.routines(settings)))
        if worker:
            Worker(contexts, stopping, {delivery.KIND: delivery.deliver, "prune": _prune}).run()
        # Python handles signals in this thread, but the system may wake another.
        while not stopping.wait(0.5):
            pass


def _prune(context: "Context", _: object) -> str | None:
    from workers.operations.prune import prune

    pruning = prune(context.store, context.product.name, context.settings.retention, context.publishing)
    return pruning.summary() if pruning.changed_anything else None


def run_service(
    config: Path, host: str, port: int, *, processes: int = 1, api_only: bool = False, is_checked: bool = False
) -> None:
    """The API, and unless `api_only`, one scheduler and worker however many processes the API has.

    If the configuration `is_checked` already, this process is spared the memory of the worker's libraries.
    """
    import uvicorn

    # This also makes the status 0 when uvicorn, having stopped, raises the signal again.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    configure_logs()
    settings = load_settings(config)
    port = claimable_port(host, port)
    _refuse_mistakes(settings, api_only=api_only or is_checked)
    os.environ[CONFIG_VARIABLE] = str(config.resolve())
    with ExitStack() as stack:
        if not api_only:
            stack.enter_context(_helper_process(settings))
        if processes > 1:
            # Each counts its requests there, so that any of them can answer /metrics for all.
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = stack.enter_context(tempfile.TemporaryDirectory(prefix="metrics-"))
        log.info("Serving at http://%s:%d", f"[{host}]" if ":" in host else host, port)
        uvicorn.run(
            f"{__name__}:make_application",
            factory=True,
            host=host,
            port=port,
            workers=processes,
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=5,
            # On a busy machine the usual five seconds pass before a process has even started.
            timeout_worker_healthcheck=60,
        )


def make_application() -> "FastAPI":
    """Called in each of the API's processes."""
    from app.api import create_app

    configure_logs()
    _end_with_parent()
    return create_app(load_settings(Path(os.environ[CONFIG_VARIABLE])))


def claimable_port(host: str, port: int) -> int:
    """Port 0 becomes a free one, so that the address can be told."""
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise InputError(f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port.") from None


def _refuse_mistakes(settings: Settings, *, api_only: bool) -> None:
    """A fault in the configuration stops the command, and not only its helper. An outage does not."""
    try:
        if api_only:
            Store(settings.store).database.known_format()
        else:
            from workers.engine.opening import open_contexts

            with open_contexts(settings):
                pass
    except UnavailableError as error:
        log.error("Starting all the same: %s", error)


def _stop_signal() -> threading.Event:
    stopping = threading.Event()

    def stop() -> None:
        stopping.set()
        time.sleep(_STOP_SECONDS)
        log.warning("Leaving work that did not stop in time. It will be done again")
        os._exit(0)

    for number in (signal.SIGTERM, signal.SIGINT):
        # In a thread, since the main one may hold the event's lock when the signal comes.
        signal.signal(number, lambda *_: threading.Thread(target=stop, daemon=True).start())
    return stopping


def _end_with_parent() -> None:
    """A `serve` that is killed cannot stop the processes that it started, so each watches for that."""
    if parent := multiprocessing.parent_process():

        def watch() -> None:
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(_STOP_SECONDS)
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _helper_process(settings: Settings) -> Iterator[None]:
    """Keeps a scheduler and a worker running in a process of their own."""
    stopped, stop = multiprocessing.Pipe(duplex=False)
    supervisor = threading.Thread(target=_supervise, args=(settings, stopped))
    supervisor.start()
    try:
        yield
    finally:
        stop.send(None)
        supervisor.join()


def _supervise(settings: Settings, stopped: Connection) -> None:
    while True:
        helper = multiprocessing.get_context("spawn").Process(target=_help, args=(settings,))
        helper.start()
        if stopped in wait([stopped, helper.sentinel]):
            helper.terminate()
            helper.join(_STOP_SECONDS)
            helper.kill()
            return
        helper.join()
        if stopped.poll(_RESTART_SECONDS):
            return
        log.error("The worker's process ended, and is started again", extra={"status": helper.exitcode})


def _help(settings: Settings) -> None:
    os.nice(_WORKER_NICENESS)
    _end_with_parent()
    try:
        run_background(settings, scheduler=True, worker=True)
    except AdaWeatherError as error:
        log.error("The worker cannot start: %s", error)
