"""Reads the slots of an array in few, large boxes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from workers.formats.cf.container import Array, Container
from workers.formats.geometry import Window

_SMALL_BOX = 50_000
"""Reading this many values too many costs less than one more call."""
_LARGE_BOX = 32_000_000


@dataclass(frozen=True, eq=False)
class Slabs:
    file: Container
    array: Array
    positions: dict[str, np.ndarray]
    """Where each slot lies along each dimension of time."""
    member_dim: str | None
    cell_dims: tuple[str, ...]
    fixed: dict[str, int]
    scale: float = 1

    def load(self, slots: np.ndarray, window: Window) -> np.ndarray:
        with self.file.opened():
            boxes = [self._load_box(slots, box) for box in window]
        values = boxes[0] if len(boxes) == 1 else np.concatenate(boxes, axis=-1)
        return values if self.scale == 1 else values * self.scale

    def load_ground(self, slots: np.ndarray, window: Window) -> np.ndarray:
        """The same for heights. Where they never change they are kept, as to open the file costs more than to read."""
        if len(slots) > 1 or self.positions.keys() & self.array.dims:
            return self.load(slots, window)
        return _load_constant(self, tuple(tuple((side.start, side.stop) for side in box) for box in window))

    def _load_box(self, slots: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
        dims = [dim for dim in self.array.dims if dim in self.positions]
        places = np.array([self.positions[dim][slots] for dim in dims], int).reshape(len(dims), len(slots)).T
        members = self.array.shape[self.array.dims.index(self.member_dim)] if self.member_dim else 1
        slot_size = members * int(np.prod([side.stop - side.start for side in box]))
        chunks = dict(zip(self.array.dims, self.array.chunks or (), strict=False))
        groups = _dense_groups(places, slot_size, np.array([chunks.get(dim, 1) for dim in dims], int))
        parts = [(rows, self._read(dims, places[rows], box)) for rows in groups]
        if len(parts) == 1:
            return parts[0][1].reshape(len(slots), members, -1)
        values = np.empty((len(slots), members, slot_size // members), np.result_type(*(part for _, part in parts)))
        for rows, part in parts:
            values[rows] = part.reshape(len(rows), members, -1)
        return values

    def _read(self, dims: list[str], places: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
        """One row for each place, holding its members and points."""
        low, sizes = places.min(axis=0), np.ptp(places, axis=0) + 1
        key = {dim: slice(position, position + 1) for dim, position in self.fixed.items()}
        key |= {dim: slice(int(start), int(start + size)) for dim, start, size in zip(dims, low, sizes, strict=True)}
        key |= dict(zip(self.cell_dims, box, strict=True))
        last = [dim for dim in (self.member_dim, *self.cell_dims) if dim]
        key = {dim: key.get(dim, slice(None) if dim in last else slice(0, 1)) for dim in self.array.dims}
        order = [self.array.dims.index(dim) for dim in (*(dim for dim in key if dim not in last), *last)]
        values = self.array.read(tuple(key.values())).transpose(order).reshape(int(sizes.prod()), -1)
        rows = np.ravel_multi_index(tuple((places - low).T), tuple(sizes)) if dims else np.zeros(len(places), int)
        return values if np.array_equal(rows, np.arange(len(values))) else values[rows]


@lru_cache(maxsize=32)
def _load_constant(slabs: Slabs, window: tuple[tuple[tuple[int, int], ...], ...]) -> np.ndarray:
    return slabs.load(np.zeros(1, int), tuple(tuple(slice(*side) for side in box) for box in window))


def _dense_groups(places: np.ndarray, slot_size: int, chunks: np.ndarray) -> Iterator[np.ndarray]:
    """Splits places until the box around each group holds little else, or lies in chunks that are read anyway."""
    pending = [np.arange(len(places))]
    while pending:
        rows = pending.pop()
        spans = np.ptp(places[rows], axis=0) + 1
        share_chunks = not np.ptp(places[rows] // chunks, axis=0).any()
        if (int(spans.prod()) - len(rows)) * slot_size <= (_LARGE_BOX if share_chunks else _SMALL_BOX):
            yield rows
            continue
        along = places[rows, np.flatnonzero(spans > 1)[0]]
        first = along <= (along.min() + along.max()) // 2
        pending += [rows[~first], rows[first]]
