"""Keeps an upload from making us open another file or address, or unpack without end."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from adaweather.errors import InputError
from adaweather.netcdf import NETCDF_LOCK

_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3
_MOST_MEMBERS = 10_000
_MOST_TEXTS, _MOST_TEXTS_IN_AN_ATTRIBUTE = 100_000, 32
_watching: ContextVar["Guard"] = ContextVar("guard")


class Guard:
    """The checks on one file. By default there are none."""

    def __init__(self, *, untrusted: bool = False, max_unpacked_bytes: float | None = None) -> None:
        self.untrusted = untrusted
        self.limit = math.inf if max_unpacked_bytes is None else max_unpacked_bytes
        self._spent = self._inflated = 0

    def spend(self, size: int) -> None:
        """Count bytes that are about to be unpacked."""
        self._spent += size
        self.check_size(self._spent)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Makes it the `current_guard`, for code that lays readings out in a table."""
        token = _watching.set(self)
        try:
            yield
        finally:
            _watching.reset(token)

    def check_size(self, size: int) -> None:
        if size > self.limit:
            raise InputError(f"It unpacks to more than the limit of {self.limit:,} bytes. Send it in smaller parts.")

    def check(self, path: Path, kind: str) -> None:
        if kind == "zip":
            self._check_zip(path)
        elif self.untrusted and kind == "Zarr":
            raise InputError("A Zarr store cannot be uploaded. Send NetCDF, or use `adaweather ingest`.")
        elif self.untrusted and kind == "NetCDF":
            self._check_hdf5(path)

    def _check_zip(self, packed: Path | BytesIO, depth: int = 0) -> None:
        with zipfile.ZipFile(packed) as archive:
            members = archive.infolist()
            self.spend(sum(member.file_size for member in members))
            if self.untrusted and (len(members) > _MOST_MEMBERS or depth > 1):
                raise InputError("It holds too many files, or zips within zips. Send it in smaller parts.")
            for member in members if self.untrusted else ():
                # Only deflate is unpacked piece by piece, so only there the declared size is a bound.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError("It is zipped by an unusual method. Zip it with deflate.")
                with archive.open(member) as file:
                    data = file.read(member.file_size)
                if data.startswith(b"PK\x03\x04"):
                    self._check_zip(BytesIO(data), depth + 1)
                elif data.startswith((b"\x1f\x8b", b"BZh")):
                    raise InputError("It holds files that are packed again. Zip them unpacked.")
                elif b"<!ENTITY" in data.replace(b"\0", b""):
                    raise InputError("It declares XML entities, which an upload may not. Save it as CSV.")

    def _check_hdf5(self, path: Path) -> None:
        """The NetCDF library follows links as it opens a file, so they are looked for first, without following."""
        import h5py

        with path.open("rb") as raw:
            if raw.read(3) == b"CDF":
                return
        with NETCDF_LOCK, h5py.File(path, "r", locking=False) as file:
            links: list[tuple[bytes, int]] = []
            file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
            if any(kind != h5py.h5l.TYPE_HARD for _, kind in links):
                raise _points_elsewhere()
            items = [file[name] for name, _ in links]
            groups = [file["/"], *(item for item in items if isinstance(item, h5py.Group))]
            if len(set(groups)) < len(groups) or len(groups) > 100:
                raise InputError("Its groups are too many or hold each other. Send a file without groups.")
            for item in (file["/"], *items):
                self._check_attributes(item, path.stat().st_size)
                if isinstance(item, h5py.Dataset):
                    self._check_dataset(item)

    def _check_dataset(self, dataset: Any) -> None:
        if dataset.is_virtual or dataset.external:
            raise _points_elsewhere()
        layout = dataset.id.get_create_plist()
        filters = [layout.get_filter(index)[0] for index in range(layout.get_nfilters())]
        after_deflate = filters[filters.index(_DEFLATE) + 1 :] if _DEFLATE in filters else []
        if not (set(filters) <= {_DEFLATE, _SHUFFLE, _CHECKSUM} and set(after_deflate) <= {_CHECKSUM}):
            raise InputError("It is compressed by a method that uploads may not use. Compress it with zlib.")
        chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
        self.check_size(chunk_bytes)
        if _DEFLATE in filters:
            self._check_inflation(dataset, 1 << filters.index(_DEFLATE))
        if dataset.dtype.hasobject:
            self._check_texts(dataset)

    def _check_attributes(self, item: Any, file_bytes: int) -> None:
        """As for texts in a dataset, but an attribute can only be read whole."""
        for name in item.attrs:
            attribute = item.attrs.get_id(name)
            if attribute.dtype.hasobject and (count := math.prod(attribute.shape or ())) > _MOST_TEXTS_IN_AN_ATTRIBUTE:
                self.spend(count * file_bytes)
            elif attribute.dtype.hasobject:
                self.spend(sum(np.asarray(text).nbytes for text in np.ravel(item.attrs[name])))

    def _check_texts(self, dataset: Any) -> None:
        """One stored text can stand in every element, so the file's size says nothing about theirs."""
        if dataset.size > _MOST_TEXTS:
            raise InputError(f"{dataset.name!r} holds more than {_MOST_TEXTS:,} texts. Send it in smaller parts.")
        for index in np.ndindex(dataset.shape):
            self.spend(np.asarray(dataset[index]).nbytes)

    def _check_inflation(self, dataset: Any, is_skipped: int) -> None:
        """HDF5 inflates a chunk to whatever size comes out, not to the size that it should have."""
        chunks: list[Any] = []
        dataset.id.chunk_iter(chunks.append)
        for chunk in chunks if self.limit < math.inf else ():
            self._inflated += chunk.size
            self.check_size(self._inflated)
            if not chunk.filter_mask & is_skipped:
                packed = dataset.id.read_direct_chunk(chunk.chunk_offset)[1]
                self._inflated += len(zlib.decompressobj().decompress(packed, int(self.limit) + 1)) - chunk.size
                self.check_size(self._inflated)


def current_guard() -> Guard:
    return _watching.get(Guard())


def _points_elsewhere() -> InputError:
    return InputError("It links to other files or objects, which an upload may not. Send a file that holds its data.")
