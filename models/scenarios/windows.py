"""Which steps belong to a local day or a span of time, and what scenarios say of them. Times are hours since 1970."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

Event = Literal["any", "all", "sum"]
DAY = timedelta(days=1)
INSTANT = 1e-6
"""Less than a second, and more than the rounding of a time."""


class Window(NamedTuple):
    rows: np.ndarray
    """The steps in it that have a value."""
    complete: bool
    """The run has all its steps."""


@dataclass(frozen=True)
class Steps:
    """The times of one variable: any from before the run that may have been observed, and then the product's leads."""

    hours: np.ndarray
    in_run: np.ndarray
    """Whether the run has a forecast for each."""
    known: np.ndarray
    """Whether it has that, or an observation."""
    period: float = 0
    """The hours that each value spans up to its time, or 0 for instants."""
    adds_up: bool = False

    def days(self, zone: tzinfo) -> dict[date, Window]:
        """Those in which the run has a step."""
        dates = dict.fromkeys(local_date(hour, zone, self.period) for hour in self.hours[self.in_run].tolist())
        return {day: self.within(*day_span(day, zone, self.period)) for day in dates}

    def within(self, first: float, last: float) -> Window:
        """Both ends count. Of totals that overlap, it takes those that follow each other up to the last."""
        inside = (self.hours >= first) & (self.hours <= last)
        rows = np.flatnonzero(inside & self.known)
        before, after = self.hours[0] - self._gaps[0], self.hours[-1] + self._gaps[-1]
        complete = bool(before < first and last < after and self.in_run[inside].all())
        if self.adds_up and len(rows):
            rows = rows[(self.hours[rows[-1]] - self.hours[rows]) % self.period == 0]
            complete &= bool((self._gaps[:-1][inside] <= self.period).all())
        return Window(rows, complete)

    def statistics(self, scenarios: np.ndarray, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Of each scenario `(step, ...)`. In the mean, a step counts for the time that it stands for."""
        values = scenarios[rows]
        if self.adds_up:
            return {"sum": values.sum(axis=0, dtype=float)}
        mean = np.tensordot(self.weights(rows), values, 1)
        return {"minimum": values.min(axis=0), "maximum": values.max(axis=0), "mean": mean}

    def weights(self, rows: np.ndarray) -> np.ndarray:
        spans = self._gaps[rows] + self._gaps[rows + 1]
        return spans / spans.sum()

    @cached_property
    def _gaps(self) -> np.ndarray:
        """Before each step, and after the last."""
        return np.pad(np.diff(self.hours), 1, "edge") if len(self.hours) > 1 else np.full(2, self.period or 24)


def chance(
    scenarios: np.ndarray, of: Event = "any", *, below: float | None = None, above: float | None = None
) -> float:
    """The share of scenarios `(step, scenario)` in which any step, all steps or their sum lies beyond a value."""
    values = scenarios.sum(axis=0, keepdims=True, dtype=float).astype(scenarios.dtype) if of == "sum" else scenarios
    # In the scenarios' precision, so that a stored 0.1 is not above 0.1.
    low, high = np.array([-np.inf if above is None else above, np.inf if below is None else below], values.dtype)
    combine: Callable[..., np.ndarray] = np.all if of == "all" else np.any
    return float(combine((low < values) & (values < high), axis=0).mean())


def local_date(hour: float, zone: tzinfo, period: float = 0) -> date:
    """A period that ends at midnight belongs to the day before."""
    return datetime.fromtimestamp(hour * 3600 - bool(period), zone).date()


def day_span(day: date, zone: tzinfo, period: float = 0) -> tuple[float, float]:
    """The first and last time at which a step can belong to a day, which may have 23 or 25 hours."""
    start, end = (datetime.combine(each, time(), zone).timestamp() / 3600 for each in (day, day + DAY))
    return (start + INSTANT, end) if period else (start, end - INSTANT)
