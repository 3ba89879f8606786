"""Hourly series at a provider, and the order in which their days are downloaded."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from adaweather.config.feeds import FeedSettings
from adaweather.errors import UnavailableError
from adaweather.progress import Report
from adaweather.variable import CORE_VARIABLES
from workers.formats import remote
from workers.sources.feeds.points.cache import DAY, DownloadCache, today

_FAILURES_IN_A_ROW = 3
"""So many series that fail one after another mean that the provider is down, and not a model."""
_OPTIONAL_PAUSE, _REFUSED_PAUSE = DAY / 24, DAY / 4
"""The seconds for which a series is not asked for again, after an optional one has failed or any has been refused."""


class Series(ABC):
    """Some usual variables at one place, in their usual units: `(hour, variable, column)`."""

    days_at_once: ClassVar[int]
    """The most days that one request asks for."""
    days_kept: ClassVar[int] = 800
    """How far back the cache keeps it."""
    content: ClassVar[str]
    """What it holds, in words."""
    is_optional: ClassVar[bool] = False
    """Whether it may fail without a word."""

    def __init__(self, feeds: FeedSettings, label: str, variables: Sequence[str], columns: int = 1) -> None:
        self.feeds = feeds
        self.cache = DownloadCache(feeds.cache)
        self.label = label
        self.variables = list(variables)
        self.columns = columns
        # Existing caches hold these keys. Another text, or another name of a class, has everything downloaded again.
        self.key = f"{type(self).__name__} {label} {','.join(variables)} {columns}"

    def __str__(self) -> str:
        subject = f"{self.content} of {self.label}"
        return subject if self._has_core_variables else f"{', '.join(self.variables)} in {subject}"

    @property
    def _has_core_variables(self) -> bool:
        return any(name in CORE_VARIABLES for name in self.variables)

    @property
    def is_expected(self) -> bool:
        """Whether it is a fault if the provider has nothing of it. Many models lack the rarer variables."""
        return self._has_core_variables and not self.is_optional

    @abstractmethod
    def span(self, first_day: int) -> range:
        """The days that the runs from `first_day` on have need of."""

    @abstractmethod
    def download(self, days: range) -> np.ndarray: ...

    @abstractmethod
    def expiry(self, day: int, values: np.ndarray) -> float:
        """When a day that has just been downloaded may have changed."""

    def cost(self, days: int) -> float:
        """What a download of so many days counts against Open-Meteo's quota."""
        return 0

    def read(self, days: range, fetched_since: float = 0) -> np.ndarray:
        flat = self.cache.get(self.key, days, len(self.variables) * self.columns, fetched_since)
        return flat.reshape(24 * len(days), len(self.variables), self.columns)

    def due(self, first_day: int) -> list[int]:
        """The days that the cache lacks, or that have expired there."""
        span = self.span(first_day)
        stamps = self.cache.stamps(self.key, span)
        now = time.time()
        return [day for day in span if day not in stamps or stamps[day].expires <= now]

    def fetch(self, days: range) -> None:
        values = self.download(days)
        by_day = np.split(values, len(days))
        expiries = [self.expiry(day, hours) for day, hours in zip(days, by_day, strict=True)]
        self.cache.put(self.key, days, values, expiries, today() - self.days_kept)


def download_groups(usual_names: Iterable[str]) -> list[list[str]]:
    """The variables of each series: the core ones together, and every other by itself.

    A series' variables are part of its key in the cache. So a place that adds irradiance downloads only that, and a
    model that refuses it still gives the rest.
    """
    distinct = list(dict.fromkeys(usual_names))
    core = [name for name in distinct if name in CORE_VARIABLES]
    others = [[name] for name in distinct if name not in CORE_VARIABLES]
    return [core, *others] if core else others


class Download(NamedTuple):
    series: Series
    days: range


@dataclass
class Shortfall:
    """What a round of downloads did not get."""

    failures: dict[Series, UnavailableError] = field(default_factory=dict)
    """The series whose request failed, and may succeed later."""
    refusals: dict[Series, str] = field(default_factory=dict)
    """The series that the provider does not have, such as a model outside its area."""
    stop: UnavailableError | None = None
    """Why the rest was not asked for."""
    complete_from: int | None = None
    """After a stop, the day from which nothing is left to ask for."""


def plan_downloads(wanted: Sequence[Series], first_day: int, *, anew: bool = False) -> list[Download]:
    """What the cache lacks, or `anew` all. Newest first, so that any beginning of the plan is a whole history."""
    downloads = []
    for series in wanted:
        days = series.span(first_day) if anew else series.due(first_day)
        downloads += [Download(series, stretch) for stretch in _stretches(days, series.days_at_once)]
    return sorted(downloads, key=lambda download: -download.days.stop)


def _stretches(days: Sequence[int], longest: int) -> Iterator[range]:
    """Cuts rising days into ranges at each gap, and then from the newest end into pieces of at most `longest`."""
    present = set(days)
    firsts = [day for day in days if day - 1 not in present]
    lasts = [day for day in days if day + 1 not in present]
    for first, last in zip(firsts, lasts, strict=True):
        for stop in range(last + 1, first, -longest):
            yield range(max(first, stop - longest), stop)


def download_all(downloads: Sequence[Download], report: Report = lambda done, total: None) -> Shortfall:
    """A series that fails is left alone, and the others go on, unless the failure is the whole provider's."""
    shortfall = Shortfall()
    failures_in_a_row = 0
    for done, (series, days) in enumerate(downloads, 1):
        if reason := series.cache.refusal(series.key):
            shortfall.refusals[series] = reason
        elif series not in shortfall.failures:
            error = _attempt(series, days, shortfall)
            failures_in_a_row = failures_in_a_row + 1 if error else 0
            is_general = isinstance(error, remote.RateLimitError | remote.UnreachableError | remote.DeniedError)
            if is_general or failures_in_a_row >= _FAILURES_IN_A_ROW:
                shortfall.stop = error
                shortfall.complete_from = days.stop
                break
        report(done, len(downloads))
    return shortfall


def _attempt(series: Series, days: range, shortfall: Shortfall) -> UnavailableError | None:
    """Enters what goes wrong in `shortfall`. Returns the error if it is a failure, and not a refusal."""
    try:
        series.fetch(days)
    except UnavailableError as error:
        if series.is_optional:
            series.cache.remember_refusal(series.key, str(error), time.time() + _OPTIONAL_PAUSE)
            shortfall.refusals[series] = str(error)
        elif isinstance(error, remote.RejectedError) and error.reason:
            series.cache.remember_refusal(series.key, error.reason, time.time() + _REFUSED_PAUSE)
            shortfall.refusals[series] = error.reason
        else:
            shortfall.failures[series] = error
            return error
    return None
