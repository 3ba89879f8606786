"""Slow work that is the same for every caller."""

import asyncio
import math
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Value = TypeVar("Value")


class SharedWork:
    """Runs on a thread of its own, once for all who ask meanwhile. They wait on the event loop, and hold no thread."""

    def __init__(self, name: str, reuse_seconds: float = 0) -> None:
        self._thread = ThreadPoolExecutor(1, name)
        self._reuse_seconds = reuse_seconds
        self._latest: dict[Hashable, tuple[float, Future[Any]]] = {}

    async def result(self, work: Callable[[], Value], key: Hashable = None) -> Value:
        started, future = self._latest.get(key, (-math.inf, None))
        if future is None or (future.done() and time.monotonic() - started >= self._reuse_seconds):
            future = self._thread.submit(work)
            self._latest[key] = time.monotonic(), future
        if future.done():
            return future.result()
        # A caller that gives up must not cancel the work for the others.
        return await asyncio.shield(asyncio.wrap_future(future))

    def close(self) -> None:
        self._thread.shutdown()
