"""What the feeds for places have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from adaweather import units
from adaweather.domain import Stations
from adaweather.errors import InputError
from adaweather.times import to_hours
from adaweather.variable import CORE_VARIABLES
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
    """Listing it downloads what the cache lacks, and reading it reads the cache."""

    is_local = False
    is_cached = True
    is_checked = False
    """Set by `sources check`, which has everything fetched anew and held against what is expected."""
    addresses: Sequence[str]

    def __init__(self, product: Product, paths: Sequence[str]) -> None:
        super().__init__()
        domain, self._settings = product.domain, product.settings
        if paths:
            raise InputError("It takes no path. Another server's address goes under [feeds].")
        if not isinstance(domain, Stations):
            raise InputError("It serves places, and not a grid. Set domain.stations.")
        self._points = {place.id: AskedPoint(place.latitude, place.longitude) for place in domain.places()}
        self._variables = [name for name in self._settings.variables if name in CORE_VARIABLES]
        for name in self._variables:
            own = self._settings.variables[name]
            if own.statistic != CORE_VARIABLES[name].statistic or own.period not in (None, timedelta(hours=1)):
                raise InputError(f'Its {name} is hourly. Use hourly leads, such as "1..198", and the usual statistic.')

    @property
    @abstractmethod
    def series(self) -> list[Series]:
        """All that it downloads."""

    def _first_day(self, since: datetime | None) -> int:
        day = to_hours(since) // 24 if since else today() - _RECENT_DAYS
        return day if self.replaying else max(day, today() - _CATCH_UP_DAYS)

    def _update(self, wanted: Sequence[Series], first_day: int) -> Shortfall:
        if self.is_checked:
            DownloadCache(self._settings.feeds.cache).forget_refusals()
        shortfall = download_all(plan_downloads(wanted, first_day, anew=self.is_checked))
        for error in shortfall.failures.values():
            self.refuse(str(error))
        for series, reason in shortfall.refusals.items():
            # A regional model is normally refused at some of several places.
            is_fault = self.is_checked and not series.is_optional and len(self._points) == 1
            (self.refuse if is_fault else self.note)(f"The provider refuses {series}: {reason}")
        for series in wanted if self.is_checked and not shortfall.failures else ():
            if series not in shortfall.refusals:
                self._judge(series, series.read(series.span(first_day)))
        return shortfall

    def _judge(self, series: Series, values: np.ndarray) -> None:
        empty = [
            name for name, is_empty in zip(series.variables, np.isnan(values).all(axis=(0, 2)), strict=True) if is_empty
        ]
        if empty == series.variables:
            (self.note if series.is_optional else self.refuse)(f"There is no recent value in {series}.")
        elif empty:
            self.note(f"There is no {listing(empty)} in {series}.")
        if empty != series.variables and (lacking := int(np.isnan(values).all(axis=(0, 1)).sum())):
            self.note(f"{lacking} of the {series.columns} members or previous days are empty in {series}.")

    def _in_own_units(self, name: str, values: np.ndarray) -> np.ndarray:
        return units.convert(values, CORE_VARIABLES[name].units, self._settings.variables[name].units).astype(
            np.float32
        )
