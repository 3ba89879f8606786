"""How a group of arrays is cut into files, and written tile by tile.

A row is one lead of one run, or one hour of a day's observations. No file spans two tiles, so tiles write side by side.
"""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, Protocol

import numpy as np

from adaweather.store.addresses import Address, Leads
from adaweather.store.zarr_format import Compression, Layout

_FILE_VALUES = 4096
"""A small domain keeps up to this many rows times cells in a file, or years of one station would be a flood."""
_BAND_BYTES = 2**17
_INNER_DIMENSIONS = {
    "members": ("member",),
    "quantile_gaps": ("level",),
    "quantile_scale": ("lowest_and_step",),
    "weights": ("component",),
    "member_count": ("expert",),
    "tally": ("measure",),
}


class Group(NamedTuple):
    layouts: dict[str, Layout]
    attributes: dict[str, Any]


@dataclass(frozen=True)
class NewGroup:
    """A group that is about to be written."""

    path: str
    runs: tuple[tuple[datetime, Leads], ...]
    """Its rows are the leads of each of these in turn."""
    cells: int
    file_cells: int
    chunk_cells: int | None = None
    """Where less than a file will be read at a time."""
    compression: Compression = "quick"
    is_read_by_lead: bool = False
    """As members are when their truth comes. A large file is then cut into bands of rows."""

    @staticmethod
    def name(folder: str, time: datetime, token: str | None = None) -> str:
        return f"{folder}/{time:%Y%m%dT%H}-{token or secrets.token_hex(6)}.zarr"

    @property
    def rows(self) -> int:
        return sum(len(leads) for _, leads in self.runs)

    def addresses(self) -> Iterable[Address]:
        """Of each run."""
        row = 0
        for _, leads in self.runs:
            yield Address.of(self.path, row, leads)
            row += len(leads)

    def file_rows(self) -> int:
        longest = max(len(leads) for _, leads in self.runs)
        return min(self.rows, longest * max(1, _FILE_VALUES // (longest * self.cells)))

    def layout(self, name: str, values: np.ndarray) -> Layout:
        inner, cells = values.shape[2:], min(self.cells, self.file_cells)
        rows, chunk_cells = self.file_rows(), min(self.chunk_cells or cells, cells)
        band = _band(rows, chunk_cells * values[0, 0].nbytes) if self.is_read_by_lead else rows
        file, chunk = (rows, cells + -cells % chunk_cells, *inner), (band, chunk_cells, *inner)
        names = _INNER_DIMENSIONS.get(name, ()) or tuple(f"{name}_{axis}" for axis in range(len(inner)))
        shape = self.rows, self.cells, *inner
        return Layout(("row", "cell", *names), shape, file, chunk, values.dtype.name, self.compression)


def _band(rows: int, row_bytes: int) -> int:
    """The fewest rows that divide a file's evenly, and are worth a chunk."""
    return next((size for size in range(1, rows) if not rows % size and size * row_bytes >= _BAND_BYTES), rows)


class Files(Protocol):
    def write_file(self, path: str, name: str, layout: Layout, place: tuple[int, int], values: np.ndarray) -> None: ...


class GroupWriter:
    """Writes some cells of a new group, a few rows at a time. `first_cell` is where a file begins."""

    def __init__(self, files: Files, group: NewGroup, first_cell: int) -> None:
        self._files, self._group, self._first_cell = files, group, first_cell
        self._file_rows, self._rows_left = group.file_rows(), group.rows
        self._waiting: list[Mapping[str, np.ndarray]] = []
        self._rows_waiting = self._files_written = 0
        self.layouts: dict[str, Layout] = {}

    def append(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Each is `(row, cell, ...)`, and must not change afterwards."""
        self._waiting.append(arrays)
        self._rows_waiting += len(next(iter(arrays.values())))
        if self._rows_waiting < min(self._file_rows, self._rows_left):
            return
        parts = self._waiting
        joined = {name: np.concatenate([each[name] for each in parts]) for name in arrays} if parts[1:] else arrays
        start = 0
        while self._rows_waiting >= (count := min(self._file_rows, self._rows_left)) > 0:
            for name, values in joined.items():
                self._write(name, values[start : start + count])
            start, self._files_written = start + count, self._files_written + 1
            self._rows_waiting, self._rows_left = self._rows_waiting - count, self._rows_left - count
        self._waiting = [{name: values[start:] for name, values in joined.items()}] if self._rows_waiting else []

    def _write(self, name: str, values: np.ndarray) -> None:
        if name not in self.layouts:
            self.layouts[name] = self._group.layout(name, values)
        layout = self.layouts[name]
        width = layout.file[1]
        for start in range(0, values.shape[1], width):
            place = self._files_written, (self._first_cell + start) // width
            self._files.write_file(self._group.path, name, layout, place, values[:, start : start + width])
