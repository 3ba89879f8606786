"""Simple kriging from stations, on distance and height."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from models.method import Cells

NEAREST = 24
REACH_KM, NEAR_HEIGHT_M, FAR_HEIGHT_M = 150, 400.0, 600.0
NUGGET = 0.25
"""The variance that is a station's own, beside the 1.5 that it shares."""
_EARTH_KM = 6371.0


class Kriging(NamedTuple):
    """Of some places."""

    weights: csr_array
    """`(place, station)`."""
    deviation: np.ndarray
    rise: np.ndarray
    """In metres, above the height that the weights give."""

    def combine(self, values: np.ndarray) -> np.ndarray:
        return (self.weights @ values.reshape(len(values), -1)).reshape(len(self.rise), *values.shape[1:])


def locate(cells: Cells) -> np.ndarray:
    """`(cell, 5)`: kilometres from the centre of the Earth along three axes, the height, and the cell's number."""
    latitude, longitude = np.radians(cells.latitude), np.radians(cells.longitude)
    axes = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    numbers = cells.first + np.arange(len(latitude))
    return np.stack([*(_EARTH_KM * axis for axis in axes), cells.elevation, numbers], axis=1, dtype=np.float64)


def krige(stations: np.ndarray, places: np.ndarray) -> Kriging:
    """Both are as `locate` gives them. A place's own station weighs 0."""
    return _krige(stations.tobytes(), places.tobytes())


@lru_cache(16)  # stations seldom change from one run or variable to the next
def _krige(known: bytes, wanted: bytes) -> Kriging:
    stations, places = (np.frombuffer(each).reshape(-1, 5) for each in (known, wanted))
    stations = _with_heights(stations)
    nearest = KDTree(stations[:, :3]).query(places[:, :3], range(1, min(NEAREST, len(stations)) + 1))[1]
    around, others = stations[nearest], stations[nearest, 4] != places[:, 4:]
    places = np.where(np.isnan(places), around[:, 0], places)  # the nearest station's height
    among = _covariance(around[:, :, None], around[:, None]) * (others[:, :, None] & others[:, None])
    towards = _covariance(around, places[:, None]) * others
    weights = np.linalg.solve(among + NUGGET * np.eye(nearest.shape[1]), towards[:, :, None])[:, :, 0]
    starts = np.arange(len(places) + 1) * nearest.shape[1]
    matrix = csr_array((weights.ravel(), nearest.ravel(), starts), shape=(len(places), len(stations)))
    deviation, usual = np.sqrt(np.maximum(1.5 - (weights * towards).sum(axis=1), 0) + NUGGET), stations[:, 3].mean()
    return Kriging(matrix, deviation, places[:, 3] - usual - matrix @ (stations[:, 3] - usual))


def _covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    distance = np.sqrt(sum((first[..., axis] - second[..., axis]) ** 2 for axis in range(3)))
    height = abs(first[..., 3] - second[..., 3])
    return np.exp(-distance / REACH_KM) * (1 + np.exp(-height / NEAR_HEIGHT_M)) / 2 + np.exp(-height / FAR_HEIGHT_M) / 2


def _with_heights(places: np.ndarray) -> np.ndarray:
    """An unknown height is that of the nearest place that has one."""
    known = places[~np.isnan(places[:, 3])]
    if 0 < len(known) < len(places):
        return np.where(np.isnan(places), known[KDTree(known[:, :3]).query(places[:, :3])[1]], places)
    return np.nan_to_num(places)
