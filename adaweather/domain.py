"""The cells of a product: a latitude-longitude grid or a list of stations, on one flat axis."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaweather.errors import InputError

EARTH_RADIUS_KM = 6371.0
STATION_REACH_KM = 50.0
PATCH_RADIUS = 2


def distance_km(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> np.ndarray:
    """Great-circle distance between points in degrees."""
    phi1, phi2 = np.radians(lat1), np.radians(lat2)
    across = np.sin(np.radians(np.subtract(lon2, lon1)) / 2) ** 2
    haversine = np.sin((phi2 - phi1) / 2) ** 2 + np.cos(phi1) * np.cos(phi2) * across
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def wrap_longitude(longitude: Any) -> Any:
    """Onto [-180, 180), leaving the digits of a longitude that is there already."""
    return longitude - 360 * ((longitude + 180) // 360)


def box_width(box: tuple[float, ...]) -> float:
    """In degrees. A box whose west exceeds its east crosses 180°."""
    west, _, east, _ = box
    return east - west if east >= west else east - west + 360


class Place(NamedTuple):
    """A city or a station that can be asked for by name, and the cell that serves it."""

    id: str
    name: str
    latitude: float
    longitude: float
    cell: int


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells in rows from south to north, each from west to east. `columns` rises, past 180° if need be."""

    rows: np.ndarray
    columns: np.ndarray
    elevation: np.ndarray | None = None

    @classmethod
    def from_box(cls, west: float, south: float, east: float, north: float, resolution: float) -> "Grid":
        """A box whose east edge is less than its west edge crosses 180°."""
        width = box_width((west, south, east, north))
        columns = min(int(width / resolution + 1e-6) + 1, math.ceil(360 / resolution - 1e-6))
        rows = int((north - south) / resolution + 1e-6) + 1
        return cls.from_axes(south + resolution * np.arange(rows), west + resolution * np.arange(columns))

    @classmethod
    def from_axes(cls, latitude: ArrayLike, longitude: ArrayLike) -> "Grid":
        """The grid with these coordinates, given in any order and either longitude convention."""
        # Rounding makes the float32 and float64 copies of a grid the same grid.
        rows = np.unique(np.round(np.asarray(latitude, float), 4))
        columns = np.unique(np.round(wrap_longitude(np.asarray(longitude, float)), 4))
        gaps = np.diff(columns, prepend=columns[-1] - 360)
        first = int(np.argmax(gaps)) if gaps.max() > 1.5 * gaps[0] else 0
        return cls(rows, np.concatenate([columns[first:], np.round(columns[:first] + 360, 4)]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    @cached_property
    def latitude(self) -> np.ndarray:
        return np.repeat(self.rows, len(self.columns))

    @cached_property
    def longitude(self) -> np.ndarray:
        return np.tile(np.round(wrap_longitude(self.columns), 4), len(self.rows))

    @property
    def bbox(self) -> tuple[float, float, float, float]:
        """West, south, east and north of the cell centres. West exceeds east across 180°."""
        east = self.columns[-1] if self.columns[-1] <= 180 else self.columns[-1] - 360
        return float(self.columns[0]), float(self.rows[0]), float(east), float(self.rows[-1])

    @cached_property
    def wraps(self) -> bool:
        edges = self._edges[1]
        return bool(edges[-1] - edges[0] > 360 - 1e-3)

    @cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        return _cell_edges(self.rows), _cell_edges(self.columns)

    def nearest(self, latitude: float, longitude: float) -> int:
        """The cell that holds a point."""
        row_edges, column_edges = self._edges
        eastward = column_edges[0] + (longitude - column_edges[0]) % 360
        if not (row_edges[0] <= latitude <= row_edges[-1] and (eastward <= column_edges[-1] or self.wraps)):
            west, south, east, north = self.bbox
            raise InputError(
                f"{latitude:g}, {longitude:g} is outside the grid. "
                f"Choose a latitude from {south:g} to {north:g} and a longitude from {west:g} to {east:g}."
            )
        row, column = row_edges[1:-1].searchsorted(latitude), column_edges[1:-1].searchsorted(eastward)
        return int(row * len(self.columns) + column)

    def patch(self, cell: int) -> np.ndarray:
        """The 5x5 cells around one, cut off at the edge of the grid."""
        height, width = self.shape
        offsets = np.arange(-PATCH_RADIUS, PATCH_RADIUS + 1)
        rows, columns = cell // width + offsets, cell % width + offsets
        columns = np.unique(columns % width) if self.wraps else columns[(columns >= 0) & (columns < width)]
        return (rows[(rows >= 0) & (rows < height), None] * width + columns).ravel()


@dataclass(frozen=True, eq=False)
class Stations:
    """One cell for each station. An unknown height is NaN."""

    ids: tuple[str, ...]
    names: tuple[str, ...]
    latitude: np.ndarray
    longitude: np.ndarray
    elevation: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int]:
        return (len(self.ids),)

    @property
    def size(self) -> int:
        return len(self.ids)

    @cached_property
    def bbox(self) -> tuple[float, float, float, float]:
        return Grid.from_axes(self.latitude, self.longitude).bbox

    def places(self) -> list[Place]:
        columns = zip(self.ids, self.names, map(float, self.latitude), map(float, self.longitude), strict=True)
        return [Place(*station, cell) for cell, station in enumerate(columns)]

    def nearest(self, latitude: float, longitude: float) -> int:
        """The nearest station, which must be within 50 km."""
        distances = distance_km(latitude, longitude, self.latitude, self.longitude)
        cell = int(distances.argmin())
        if distances[cell] > STATION_REACH_KM:
            raise InputError(
                f"No station is within {STATION_REACH_KM:g} km of {latitude:g}, {longitude:g}. The nearest is "
                f"{self.names[cell]!r} at {self.latitude[cell]:g}, {self.longitude[cell]:g}, "
                f"{distances[cell]:.0f} km away."
            )
        return cell

    def patch(self, cell: int) -> np.ndarray:
        """A station has no neighbours: its patch is itself."""
        return np.array([cell])


Domain = Grid | Stations


def within(domain: Domain, places: Mapping[str, Sequence[float]]) -> dict[str, list[float]]:
    """Those places, each a latitude and a longitude, that some cell can serve."""
    served = {}
    for name, position in places.items():
        with suppress(InputError):
            domain.nearest(*position)
            served[name] = list(position)
    return served


def _cell_edges(centres: np.ndarray) -> np.ndarray:
    half_steps = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.125])
    inner = centres[:-1] + half_steps[: len(centres) - 1]
    return np.concatenate([[centres[0] - half_steps[0]], inner, [centres[-1] + half_steps[-1]]])
