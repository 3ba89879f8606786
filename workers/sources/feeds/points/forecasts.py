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
from adaweather.variable import USUAL_VARIABLES
from workers.product import Product
from workers.sources.feeds.points import open_meteo
from workers.sources.feeds.points.cache import DAY, NEVER, today
from workers.sources.feeds.points.feed import PointFeed
from workers.sources.feeds.points.models import MODELS, Model, find_model
from workers.sources.feeds.points.open_meteo import AskedPoint, OpenMeteo, cost_of
from workers.sources.feeds.points.series import Series, Shortfall, download_groups
from workers.sources.source import Fields

_LONGEST_DAYS = 16
"""Open-Meteo answers for no more days ahead."""
_DAILY_RUNS = 92
"""So many of the latest days each have a run in a replay. Before them, `stride` thins the runs out."""
_RUN = "run"
"""A word of every fingerprint, so that a run which was taken live is no news once it is past."""


class PastForecasts(Series):
    """Its columns are `_previous_day1` onward. Day 0 has seen the hour that it forecasts, and is never asked for."""

    days_at_once = 28
    content = "the past forecasts"

    def __init__(self, feeds: FeedSettings, model: Model, point: AskedPoint, variables: Sequence[str]) -> None:
        kept = [name for name in variables if name != "wind_gust" or model.has_past_gusts]
        super().__init__(feeds, f"{model.id} at {point}", kept, model.previous_days)
        self.model = model
        self._point = point

    def span(self, first_day: int) -> range:
        first_stored = (self.model.since - date(1970, 1, 1)).days
        return range(max(first_day, first_stored), today() + self.columns)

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
            if all(day in stamps and stamps[day].expires > run * DAY for day in range(run, run + self.columns))
        }

    def runs(self, days: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """`(run, lead, variable)`, with NaN at the leads for which nothing was out."""
        values = self.read(range(days[0], days[-1] + self.columns))
        is_mean = any(USUAL_VARIABLES[name].statistic == "mean" for name in self.variables)
        days_back = self.model.days_back(leads, is_mean=is_mean)
        known = days_back <= self.columns
        rows = 24 * (days - days[0])[:, None] + leads[known]
        runs = np.full((len(days), len(leads), len(self.variables)), np.nan, np.float32)
        runs[:, known] = values[rows, :, days_back[known] - 1]
        return runs


class NewestForecast(Series):
    """Its columns are members. An hour keeps what was last said of it today, before it came."""

    days_at_once = _LONGEST_DAYS
    days_kept = 0
    content = "the newest forecast"

    def __init__(
        self, feeds: FeedSettings, model: Model, point: AskedPoint, variables: Sequence[str], hours: int
    ) -> None:
        super().__init__(feeds, f"{model.id} at {point}", variables, model.members)
        self._model = model
        self._point = point
        # A model's run may begin as late as the end of today, and so reach a day further than one of 00 UTC.
        last_hour = min(hours, model.hours + 24)
        self._days = min(last_hour // 24 + 1, _LONGEST_DAYS)
        self.api = open_meteo.ENSEMBLE if model.members > 1 else open_meteo.FORECAST

    def span(self, first_day: int) -> range:
        return range(today(), today() + self._days)

    def cost(self, days: int) -> float:
        return cost_of(len(self.variables) * self.columns, days)

    def download(self, days: range) -> np.ndarray:
        suffixes = ["", *(f"_member{member:02}" for member in range(1, self.columns))]
        values = OpenMeteo(self.feeds).hourly(self.api, self._model.id, self._point, days, self.variables, suffixes)
        hours_passed = max(0, math.floor(time.time() / 3600) + 1 - 24 * days.start)
        values[:hours_passed] = self.read(days, fetched_since=today() * DAY)[:hours_passed]
        return values

    def expiry(self, day: int, values: np.ndarray) -> float:
        """It expires at the next multiple of `every` after midnight, or at the end of the day."""
        every = self.feeds.open_meteo.every.total_seconds()
        return today() * DAY + min((time.time() % DAY // every + 1) * every, DAY)

    def fetched(self) -> float:
        """When it was last downloaded, or 0 if that was not today."""
        day = today()
        stamp = self.cache.stamps(self.key, range(day, day + 1)).get(day)
        return stamp.fetched if stamp and stamp.fetched >= day * DAY else 0

    def run(self, day: int, leads: np.ndarray) -> np.ndarray:
        """`(lead, variable, member)`."""
        return self.read(range(day, day + leads[-1] // 24 + 1), fetched_since=day * DAY)[leads]


class OpenMeteoForecasts(PointFeed):
    title = "A model or ensemble at Open-Meteo, for places"
    licence = open_meteo.LICENCE
    credit = open_meteo.CREDIT
    needs = f"model, or an expert of that name: {', '.join(MODELS)}"
    runs_arrive_together = True

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, paths, open_meteo.NAMES)
        feeds = self._settings.feeds
        model_name = self._settings.experts[name].model or name
        model = find_model(model_name)
        if model is None:
            raise InputError(f"It has no model {model_name!r}. {suggest(model_name, MODELS)}")
        if self._settings.cycles != (0,):
            raise InputError("It makes one run a day, which it revises as new models come. Set cycles = [0].")
        if model.id.startswith("ukmo"):
            self.licence = open_meteo.LICENCE.replace("CC BY", "CC BY-SA")
        self._members = model.members
        self._leads = np.array(self._settings.leads)
        self._newest: dict[NewestForecast, int] = {}
        self._past: dict[PastForecasts, int] = {}
        """These give the cell of each series."""
        for cell, point in enumerate(self._points.values()):
            if model.may_cover(*point):
                self._add_series(model, point, cell)
        apis = [series.api for series in self._newest]
        if self._past:
            apis.append(open_meteo.PREVIOUS_RUNS)
        self.addresses = list(dict.fromkeys(map(OpenMeteo(feeds).address, apis)))
        self._live_day: int | None = None
        """The day whose run takes the newest forecast, once that has been fetched."""
        self._is_behind = False

    def _add_series(self, model: Model, point: AskedPoint, cell: int) -> None:
        feeds = self._settings.feeds
        for variables in download_groups(self._usual_names.values()):
            self._newest[NewestForecast(feeds, model, point, variables, int(self._leads[-1]))] = cell
            past = PastForecasts(feeds, model, point, variables)
            if past.columns and past.variables:
                self._past[past] = cell

    @property
    def series(self) -> list[Series]:
        return [*self._past] if self.replaying else [*self._newest, *self._past]

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        self.problems, self.notes = [], []
        first_day = self._first_day(since)
        shortfall = self._update(self.series, first_day)
        self._is_behind = any(series in shortfall.failures for series in self._past)
        fingerprints = dict.fromkeys(self._past_runs(first_day, shortfall), _RUN)
        fetched = 0 if self.replaying else max((series.fetched() for series in self._newest), default=0)
        self._live_day = today() if fetched else None
        if fetched:
            fingerprints[today()] = f"{_RUN} {fetched:.3f}"
        runs = {from_hours(24 * day): fingerprint for day, fingerprint in fingerprints.items()}
        first, last = since or from_hours(0), until or now()
        return {run: mark for run, mark in runs.items() if first <= run <= last and self._settings.has_run_at(run)}

    def _past_runs(self, first_day: int, shortfall: Shortfall) -> list[int]:
        """The days whose run is whole in every series that the provider has."""
        whole = [series.whole_runs(first_day) for series in self._past if series not in shortfall.refusals]
        if not whole:
            return []
        return [day for day in sorted(set.intersection(*whole)) if self._is_replayed(day)]

    def _is_replayed(self, day: int) -> bool:
        """Each run spans a week, so every observation is learned even where only some days have one."""
        return day < today() and (day >= today() - _DAILY_RUNS or day % self._settings.feeds.open_meteo.stride == 0)

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        if self._is_behind and not self.replaying:
            # A run that is read with a problem does not count as seen, so the next poll looks as far back.
            self.refuse("Some past runs could not be fetched. They are asked for again.")
        days = sorted({to_hours(run) // 24 for run in times})
        if not days:
            return
        runs = self._runs(np.array(days))
        for row, day in enumerate(days):
            for name, usual_name in self._usual_names.items():
                values = runs[usual_name][row]
                present = ~np.isnan(values)
                leads = present.any(axis=(1, 2))
                members = present.any(axis=(0, 2))
                if leads.any():
                    kept = values[leads][:, members, cells or slice(None)]
                    yield Fields(name, from_hours(24 * day), self._leads[leads], self._in_declared_units(name, kept))

    def _runs(self, days: np.ndarray) -> dict[str, np.ndarray]:
        """`(run, lead, member, cell)` by usual variable. In today's run, the newest forecast outranks the past ones."""
        shape = len(days), len(self._leads), self._members, len(self._points)
        runs = {name: np.full(shape, np.nan, np.float32) for name in self._usual_names.values()}
        for past, cell in self._past.items():
            values = past.runs(days, self._leads)
            for position, name in enumerate(past.variables):
                runs[name][:, :, 0, cell] = values[:, :, position]
        if days[-1] != self._live_day:
            return runs
        for newest, cell in self._newest.items():
            values = newest.run(int(days[-1]), self._leads)
            for position, name in enumerate(newest.variables):
                np.copyto(runs[name][-1, ..., cell], values[:, position], where=~np.isnan(values[:, position]))
        return runs
