"""One GRIB message through ecCodes: its keys, its grid and its values."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from cachetools import LRUCache, cached

from adaweather.errors import InputError, require
from workers.formats.geometry import Geometry, Window, cut
from workers.formats.geometry.grids import Axes
from workers.formats.geometry.meshes import from_positions

Fetch = Callable[[], bytes]

_MISSING = 1e30


@cache
def library() -> Any:
    # ecCodes brings its own copy of PROJ's symbols, and the process crashes at exit if pyproj is loaded after it.
    import pyproj  # noqa: F401

    return require("eccodes", extra="grib", purpose="Reading GRIB")


class Message:
    def __init__(self, handle: Any) -> None:
        self._handle, self._codes = handle, library()

    def get(self, key: str, kind: type | None = None) -> Any:
        """None where the message has no such key, or marks it as missing."""
        try:
            value = self._codes.codes_get(self._handle, key, kind)
        except self._codes.KeyValueNotFoundError:
            return None
        return None if value == self._codes.CODES_MISSING_LONG else value

    def set(self, key: str, value: Any) -> None:
        self._codes.codes_set(self._handle, key, value)

    def array(self, key: str) -> np.ndarray:
        return self._codes.codes_get_double_array(self._handle, key)

    @property
    def label(self) -> str:
        kind = self.get("typeOfLevel")
        level = f" at {kind} {self.get('level')}" if kind != "surface" else ""
        return f"{self.get('shortName')}{level}"


@contextmanager
def decoded(data: bytes) -> Iterator[Message]:
    codes = library()
    handle = codes.codes_new_from_message(data)
    try:
        yield Message(handle)
    finally:
        codes.codes_release(handle)


def grid_key(message: Message) -> str:
    return f"GRIB {message.get('md5GridSection')}"


@cached(LRUCache(4), key=grid_key, lock=threading.Lock())
def geometry_of(message: Message) -> Geometry:
    kind, shape = message.get("gridType"), _shape(message)
    if kind in ("sh", "unstructured_grid"):
        raise InputError(f"Its grid ({kind}) carries no positions. Interpolate it to latitudes and longitudes first.")
    geometry = from_positions(message.array("latitudes").reshape(shape), message.array("longitudes").reshape(shape))
    if not isinstance(geometry, Axes):
        geometry.kind = f"{kind} grid".replace("_gg", " Gaussian").replace("_ll", "").replace("_", " ")
    geometry.key = grid_key(message)
    return geometry


def _shape(message: Message) -> tuple[int, ...]:
    rows, columns, size = message.get("Nj"), message.get("Ni"), message.get("numberOfDataPoints")
    if not (rows and columns) or message.get("gridType").startswith("reduced"):
        return (size,)
    if rows * columns != size:
        raise InputError("Its grid and its number of points disagree: it is damaged. Write or fetch it again.")
    return (columns, rows) if message.get("jPointsAreConsecutive") else (rows, columns)


def load_values(fetch: Fetch, scale: float, _slots: np.ndarray, window: Window) -> np.ndarray:
    with decoded(fetch()) as message:
        message.set("missingValue", _MISSING)
        values = message.array("values").reshape(_shape(message))
        if values.ndim == 2 and message.get("alternativeRowScanning"):
            values[1::2] = values[1::2, ::-1].copy()
    points = cut(values, window)
    points[points == _MISSING] = np.nan
    return (points if scale == 1 else points * scale)[None, None]
