"""Arrays that wait outside memory, in a folder or a bucket that all workers reach."""

import math
from collections.abc import Iterable, Sequence
from uuid import uuid4

import numpy as np
import orjson

from adaweather.store.objects import Objects

_PART_BYTES = 2**22


def put_arrays(objects: Objects, arrays: Iterable[np.ndarray]) -> str:
    """Writes a line of JSON with each array's type and shape, and then their bytes.

    Returns a new key each time, so a task that is repeated harms nothing.
    """
    arrays = list(arrays)
    header = orjson.dumps([(array.dtype.str, array.shape) for array in arrays]) + b"\n"
    pieces = [header, *(array.tobytes() for array in arrays)]
    key = uuid4().hex
    objects.stage(key, b"".join(piece.ljust(_padded(len(piece))) for piece in pieces))
    return key


def get_arrays(objects: Objects, key: str) -> list[np.ndarray]:
    """Reads what `put_arrays` wrote. The arrays are read-only."""
    data = objects.get(key)
    start = _padded(data.index(b"\n") + 1)
    arrays = []
    for dtype, shape in orjson.loads(data[:start]):
        array = np.frombuffer(data, dtype, math.prod(shape), start).reshape(shape)
        arrays.append(array)
        start += _padded(array.nbytes)
    return arrays


def _padded(size: int) -> int:
    """Rounds a size up to a multiple of 8 bytes, so that the next array is aligned."""
    return math.ceil(size / 8) * 8


class Spool:
    """Joins like arrays along their first axis, and puts them away in parts of a few MB."""

    def __init__(self, objects: Objects) -> None:
        self._objects = objects
        self._bytes = 0
        self._waiting: list[Sequence[np.ndarray]] = []
        self._keys: list[str] = []

    def add(self, arrays: Sequence[np.ndarray]) -> None:
        self._waiting.append(arrays)
        self._bytes += sum(array.nbytes for array in arrays)
        if self._bytes >= _PART_BYTES:
            self.flush()

    def flush(self) -> list[str]:
        """Returns the keys of all parts so far, in order."""
        if self._bytes:
            joined = map(np.concatenate, zip(*self._waiting, strict=True))
            self._keys.append(put_arrays(self._objects, joined))
        self._waiting = []
        self._bytes = 0
        return self._keys
