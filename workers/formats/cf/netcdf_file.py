"""NetCDF 3 and 4. A file is open only while it is read, so that its owner can replace it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from adaweather.netcdf import NETCDF_LOCK
from workers.formats.cf.classic import read_classic
from workers.formats.cf.container import Array, Container, Key
from workers.formats.remote import RemoteFile


class NetcdfFile(Container):
    _file: Any = None
    _lock: Any = NETCDF_LOCK

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        with path.open("rb") as file:
            if file.read(3) == b"CDF":
                read_classic(lambda: path.open("rb"))  # the library believes any header
        self._describe()

    def _describe(self) -> None:
        with self.opened():
            group, self._groups = self._file, []
            while not group.variables and len(group.groups) == 1:
                ((name, group),) = group.groups.items()
                self._groups.append(name)
            arrays = {name: self._array(name, variable) for name, variable in group.variables.items()}
            super().__init__(arrays, _attributes(self._file) | _attributes(group))

    @contextmanager
    def opened(self) -> Iterator[None]:
        with self._lock:
            if self._file is not None:
                yield
                return
            with self._open() as file:
                self._file = file
                try:
                    yield
                finally:
                    self._file = None

    def _open(self) -> Any:
        file = netCDF4.Dataset(self._path)
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        return file

    def _array(self, name: str, variable: Any) -> Array:
        dtype = variable.datatype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
        unwritten = netCDF4.default_fillvals.get(dtype.str[1:]) if dtype.itemsize > 1 else None
        fetch = partial(self._fetch, name)
        chunks = tuple(sizes) if isinstance(sizes := variable.chunking(), list | tuple) else None
        attrs = _attributes(variable)
        return Array(name, variable.dimensions, variable.shape, dtype, attrs, fetch, unwritten, chunks)

    def _fetch(self, name: str, key: Key) -> np.ndarray:
        with self.opened():
            group = reduce(lambda outer, inner: outer.groups[inner], self._groups, self._file)
            return np.asarray(group.variables[name][key or ...])


class _RemoteHdf5(NetcdfFile):
    """Through h5py, which can read from any file object."""

    def __init__(self, remote: RemoteFile) -> None:
        self._remote, self._lock = remote, threading.RLock()
        self._describe()

    def _open(self) -> Any:
        from h5netcdf import legacyapi

        return legacyapi.Dataset(self._remote.open(), "r")


def open_remote(remote: RemoteFile) -> Container | None:
    """None if only the NetCDF library can read it: it has more kinds of compression than h5py."""
    if remote.read(0, 3) == b"CDF":
        return read_classic(remote.open)
    import h5py

    with suppress(OSError, ValueError, KeyError, TypeError), h5py.File(remote.open()) as file:
        items: list[Any] = []
        file.visititems(lambda _, item: items.append(item))
        layouts = [item.id.get_create_plist() for item in items if isinstance(item, h5py.Dataset)]
        if all(h5py.h5z.filter_avail(each.get_filter(at)[0]) for each in layouts for at in range(each.get_nfilters())):
            return _RemoteHdf5(remote)
    return None


def _attributes(holder: Any) -> dict[str, Any]:
    found = {name: holder.getncattr(name) for name in holder.ncattrs()}
    return {
        name: value.decode(errors="replace") if isinstance(value, bytes) else value for name, value in found.items()
    }
