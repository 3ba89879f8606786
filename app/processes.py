"""The long-running parts of a deployment, and how they start and stop."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import wait
from pathlib import Path
from typing import TYPE_CHECKING

from adaweather.config.settings import CONFIG_VARIABLE, Settings, load_settings
from adaweather.errors import AdaWeatherError, InputError
from adaweather.logs import configure_logs
from adaweather.store import open_store

if TYPE_CHECKING:
    from fastapi import FastAPI

log = logging.getLogger(__name__)

_RESTART_SECONDS = 5
_STOP_SECONDS = 20
_WORKER_NICENESS = 10
"""Requests come before the blending that shares their machine."""


def run_background(settings: Settings, *, scheduler: bool, worker: bool) -> None:
    """Until SIGTERM or Ctrl-C, or until the process that started this one as its helper has gone."""
    from workers.engine.scheduler import scheduling

    configure_logs()
    stopping = _stop_signal()
    with ExitStack() as stack:
        if worker:
            from workers.engine.context import open_contexts
            from workers.engine.worker import Worker

            contexts = stack.enter_context(open_contexts(settings))
        if scheduler:
            stack.enter_context(scheduling(settings, open_store(settings.store)))
        if worker:
            Worker(contexts, stopping).run()
        stopping.wait()


def run_service(config: Path, host: str, port: int, *, processes: int = 1, api_only: bool = False) -> None:
    """The API, and unless `api_only`, one scheduler and worker however many processes the API has."""
    import uvicorn

    settings = load_settings(config)
    port = claimable_port(host, port)
    if not api_only:
        from workers.engine.context import open_contexts

        # A fault in the configuration should stop the command, and not only its helper.
        with open_contexts(settings):
            pass
    configure_logs()
    # uvicorn stops, and then raises the signal again.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    os.environ[CONFIG_VARIABLE] = str(config.resolve())
    with ExitStack() as stack:
        if not api_only:
            stack.enter_context(_helper_process(settings))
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
        )


def make_application() -> "FastAPI":
    """Called in each of the API's processes."""
    from app.api import create_app

    configure_logs()
    return create_app(load_settings(Path(os.environ[CONFIG_VARIABLE])))


def claimable_port(host: str, port: int) -> int:
    """Port 0 becomes a free one, so that the address can be told."""
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise InputError(f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port.") from None


def _stop_signal() -> threading.Event:
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # The main thread may hold the event's lock when the signal comes.
        signal.signal(number, lambda *_: threading.Thread(target=stopping.set).start())
    if parent := multiprocessing.parent_process():

        def stop_with_parent() -> None:
            parent.join()
            stopping.set()

        threading.Thread(target=stop_with_parent, daemon=True).start()
    return stopping


@contextmanager
def _helper_process(settings: Settings) -> Iterator[None]:
    """Keeps a scheduler and a worker running in a process of their own."""
    stopped, stop = multiprocessing.Pipe(duplex=False)

    def supervise() -> None:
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

    supervisor = threading.Thread(target=supervise)
    supervisor.start()
    try:
        yield
    finally:
        stop.send(None)
        supervisor.join()


def _help(settings: Settings) -> None:
    os.nice(_WORKER_NICENESS)
    try:
        run_background(settings, scheduler=True, worker=True)
    except AdaWeatherError as error:
        log.error("The worker cannot start: %s", error)
