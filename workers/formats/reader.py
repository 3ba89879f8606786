"""Tells a file's format by its content, and hands it to that format's reader."""

import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple

from adaweather.errors import InputError, MissingVariableError
from workers.formats import cf, grib, open_meteo, packing, remote
from workers.formats.block import Block, ReadRequest, refusing_damage
from workers.formats.cf.container import Container
from workers.formats.mosmix import Mosmix
from workers.formats.untrusted import Guard

Format = Literal["GRIB", "NetCDF", "Zarr", "MOSMIX", "Open-Meteo", "zip", "gzip", "bzip2", "table"]
ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")
_SMALL_FILE = 1 << 16
_JSON_GROWTH = 8
_SIGNATURES: dict[Format, bytes] = {
    "NetCDF": rb"\x89HDF\r\n\x1a\n|CDF[\x01\x02\x05]",
    "zip": rb"PK\x03\x04",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh",
    "MOSMIX": rb"(\xef\xbb\xbf)?\s*(<\?xml[^<>]*>\s*)?<(kml:)?kml\b",
    "Open-Meteo": rb'(\xef\xbb\xbf)?[\s[]*\{.*"(generationtime_ms|utc_offset_seconds|hourly|daily|reason)"',
    "GRIB": rb".*?GRIB...[\x01\x02]",  # a bulletin's header may come first
}


class Contents(NamedTuple):
    format: str
    blocks: list[Block]


Location = str | Path | remote.RemoteFile
Reader = Callable[[ReadRequest], Contents]


def is_zarr(folder: Path) -> bool:
    return any((folder / mark).is_file() for mark in ZARR_MARKS)


def detect(path: Path) -> Format:
    if path.is_dir():
        if not is_zarr(path):
            raise InputError("It is a folder and no Zarr store. Name a file in it.")
        return "Zarr"
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise InputError("It is empty. Write or fetch it again.")
    return sniff(start)


def sniff(start: bytes) -> Format:
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL)), "table")


def open_container(location: str | Path) -> Container:
    """A NetCDF file or a Zarr store. An address is taken for a Zarr store."""
    if remote.is_remote(str(location)) or Path(location).is_dir():
        from workers.formats.cf.zarr_file import ZarrFile

        return ZarrFile(location)
    from workers.formats.cf.netcdf_file import NetcdfFile

    return NetcdfFile(Path(location))


def read_file(location: Location, request: ReadRequest, scratch: ExitStack, guard: Guard | None = None) -> Contents:
    return open_file(location, scratch, guard)(request)


def open_file(location: Location, scratch: ExitStack, guard: Guard | None = None) -> Reader:
    """Looks into a file once, for any number of requests. What has to be unpacked lasts as long as `scratch`."""
    guard = guard or Guard()
    with refusing_damage():
        if isinstance(location, remote.RemoteFile):
            reader = _open_by_ranges(location, scratch, guard)
        elif remote.is_remote(str(location)):
            reader = _reader("Zarr", partial(cf.read_blocks, open_container(location)))
        else:
            reader = _open(Path(location), scratch, guard, depth=0)

    def read(request: ReadRequest) -> Contents:
        with refusing_damage(), guard.watching():
            return reader(request)

    return read


def in_ranges(url: str, size: int) -> remote.RemoteFile | None:
    """None for a file that has to be downloaded: for its format, for its server's sake, or as the quicker way."""
    file = remote.RemoteFile(url, size)
    with suppress(remote.RejectedError):
        return file if size > _SMALL_FILE and sniff(file.read(0, 1024)) in ("GRIB", "NetCDF") else None
    return None


def _reader(kind: str, blocks: Callable[[ReadRequest], list[Block]]) -> Reader:
    return lambda request: Contents(kind, blocks(request))


def _open_by_ranges(file: remote.RemoteFile, scratch: ExitStack, guard: Guard) -> Reader:
    if sniff(file.read(0, 1024)) == "GRIB":
        return _reader("GRIB", partial(grib.read_blocks, grib.read_messages(file.open)))
    from workers.formats.cf.netcdf_file import open_remote

    if container := open_remote(file):
        return _reader("NetCDF", partial(cf.read_blocks, container))
    copy = Path(scratch.enter_context(TemporaryDirectory(prefix="adaweather-")), "copy")
    remote.download(file.url, copy)
    return _open(copy, scratch, guard, depth=0)


def _open(path: Path, scratch: ExitStack, guard: Guard, depth: int) -> Reader:
    kind = detect(path)
    guard.check(path, kind)
    if kind == "GRIB":
        messages = grib.read_messages(lambda: path.open("rb"), guard)
        return _reader(kind, partial(grib.read_blocks, messages, guard=guard))
    if kind in ("NetCDF", "Zarr"):
        file = open_container(path)
        guard.spend(sum(array.nbytes for array in file.arrays.values()))
        return _reader(kind, partial(cf.read_blocks, file))
    if kind == "MOSMIX":
        return _reader(kind, Mosmix(path).blocks)
    if kind == "Open-Meteo":
        guard.spend(_JSON_GROWTH * path.stat().st_size)
        return _reader(kind, open_meteo.Reply(path.read_bytes()).blocks)
    if kind == "table" or (kind == "zip" and packing.holds_tables(path, sniff)):
        return _open_table(path, guard)
    if depth == 2:
        raise InputError("It is packed more than twice. Unpack it first.")
    return _open_unpacked(packing.unpack(path, kind, scratch, guard), scratch, guard, depth + 1)


def _open_unpacked(folder: Path, scratch: ExitStack, guard: Guard, depth: int) -> Reader:
    """The CDS zips a request's variables in several files, so only some need have the one asked for."""
    stores = [path for path in (folder, *sorted(folder.iterdir())) if is_zarr(path)]
    files = stores[:1] or sorted(path for path in folder.rglob("*") if path.is_file() and path.stat().st_size)
    files = [path for path in files if detect(path) != "table"] or files
    reader_of = cache(lambda path: _open(path, scratch, guard, depth))

    def read(request: ReadRequest) -> Contents:
        found, refusals = [], []
        for path in files:
            try:
                with refusing_damage():
                    found.append(reader_of(path)(request))
            except InputError as error:
                refusals.append((path.name, error))
        faults = [(name, error) for name, error in refusals if not isinstance(error, MissingVariableError)]
        if not found:
            raise (faults or refusals)[0][1] if refusals else InputError("It is empty. Write or fetch it again.")
        notes = tuple(f"{name} in it was passed over. {error}" for name, error in faults)
        blocks = [replace(block, notes=block.notes + notes) for contents in found for block in contents.blocks]
        return Contents(found[0].format, blocks)

    return read


def _open_table(path: Path, guard: Guard) -> Reader:
    from workers.formats.tables import Table

    table = Table(path.read_bytes(), path.name, guard.spend)
    return lambda request: Contents(*table.read(request))
