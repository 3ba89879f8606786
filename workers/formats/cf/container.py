"""Named arrays with dimensions and attributes, as NetCDF, Zarr and xarray all have them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaweather.errors import InputError
from workers.formats.untrusted import current_guard

Key = tuple[slice, ...]
_LARGEST_TABLE = 250_000_000


@dataclass(frozen=True, eq=False)
class Array:
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: dict[str, Any]
    fetch: Callable[[Key], np.ndarray]
    """The values as they are stored, in an array that the caller may change."""
    unwritten: Any = None
    """What the format returns where nothing was written."""
    chunks: tuple[int, ...] | None = None

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def text(self, attribute: str) -> str:
        return str(self.attrs.get(attribute, "")).strip()

    def read(self, key: Key | None = None) -> np.ndarray:
        """Unpacked, with NaN for missing numbers. Whole numbers stay whole unless some are missing."""
        stored = np.asarray(self.fetch(tuple(slice(None) for _ in self.dims) if key is None else key))
        if stored.dtype.kind not in "fiu":
            return stored
        marks = self._missing_marks()
        missing = np.isin(stored, marks) if len(marks) > 1 else stored == marks[0] if len(marks) else np.False_
        if self.text("_Unsigned").lower() == "true" and stored.dtype.kind == "i":
            stored = stored.astype(f"u{stored.dtype.itemsize}")
        if (outside := self._outside_valid_range(stored)).any():
            missing = missing | outside
        scale, offset = (
            np.float64(np.ravel(self.attrs.get(*name))[0]) for name in (("scale_factor", 1), ("add_offset", 0))
        )
        values = stored if (scale, offset) == (1, 0) else stored * scale + offset
        return np.where(missing, np.nan, values) if missing.any() else values

    def _outside_valid_range(self, stored: np.ndarray) -> np.ndarray | np.bool_:
        """Only for packed values, whose codes for "missing" would unpack to weather. Other limits are often stale."""
        limits = np.ravel(self.attrs.get("valid_range", [self.attrs.get("valid_min"), self.attrs.get("valid_max")]))
        if "scale_factor" in self.attrs and len(limits) == 2 and stored.dtype.kind == limits.dtype.kind == "i":
            return (stored < limits[0]) | (stored > limits[1])
        return np.False_

    def _missing_marks(self) -> np.ndarray:
        given = [self.attrs.get("_FillValue", self.unwritten), self.attrs.get("missing_value")]
        marks = [_number(mark) for value in given if value is not None for mark in np.ravel(value).tolist()]
        with np.errstate(over="ignore"):
            return np.array([mark for mark in marks if mark == mark], self.dtype if self.dtype.kind == "f" else None)

    @property
    def is_characters(self) -> bool:
        """Whether the last dimension runs along the letters of a text."""
        return self.dtype == np.dtype("S1") and bool(self.dims)

    @property
    def label_dims(self) -> tuple[str, ...]:
        return self.dims[:-1] if self.is_characters else self.dims

    def labels(self) -> np.ndarray:
        """The values as text, along `label_dims`."""
        values = self.read()
        if self.is_characters:
            values = np.ascontiguousarray(values).view(f"S{self.shape[-1]}")[..., 0]
        return np.array([_label(value) for value in values.ravel().tolist()], str).reshape(values.shape)


def _number(mark: Any) -> float:
    try:
        return mark if isinstance(mark, int) else float(mark)
    except ValueError:
        return np.nan


def _label(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


@dataclass(eq=False)
class Container:
    arrays: dict[str, Array]
    attrs: dict[str, Any]

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Makes the reads within it cheaper."""
        yield


def require_room(shape: tuple[int, ...]) -> None:
    """For readings that are laid out by time and station, however few of those pairs have one."""
    current_guard().check_size(8 * math.prod(shape))
    if math.prod(shape) > _LARGEST_TABLE:
        raise InputError("It has too many stations and different times to hold at once. Split it by year or station.")
