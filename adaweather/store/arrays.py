"""Arrays by row and cell, in Zarr groups that are written once and never change.

A row is one lead of one run, or one valid time. A chunk spans one tile of cells, so tiles write side by side.
"""

import secrets
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

import numpy as np
import orjson
from cachetools import LRUCache, cached

from adaweather.domain import TILE_CELLS, tiles
from adaweather.errors import UnavailableError
from adaweather.store.objects import Objects
from adaweather.store.zarr_format import Layout, decode_group, encode_group

Decoded = TypeVar("Decoded")

_CACHE_BYTES = 64 * 2**20
_SECONDS = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_INNER_DIMENSIONS = {
    "members": ("member",),
    "observation": (),
    "quantiles": ("level",),
    "weights": ("component",),
    "member_count": ("expert",),
    "tally": ("measure",),
}
_IN_PRODUCT_UNITS = ("members", "observation", "quantiles")


class ArrayRow(NamedTuple):
    """The address of one row. The database holds it as `path#row`."""

    path: str
    row: int

    def __str__(self) -> str:
        return f"{self.path}#{self.row}"

    @classmethod
    def parse(cls, text: str) -> "ArrayRow":
        path, _, row = text.rpartition("#")
        return cls(path, int(row))


class Group(NamedTuple):
    layouts: dict[str, Layout]
    attributes: dict[str, Any]


@dataclass(frozen=True)
class NewGroup:
    """A group that is about to be written."""

    path: str
    rows: tuple[tuple[datetime, int], ...]
    """The init time and lead of each row. An observation has its valid time and lead 0."""
    cells: int

    @classmethod
    def under(cls, folder: str, rows: Sequence[tuple[datetime, int]], cells: int) -> "NewGroup":
        name = f"{rows[0][0]:%Y%m%dT%H}-{rows[0][1]}h-{secrets.token_hex(6)}" if rows else "empty"
        return cls(f"{folder}/{name}.zarr", tuple(rows), cells)

    @property
    def chunk_rows(self) -> int:
        """A small domain keeps many rows in a chunk, or years of one station would be a flood of files."""
        return max(1, min(len(self.rows), TILE_CELLS // self.cells))

    def layout(self, name: str, row: np.ndarray) -> Layout:
        inner = row.shape[1:]
        names = _INNER_DIMENSIONS.get(name, tuple(f"{name}_{axis}" for axis in range(len(inner))))
        chunk = (self.chunk_rows, min(self.cells, TILE_CELLS), *inner)
        return Layout(("row", "cell", *names), (len(self.rows), self.cells, *inner), chunk, row.dtype.name)


@dataclass
class TileWriter:
    """Writes one tile of a new group, row by row."""

    objects: Objects
    group: NewGroup
    tile: int
    layouts: dict[str, Layout] = field(default_factory=dict)
    _waiting: list[dict[str, np.ndarray]] = field(default_factory=list)
    _rows: int = 0

    def append(self, row: dict[str, np.ndarray]) -> None:
        self._waiting.append(row)
        self._rows += 1
        if len(self._waiting) < self.group.chunk_rows and self._rows < len(self.group.rows):
            return
        for name, values in row.items():
            layout = self.layouts.setdefault(name, self.group.layout(name, values))
            chunk = values[None] if len(self._waiting) == 1 else np.stack([each[name] for each in self._waiting])
            key = layout.chunk_key((self._rows - 1) // self.group.chunk_rows, self.tile)
            self.objects.put(f"{self.group.path}/{name}/{key}", layout.encode(chunk))
        self._waiting.clear()


class ArrayStore:
    """What it returns may be cached, so callers must not write to it."""

    def __init__(self, objects: Objects) -> None:
        self.objects = objects
        self.group = cached(LRUCache(4096), lock=threading.Lock())(self._load_group)
        chunks: LRUCache = LRUCache(_CACHE_BYTES, getsizeof=lambda chunk: chunk.nbytes + 512)
        self._chunk = cached(chunks, lock=threading.Lock())(self._load_chunk)

    def read_tile(self, address: ArrayRow, name: str, tile: int) -> np.ndarray:
        layout = self.group(address.path).layouts[name]
        number, row = divmod(address.row, layout.chunk[0])
        return self._chunk(address.path, name, number, tile)[row, : layout.shape[1] - tile * TILE_CELLS]

    def read_cell(self, address: ArrayRow, name: str, cell: int) -> np.ndarray:
        return self.read_tile(address, name, cell // TILE_CELLS)[cell % TILE_CELLS]

    def read(self, address: ArrayRow, name: str) -> np.ndarray:
        """All cells of a row."""
        count = len(tiles(self.group(address.path).layouts[name].shape[1]))
        return np.concatenate([self.read_tile(address, name, tile) for tile in range(count)])

    def write(self, group: NewGroup, rows: Sequence[dict[str, np.ndarray]], attributes: dict[str, Any]) -> None:
        """Write a whole group from rows that span all cells."""
        for tile, cells in enumerate(tiles(group.cells)):
            writer = TileWriter(self.objects, group, tile)
            for row in rows:
                writer.append({name: values[cells] for name, values in row.items()})
        self.finish(group, writer.layouts, attributes)

    def finish(self, group: NewGroup, layouts: dict[str, Layout], attributes: dict[str, Any]) -> None:
        """Give a group, whose tiles are written, its coordinates and metadata."""
        units = {"units": attributes["units"]}
        described = {
            name: layout.to_metadata({"coordinates": "time lead_time"} | (units if name in _IN_PRODUCT_UNITS else {}))
            for name, layout in layouts.items()
        }
        times, leads = np.array([(int(time.timestamp()), lead) for time, lead in group.rows], np.int64).T
        described["time"] = self._write_axis(group.path, "time", "row", times, _SECONDS)
        described["lead_time"] = self._write_axis(group.path, "lead_time", "row", leads, {"units": "hours"})
        self._write_metadata(group.path, described, attributes)

    def write_cells(self, path: str, latitude: np.ndarray, longitude: np.ndarray) -> None:
        """Where each cell lies, for those who open the arrays themselves."""
        described = {
            "latitude": self._write_axis(path, "latitude", "cell", latitude, {"units": "degrees_north"}),
            "longitude": self._write_axis(path, "longitude", "cell", longitude, {"units": "degrees_east"}),
        }
        self._write_metadata(path, described, {})

    def _write_axis(self, path: str, name: str, dimension: str, values: np.ndarray, attributes: dict) -> dict:
        layout = Layout((dimension,), values.shape, values.shape, values.dtype.name)
        self.objects.put(f"{path}/{name}/{layout.chunk_key()}", layout.encode(values))
        return layout.to_metadata(attributes)

    def _write_metadata(self, path: str, arrays: dict[str, dict[str, Any]], attributes: dict[str, Any]) -> None:
        for name, metadata in arrays.items():
            self.objects.put(f"{path}/{name}/zarr.json", orjson.dumps(metadata))
        self.objects.put(f"{path}/zarr.json", encode_group(arrays, attributes))

    def _load_group(self, path: str) -> Group:
        return Group(*self._load(f"{path}/zarr.json", decode_group))

    def _load_chunk(self, path: str, name: str, number: int, tile: int) -> np.ndarray:
        layout = self.group(path).layouts[name]
        return self._load(f"{path}/{name}/{layout.chunk_key(number, tile)}", layout.decode)

    def _load(self, key: str, decode: Callable[[bytes], Decoded]) -> Decoded:
        try:
            return decode(self.objects.get(key))
        except ValueError as error:
            raise UnavailableError(f"{key} in the array store is damaged: {error}. Restore it from a backup.") from None
