"""Arrays that wait outside memory, in a folder or a bucket that all workers reach."""

import math
from collections.abc import Iterable, Sequence
from uuid import uuid4

import numpy as np
import orjson

from adaweather.store.objects import Objects

_PART_BYTES = 2**22


def put_arrays(objects: Objects, arrays: Iterable[np.ndarray]) -> str:
    """Returns a new key, so a task that is repeated harms nothing."""
    key, parts = uuid4().hex, list(arrays)
    header = orjson.dumps([(each.dtype.str, each.shape) for each in parts]) + b"\n"
    objects.stage(
        key, b"".join(each.ljust(_padded(len(each))) for each in (header, *(part.tobytes() for part in parts)))
    )
    return key


def get_arrays(objects: Objects, key: str) -> list[np.ndarray]:
    """They are read-only."""
    data, arrays = objects.get(key), []
    start = _padded(data.index(b"\n") + 1)
    for dtype, shape in orjson.loads(data[:start]):
        arrays.append(np.frombuffer(data, dtype, math.prod(shape), start).reshape(shape))
        start += _padded(arrays[-1].nbytes)
    return arrays


def _padded(size: int) -> int:
    """So that each array is aligned."""
    return size + -size % 8


class Spool:
    """Joins like arrays along their first axis, and puts them away in parts of a few MB."""

    def __init__(self, objects: Objects) -> None:
        self._objects, self._bytes = objects, 0
        self._waiting: list[Sequence[np.ndarray]] = []
        self._keys: list[str] = []

    def add(self, arrays: Sequence[np.ndarray]) -> None:
        self._waiting.append(arrays)
        self._bytes += sum(each.nbytes for each in arrays)
        if self._bytes >= _PART_BYTES:
            self.flush()

    def flush(self) -> list[str]:
        """Returns the keys of all parts so far, in order."""
        if self._bytes:
            self._keys.append(put_arrays(self._objects, map(np.concatenate, zip(*self._waiting, strict=True))))
        self._waiting, self._bytes = [], 0
        return self._keys
