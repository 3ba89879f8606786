"""Grids known only by the position of each point: curvilinear and unstructured ones."""

from typing import Any

import numpy as np

from workers.formats.geometry import Geometry
from workers.formats.geometry.grids import Axes, Reduced, bilinear, bracket

_NEWTON_STEPS = 4
_SAME_POINT = 2e-3
"""As a share of a grid step."""


def from_positions(latitude: np.ndarray, longitude: np.ndarray) -> Geometry:
    """The simplest geometry that has these points."""
    latitude, longitude = np.asarray(latitude, float), np.asarray(longitude, float)
    if latitude.ndim == 2 and (latitude == latitude[:, :1]).all() and (longitude == longitude[:1]).all():
        return Axes(latitude[:, 0], longitude[0])
    if latitude.ndim == 2 and min(latitude.shape) > 1:
        return Curvilinear(latitude, longitude)
    steps = np.diff(latitude.ravel())
    in_rows = ((steps <= 0).all() or (steps >= 0).all()) and np.count_nonzero(steps) < latitude.size / 4
    return Reduced(latitude, longitude) if latitude.ndim == 1 and in_rows else Scattered(latitude, longitude)


def on_sphere(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Unit vectors, among which neither the poles nor 180° are special."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def nearest_points(points: np.ndarray, targets: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `(target, count)` distances and indices of the nearest unit vectors. Unknown points are passed over."""
    from scipy.spatial import KDTree

    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    tree = KDTree(points[known], leafsize=64, balanced_tree=False, compact_nodes=False)
    distance, index = tree.query(targets, k=list(range(1, min(count, len(known)) + 1)))
    return distance, known[index]


class Scattered(Geometry):
    """Points in no order. The three nearest count, by inverse distance."""

    kind = "unstructured grid"

    def __init__(self, latitude: np.ndarray, longitude: np.ndarray) -> None:
        self.latitude, self.longitude, self.shape = latitude, longitude, latitude.shape

    def _identity(self) -> tuple[Any, ...]:
        return self.latitude, self.longitude

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        return self.latitude.ravel(), self.longitude.ravel()

    def neighbours(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = on_sphere(*self.positions())
        distance, index = nearest_points(points, on_sphere(latitude, longitude), 3)
        spacing = nearest_points(points, points[index[:, 0]], 9)[0][:, -1:]
        weight = np.where(distance[:, :1] <= _SAME_POINT * spacing, index == index[:, :1], 1 / (distance + 1e-12))
        return index, weight / weight.sum(axis=1, keepdims=True) * (distance[:, :1] <= spacing + 1e-6)


class Curvilinear(Scattered):
    """Rows and columns that bend. A target's row and column are found by Newton's method from the nearest point."""

    kind = "curvilinear grid"

    def neighbours(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        targets, (height, width) = on_sphere(latitude, longitude), self.shape
        place = self._start(targets)
        for _ in range(_NEWTON_STEPS):
            place = np.clip(place + self._step(place, targets), -2, [height + 1, width + 1])
        # On the far side of the globe the steps also come to rest.
        corner = np.clip(np.rint(place).astype(int), 0, [height - 1, width - 1])
        place[~((self._at(corner) * targets).sum(axis=1) > 0)] = -2
        rows, columns = (
            bracket(np.arange(float(size)), along, circular=False, tolerance=_SAME_POINT)
            for size, along in zip(self.shape, place.T, strict=True)
        )
        return bilinear(rows, columns, width)

    def _start(self, targets: np.ndarray) -> np.ndarray:
        """The nearest point of a thinned copy of the grid, which is near enough and spares most of the search."""
        stride = max(1, int((self.size / 100_000) ** 0.5))
        coarse = on_sphere(self.latitude[::stride, ::stride], self.longitude[::stride, ::stride])
        index = nearest_points(coarse.reshape(-1, 3), targets, 1)[1][:, 0]
        return stride * np.stack(np.divmod(index, coarse.shape[1]), axis=1).astype(float)

    def _at(self, place: np.ndarray) -> np.ndarray:
        return on_sphere(self.latitude[tuple(place.T)], self.longitude[tuple(place.T)])

    def _step(self, place: np.ndarray, targets: np.ndarray) -> np.ndarray:
        corner = np.clip(np.floor(place).astype(int), 0, np.subtract(self.shape, 2))
        origin, right, below, opposite = (self._at(corner + offset) for offset in ((0, 0), (0, 1), (1, 0), (1, 1)))
        down, across = np.hsplit(place - corner, 2)
        twist = origin - right - below + opposite
        here = origin + down * (below - origin) + across * (right - origin) + down * across * twist
        slopes = np.stack([below - origin + across * twist, right - origin + down * twist], axis=2)
        known = np.isfinite(slopes).all(axis=(1, 2))
        step = np.full(place.shape, -np.inf)
        step[known] = (np.linalg.pinv(slopes[known]) @ (targets - here)[known, :, None])[..., 0]
        return step
