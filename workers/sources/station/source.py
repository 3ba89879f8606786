"""Sources with the truth of one cell."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from adaweather import units
from adaweather.config.product import ProductSettings
from adaweather.domain import Place, Stations
from adaweather.errors import InputError
from adaweather.store.stations import OwnStation
from adaweather.times import from_hours, to_hours
from adaweather.variable import USUAL_VARIABLES, Variable
from workers.product import Product
from workers.sources.source import Fields, Source
from workers.sources.station.hourly import MADE_FROM

LONGEST_SUM_HOURS = 24
"""The longest period of a total or an extreme that a station's readings are kept for."""
_OVER_A_PERIOD: dict[str, Callable[..., np.ndarray]] = {
    "sum": np.sum,
    "mean": np.mean,
    "minimum": np.min,
    "maximum": np.max,
}


class HourlyValues(Source):
    """The truth of a domain of one cell. `values` are by usual variable, at `hours`, which follow each other."""

    def __init__(self, settings: ProductSettings, hours: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
        super().__init__()
        is_used = np.isin(hours % 24, np.add.outer(settings.cycles, settings.leads) % 24)
        self._hours = hours[is_used]
        self._values = {
            name: _as_variable(values[usual_name], usual_name, settings.variables[name])[is_used].astype(np.float32)
            for name, usual_name in measured_variables(settings).items()
            if usual_name in values
        }

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        times = map(from_hours, self._hours.tolist())
        return {time: "" for time in times if (since or time) <= time <= (until or time)}

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        is_wanted = np.isin(self._hours, list(map(to_hours, times)))
        for day in np.unique(self._hours[is_wanted] // 24).tolist():
            for name, values in self._values.items():
                chosen = is_wanted & (self._hours // 24 == day) & ~np.isnan(values)
                if chosen.any():
                    yield Fields(name, from_hours(24 * day), self._hours[chosen] % 24, values[chosen, None, None])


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


def measured_variables(settings: ProductSettings, ignored: Collection[str] = ()) -> dict[str, str]:
    """The product's variables that a station can measure, each with its usual name."""
    measured = {}
    for name, variable in settings.variables.items():
        usual_name = variable.usual_name
        if usual_name and usual_name in MADE_FROM and name not in ignored and _can_measure(variable, usual_name):
            measured[name] = usual_name
    return measured


def _can_measure(variable: Variable, usual_name: str) -> bool:
    """A station gives instants, an hour's strongest gust, and totals and extremes over up to a day."""
    hours = variable.period_hours(step=0)
    if (usual_name, variable.statistic, hours) == ("wind_gust", "maximum", 1):
        return True
    if variable.statistic != USUAL_VARIABLES[usual_name].statistic:
        return False
    return variable.statistic == "point" or hours in range(1, LONGEST_SUM_HOURS + 1)


def _as_variable(hourly: np.ndarray, usual_name: str, variable: Variable) -> np.ndarray:
    """Puts the hours together into the variable's period, which is NaN if any of them is, and converts the unit."""
    if variable.statistic != "point":
        hours = round(variable.period_hours(step=1))
        periods = sliding_window_view(np.r_[np.full(hours - 1, np.nan), hourly], hours)
        hourly = _OVER_A_PERIOD[variable.statistic](periods, axis=1)
    return units.convert(hourly, USUAL_VARIABLES[usual_name].units, variable.units)
