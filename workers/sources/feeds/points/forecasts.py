"""One of Open-Meteo's models as an expert, with one run a day at 00 UTC.

A past run is put together from Previous Runs, of values that were out at its init time. Today's run takes the model's
newest forecast for the hours that are still ahead, again and again, and each time makes a revision.
"""

import math
import time
from collections.abc import Iterator, Sequence
from datetime import date, datetime

import numpy as np

from adaweather.config.feeds import FeedSettings
from adaweather.errors import InputError, suggest
from adaweather.times import from_hours, now, to_hours
from workers.product import Product
from workers.sources.feeds.points import open_meteo
from workers.sources.feeds.points.cache import DAY, NEVER, today
from workers.sources.feeds.points.feed import PointFeed
from workers.sources.feeds.points.models import MODELS, Model, find_model
from workers.sources.feeds.points.open_meteo import AskedPoint, OpenMeteo, cost_of
from workers.sources.feeds.points.series import Series
from workers.sources.source import Fields

_LONGEST_DAYS = 16
_DAILY_RUNS = 92
_RUN = "run"
"""A word of every fingerprint, so that a run which was taken live is no news once it is past."""


class PastForecasts(Series):
    """Its columns are `_previous_day1` onward. Day 0 has seen the hour that it forecasts, and is never asked for."""

    days_at_once = 28
    content = "the past forecasts"

    def __init__(self, feeds: FeedSettings, model: Model, point: AskedPoint, variables: Sequence[str]) -> None:
        kept = [name for name in variables if name != "wind_gust" or model.has_past_gusts]
        super().__init__(feeds, f"{model.id} at {point}", kept, model.previous_days)
        self.model, self._point = model, point

    def span(self, first_day: int) -> range:
        return range(max(first_day, (self.model.since - date(1970, 1, 1)).days), today() + self.columns)

    def cost(self, days: int) -> float:
        return cost_of(len(self.variables) * self.columns, days)

    def download(self, days: range) -> np.ndarray:
        suffixes = [f"_previous_day{day + 1}" for day in range(self.columns)]
        client = OpenMeteo(self.feeds)
        return client.hourly(open_meteo.PREVIOUS_RUNS, self.model.id, self._point, days, self.variables, suffixes)

    def expiry(self, day: int, values: np.ndarray) -> float:
        """What the runs up to today's take of it is settled. Tomorrow's takes more of the days ahead."""
        return NEVER if day <= today() else (today() + 1) * DAY

    def whole_runs(self, first_day: int) -> set[int]:
        """The days whose run has all that it needs in the cache."""
        span = self.span(first_day)
        stamps = self.cache.stamps(self.key, span)
        return {
            run
            for run in range(span.start, today() + 1)
            if all(day in stamps and stamps[day][1] > run * DAY for day in range(run, run + self.columns))
        }

    def runs(self, days: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """`(run, lead, variable)`, with NaN at the leads for which nothing was out."""
        values = self.read(range(days[0], days[-1] + self.columns))
        found = np.full((len(days), len(leads), len(self.variables)), np.nan, np.float32)
        back = self.model.days_back(leads)
        known = back <= self.columns
        found[:, known] = values[24 * (days - days[0])[:, None] + leads[known], :, back[known] - 1]
        return found


class NewestForecast(Series):
    """Its columns are members. An hour keeps what was last said of it today, before it came."""

    days_at_once = _LONGEST_DAYS
    days_kept = 0
    content = "the newest forecast"

    def __init__(
        self, feeds: FeedSettings, model: Model, point: AskedPoint, variables: Sequence[str], hours: int
    ) -> None:
        super().__init__(feeds, f"{model.id} at {point}", variables, model.members)
        self._model, self._point, self._days = model, point, min(min(hours, model.hours + 24) // 24 + 1, _LONGEST_DAYS)
        self.api = open_meteo.ENSEMBLE if model.members > 1 else open_meteo.FORECAST

    def span(self, first_day: int) -> range:
        return range(today(), today() + self._days)

    def cost(self, days: int) -> float:
        return cost_of(len(self.variables) * self.columns, days)

    def download(self, days: range) -> np.ndarray:
        suffixes = ["", *(f"_member{member:02}" for member in range(1, self.columns))]
        values = OpenMeteo(self.feeds).hourly(self.api, self._model.id, self._point, days, self.variables, suffixes)
        passed = max(0, math.floor(time.time() / 3600) + 1 - 24 * days.start)
        values[:passed] = self.read(days, today() * DAY)[:passed]
        return values

    def expiry(self, day: int, values: np.ndarray) -> float:
        every = self.feeds.open_meteo.every.total_seconds()
        return today() * DAY + min((time.time() % DAY // every + 1) * every, DAY)

    def fetched(self) -> float:
        """When, if it was today, and else 0."""
        at, _ = self.cache.stamps(self.key, range(today(), today() + 1)).get(today(), (0, 0))
        return at if at >= today() * DAY else 0

    def run(self, day: int, leads: np.ndarray) -> np.ndarray:
        """`(lead, variable, member)`."""
        return self.read(range(day, day + leads[-1] // 24 + 1), day * DAY)[leads]


class OpenMeteoForecasts(PointFeed):
    title = "A model or ensemble at Open-Meteo, for places"
    licence = open_meteo.LICENCE
    credit = open_meteo.CREDIT
    needs = f"model, or an expert of that name: {', '.join(MODELS)}"
    runs_arrive_together = True

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, paths)
        settings, feeds = self._settings, self._settings.feeds
        expert = settings.experts[name]
        if (model := find_model(expert.model or name)) is None:
            raise InputError(f"It has no model {expert.model or name!r}. {suggest(expert.model or name, MODELS)}")
        if settings.cycles != (0,):
            raise InputError("It makes one run a day, which it revises as new models come. Set cycles = [0].")
        self._members, self._leads = model.members, np.array(settings.leads)
        covered = {cell: point for cell, point in enumerate(self._points.values()) if model.may_cover(*point)}
        self._newest = {
            cell: NewestForecast(feeds, model, point, self._variables, int(self._leads[-1]))
            for cell, point in covered.items()
        }
        past = {cell: PastForecasts(feeds, model, point, self._variables) for cell, point in covered.items()}
        self._past = {cell: series for cell, series in past.items() if series.columns and series.variables}
        apis = [*(series.api for series in self._newest.values()), *(open_meteo.PREVIOUS_RUNS for _ in self._past)]
        self.addresses = list(dict.fromkeys(map(OpenMeteo(feeds).address, apis)))
        self._live_day: int | None = None
        self._is_behind = False
        if model.id.startswith("ukmo"):
            self.licence = open_meteo.LICENCE.replace("CC BY", "CC BY-SA")

    @property
    def series(self) -> list[Series]:
        return [*(() if self.replaying else self._newest.values()), *self._past.values()]

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        self.problems, self.notes = [], []
        first_day = self._first_day(since)
        shortfall = self._update(self.series, first_day)
        self._is_behind = any(series in shortfall.failures for series in self._past.values())
        whole = [series.whole_runs(first_day) for series in self._past.values() if series not in shortfall.refusals]
        marks = {day: _RUN for day in sorted(set.intersection(*whole) if whole else ()) if self._is_replayed(day)}
        fetched = 0 if self.replaying else max((series.fetched() for series in self._newest.values()), default=0)
        self._live_day = today() if fetched else None
        if fetched:
            marks[today()] = f"{_RUN} {fetched:.3f}"
        runs = {from_hours(24 * day): mark for day, mark in marks.items()}
        first, last = since or from_hours(0), until or now()
        return {run: mark for run, mark in runs.items() if first <= run <= last and self._settings.has_run_at(run)}

    def _is_replayed(self, day: int) -> bool:
        """Each run spans a week, so every observation is learned even where only some days have one."""
        return day < today() and (day >= today() - _DAILY_RUNS or day % self._settings.feeds.open_meteo.stride == 0)

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        if self._is_behind and not self.replaying:
            # A run that is read with a problem does not count as seen, so the next poll looks as far back.
            self.refuse("Some past runs could not be fetched. They are asked for again.")
        days = np.array(sorted({to_hours(each) // 24 for each in times}), int)
        for day, run in zip(days.tolist(), self._runs(days) if len(days) else (), strict=True):
            for name, values in zip(self._variables, run, strict=True):
                present = ~np.isnan(values)
                leads, members = present.any(axis=(1, 2)), present.any(axis=(0, 2))
                if leads.any():
                    own = self._in_own_units(name, values[leads][:, members, cells or slice(None)])
                    yield Fields(name, from_hours(24 * day), self._leads[leads], own)

    def _runs(self, days: np.ndarray) -> np.ndarray:
        """`(run, variable, lead, member, cell)`."""
        shape = len(days), len(self._variables), len(self._leads), self._members, len(self._points)
        found = np.full(shape, np.nan, np.float32)
        for cell, past in self._past.items():
            columns = [self._variables.index(name) for name in past.variables]
            found[..., 0, cell][:, columns] = past.runs(days, self._leads).swapaxes(1, 2)
        for cell, newest in self._newest.items() if days[-1] == self._live_day else ():
            values = newest.run(int(days[-1]), self._leads).swapaxes(0, 1)
            np.copyto(found[-1, ..., cell], values, where=~np.isnan(values))
        return found
