"""Tells a file's format by its content, and hands it to that format's reader."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from adaweather.errors import InputError
from workers.formats import cf, packing, remote
from workers.formats.block import Block, Request, refusing_damage
from workers.formats.cf.container import Container, from_dataset
from workers.formats.untrusted import Guard

Format = Literal["GRIB", "NetCDF", "Zarr", "zip", "gzip", "bzip2", "table"]
ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES: dict[bytes, Format] = {
    _HDF5: "NetCDF",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"CDF\x05": "NetCDF",
    b"PK\x03\x04": "zip",
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
}


class Contents(NamedTuple):
    format: str
    blocks: list[Block]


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
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return name
    # A bulletin's header may come before the first message.
    at = start.find(b"GRIB")
    return "GRIB" if at >= 0 and start[at + 7 : at + 8] in (b"\x01", b"\x02") else "table"


def open_container(location: str | Path) -> Container:
    """A NetCDF file or a Zarr store. An address is taken for a Zarr store."""
    if remote.is_remote(str(location)) or Path(location).is_dir():
        from workers.formats.cf.zarr_file import ZarrFile

        return ZarrFile(location)
    from workers.formats.cf.netcdf_file import NetcdfFile

    return NetcdfFile(Path(location))


def read_file(location: str | Path, request: Request, scratch: ExitStack, guard: Guard | None = None) -> Contents:
    """The blocks in a local file or a Zarr store. What has to be unpacked lasts as long as `scratch`."""
    with refusing_damage():
        if remote.is_remote(str(location)):
            return Contents("Zarr", cf.read_blocks(open_container(location), request))
        return _read(Path(location), request, scratch, guard or Guard(), depth=0)


def _read(path: Path, request: Request, scratch: ExitStack, guard: Guard, depth: int) -> Contents:
    kind = detect(path)
    guard.check(path, kind)
    if kind == "GRIB":
        from workers.formats import grib
        from workers.formats.grib.isolation import check_in_subprocess

        if guard.untrusted:
            check_in_subprocess(path, request, guard)
        return Contents(kind, grib.file_blocks(path, request, guard))
    if kind in ("NetCDF", "Zarr"):
        file = open_container(path)
        guard.spend(sum(array.nbytes for array in file.arrays.values()))
        return Contents(kind, cf.read_blocks(file, request))
    if kind == "table" or (kind == "zip" and not packing.holds_grids(path, sniff)):
        return _read_table(path, request, guard)
    if depth == 2:
        raise InputError("It is packed more than twice. Unpack it first.")
    folder = packing.unpack(path, kind, scratch, guard)
    return _read_unpacked(folder, request, scratch, guard, depth + 1)


def _read_unpacked(folder: Path, request: Request, scratch: ExitStack, guard: Guard, depth: int) -> Contents:
    """The CDS zips a request's variables in several files, so only some need have the one asked for."""
    stores = [path for path in (folder, *sorted(folder.iterdir())) if is_zarr(path)]
    files = stores[:1] or sorted(path for path in folder.rglob("*") if path.is_file() and path.stat().st_size)
    grids = [path for path in files if detect(path) != "table"]
    found, refusals = [], []
    for path in grids or files:
        try:
            with refusing_damage():
                found.append(_read(path, request, scratch, guard, depth))
        except InputError as error:
            refusals.append((path.name, error))
    if not found:
        raise refusals[0][1] if refusals else InputError("It is empty. Write or fetch it again.")
    notes = tuple(f"{name} in it was passed over. {error}" for name, error in refusals)
    blocks = [replace(block, notes=block.notes + notes) for contents in found for block in contents.blocks]
    return Contents(found[0].format, blocks)


def _read_table(path: Path, request: Request, guard: Guard) -> Contents:
    from workers.formats.tables import open_table

    options = request.options
    try:
        table = open_table(
            path.read_bytes(), path.name, request.table, request.variable, options.variable, options.units
        )
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{path.name}: ")) from None
    guard.spend(table.nbytes)
    # The table's reader has used these settings, and has named its result as an archive does.
    settled = replace(request, options=options.model_copy(update={"variable": None, "units": None}))
    notes = tuple(table.attrs.get("notes", ()))
    blocks = [
        replace(block, name=table[block.name].attrs.get("column") or block.name, notes=block.notes + notes)
        for block in cf.read_blocks(from_dataset(table), settled)
    ]
    return Contents(table.attrs.get("format", "table"), blocks)
