"""Simple kriging from stations to places, with a covariance in distance and height.

Two places that lie d apart, and h apart in height, have the covariance

    exp(-d / REACH_KM) (1 + exp(-h / NEAR_HEIGHT_M)) / 2  +  exp(-h / FAR_HEIGHT_M) / 2

The first term is what a region shares, and the second what valleys or summits share however far apart they are. The
form and its three lengths come from a trial in which some stations' truth was hidden. They are not fitted to a product.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from models.method import Cells

REACH_KM, NEAR_HEIGHT_M, FAR_HEIGHT_M = 150, 400.0, 600.0
SHARED_VARIANCE = 1.5
"""The covariance at no distance."""
NUGGET = 0.25
"""The variance that is a station's own. A guess."""
NEAREST = 24
"""How many stations each place draws on. A guess."""
_EARTH_KM = 6371.0

# The columns of what `locate` gives.
_POSITION = slice(0, 3)
_HEIGHT = 3
CELL_NUMBER = 4
_COLUMNS = 5


class Kriging(NamedTuple):
    """How some places are estimated from the stations."""

    weights: csr_array
    """`(place, station)`."""
    deviation: np.ndarray
    """The standard error of each estimate, in the unit of the covariance."""
    rise: np.ndarray
    """In metres, how far each place lies above the height that the same weights estimate for it."""

    def combine(self, values: np.ndarray) -> np.ndarray:
        """From `(station, ...)` to `(place, ...)`. The values must be departures from their mean."""
        estimates = self.weights @ values.reshape(len(values), -1)
        return estimates.reshape(len(self.rise), *values.shape[1:])


def locate(cells: Cells) -> np.ndarray:
    """`(cell, 5)`: kilometres from the centre of the Earth along three axes, the height, and the cell's number."""
    latitude, longitude = np.radians(cells.latitude), np.radians(cells.longitude)
    axes = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    numbers = cells.first + np.arange(len(latitude))
    return np.stack([*(_EARTH_KM * axis for axis in axes), cells.elevation, numbers], axis=1, dtype=np.float64)


def krige(stations: np.ndarray, places: np.ndarray) -> Kriging:
    """Both arguments are as `locate` gives them. A place that is a station is estimated without itself."""
    return _krige(stations.tobytes(), places.tobytes())


@lru_cache(16)  # Stations seldom change from one run or variable to the next. Bytes can be hashed, and arrays cannot.
def _krige(station_bytes: bytes, place_bytes: bytes) -> Kriging:
    stations = _with_heights(np.frombuffer(station_bytes).reshape(-1, _COLUMNS))
    places = np.frombuffer(place_bytes).reshape(-1, _COLUMNS)
    count = min(NEAREST, len(stations))
    _, nearest = KDTree(stations[:, _POSITION]).query(places[:, _POSITION], range(1, count + 1))
    around = stations[nearest]
    # A place of unknown height takes that of its nearest station.
    places = np.where(np.isnan(places), around[:, 0], places)

    # A place's own station is given no covariance with anything, and so gets no weight.
    is_other = around[:, :, CELL_NUMBER] != places[:, None, CELL_NUMBER]
    among_stations = _covariance(around[:, :, None], around[:, None]) * (is_other[:, :, None] & is_other[:, None])
    with_place = _covariance(around, places[:, None]) * is_other
    weights = np.linalg.solve(among_stations + NUGGET * np.eye(count), with_place[:, :, None])[:, :, 0]
    row_starts = np.arange(len(places) + 1) * count
    matrix = csr_array((weights.ravel(), nearest.ravel(), row_starts), shape=(len(places), len(stations)))

    explained_variance = (weights * with_place).sum(axis=1)
    deviation = np.sqrt(np.maximum(SHARED_VARIANCE - explained_variance, 0) + NUGGET)
    mean_height = stations[:, _HEIGHT].mean()
    rise = places[:, _HEIGHT] - mean_height - matrix @ (stations[:, _HEIGHT] - mean_height)
    return Kriging(matrix, deviation, rise)


def _covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    distance = np.sqrt(sum((first[..., axis] - second[..., axis]) ** 2 for axis in range(3)))
    height = abs(first[..., _HEIGHT] - second[..., _HEIGHT])
    regional = np.exp(-distance / REACH_KM) * (1 + np.exp(-height / NEAR_HEIGHT_M)) / 2
    return regional + np.exp(-height / FAR_HEIGHT_M) / 2


def _with_heights(places: np.ndarray) -> np.ndarray:
    """An unknown height becomes that of the nearest place that has one, or 0 if none has."""
    known = places[~np.isnan(places[:, _HEIGHT])]
    if 0 < len(known) < len(places):
        _, nearest = KDTree(known[:, _POSITION]).query(places[:, _POSITION])
        return np.where(np.isnan(places), known[nearest], places)
    return np.nan_to_num(places)
