"""How a group of arrays is cut into files, and written tile by tile.

A row is one lead of one run, or one hour of a day's observations. No file spans two tiles, so tiles write side by side.
"""

import math
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, Protocol

import numpy as np

from adaweather.score_sums import SCORE_SUMS_ARRAY
from adaweather.store.addresses import Address, Leads
from adaweather.store.zarr_format import Compression, Layout

_FILE_VALUES = 4096
"""A small domain keeps up to this many rows times cells in a file, or years of one station would be a flood."""
_BAND_BYTES = 2**17
"""A band of rows is worth a chunk of its own from this size on."""
_INNER_DIMENSIONS = {
    "members": ("member",),
    "quantile_gaps": ("level",),
    "quantile_scale": ("lowest_and_step",),
    "weights": ("component",),
    "member_count": ("expert",),
    SCORE_SUMS_ARRAY: ("measure",),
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
    """Set this where less than a file will be read at a time."""
    compression: Compression = "quick"
    is_read_by_lead: bool = False
    """Members are read a lead at a time when their truth comes. A large file is then cut into bands of rows."""

    @staticmethod
    def name(folder: str, time: datetime, token: str | None = None) -> str:
        """A path for a new group. Its token is random by default, so that no two writers ever share one."""
        return f"{folder}/{time:%Y%m%dT%H}-{token or secrets.token_hex(6)}.zarr"

    @property
    def rows(self) -> int:
        return sum(len(leads) for _, leads in self.runs)

    def addresses(self) -> Iterable[Address]:
        """The address of each run in turn."""
        row = 0
        for _, leads in self.runs:
            yield Address.of(self.path, row, leads)
            row += len(leads)

    def file_rows(self) -> int:
        """How many rows a file holds: those of the longest run, or in a small domain of several runs."""
        longest_run = max(len(leads) for _, leads in self.runs)
        runs_in_file = max(1, _FILE_VALUES // (longest_run * self.cells))
        return min(self.rows, longest_run * runs_in_file)

    def layout(self, name: str, values: np.ndarray) -> Layout:
        """The layout of an array of which `values` are some rows and cells."""
        inner = values.shape[2:]
        file_rows = self.file_rows()
        file_cells = min(self.cells, self.file_cells)
        chunk_cells = min(self.chunk_cells or file_cells, file_cells)
        chunk_rows = file_rows
        if self.is_read_by_lead:
            chunk_rows = _band_rows(file_rows, chunk_cells * values[0, 0].nbytes)
        inner_names = _INNER_DIMENSIONS.get(name) or tuple(f"{name}_{axis}" for axis in range(len(inner)))
        return Layout(
            dimensions=("row", "cell", *inner_names),
            shape=(self.rows, self.cells, *inner),
            # Zarr needs a file to hold a whole number of chunks.
            file=(file_rows, math.ceil(file_cells / chunk_cells) * chunk_cells, *inner),
            chunk=(chunk_rows, chunk_cells, *inner),
            dtype=values.dtype.name,
            compression=self.compression,
        )


def _band_rows(file_rows: int, row_bytes: int) -> int:
    """The fewest rows that divide a file's evenly, and are worth a chunk."""
    for rows in range(1, file_rows):
        if file_rows % rows == 0 and rows * row_bytes >= _BAND_BYTES:
            return rows
    return file_rows


class Files(Protocol):
    def write_file(self, path: str, name: str, layout: Layout, place: tuple[int, int], values: np.ndarray) -> None: ...


class GroupWriter:
    """Writes some cells of a new group, a few rows at a time. `first_cell` must be the first cell of a file."""

    def __init__(self, files: Files, group: NewGroup, first_cell: int) -> None:
        self._files = files
        self._group = group
        self._first_cell = first_cell
        self._file_rows = group.file_rows()
        self._rows_left = group.rows
        self._waiting: list[Mapping[str, np.ndarray]] = []
        self._rows_waiting = 0
        self._files_written = 0
        self.layouts: dict[str, Layout] = {}

    def append(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Add rows, which wait until they fill a file. Each array is `(row, cell, ...)`, and must not change later."""
        self._waiting.append(arrays)
        self._rows_waiting += len(next(iter(arrays.values())))
        if not self._can_fill_a_file():
            return
        joined = arrays
        if len(self._waiting) > 1:
            joined = {name: np.concatenate([part[name] for part in self._waiting]) for name in arrays}
        start = 0
        while self._can_fill_a_file():
            count = self._rows_of_next_file()
            for name, values in joined.items():
                self._write(name, values[start : start + count])
            start += count
            self._files_written += 1
            self._rows_waiting -= count
            self._rows_left -= count
        self._waiting = []
        if self._rows_waiting:
            self._waiting.append({name: values[start:] for name, values in joined.items()})

    def _rows_of_next_file(self) -> int:
        """The last file of a group may have fewer rows than the others."""
        return min(self._file_rows, self._rows_left)

    def _can_fill_a_file(self) -> bool:
        return 0 < self._rows_of_next_file() <= self._rows_waiting

    def _write(self, name: str, values: np.ndarray) -> None:
        if name not in self.layouts:
            self.layouts[name] = self._group.layout(name, values)
        layout = self.layouts[name]
        file_cells = layout.file[1]
        for start in range(0, values.shape[1], file_cells):
            place = self._files_written, (self._first_cell + start) // file_cells
            self._files.write_file(self._group.path, name, layout, place, values[:, start : start + file_cells])
