"""Caches for what is stored, in a process that may run for years."""

import time
from collections.abc import Callable
from typing import Any

from cachetools import TTLCache

_DAY = 86400


def cache_for_a_day(size: float, size_of: Callable[[Any], float] | None = None) -> TTLCache:
    """Keeps what was most recently used. Runs are soon replaced, and with no expiry the old ones would fill it."""
    return TTLCache(size, _DAY, time.time, size_of)
