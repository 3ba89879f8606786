"""Arrays that wait outside memory, in a folder or a bucket that all workers reach."""

from collections.abc import Iterable, Sequence
from io import BytesIO
from uuid import uuid4

import numpy as np

from adaweather.store.objects import Objects

_PART_BYTES = 2**22


def put_arrays(objects: Objects, arrays: Iterable[np.ndarray]) -> str:
    """Returns a new key, so a task that is repeated harms nothing."""
    key, file = uuid4().hex, BytesIO()
    for array in arrays:
        np.save(file, array)
    objects.put(key, file.getvalue())
    return key


def get_arrays(objects: Objects, key: str) -> list[np.ndarray]:
    data = objects.get(key)
    file, arrays = BytesIO(data), []
    while file.tell() < len(data):
        arrays.append(np.load(file))
    return arrays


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
