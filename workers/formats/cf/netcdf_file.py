"""NetCDF 3 and 4. A file is open only while it is read, so that its owner can replace it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from adaweather.errors import InputError
from adaweather.netcdf import NETCDF_LOCK
from workers.formats.cf.container import Array, Container, Key


class NetcdfFile(Container):
    _file: Any = None

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        with self.opened():
            group = _group_with_data(self._file)
            self._group = group.path
            arrays = {name: self._array(variable) for name, variable in group.variables.items()}
            super().__init__(arrays, _attributes(self._file) | _attributes(group))
            if self._file.data_model.startswith("NETCDF3"):
                self._check_length()

    @contextmanager
    def opened(self) -> Iterator[None]:
        with NETCDF_LOCK:
            if self._file is not None:
                yield
                return
            with netCDF4.Dataset(self._path) as file:
                file.set_auto_maskandscale(False)
                file.set_auto_chartostring(False)
                self._file = file
                try:
                    yield
                finally:
                    self._file = None

    def _array(self, variable: Any) -> Array:
        dtype = variable.datatype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
        unwritten = netCDF4.default_fillvals.get(dtype.str[1:]) if dtype.itemsize > 1 else None
        fetch = partial(self._fetch, variable.name)
        chunks = tuple(sizes) if isinstance(sizes := variable.chunking(), list) else None
        attrs = _attributes(variable)
        return Array(variable.name, variable.dimensions, variable.shape, dtype, attrs, fetch, unwritten, chunks)

    def _fetch(self, name: str, key: Key) -> np.ndarray:
        with self.opened():
            group = self._file if self._group == "/" else self._file[self._group]
            return np.asarray(group.variables[name][key or ...])

    def _check_length(self) -> None:
        """The library reads the lost end of a NetCDF 3 file as zeros, which unpack to believable values."""
        least = 24 + sum(8 + _padded(len(name)) for name in self._file.dimensions) + _attribute_bytes(self.attrs)
        for array in self.arrays.values():
            least += 20 + _padded(len(array.name)) + 4 * len(array.dims) + _attribute_bytes(array.attrs)
            least += array.nbytes
        if self._path.stat().st_size < least:
            raise InputError("It is cut short: damaged or not yet fully written. Write or fetch it again.")


def _group_with_data(group: Any) -> Any:
    while not group.variables and len(group.groups) == 1:
        (group,) = group.groups.values()
    return group


def _attributes(holder: Any) -> dict[str, Any]:
    return {name: holder.getncattr(name) for name in holder.ncattrs()}


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def _attribute_bytes(attrs: dict[str, Any]) -> int:
    sizes = {name: len(value) if isinstance(value, str) else np.asarray(value).nbytes for name, value in attrs.items()}
    return 8 + sum(12 + _padded(len(name)) + _padded(size) for name, size in sizes.items())
