"""Stations. Their values are matched to a product's cells, never interpolated."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from adaweather.domain import EARTH_RADIUS_KM, Domain, Grid, Stations, distance_km
from adaweather.errors import InputError
from workers.formats.geometry import Geometry, Interpolation
from workers.formats.geometry.meshes import nearest_points, on_sphere

_SAME_SITE_KM = 1.0
_SAME_ID_KM = 50.0
_SAME_CELL_KM = 30.0


def _plain(label: str) -> str:
    return label.strip().casefold().lstrip("0") or label.strip()


class Sites(Geometry):
    """An unknown id is empty, and an unknown position NaN. `shape` is empty for a file with one series."""

    kind = "stations"

    def __init__(
        self,
        shape: tuple[int, ...],
        ids: Sequence[str],
        latitude: np.ndarray,
        longitude: np.ndarray,
        names: Sequence[str] = (),
        aliases: Sequence[str] = (),
    ) -> None:
        self.shape, self.ids, self.names, self.aliases = (
            shape,
            tuple(ids),
            tuple(names or [""] * len(ids)),
            tuple(aliases),
        )
        self.latitude, self.longitude = latitude, longitude

    def _identity(self) -> tuple[Any, ...]:
        return self.ids, self.names, self.aliases, self.latitude, self.longitude

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        return self.latitude, self.longitude

    def find(self, labels: Sequence[str]) -> np.ndarray:
        """Each label's index or -1: by id, then by id, alias or name in any case and without leading zeros."""
        exact = {label: index for index, label in enumerate(self.ids) if label}
        loose: dict[str, int] = {}
        for column in (self.names, self.aliases, self.ids):
            found: dict[str, int] = {}
            for position, label in enumerate(map(_plain, column)):
                found[label] = -1 if label in found or not label else position
            loose |= found
        index = np.array([exact.get(label, -1) for label in labels], int)
        guesses = np.array([loose.get(_plain(label), -1) for label in labels], int)
        return np.where((index >= 0) | np.isin(guesses, index), index, guesses)

    def neighbours(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not np.isfinite(self.latitude + self.longitude).any():
            return np.zeros((len(latitude), 1), int), np.zeros((len(latitude), 1))
        distance, index = nearest_points(on_sphere(*self.positions()), on_sphere(latitude, longitude), 1)
        return index, (distance * EARTH_RADIUS_KM <= _SAME_SITE_KM).astype(float)

    def weights(self, domain: Domain, cells: slice = slice(None)) -> Interpolation:
        if self.ids == ("",) and (np.isnan(self.latitude[0]) or self._is_near_lone_cell(domain)):
            index = np.full(domain.size, 0 if domain.size == 1 else -1)
        else:
            index = self._match(domain) if isinstance(domain, Stations) else self._nearest_in_cells(domain)
        return Interpolation.of(self.shape, np.maximum(index, 0)[cells, None], (index >= 0)[cells, None].astype(float))

    def _is_near_lone_cell(self, domain: Domain) -> bool:
        """An API answers for a place with the position of its model's cell."""
        return domain.size == 1 and distance_km(domain.latitude, domain.longitude, *self.positions())[0] <= _SAME_ID_KM

    def _match(self, stations: Stations) -> np.ndarray:
        index = self.find(stations.ids)
        by_name = self.find(stations.names)
        index = np.where((index >= 0) | np.isin(by_name, index), index, by_name)
        # Networks reuse ids, so the same id far away is another station.
        apart = distance_km(stations.latitude, stations.longitude, self.latitude[index], self.longitude[index])
        index[apart > _SAME_ID_KM] = -1
        left = np.flatnonzero(index < 0)
        if len(left) and len(np.unique(index[index >= 0])) < self.size:
            nearest, near = (part[:, 0] for part in self.neighbours(stations.latitude[left], stations.longitude[left]))
            index[left] = np.where((near > 0) & ~np.isin(nearest, index), nearest, -1)
        return index

    def _nearest_in_cells(self, grid: Grid) -> np.ndarray:
        """For each cell, the station in it that is nearest to its centre."""
        found = []
        for site in np.flatnonzero(np.isfinite(self.latitude + self.longitude)):
            with suppress(InputError):
                position = self.latitude[site], self.longitude[site]
                cell = grid.nearest(*position)
                found.append((float(distance_km(*position, grid.latitude[cell], grid.longitude[cell])), cell, site))
        index = np.full(grid.size, -1)
        for _, cell, site in sorted(found, reverse=True):
            index[cell] = site
        return index


class ModelPoints(Sites):
    """The grid points that an API chose for some places. They lie beside those places, and their ids mean nothing."""

    kind = "model points"

    def _is_near_lone_cell(self, domain: Domain) -> bool:
        """An API answers for a place with the position of its model's cell."""
        return domain.size == 1 and distance_km(domain.latitude, domain.longitude, *self.positions())[0] <= _SAME_ID_KM

    def _match(self, stations: Stations) -> np.ndarray:
        """Each goes to the nearest station that is still free, since two places can share a point."""
        index = np.full(stations.size, -1)
        for point, position in enumerate(zip(self.latitude, self.longitude, strict=True)):
            apart = np.where(index < 0, distance_km(*position, stations.latitude, stations.longitude), np.inf)
            if apart.min() <= _SAME_CELL_KM:
                index[apart.argmin()] = point
        return index
