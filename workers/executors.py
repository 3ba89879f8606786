"""Where tiles are computed: on this machine's threads, or on a Dask cluster."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING

from adaweather.config.operations import WorkerSettings
from adaweather.errors import UnavailableError, require

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def open_executor(settings: WorkerSettings) -> Iterator[Executor]:
    """Tasks must be picklable and safe to repeat, and must read and write their own arrays."""
    if settings.dask is None:
        threads = ThreadPoolExecutor(settings.threads or cores(), "tile")
        try:
            yield threads
        finally:
            threads.shutdown(cancel_futures=True)
        return
    with connect(settings.dask) as client:
        yield client.get_executor(pure=False)


def connect(address: str) -> "Client":
    distributed = require("distributed", extra="dask", purpose="worker.dask")
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnavailableError(f"Cannot reach the Dask scheduler that worker.dask names: {error}") from error


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
