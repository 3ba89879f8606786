"""Grids whose rows and columns follow two axes: regular, Gaussian, rotated and projected ones."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from adaweather.errors import InputError
from workers.formats.geometry import Geometry

SAME_DEGREES = 1e-4
"""Covers the float32 copy of a coordinate, and the product's rounding to four decimals."""
_LONE_POINT_REACH = 0.25


class Bracket(NamedTuple):
    """For each target, the two points of an axis around it and their weights."""

    points: np.ndarray
    weight: np.ndarray


def bracket(axis: np.ndarray, targets: np.ndarray, *, circular: bool, tolerance: float = SAME_DEGREES) -> Bracket:
    """An axis may come in any order. Beyond its ends, the last point reaches for half a step."""
    values, order = _ascending(axis, circular)
    steps = np.diff(values) if len(values) > 1 else np.array([2 * _LONE_POINT_REACH])
    if circular:
        if len(values) > 2 and values[0] + 360 - values[-1] < 1.5 * steps.max():
            values, order = np.append(values, values[0] + 360), np.append(order, order[0])
            targets = values[0] + (targets - values[0]) % 360
        else:
            start = (values[0] + values[-1]) / 2 - 180
            targets = start + (targets - start) % 360
    low = np.clip(values.searchsorted(targets) - 1, 0, max(len(values) - 2, 0))
    high = np.minimum(low + 1, len(values) - 1)
    with np.errstate(invalid="ignore"):
        share = np.clip((targets - values[low]) / np.maximum(values[high] - values[low], 1e-12), 0, 1)
    share[np.abs(targets - values[high]) <= tolerance] = 1
    share[np.abs(targets - values[low]) <= tolerance] = 0
    inside = (targets >= values[0] - steps[0] / 2) & (targets <= values[-1] + steps[-1] / 2)
    weight = np.where(inside[:, None], np.stack([1 - share, share], axis=1), 0)
    return Bracket(np.stack([order[low], order[high]], axis=1), weight)


def _ascending(axis: np.ndarray, circular: bool) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in order, and where each is stored. Longitudes start after their widest gap."""
    values, order = np.unique(axis % 360 if circular else axis, return_index=True)
    if not circular:
        return values, order
    first = int(np.diff(values, prepend=values[-1] - 360).argmax())
    return np.concatenate([values[first:], values[:first] + 360]), np.roll(order, -first)


def bilinear(rows: Bracket, columns: Bracket, width: int) -> tuple[np.ndarray, np.ndarray]:
    index = rows.points[:, :, None] * width + columns.points[:, None, :]
    weight = rows.weight[:, :, None] * columns.weight[:, None, :]
    return index.reshape(-1, 4), weight.reshape(-1, 4)


class Axes(Geometry):
    """Rows of one latitude and columns of one longitude."""

    kind = "latitude-longitude grid"

    def __init__(self, latitude: np.ndarray, longitude: np.ndarray) -> None:
        self.rows, self.columns = np.asarray(latitude, float), np.asarray(longitude, float)
        self.shape = len(self.rows), len(self.columns)
        if not (self.size and (np.abs(self.rows) <= 90.001).all() and (np.abs(self.columns) <= 720).all()):
            raise InputError("Its latitudes and longitudes are not degrees. Set read.latitude and read.longitude.")

    def _identity(self) -> tuple[Any, ...]:
        return self.rows, self.columns

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        return np.repeat(self.rows, len(self.columns)), np.tile(self.columns, len(self.rows))

    def neighbours(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = bracket(self.rows, latitude, circular=False), bracket(self.columns, longitude, circular=True)
        return bilinear(rows, columns, len(self.columns))


class Projected(Geometry):
    """Axes in metres, or in degrees around a rotated pole, with the attributes of a CF grid mapping."""

    def __init__(self, y: np.ndarray, x: np.ndarray, mapping: dict[str, Any]) -> None:
        self.y, self.x, self.mapping = np.asarray(y, float), np.asarray(x, float), mapping
        self.shape = len(y), len(x)
        self.kind = f"{mapping.get('grid_mapping_name', 'projected')} grid".replace("_", " ")
        self._rotated = str(mapping.get("grid_mapping_name")).startswith("rotated")

    def _identity(self) -> tuple[Any, ...]:
        return self.y, self.x, sorted(self.mapping.items())

    @cached_property
    def _transformer(self) -> Any:
        import pyproj

        try:
            # Naming the meridian spares pyproj a search of its whole database.
            greenwich = {} if self.mapping.get("longitude_of_prime_meridian") else {"prime_meridian_name": "Greenwich"}
            crs = pyproj.CRS.from_cf(greenwich | self.mapping)
            earth = crs.source_crs if self._rotated else crs.geodetic_crs
            return pyproj.Transformer.from_crs(earth, crs, always_xy=True)
        except (pyproj.exceptions.ProjError, KeyError) as error:
            raise InputError(f"Its grid mapping cannot be used ({error}). Add latitudes and longitudes.") from None

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        longitude, latitude = self._transformer.transform(*np.meshgrid(self.x, self.y), direction="INVERSE")
        return latitude.ravel(), longitude.ravel()

    def neighbours(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = self._transformer.transform(longitude.tolist(), latitude.tolist())
        rows, columns = (
            bracket(self.y, np.array(y), circular=False),
            bracket(self.x, np.array(x), circular=self._rotated),
        )
        return bilinear(rows, columns, len(self.x))


class Reduced(Geometry):
    """Rows of one latitude, each with its own longitudes, stored one after another."""

    kind = "reduced Gaussian grid"

    def __init__(self, latitude: np.ndarray, longitude: np.ndarray) -> None:
        self.latitude, self.longitude = latitude, longitude
        self.shape = latitude.shape
        self._starts = np.flatnonzero(np.diff(latitude, prepend=np.inf, append=np.inf))

    def _identity(self) -> tuple[Any, ...]:
        return self.latitude, self.longitude

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        return self.latitude, self.longitude

    def neighbours(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = bracket(self.latitude[self._starts[:-1]], latitude, circular=False)
        index, weight = np.zeros((len(latitude), 2, 2), int), np.zeros((len(latitude), 2, 2))
        for row in np.unique(rows.points):
            targets, sides = np.nonzero(rows.points == row)
            start, stop = self._starts[row : row + 2]
            columns = bracket(self.longitude[start:stop], longitude[targets], circular=True)
            index[targets, sides] = start + columns.points
            weight[targets, sides] = rows.weight[targets, sides, None] * columns.weight
        return index.reshape(-1, 4), weight.reshape(-1, 4)
