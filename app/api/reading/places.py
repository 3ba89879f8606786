"""Finds the cell that serves a name or a position."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from adaweather.domain import EARTH_RADIUS_KM, Domain, Place, Stations, wrap_longitude
from adaweather.errors import InputError, NotFoundError, suggest
from app.api.reading.caching import leave_event_loop
from app.api.reading.interpolation import Corners, find_corners


class Located(NamedTuple):
    cell: int
    location: dict[str, Any]
    """The cell as an answer describes it."""
    corners: Corners | None = None
    """These are set only where the forecast is interpolated to the point."""


class PlaceIndex:
    """The cities and stations of a product."""

    def __init__(self, domain: Domain, described: Sequence[Place]) -> None:
        self.domain = domain
        self.stations = domain.places() if isinstance(domain, Stations) else []
        station_keys = {(station.id, station.cell) for station in self.stations}
        self.cities = [place for place in described if (place.id, place.cell) not in station_keys]
        self.all = [*self.cities, *self.stations]
        # Where a city and a station share an id or a name, the city wins.
        self._by_id = {place.id: place for place in reversed(self.all)}
        self._by_name: dict[str, list[Place]] = {}
        for station in self.stations:
            for name in {_fold(station.id), _fold(station.name)}:
                self._by_name.setdefault(name, []).append(station)
        for city in self.cities:
            for name in (city.id, city.name):
                self._by_name[_fold(name)] = [city]

    def find(self, name: str) -> Place:
        """The place with exactly this id, or else the only one with this name or id in any letter case."""
        if name in self._by_id:
            return self._by_id[name]
        matches = self._by_name.get(_fold(name), [])
        if len(matches) == 1:
            return matches[0]
        if matches:
            ids = ", ".join(place.id for place in matches[:12])
            raise InputError(f"Several stations are called {name!r}. Ask for one by its id: {ids}.")
        leave_event_loop()  # A suggestion compares the name with every place's.
        hint = suggest(name, [place.name for place in self.all]) if self.all else "This product has none."
        raise NotFoundError(f"There is no place {name!r}. {hint} Any point can be had by lat and lon.")

    def search(self, text: str) -> list[Place]:
        """The places whose name or id holds the text, whatever its accents. Those that start with it come first."""
        wanted = _unaccented(text)
        matches = [place for place in self.all if wanted in _unaccented(f"{place.name}\n{place.id}")]
        return sorted(matches, key=lambda place: not _unaccented(place.name).startswith(wanted))

    def locate(self, name: str | None, latitude: float | None = None, longitude: float | None = None) -> Located:
        if name is not None and latitude is None and longitude is None:
            return self.at_place(self.find(name))
        if name is not None or latitude is None or longitude is None:
            raise InputError("Name the point either by lat and lon, or by place. /v1/places lists the places.")
        cell = self.domain.nearest(latitude, longitude)
        station = self.stations[cell] if self.stations else None
        return self._describe(cell, latitude, longitude, station)

    def at_place(self, place: Place) -> Located:
        return self._describe(place.cell, place.latitude, place.longitude, place)

    def between_cells(self, name: str | None, latitude: float | None, longitude: float | None) -> Located:
        """Like `locate`, but for interpolation: the location is the point itself, and has the cells around it."""
        grid = self.domain
        if isinstance(grid, Stations):
            raise InputError("Only a grid can be interpolated, and this product has stations. Leave out interpolate.")
        nearest = self.locate(name, latitude, longitude)
        if latitude is None or longitude is None:
            place = self.find(name or "")
            latitude, longitude = place.latitude, place.longitude
        corners = find_corners(grid, latitude, longitude)
        elevation = None
        if grid.elevation is not None:
            elevation = round(float(grid.elevation[corners.cells] @ corners.shares), 1)
        point = {
            "latitude": latitude,
            "longitude": wrap_longitude(longitude),
            "distance_km": 0.0,
            "elevation_m": elevation,
        }
        return Located(nearest.cell, nearest.location | point, corners)

    def _describe(self, cell: int, latitude: float, longitude: float, place: Place | None) -> Located:
        domain = self.domain
        centre = domain.latitude.item(cell), domain.longitude.item(cell)
        location = {
            "name": place.name if place else None,
            "id": place.id if place else None,
            "latitude": centre[0],
            "longitude": centre[1],
            "distance_km": round(_distance_km((latitude, longitude), centre), 1),
            "elevation_m": None if domain.elevation is None else round(domain.elevation.item(cell), 1),
        }
        return Located(cell, location)


def _distance_km(start: tuple[float, float], end: tuple[float, float]) -> float:
    """The great-circle distance, from the chord between the ends. NumPy would cost a tenth of a whole request."""
    chord = math.dist(_unit_vector(*start), _unit_vector(*end))
    return 2 * EARTH_RADIUS_KM * math.asin(min(chord / 2, 1))


def _unit_vector(latitude: float, longitude: float) -> tuple[float, float, float]:
    north, east = math.radians(latitude), math.radians(longitude)
    return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKD", name.strip()).casefold()


def _unaccented(name: str) -> str:
    return "".join(letter for letter in _fold(name) if not unicodedata.combining(letter))
