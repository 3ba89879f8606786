"""The cells within a box."""

from typing import Any, NamedTuple

import numpy as np

from adaweather.domain import Domain, Stations, box_width

_SLACK_DEGREES = 1e-6


class Region(NamedTuple):
    cells: np.ndarray
    """`(latitude, longitude)` on a grid, and `(station,)` otherwise."""
    latitude: np.ndarray
    longitude: np.ndarray
    """A grid's rises, past 180° if need be."""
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
        labels = {} if self.is_grid else {"ids": self.ids, "names": self.names}
        axes = {"latitude": self.latitude.tolist(), "longitude": self.longitude.tolist()}
        return {"layout": "grid" if self.is_grid else "stations"} | labels | axes


def select_region(domain: Domain, box: tuple[float, ...] | None = None, stride: int = 1) -> Region:
    """The cells whose centres lie in a box. There may be none."""
    latitude, longitude = (
        (domain.latitude, domain.longitude) if isinstance(domain, Stations) else (domain.rows, domain.columns)
    )
    in_rows, in_columns = np.ones(len(latitude), bool), np.ones(len(longitude), bool)
    if box is not None:
        west, south, _, north = box
        eastward = (longitude - west + _SLACK_DEGREES) % 360 - _SLACK_DEGREES
        in_rows = (latitude >= south - _SLACK_DEGREES) & (latitude <= north + _SLACK_DEGREES)
        in_columns = eastward <= box_width(box) + _SLACK_DEGREES
        longitude = np.round(west + eastward, 6)
    if isinstance(domain, Stations):
        cells = np.flatnonzero(in_rows & in_columns)[::stride]
        ids, names = ([labels[cell] for cell in cells] for labels in (domain.ids, domain.names))
        return Region(cells, latitude[cells], domain.longitude[cells], ids, names)
    rows, columns = np.flatnonzero(in_rows)[::stride], np.flatnonzero(in_columns)
    columns = columns[np.argsort(longitude[columns])][::stride]
    return Region(rows[:, None] * len(longitude) + columns, latitude[rows], longitude[columns])
