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
_NO_LIMIT = 1e15
"""Some writers state the range of the number type as the valid range."""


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
        scale, offset = self._packing()
        values = stored if (scale, offset) == (1, 0) else stored * scale + offset
        return np.where(missing, np.nan, values) if missing.any() else values

    def valid_limits(self) -> tuple[float | None, float | None]:
        """The least and the greatest valid value that the attributes state, unpacked."""
        stated = self.attrs.get("valid_range")
        if stated is None or np.size(stated) != 2:
            stated = self.attrs.get("valid_min"), self.attrs.get("valid_max")
        low, high = map(self._unpacked_limit, stated)
        is_reversed = self._packing()[0] < 0 and any(np.asarray(limit).dtype.kind in "iu" for limit in stated)
        return (high, low) if is_reversed else (low, high)

    def _unpacked_limit(self, stated: Any) -> float | None:
        """CF gives the limits of packed values in the packed type. Many writers give them unpacked, as floats."""
        limit = np.nan if stated is None else float(_number(np.ravel(stated)[0]))
        if not abs(limit) < _NO_LIMIT:
            return None
        scale, offset = self._packing()
        if (scale, offset) == (1, 0) or np.asarray(stated).dtype.kind not in "iu":
            return limit
        # The digits beyond the step of the packing are the rounding of its scale and offset.
        return round(float(limit * scale + offset), math.ceil(-math.log10(abs(scale)) - 1e-6))

    def _packing(self) -> tuple[np.float64, np.float64]:
        scale = np.ravel(self.attrs.get("scale_factor", 1))[0]
        offset = np.ravel(self.attrs.get("add_offset", 0))[0]
        return np.float64(scale), np.float64(offset)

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
