"""The truth at places: an airport's reports where there are any, and ERA5 for the rest. No variable mixes the two."""

import time
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from adaweather.config.feeds import FeedSettings
from adaweather.config.source import AirportSettings
from adaweather.errors import InputError, suggest
from adaweather.times import from_hours, now, to_hours
from workers.product import Product
from workers.sources.feeds.era5 import COPERNICUS_CREDIT
from workers.sources.feeds.points import metar, open_meteo
from workers.sources.feeds.points.cache import DAY, NEVER, today
from workers.sources.feeds.points.feed import PointFeed
from workers.sources.feeds.points.open_meteo import AskedPoint, OpenMeteo, cost_of
from workers.sources.feeds.points.series import Series
from workers.sources.source import Fields


class Reanalysis(Series):
    days_at_once = 112
    content = "the reanalysis"
    _DAYS_LATE, _DAYS_AWAITED = 5, 21

    def __init__(self, feeds: FeedSettings, point: AskedPoint, variables: Sequence[str]) -> None:
        super().__init__(feeds, f"ERA5 at {point}", variables)
        self._point = point

    def span(self, first_day: int) -> range:
        return range(first_day, today() - self._DAYS_LATE + 1)

    def cost(self, days: int) -> float:
        return cost_of(len(self.variables), days)

    def download(self, days: range) -> np.ndarray:
        """Without a model, the archive would fill the last days with forecasts."""
        return OpenMeteo(self.feeds).hourly(open_meteo.ARCHIVE, "era5", self._point, days, self.variables, [""])

    def expiry(self, day: int, values: np.ndarray) -> float:
        is_awaited = np.isnan(values[-1]).all() and day > today() - self._DAYS_AWAITED
        return time.time() + DAY / 4 if is_awaited else NEVER


class PlaceTruth(PointFeed):
    title = "Airports' METARs, and ERA5 through Open-Meteo where they lack, for places"
    licence = f"METARs: public domain. ERA5: {open_meteo.LICENCE}"
    is_truth = True

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, paths)
        self._airports = self._settings.truth.airports
        if unknown := [place for place in self._airports if place not in self._points]:
            raise InputError(f"Its airports name no place {unknown[0]!r}. {suggest(unknown[0], self._points)}")
        self._parts = [(cell, series) for cell, place in enumerate(self._points) for series in self._series_at(place)]
        feeds, kinds = self._settings.feeds, {type(series) for _, series in self._parts}
        providers = {
            metar.ArchivedReports: (metar.iem_address(feeds, metar.REPORTS), metar.CREDIT),
            Reanalysis: (OpenMeteo(feeds).address(open_meteo.ARCHIVE), f"{COPERNICUS_CREDIT}. {open_meteo.CREDIT}"),
        }
        self.addresses = [address for kind, (address, _) in providers.items() if kind in kinds]
        self.credit = ". ".join(credit for kind, (_, credit) in providers.items() if kind in kinds)
        self.origins = {name: {place: self._origin(place, name) for place in self._points} for name in self._variables}

    def _series_at(self, place: str) -> Iterator[Series]:
        """Where two have the same hour, the later one counts."""
        feeds, airport, poll = self._settings.feeds, self._airports.get(place), self._settings.truth.poll_period
        reported = [name for name in self._variables if airport and name not in airport.lacks]
        if airport and reported:
            if metar.aviationweather_address(feeds):
                yield metar.LatestReports(feeds, airport.id, reported, poll)
            yield metar.ArchivedReports(feeds, airport.id, reported, poll)
        if rest := [name for name in self._variables if name not in reported]:
            yield Reanalysis(feeds, self._points[place], rest)

    def _origin(self, place: str, variable: str) -> str:
        airport, words = self._airports.get(place), variable.replace("_", " ")
        if airport and variable not in airport.lacks:
            return f"{place} learns its {words} from {describe_airport(airport)}."
        cause = f"{airport.id} does not report it regularly" if airport else "it has no station"
        return f"{place} learns its {words} from the ERA5 reanalysis, since {cause}."

    @property
    def series(self) -> list[Series]:
        wanted = {series.key: series for _, series in self._parts if not (self.replaying and series.is_optional)}
        return list(wanted.values())

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        self.problems, self.notes = [], []
        days = range(self._first_day(since), today() + 1)
        for is_reanalysis in (False, True):  # One provider's outage must not stop the other.
            self._update([each for each in self.series if isinstance(each, Reanalysis) == is_reanalysis], days.start)
        values = self._values(days)
        marks = {
            from_hours(24 * days.start + row): f"{zlib.crc32(values[row].tobytes()):08x}"
            for row in np.flatnonzero(~np.isnan(values).all(axis=(1, 2))).tolist()
        }
        first, last = since or from_hours(0), min(until or now(), now())
        return {hour: mark for hour, mark in marks.items() if first <= hour <= last}

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        hours = np.array(sorted(set(map(to_hours, times))), int)
        days = range(hours[0] // 24, hours[-1] // 24 + 1) if len(hours) else range(0)
        values = self._values(days)
        for day in np.unique(hours // 24).tolist():
            own = hours[hours // 24 == day]
            for name, rows in zip(self._variables, values[own - 24 * days.start].swapaxes(0, 1), strict=True):
                if (present := ~np.isnan(rows).all(axis=1)).any():
                    observed = self._in_own_units(name, rows[present, None, cells or slice(None)])
                    yield Fields(name, from_hours(24 * day), own[present] % 24, observed)

    def _values(self, days: range) -> np.ndarray:
        """`(hour, variable, cell)`."""
        found = np.full((24 * len(days), len(self._variables), len(self._points)), np.nan, np.float32)
        for cell, series in self._parts:
            columns, values = [self._variables.index(name) for name in series.variables], series.read(days)[..., 0]
            found[:, columns, cell] = np.where(np.isnan(values), found[:, columns, cell], values)
        return found


def describe_airport(airport: AirportSettings) -> str:
    name = f"{airport.name} ({airport.id})" if airport.name else airport.id
    return f"the station {name}{'' if airport.distance_km is None else f', {airport.distance_km:.0f} km away'}"
