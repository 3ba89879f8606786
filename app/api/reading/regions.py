"""Selects the cells within a box."""

from typing import Any, NamedTuple

import numpy as np

from adaweather.domain import Domain, Stations, box_width

_SLACK_DEGREES = 1e-6
"""A centre that lies on the edge of a box is inside it, in spite of rounding."""


class Region(NamedTuple):
    cells: np.ndarray
    """`(latitude, longitude)` on a grid, and `(station,)` otherwise."""
    latitude: np.ndarray
    longitude: np.ndarray
    """On a grid the longitude rises, past 180° if need be."""
    ids: list[str] | None = None
    names: list[str] | None = None

    @property
    def is_grid(self) -> bool:
        return self.ids is None

    @property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """The latitude and longitude of each of `cells`."""
        if self.is_grid:
            latitude, longitude = np.meshgrid(self.latitude, self.longitude, indexing="ij")
            return latitude, longitude
        return self.latitude, self.longitude

    def describe(self) -> dict[str, Any]:
        axes = {"latitude": self.latitude.tolist(), "longitude": self.longitude.tolist()}
        if self.is_grid:
            return {"layout": "grid"} | axes
        return {"layout": "stations", "ids": self.ids, "names": self.names} | axes


def select_region(domain: Domain, box: tuple[float, ...] | None = None, stride: int = 1) -> Region:
    """The cells whose centres lie in a box, or by default all. There may be none."""
    if isinstance(domain, Stations):
        in_rows, in_columns, _ = _within(box, domain.latitude, domain.longitude)
        cells = np.flatnonzero(in_rows & in_columns)[::stride]
        ids = [domain.ids[cell] for cell in cells]
        names = [domain.names[cell] for cell in cells]
        return Region(cells, domain.latitude[cells], domain.longitude[cells], ids, names)
    in_rows, in_columns, longitude = _within(box, domain.rows, domain.columns)
    rows = np.flatnonzero(in_rows)[::stride]
    columns = np.flatnonzero(in_columns)
    columns = columns[np.argsort(longitude[columns])][::stride]
    cells = rows[:, None] * len(domain.columns) + columns
    return Region(cells, domain.rows[rows], longitude[columns])


def _within(
    box: tuple[float, ...] | None, latitude: np.ndarray, longitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which latitudes and which longitudes lie in a box, and the longitudes as they rise from its western edge."""
    if box is None:
        return np.ones(len(latitude), bool), np.ones(len(longitude), bool), longitude
    west, south, _, north = box
    east_of_edge = (longitude - west + _SLACK_DEGREES) % 360 - _SLACK_DEGREES
    in_rows = (latitude >= south - _SLACK_DEGREES) & (latitude <= north + _SLACK_DEGREES)
    in_columns = east_of_edge <= box_width(box) + _SLACK_DEGREES
    return in_rows, in_columns, np.round(west + east_of_edge, 6)
