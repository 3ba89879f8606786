"""The truth at places: an airport's reports where there are any, and ERA5 for the rest. No variable mixes the two."""

import time
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from adaweather.config.feeds import FeedSettings
from adaweather.config.source import AirportSettings
from adaweather.errors import InputError, suggest
from adaweather.times import from_hours, now, to_hours
from workers.formats.names import listing
from workers.product import Product
from workers.sources.feeds.points import metar, open_meteo
from workers.sources.feeds.points.cache import DAY, NEVER, today
from workers.sources.feeds.points.feed import PointFeed
from workers.sources.feeds.points.open_meteo import AskedPoint, OpenMeteo, cost_of
from workers.sources.feeds.points.reports import READINGS
from workers.sources.feeds.points.series import Series, download_groups
from workers.sources.feeds.stores.era5 import COPERNICUS_CREDIT
from workers.sources.source import Fields

_ERA5_DAYS_LATE = 5
_ERA5_DAYS_AWAITED = 21
"""A day that is still incomplete at this age is given up on."""


class Reanalysis(Series):
    days_at_once = 112
    content = "the reanalysis"

    def __init__(self, feeds: FeedSettings, point: AskedPoint, variables: Sequence[str]) -> None:
        super().__init__(feeds, f"ERA5 at {point}", variables)
        self._point = point

    def span(self, first_day: int) -> range:
        return range(first_day, today() - _ERA5_DAYS_LATE + 1)

    def cost(self, days: int) -> float:
        return cost_of(len(self.variables), days)

    def download(self, days: range) -> np.ndarray:
        """Without a model, the archive would fill the last days with forecasts."""
        return OpenMeteo(self.feeds).hourly(open_meteo.ARCHIVE, "era5", self._point, days, self.variables, [""])

    def expiry(self, day: int, values: np.ndarray) -> float:
        is_awaited = np.isnan(values[-1]).all() and day > today() - _ERA5_DAYS_AWAITED
        return time.time() + DAY / 4 if is_awaited else NEVER


class _Part(NamedTuple):
    """A series as the truth at one cell."""

    cell: int
    series: Series
    variables: list[str]
    """The product's names of the variables that it is the truth for."""


class PlaceTruth(PointFeed):
    title = "Airports' METARs, and ERA5 through Open-Meteo where they lack, for places"
    licence = f"METARs: public domain. ERA5: {open_meteo.LICENCE}"
    is_truth = True

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, paths, offered=[*(open_meteo.NAMES | READINGS)])
        self._airports = self._settings.truth.airports
        if unknown := [place for place in self._airports if place not in self._points]:
            raise InputError(f"Its airports name no place {unknown[0]!r}. {suggest(unknown[0], self._points)}")
        self._parts = [part for cell, place in enumerate(self._points) for part in self._parts_at(cell, place)]
        self.origins = {
            name: {place: self._origin(place, name) for place in self._points} for name in self._usual_names
        }
        self._name_providers()

    def _name_providers(self) -> None:
        """Only those that the product's places use are listed and credited."""
        feeds = self._settings.feeds
        kinds = {type(part.series) for part in self._parts}
        credit_by_address = {}
        if metar.ArchivedReports in kinds:
            credit_by_address[metar.iem_address(feeds, metar.REPORTS)] = metar.CREDIT
        if Reanalysis in kinds:
            archive = OpenMeteo(feeds).address(open_meteo.ARCHIVE)
            credit_by_address[archive] = f"{COPERNICUS_CREDIT}. {open_meteo.CREDIT}"
        self.addresses = list(credit_by_address)
        self.credit = ". ".join(credit_by_address.values())

    def _is_reported(self, place: str, name: str) -> bool:
        """Whether an airport is a variable's truth. Its `lacks` may have the product's name or the usual one."""
        airport = self._airports.get(place)
        usual_name = self._usual_names[name]
        return airport is not None and usual_name in READINGS and {name, usual_name}.isdisjoint(airport.lacks)

    def _is_reanalysed(self, place: str, name: str) -> bool:
        return self._usual_names[name] in open_meteo.NAMES and not self._is_reported(place, name)

    def _parts_at(self, cell: int, place: str) -> Iterator[_Part]:
        """Where two parts have the same hour, the later one counts."""
        feeds, poll = self._settings.feeds, self._settings.truth.poll_period
        reported = [name for name in self._usual_names if self._is_reported(place, name)]
        for usual_names, names in self._grouped(reported):
            station = self._airports[place].id
            if metar.aviationweather_address(feeds):
                yield _Part(cell, metar.LatestReports(feeds, station, usual_names, poll), names)
            yield _Part(cell, metar.ArchivedReports(feeds, station, usual_names, poll), names)
        reanalysed = [name for name in self._usual_names if self._is_reanalysed(place, name)]
        for usual_names, names in self._grouped(reanalysed):
            yield _Part(cell, Reanalysis(feeds, self._points[place], usual_names), names)

    def _grouped(self, names: list[str]) -> Iterator[tuple[list[str], list[str]]]:
        """The usual variables of each series, with those of these variables that it serves."""
        for group in download_groups(self._usual_names[name] for name in names):
            yield group, [name for name in names if self._usual_names[name] in group]

    def _origin(self, place: str, name: str) -> str:
        airport = self._airports.get(place)
        words = name.replace("_", " ")
        if self._is_reported(place, name):
            return f"{place} learns its {words} from {describe_airport(self._airports[place])}."
        cause = f"{airport.id} does not report it regularly" if airport else "it has no station"
        if self._is_reanalysed(place, name):
            return f"{place} learns its {words} from the ERA5 reanalysis, since {cause}."
        return f"{place} has no observations of its {words}, since {cause}."

    @property
    def series(self) -> list[Series]:
        # Places may share an airport, whose reports are then downloaded once.
        by_key = {part.series.key: part.series for part in self._parts}
        return [series for series in by_key.values() if not (self.replaying and series.is_optional)]

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        self.problems, self.notes = [], []
        days = range(self._first_day(since), today() + 1)
        # The providers are asked apart, since one's outage must not stop the other.
        self._update([series for series in self.series if not isinstance(series, Reanalysis)], days.start)
        self._update([series for series in self.series if isinstance(series, Reanalysis)], days.start)
        if self.is_checked:
            self._note_short_delays()
        values = self._values(days)
        fingerprints = {
            from_hours(24 * days.start + row): f"{zlib.crc32(values[row].tobytes()):08x}"
            for row in np.flatnonzero(~np.isnan(values).all(axis=(1, 2))).tolist()
        }
        first, last = since or from_hours(0), min(until or now(), now())
        return {hour: fingerprint for hour, fingerprint in fingerprints.items() if first <= hour <= last}

    def _note_short_delays(self) -> None:
        """A variable that is added to a place by hand has the airport's delay, which is too short for ERA5."""
        too_early = [
            name
            for name in self._usual_names
            if self._settings.variables[name].delay < timedelta(days=_ERA5_DAYS_LATE)
            and any(self._is_reanalysed(place, name) for place in self._points)
        ]
        if too_early:
            self.note(
                f"ERA5 gives {listing(too_early)} {_ERA5_DAYS_LATE} days late, but a replay would learn from it sooner "
                f'and score too well. Set truth.delays.{too_early[0]} = "{_ERA5_DAYS_LATE + 1}d".'
            )

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        if not times:
            return
        hours = np.array(sorted(set(map(to_hours, times))), int)
        days = range(hours[0] // 24, hours[-1] // 24 + 1)
        values = self._values(days)
        for day in np.unique(hours // 24).tolist():
            hours_of_day = hours[hours // 24 == day]
            for position, name in enumerate(self._usual_names):
                rows = values[hours_of_day - 24 * days.start, position]
                present = ~np.isnan(rows).all(axis=1)
                if present.any():
                    observed = self._in_declared_units(name, rows[present, None, cells or slice(None)])
                    yield Fields(name, from_hours(24 * day), hours_of_day[present] % 24, observed)

    def _values(self, days: range) -> np.ndarray:
        """`(hour, variable, cell)` of the variables that it gives, in the product's order and the usual units."""
        positions = {name: position for position, name in enumerate(self._usual_names)}
        table = np.full((24 * len(days), len(positions), len(self._points)), np.nan, np.float32)
        for cell, series, names in self._parts:
            cached = series.read(days)
            for name in names:
                values = cached[:, series.variables.index(self._usual_names[name]), 0]
                np.copyto(table[:, positions[name], cell], values, where=~np.isnan(values))
        return table


def describe_airport(airport: AirportSettings) -> str:
    name = f"{airport.name} ({airport.id})" if airport.name else airport.id
    distance = "" if airport.distance_km is None else f", {airport.distance_km:.0f} km away"
    return f"the station {name}{distance}"
