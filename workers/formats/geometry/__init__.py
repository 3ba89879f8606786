"""Where a file's values lie, and the weights that carry them to other points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adaweather.domain import Domain, Grid
from workers.formats.digests import digest

Window = tuple[tuple[slice, ...], ...]
"""Boxes of a geometry. Its points are those of each box in turn, row by row."""
_SHORTEST_RUN = 32


class Geometry(ABC):
    """Points in the order and shape in which a file stores them."""

    shape: tuple[int, ...]
    kind: str

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def key(self) -> str:
        """The same for the same points, so that files can share their weights."""
        return digest(self.kind, self.shape, *self._identity())

    @abstractmethod
    def _identity(self) -> tuple[Any, ...]: ...

    @abstractmethod
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """The latitude and longitude of every point, flat."""

    @abstractmethod
    def neighbours(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each target, the flat indices of the points around it and their weights: all 0 if it is outside."""

    def bbox(self) -> tuple[float, float, float, float] | None:
        """West, south, east and north of its points, if it says where any are."""
        latitude, longitude = self.positions()
        known = np.isfinite(latitude + longitude)
        return Grid.from_axes(latitude[known], longitude[known]).bbox if known.any() else None

    def weights(self, domain: Domain, cells: slice = slice(None)) -> "Interpolation":
        return Interpolation.of(self.shape, *self.neighbours(domain.latitude[cells], domain.longitude[cells]))


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Interpolation in three steps: read `window`, `gather` the points that count, and `combine` them."""

    window: Window
    window_size: int
    points: np.ndarray | None
    """Positions in the window, or None for all of them in order."""
    index: np.ndarray | None
    """`(neighbour, cell)` positions among the gathered points, or None if these are the cells already."""
    weight: np.ndarray
    covered: int
    """How many cells lie within the geometry."""

    @classmethod
    def of(cls, shape: tuple[int, ...], index: np.ndarray, weight: np.ndarray) -> "Interpolation":
        inside = weight.any(axis=1)
        if not inside.any():
            return cls((), 0, None, None, weight, 0)
        # Neighbours without weight must not widen the window.
        heaviest = index[np.arange(len(index)), weight.argmax(axis=1)]
        heaviest = np.where(inside, heaviest, heaviest[inside][0])
        if inside.all() and (weight.max(axis=1) == 1).all():
            window, size, points = window_around(shape, heaviest)
            return cls(
                window, size, None if np.array_equal(points, np.arange(size)) else points, None, weight, len(index)
            )
        needed, among = np.unique(np.where(weight > 0, index, heaviest[:, None]), return_inverse=True)
        window, size, points = window_around(shape, needed)
        return cls(window, size, points, among.reshape(index.shape).T, weight.T.astype(np.float32), int(inside.sum()))

    def gather(self, values: np.ndarray) -> np.ndarray:
        if self.points is None:
            return values
        if len(self._runs) == 1:
            return values[..., self._runs[0]]
        if self._runs:
            return np.concatenate([values[..., run] for run in self._runs], axis=-1)
        return values.take(self.points, axis=-1)

    @cached_property
    def _runs(self) -> list[slice]:
        """The points as long slices, if they are: a grid that is only flipped or rolled is copied row by row."""
        if self.points is None:
            return []
        breaks = np.flatnonzero(np.diff(self.points) != 1) + 1
        are_long = len(self.points) >= _SHORTEST_RUN * (len(breaks) + 1)
        return [slice(run[0], run[-1] + 1) for run in np.split(self.points, breaks)] if are_long else []

    def combine(self, values: np.ndarray) -> np.ndarray:
        """A cell is missing where less than half of its weight lies on known values."""
        if self.index is None:
            return values
        known = ~np.isnan(values)
        if known.all():
            total, share = self._sum(values), self.weight.sum(axis=0)
        else:
            total, share = self._sum(np.where(known, values, 0)), self._sum(known)
        return total / np.where(share >= 0.5, share, np.float32(np.nan))

    def _sum(self, values: np.ndarray) -> np.ndarray:
        assert self.index is not None  # noqa: S101
        total = np.zeros((*values.shape[:-1], self.index.shape[1]), np.float32)
        for index, weight in zip(self.index, self.weight, strict=True):
            total += values.take(index, axis=-1) * weight
        return total


def window_around(shape: tuple[int, ...], flat: np.ndarray) -> tuple[Window, int, np.ndarray]:
    """The box around some points, or two where they lie at both ends of the rows; its size; and their positions."""
    if not shape:
        return ((),), 1, flat
    rows, columns = np.divmod(flat, shape[-1])
    top, height = int(rows.min()), int(np.ptp(rows)) + 1
    used = np.unique(columns)
    gaps = np.diff(used, prepend=used[0])
    runs = np.split(used, [gaps.argmax()]) if gaps.max() > max(shape[-1] // 2, 64) else [used]
    boxes, size, positions = [], 0, np.empty_like(flat)
    for run in runs:
        left, width = int(run[0]), int(run[-1] - run[0]) + 1
        here = (columns >= left) & (columns < left + width)
        positions[here] = size + (rows[here] - top) * width + columns[here] - left
        boxes.append((slice(top, top + height), slice(left, left + width))[-len(shape) :])
        size += height * width
    return tuple(boxes), size, positions


def whole(geometry: Geometry) -> Window:
    return (tuple(slice(0, size) for size in geometry.shape),)


def cut(values: np.ndarray, window: Window) -> np.ndarray:
    """The points of a window, from an array of the geometry's shape."""
    boxes = [np.ravel(values[box]) for box in window]
    return boxes[0] if len(boxes) == 1 else np.concatenate(boxes)
