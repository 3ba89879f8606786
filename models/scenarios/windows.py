"""Which steps belong to a local day or a span of time, and what scenarios say of them. Times are hours since 1970."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

Event = Literal["any", "all", "sum"]
DAY = timedelta(days=1)
INSTANT = 1e-6
"""A time in hours that is less than a second, and more than the rounding of a time. It opens an end of a span."""


class Window(NamedTuple):
    """The steps of a day or of another span of time."""

    rows: np.ndarray
    """The steps in it that have a value."""
    complete: bool
    """Whether the run has all its steps."""


@dataclass(frozen=True)
class Steps:
    """The times of one variable: any from before the run that may have been observed, and then the product's leads."""

    hours: np.ndarray
    in_run: np.ndarray
    """Whether the run has a forecast for each time."""
    known: np.ndarray
    """Whether each time has a forecast or an observation."""
    period: float = 0
    """The hours that each value spans up to its time, or 0 for instants."""
    adds_up: bool = False
    """Whether the values are totals."""
    by_nearest_day: bool = False
    """Whether a period belongs to the day that it fits best, and not to the day in which it ends."""

    def days(self, zone: tzinfo) -> dict[date, Window]:
        """The local days in which the run has a step."""
        dates = {local_date(hour, zone, self.period) for hour in self.hours[self.in_run].tolist()}
        if not self.by_nearest_day:
            return {day: self.within(*self.span_of(day, zone)) for day in sorted(dates)}
        # A period fits the day in which it ends, or the day before.
        dates |= {day - DAY for day in dates}
        windows = {day: self.within(*self.span_of(day, zone)) for day in sorted(dates)}
        return {day: window for day, window in windows.items() if self.in_run[window.rows].any()}

    def span_of(self, day: date, zone: tzinfo) -> tuple[float, float]:
        """The first and the last time at which a step belongs to a day, which may have 23 or 25 hours."""
        start, end = _midnight(day, zone), _midnight(day + DAY, zone)
        if not self.period:
            return start, end - INSTANT
        if not self.by_nearest_day:
            return start + INSTANT, end
        # Each midnight moves to the step that is nearest to it, and the day takes the periods between the two.
        # With 24 h highs that end at 01:00, Monday thus gets the high that ends on Tuesday, and only that one.
        first_end = start - self._slack(start) + self.period
        slack = self._slack(end)
        return min(first_end, end - slack), end + slack - INSTANT

    def within(self, first: float, last: float) -> Window:
        """The steps from one time to another, both included."""
        inside = (self.hours >= first) & (self.hours <= last)
        rows = np.flatnonzero(inside & self.known)
        # The span is covered if it reaches neither the step before the first nor the step after the last.
        is_covered = self.hours[0] - self._gaps[0] < first and last < self.hours[-1] + self._gaps[-1]
        complete = bool(is_covered and self.in_run[inside].all())
        if self.adds_up and len(rows):
            # Totals that overlap would count some hours twice. Those that follow each other up to the last do not.
            hours_before_last = self.hours[rows[-1]] - self.hours[rows]
            rows = rows[hours_before_last % self.period == 0]
            has_holes = (self._gaps[:-1][inside] > self.period).any()
            complete = complete and not has_holes
        return Window(rows, complete)

    def statistics(self, scenarios: np.ndarray, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Each scenario's sum over some rows of `(step, ...)`, or if they are not totals, its extremes and mean."""
        values = scenarios[rows]
        if self.adds_up:
            return {"sum": values.sum(axis=0, dtype=float)}
        mean = np.tensordot(self.weights(rows), values, 1)
        return {"minimum": values.min(axis=0), "maximum": values.max(axis=0), "mean": mean}

    def weights(self, rows: np.ndarray) -> np.ndarray:
        """In a mean, a step counts for the time that it stands for, which is half the way to each neighbour."""
        spans = self._gaps[rows] + self._gaps[rows + 1]
        return spans / spans.sum()

    def _slack(self, midnight: float) -> float:
        """How far a period may reach past a midnight: half the gap between the steps there, or half its own length."""
        gap = self._gaps[self.hours.searchsorted(midnight)]
        return min(float(gap), self.period) / 2

    @cached_property
    def _gaps(self) -> np.ndarray:
        """The hours before each step, and then those after the last. At both ends the nearest gap is repeated."""
        if len(self.hours) == 1:
            return np.full(2, self.period or 24)
        return np.pad(np.diff(self.hours), 1, "edge")


def chance(
    scenarios: np.ndarray, of: Event = "any", *, below: float | None = None, above: float | None = None
) -> float:
    """The share of scenarios `(step, scenario)` in which any step, all steps or their sum lies beyond a value."""
    values = scenarios
    if of == "sum":
        values = scenarios.sum(axis=0, keepdims=True, dtype=float).astype(scenarios.dtype)
    # The thresholds get the scenarios' precision, so that a stored 0.1 is not above 0.1.
    is_beyond = np.ones(values.shape, bool)
    if above is not None:
        is_beyond &= values > np.asarray(above, values.dtype)
    if below is not None:
        is_beyond &= values < np.asarray(below, values.dtype)
    happens = is_beyond.all(axis=0) if of == "all" else is_beyond.any(axis=0)
    return float(happens.mean())


def local_date(hour: float, zone: tzinfo, period: float = 0) -> date:
    """The date of an instant, or of the end of a period. A period that ends at midnight belongs to the day before."""
    seconds = hour * 3600
    if period:
        seconds -= 1
    return datetime.fromtimestamp(seconds, zone).date()


def _midnight(day: date, zone: tzinfo) -> float:
    return datetime.combine(day, time(), zone).timestamp() / 3600
