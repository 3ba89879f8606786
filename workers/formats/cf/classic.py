"""The header of a NetCDF 3 file, and its values by byte ranges. The library can do neither for a remote file."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from netCDF4 import default_fillvals

from adaweather.errors import InputError
from workers.formats.cf.container import Array, Container, Key

_TYPES = dict(enumerate(map(np.dtype, ["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"]), 1))
_CUT_SHORT = "It is cut short: damaged or not yet fully written. Write or fetch it again."
_LARGEST_GAP = 1 << 16


def read_classic(open_file: Callable[[], BinaryIO]) -> Container:
    """Refuses a file that is shorter than its header says. The library would read its lost end as zeros."""
    with open_file() as file:
        header = _Header(file)
        records = header.number()
        dims = header.items(header.number)
        attrs = dict(header.items(header.attribute))
        variables = header.items(header.variable)
    by_record = [
        (v.dtype.itemsize * math.prod(dims[at][1] for at in v.dims[1:])) for _, v in variables if v.grows(dims)
    ]
    # A lone record variable is not padded.
    record_bytes = sum(size + -size % 4 for size in by_record) if by_record[1:] else sum(by_record)
    arrays = {}
    for name, variable in variables:
        dtype, shape = variable.dtype, tuple(dims[at][1] or records for at in variable.dims)
        strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        strides[:1] = [record_bytes] if variable.grows(dims) else strides[:1]
        if 0 not in shape and variable.begin + _extent(shape, strides, dtype) > header.size:
            raise InputError(_CUT_SHORT)
        fetch = partial(_fetch, open_file, variable.begin, dtype, shape, strides)
        unwritten = default_fillvals[dtype.str[1:]] if dtype.itemsize > 1 else None
        names = tuple(dims[at][0] for at in variable.dims)
        arrays[name] = Array(name, names, shape, dtype.newbyteorder("="), variable.attrs, fetch, unwritten)
    return Container(arrays, attrs)


class _Variable(NamedTuple):
    dims: list[int]
    attrs: dict[str, Any]
    dtype: np.dtype
    begin: int

    def grows(self, dims: list[tuple[str, int]]) -> bool:
        return bool(self.dims) and not dims[self.dims[0]][1]


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self.size = file, file.seek(0, 2)
        file.seek(0)
        version = self._take(4)[3]
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def number(self, size: int | None = None) -> int:
        return int.from_bytes(self._take(size or self._count_bytes))

    def items(self, read: Callable[[], Any]) -> list[tuple[str, Any]]:
        self._take(4)
        return [(self._name(), read()) for _ in range(self.number())]

    def attribute(self) -> Any:
        dtype = _TYPES[self.number(4)]
        data = self._take(self.number() * dtype.itemsize)
        if dtype.kind == "S":
            return data.decode(errors="replace").replace("\0", "")
        values = np.frombuffer(data, dtype).astype(dtype.newbyteorder("="))
        return values[0] if len(values) == 1 else values

    def variable(self) -> _Variable:
        dims = [self.number() for _ in range(self._at_most(self.number(), 64))]
        attrs, dtype, _ = dict(self.items(self.attribute)), _TYPES[self.number(4)], self.number()
        return _Variable(dims, attrs, dtype, self.number(self._offset_bytes))

    def _name(self) -> str:
        return self._take(self._at_most(self.number(), 256, least=1)).decode()

    def _take(self, count: int) -> bytes:
        return self._file.read(self._at_most(count + -count % 4, self.size - self._file.tell()))[:count]

    @staticmethod
    def _at_most(count: int, most: int, least: int = 0) -> int:
        if not least <= count <= most:
            raise InputError(_CUT_SHORT)
        return count


def _extent(shape: Sequence[int], strides: Sequence[int], dtype: np.dtype) -> int:
    return dtype.itemsize + sum((size - 1) * stride for size, stride in zip(shape, strides, strict=True))


def _fetch(
    open_file: Callable[[], BinaryIO], begin: int, dtype: np.dtype, shape: tuple[int, ...], strides: list[int], key: Key
) -> np.ndarray:
    """One read for all the last dimensions that leave no large gap between the values wanted."""
    sides = [range(size)[side] for size, side in zip(shape, key, strict=True)]
    values = np.empty([len(side) for side in sides], dtype.newbyteorder("="))
    outer = len(shape)
    while outer and strides[outer - 1] - _extent(values.shape[outer:], strides[outer:], dtype) <= _LARGEST_GAP:
        outer -= 1
    begin += sum(side.start * stride for side, stride in zip(sides, strides, strict=True))
    with open_file() as file:
        for index in np.ndindex(values.shape[:outer]) if values.size else ():
            file.seek(begin + sum(at * stride for at, stride in zip(index, strides, strict=False)))
            data = file.read(_extent(values.shape[outer:], strides[outer:], dtype))
            values[index] = np.ndarray(values.shape[outer:], dtype, data, strides=strides[outer:])
    return values
