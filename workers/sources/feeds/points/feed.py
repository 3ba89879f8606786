"""What the feeds for places have in common."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from itertools import compress

import numpy as np

from adaweather import units
from adaweather.domain import Stations
from adaweather.errors import InputError
from adaweather.times import to_hours
from adaweather.variable import USUAL_VARIABLES, Variable
from workers.formats.names import listing
from workers.product import Product
from workers.sources.feeds.feed import Described
from workers.sources.feeds.points.cache import DownloadCache, today
from workers.sources.feeds.points.open_meteo import AskedPoint
from workers.sources.feeds.points.series import Series, Shortfall, download_all, plan_downloads

_RECENT_DAYS = 8
_CATCH_UP_DAYS = 92
"""The most that a poll fetches. A longer history is a replay's."""


class PointFeed(Described):
    """Listing its times downloads what the cache lacks, and reading them reads the cache."""

    is_local = False
    is_cached = True
    is_checked = False
    """Set by `sources check`, which has everything fetched anew and held against what is expected."""
    addresses: Sequence[str]

    def __init__(self, product: Product, paths: Sequence[str], offered: Collection[str]) -> None:
        """`offered` names the usual variables that the provider has, each hour by hour."""
        super().__init__()
        if paths:
            raise InputError("It takes no path. Another server's address goes under [feeds].")
        if not isinstance(product.domain, Stations):
            raise InputError("It serves places, and not a grid. Set domain.stations.")
        self._settings = product.settings
        self._points = {place.id: AskedPoint(place.latitude, place.longitude) for place in product.domain.places()}
        variables = self._settings.variables
        self._usual_names = {
            name: variable.usual_name
            for name, variable in variables.items()
            if variable.usual_name and variable.usual_name in offered and _is_hourly(variable, variable.usual_name)
        }
        """For each of the product's variables that it gives, the name under which it is downloaded and cached."""
        self.lacks = [name for name in variables if name not in self._usual_names]
        if not self._usual_names and any(variable.usual_name for variable in variables.values()):
            raise InputError(
                f"It gives {', '.join(offered)}, all hourly. "
                'Use hourly leads, such as "1..198", and the usual statistic.'
            )

    @property
    @abstractmethod
    def series(self) -> list[Series]:
        """All that it downloads."""

    def _first_day(self, since: datetime | None) -> int:
        day = to_hours(since) // 24 if since else today() - _RECENT_DAYS
        return day if self.replaying else max(day, today() - _CATCH_UP_DAYS)

    def _update(self, wanted: Sequence[Series], first_day: int) -> Shortfall:
        """Downloads what is due, and reports what could not be had."""
        if self.is_checked:
            DownloadCache(self._settings.feeds.cache).forget_refusals()
        shortfall = download_all(plan_downloads(wanted, first_day, anew=self.is_checked))
        for error in shortfall.failures.values():
            self.refuse(str(error))
        for series, reason in shortfall.refusals.items():
            # A regional model is normally refused at some of several places.
            is_fault = self.is_checked and series.is_expected and len(self._points) == 1
            self._report(f"The provider refuses {series}: {reason}", is_fault=is_fault)
        if self.is_checked and not shortfall.failures:
            for series in wanted:
                if series not in shortfall.refusals:
                    self._report_gaps(series, series.read(series.span(first_day)))
        return shortfall

    def _report_gaps(self, series: Series, values: np.ndarray) -> None:
        missing = np.isnan(values)
        if missing.all():
            self._report(f"There is no recent value in {series}.", is_fault=series.is_expected)
            return
        empty_variables = list(compress(series.variables, missing.all(axis=(0, 2))))
        if empty_variables:
            self.note(f"There is no {listing(empty_variables)} in {series}.")
        empty_columns = int(missing.all(axis=(0, 1)).sum())
        if empty_columns:
            self.note(f"{empty_columns} of the {series.columns} members or previous days are empty in {series}.")

    def _report(self, message: str, *, is_fault: bool) -> None:
        if is_fault:
            self.refuse(message)
        else:
            self.note(message)

    def _in_declared_units(self, name: str, values: np.ndarray) -> np.ndarray:
        cached_units = USUAL_VARIABLES[self._usual_names[name]].units
        return units.convert(values, cached_units, self._settings.variables[name].units).astype(np.float32)


def _is_hourly(variable: Variable, usual_name: str) -> bool:
    """Whether a provider's hourly values of a usual variable are this variable's, as they stand."""
    has_usual_statistic = variable.statistic == USUAL_VARIABLES[usual_name].statistic
    return has_usual_statistic and variable.period in (None, timedelta(hours=1))
