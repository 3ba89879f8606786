"""Answers that are in memory are made on the event loop, and all others on a thread."""

import asyncio
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, TypeVar

from adaweather.caches import cache_for_a_day

Value = TypeVar("Value")

_OBJECT_BYTES = 8192
_KEY_BYTES = 512
"""These are round guesses at what an object other than an array, and a key, take up."""
_ABSENT = object()


class WouldBlockError(Exception):
    """Work that began on the event loop has to wait for something, and must start again on a thread."""


def leave_event_loop() -> None:
    """Call this before anything slow. On the event loop it raises, and on any other thread it does nothing."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return
    raise WouldBlockError


class Cache:
    """Keeps the most recently used values within a budget. Callers that miss one key together load it once."""

    def __init__(self, budget_bytes: int) -> None:
        self.budget_bytes = budget_bytes
        self._values = cache_for_a_day(budget_bytes, _rough_size)
        self._lock = threading.Lock()
        self._loading: dict[Hashable, threading.Lock] = {}

    def get(self, key: Hashable, load: Callable[[], Value]) -> Value:
        """The kept value, or else the one that `load` gives, which is never called on the event loop."""
        value = self._kept(key)
        if value is not _ABSENT:
            return value
        leave_event_loop()
        try:
            with self._loading.setdefault(key, threading.Lock()):
                return self.get_quick(key, load)
        finally:
            self._loading.pop(key, None)

    def get_quick(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Like `get`, for a value that is sooner made than waited for, even on the event loop."""
        value = self._kept(key)
        if value is _ABSENT:
            value = make()
            with self._lock, suppress(ValueError):  # One value may exceed the whole budget.
                self._values[key] = value
        return value

    def _kept(self, key: Hashable) -> Any:
        with self._lock:
            return self._values.get(key, _ABSENT)


def _rough_size(value: Any) -> int:
    if isinstance(value, bytes):
        return _KEY_BYTES + len(value)
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return _OBJECT_BYTES + sum(getattr(part, "nbytes", _OBJECT_BYTES) for part in value)
    return _OBJECT_BYTES
