"""Sources with the truth of one cell."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from adaweather import units
from adaweather.config.product import ProductSettings
from adaweather.domain import Place, Stations
from adaweather.errors import InputError
from adaweather.store.stations import OwnStation
from adaweather.times import from_hours, to_hours
from adaweather.variable import CORE_VARIABLES, Variable
from workers.product import Product
from workers.sources.source import Fields, Source

LONGEST_SUM_HOURS = 24


class HourlyValues(Source):
    """Of a domain of one cell. `values` are by variable, at `hours`, which follow each other."""

    def __init__(self, settings: ProductSettings, hours: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
        super().__init__()
        is_used = np.isin(hours % 24, np.add.outer(settings.cycles, settings.leads) % 24)
        self._hours = hours[is_used]
        self._values = {
            name: _as_variable(values[name], variable)[is_used].astype(np.float32)
            for name, variable in settings.variables.items()
            if name in values and can_measure(variable)
        }

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        times = map(from_hours, self._hours.tolist())
        return {time: "" for time in times if (since or time) <= time <= (until or time)}

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        is_wanted = np.isin(self._hours, list(map(to_hours, times)))
        for day in np.unique(self._hours[is_wanted] // 24).tolist():
            for name, values in self._values.items():
                if (own := is_wanted & (self._hours // 24 == day) & ~np.isnan(values)).any():
                    yield Fields(name, from_hours(24 * day), self._hours[own] % 24, values[own, None, None])


class AtCell(Source):
    """Puts a source of one cell into a domain of `size` cells."""

    def __init__(self, source: Source, cell: int, size: int, ignored: Collection[str]) -> None:
        self._source, self._cell, self._size, self._ignored = source, cell, size, ignored
        self.problems, self.notes = source.problems, source.notes

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        found = self._source.available(since, until)
        self.problems, self.notes = self._source.problems, self._source.notes
        return found

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        return self._in_domain(self._source.read(times), cells)

    def read_with_doubted(self, times: Sequence[datetime]) -> Iterator[Fields]:
        return self._in_domain(self._source.read_with_doubted(times), None)

    def _in_domain(self, of_one_cell: Iterator[Fields], cells: slice | None) -> Iterator[Fields]:
        for fields in of_one_cell:
            if fields.variable not in self._ignored:
                values = np.full((len(fields.leads), 1, self._size), np.nan, np.float32)
                values[..., self._cell] = fields.values[..., 0]
                yield replace(fields, values=values[..., cells or slice(None)])


def place_of(product: Product, station: OwnStation) -> Place:
    if place := next((each for each in product.places if each.id == station.place), None):
        return place
    raise InputError(f"The station {station.name!r} stands at {station.place!r}, which is no place now. Revoke it.")


def narrowed_to(product: Product, station: OwnStation) -> tuple[Product, int]:
    """The product on a station's cell alone, which a file may call by the place or the station; and that cell."""
    place = place_of(product, station)
    domain = Stations((place.id,), (station.name,), np.array([place.latitude]), np.array([place.longitude]))
    return replace(product, domain=domain), place.cell


def can_measure(variable: Variable) -> bool:
    """Instants, an hour's gust, and rain over up to a day."""
    hours = (variable.period or timedelta(0)) / timedelta(hours=1)
    if variable.name == "precipitation":
        return variable.statistic == "sum" and hours in range(1, LONGEST_SUM_HOURS + 1)
    return variable.statistic == "point" or (variable.name, variable.statistic, hours) == ("wind_gust", "maximum", 1)


def _as_variable(values: np.ndarray, variable: Variable) -> np.ndarray:
    if variable.statistic == "sum" and variable.period:
        hours = variable.period // timedelta(hours=1)
        values = np.convolve(np.r_[np.full(hours - 1, np.nan), values], np.ones(hours), "valid")
    return units.convert(values, CORE_VARIABLES[variable.name].units, variable.units)
