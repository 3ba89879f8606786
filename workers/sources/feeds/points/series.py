"""Hourly series at a provider, and the order in which their days are downloaded."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import ClassVar, NamedTuple

import numpy as np

from adaweather.config.feeds import FeedSettings
from adaweather.errors import UnavailableError
from adaweather.progress import Report
from workers.formats import remote
from workers.sources.feeds.points.cache import DAY, DownloadCache, today

_FAILURES_IN_A_ROW = 3
"""So many series that fail one after another mean that the provider is down, and not a model."""


class Series(ABC):
    """Some variables at one place, in their usual units: `(hour, variable, column)`."""

    days_at_once: ClassVar[int]
    days_kept: ClassVar[int] = 800
    content: ClassVar[str]
    """What it holds, in words."""
    is_optional: ClassVar[bool] = False
    """Whether it may fail without a word."""

    def __init__(self, feeds: FeedSettings, label: str, variables: Sequence[str], columns: int = 1) -> None:
        self.feeds, self.cache = feeds, DownloadCache(feeds.cache)
        self.label, self.variables, self.columns = label, list(variables), columns
        self.key = f"{type(self).__name__} {label} {','.join(variables)} {columns}"

    def __str__(self) -> str:
        return f"{self.content} of {self.label}"

    @abstractmethod
    def span(self, first_day: int) -> range:
        """The days that the runs from `first_day` on have need of."""

    @abstractmethod
    def download(self, days: range) -> np.ndarray: ...

    @abstractmethod
    def expiry(self, day: int, values: np.ndarray) -> float:
        """When a day that has just been downloaded may have changed."""

    def cost(self, days: int) -> float:
        """Against Open-Meteo's quota."""
        return 0

    def read(self, days: range, fetched_since: float = 0) -> np.ndarray:
        flat = self.cache.get(self.key, days, len(self.variables) * self.columns, fetched_since)
        return flat.reshape(24 * len(days), len(self.variables), self.columns)

    def due(self, first_day: int) -> list[int]:
        span = self.span(first_day)
        stamps, now = self.cache.stamps(self.key, span), time.time()
        return [day for day in span if day not in stamps or stamps[day][1] <= now]

    def fetch(self, days: range) -> None:
        values = self.download(days)
        expiries = [self.expiry(day, own) for day, own in zip(days, np.split(values, len(days)), strict=True)]
        self.cache.put(self.key, days, values, expiries, today() - self.days_kept)


class Download(NamedTuple):
    series: Series
    days: range


@dataclass
class Shortfall:
    failures: dict[Series, UnavailableError] = field(default_factory=dict)
    refusals: dict[Series, str] = field(default_factory=dict)
    """Those that the provider does not have, such as a model outside its area."""
    stop: UnavailableError | None = None
    """Why the rest was not asked for."""
    complete_from: int | None = None
    """After a stop, the day from which nothing is left to ask for."""


def plan_downloads(wanted: Sequence[Series], first_day: int, *, anew: bool = False) -> list[Download]:
    """What the cache lacks, or `anew` all. Newest first, so that any beginning of the plan is a whole history."""
    downloads = [
        Download(series, days)
        for series in wanted
        for days in _stretches(series, series.span(first_day) if anew else series.due(first_day))
    ]
    return sorted(downloads, key=lambda each: -each.days.stop)


def _stretches(series: Series, days: Sequence[int]) -> Iterator[range]:
    for _, adjacent in groupby(enumerate(days), key=lambda pair: pair[1] - pair[0]):
        own = [day for _, day in adjacent]
        for stop in range(own[-1] + 1, own[0], -series.days_at_once):
            yield range(max(own[0], stop - series.days_at_once), stop)


def download_all(downloads: Sequence[Download], report: Report = lambda done, total: None) -> Shortfall:
    """A series that fails is left alone, and the others go on."""
    shortfall, in_a_row = Shortfall(), 0
    for done, (series, days) in enumerate(downloads):
        if reason := series.cache.refusal(series.key):
            shortfall.refusals[series] = reason
        elif series not in shortfall.failures:
            error = _attempt(series, days, shortfall)
            in_a_row = in_a_row + 1 if error else 0
            is_general = isinstance(error, remote.RateLimitError | remote.UnreachableError | remote.DeniedError)
            if is_general or in_a_row >= _FAILURES_IN_A_ROW:
                shortfall.stop, shortfall.complete_from = error, days.stop
                break
        report(done + 1, len(downloads))
    return shortfall


def _attempt(series: Series, days: range, shortfall: Shortfall) -> UnavailableError | None:
    try:
        series.fetch(days)
    except UnavailableError as error:
        if series.is_optional:
            series.cache.remember_refusal(series.key, str(error), time.time() + DAY / 24)
            shortfall.refusals[series] = str(error)
        elif isinstance(error, remote.RejectedError) and error.reason:
            series.cache.remember_refusal(series.key, error.reason, time.time() + DAY / 4)
            shortfall.refusals[series] = error.reason
        else:
            shortfall.failures[series] = error
            return error
    return None
