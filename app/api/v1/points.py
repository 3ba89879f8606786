"""Reads a run at points, in the caller's units, height and time zone."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from adaweather import units as unit_table
from adaweather.errors import InputError, NotFoundError
from adaweather.times import format_time, valid_time
from app.api.reading import distribution
from app.api.reading.caching import Cache, leave_event_loop
from app.api.reading.interpolation import Corners, interpolate
from app.api.reading.runs import IssuedCells, IssuedRun, mixed, plain_weights
from app.api.reading.views import VariableView
from app.api.web.parameters import Commas, InUnits, InZone, Leads, Level, OfRun, Point, Range, Thresholds, TimeSpan
from app.api.web.responses import stamp_leads, write_json

LAPSE_RATE_K_PER_KM = 6.5
"""That of the standard atmosphere."""
_QUICK_THRESHOLDS = 16
_TEMPERATURE, _DEW_POINT = "temperature", "dew_point"


class Site(Point):
    elevation: Annotated[float, Field(ge=-500, le=9000)] | None = None
    """Metres. Moves an air temperature from the cell's height to this one, at 6.5 K a kilometre."""


class PointOptions(OfRun, InUnits, InZone):
    quantiles: Annotated[tuple[Level, ...], Field(min_length=1, max_length=1000), Commas] = (0.1, 0.5, 0.9)
    """The levels, from 0.001 to 0.999."""
    thresholds: Thresholds = ()
    """Gives each step `cdf` and `exceedance` at these values."""
    between: Range | None = None
    """A low and a high value. Gives each step `probability_between`. Directions count clockwise, as in 315,45."""
    lead: Leads | None = None
    """Only these leads, in hours."""
    time: TimeSpan | None = None
    """Only the steps valid at this time, on this date, or within `START/END`, where `..` is an open end."""
    interpolate: bool = False
    """On a grid, interpolate the distribution between the four cells around the point. All else is the nearest's."""


class Target(NamedTuple):
    cell: int
    location: dict[str, Any]
    corners: Corners | None
    correction: dict[str, float] | None = None
    kelvins: float = 0.0
    """How much warmer the air is at the height asked for than at the cell's."""

    def describe(self, steps: object) -> dict[str, Any]:
        return {"location": self.location, "height_correction": self.correction, "steps": steps}


class Forecaster:
    def __init__(self, variable: VariableView, options: PointOptions) -> None:
        self.variable, self.options = variable, options
        self.units = variable.choose_units(options.units)
        self.between = variable.to_own_range(options.between, self.units) if options.between else None
        self.run = run = variable.run(options.init, options.revision)
        self.leads = run.choose_leads(options.lead, options.time)
        if not self.leads:
            offered = ", ".join(format_time(valid_time(run.revision.init_time, lead)) for lead in run.leads)
            raise InputError(f"No step is valid at that time. This run has: {offered}.")
        self.labels = [repr(level) for level in options.quantiles]

    @property
    def values_per_point(self) -> int:
        asked = len(self.options.quantiles) + 3 * len(self.options.thresholds)
        return len(self.leads) * (4 + asked + len(self.run.components) + len(self.run.experts))

    def locate(self, site: Site, *, interpolate: bool = False) -> Target:
        places = self.variable.product.places
        found = (places.between_cells if interpolate else places.locate)(site.place, site.lat, site.lon)
        if site.elevation is None:
            return Target(*found)
        height = found.location["elevation_m"]
        if _TEMPERATURE not in self.variable.product.variables:
            raise InputError("Only air temperature can be corrected for height. Leave out elevation.")
        if height is None or math.isnan(height):
            raise InputError("The height of this cell is not known, so it cannot be corrected. Leave out elevation.")
        kelvins = (height - site.elevation) * LAPSE_RATE_K_PER_KM / 1000
        if self.variable.name != _TEMPERATURE:
            return Target(*found, None, kelvins)
        correction = {
            "elevation_m": site.elevation,
            "cell_elevation_m": height,
            "lapse_rate_k_per_km": LAPSE_RATE_K_PER_KM,
            "offset": round(unit_table.convert(kelvins, "K", self.units, difference=True), 6),
        }
        return Target(*found, correction, kelvins)

    def offset(self, target: Target) -> float:
        """What is added for height, in the variable's unit."""
        own = self.variable.settings.units
        return unit_table.convert(target.kelvins, "K", own, difference=True) if target.correction else 0.0

    def forecast(self, targets: Sequence[Target]) -> list[dict[str, Any]]:
        """The location, height correction and steps of each."""
        block, offsets = self._at_height(targets)
        steps = self._steps(block, offsets)
        if self.options.thresholds or self.between:
            self._add_probabilities(steps, block.quantiles, 0.0 if offsets is None else offsets)
        count = len(self.leads)
        return [target.describe(steps[at * count : (at + 1) * count]) for at, target in enumerate(targets)]

    def write_steps(self, target: Target, cache: Cache) -> bytes:
        """As JSON. Those of a run that is held in memory are kept, since callers come back to the same cells."""

        def write() -> bytes:
            return write_json(self.forecast([target])[0]["steps"])

        options = self.options
        if target.corners or target.kelvins or options.thresholds or not self.run.is_preloaded:
            return write()
        key = self.run, target.cell, self.leads, self.units, options.quantiles, self.between, options.timezone
        return cache.get_quick(key, write)

    def tables(self, target: Target) -> np.ndarray:
        """`(lead, level)`, in the variable's unit."""
        return self._at_height([target])[0].quantiles[:, 0] + self.offset(target)

    def _at_height(self, targets: Sequence[Target]) -> tuple[IssuedCells, np.ndarray | None]:
        """With what has yet to be added to each point's tables."""
        block = _read(self.run, targets, self.leads)
        if not any(target.kelvins for target in targets):
            return block, None
        if self.variable.name == _DEW_POINT:
            block = block._replace(quantiles=np.minimum(block.quantiles, self._saturation(targets)))
        return block, np.array([self.offset(target) for target in targets])

    def _saturation(self, targets: Sequence[Target]) -> np.ndarray:
        """The highest that the dew point's table can be: the temperature's, where a climb has lowered that."""
        limit = np.full((len(self.leads), len(targets), len(self.run.levels)), np.inf, np.float32)
        temperature, revision = self.variable.product.variables[_TEMPERATURE], self.run.revision
        with suppress(NotFoundError):
            run = temperature.run(revision.init_time, revision.number)
            leads = tuple(lead for lead in self.leads if lead in run.expected)
            table = _read(run, targets, leads).quantiles.astype(float)
            kelvins = np.array([[target.kelvins] for target in targets])
            lifted = unit_table.convert(table, temperature.settings.units, "K") + kelvins
            lifted = unit_table.convert(lifted, "K", self.variable.settings.units)
            limit[np.searchsorted(self.leads, leads)] = np.where((kelvins < 0) & ~np.isnan(lifted), lifted, np.inf)
        return limit

    def _steps(self, block: IssuedCells, offsets: np.ndarray | None) -> list[dict[str, Any]]:
        """Those of the first point, then of the second, and so on."""
        run, labels = self.run, self.labels
        table, *others = (array.swapaxes(0, 1) for array in block._replace(weights=plain_weights(block.weights)))
        summary = distribution.mean_and_quantiles(table, run.levels, self.options.quantiles, run.circle)
        summary = summary if offsets is None else summary + offsets[:, None, None]
        numbers = iter(self.variable.express(summary, self.units).flat)
        times = stamp_leads(run.revision.init_time, self.leads, self.options.timezone)
        found = []
        for point in zip(*(array.tolist() for array in others), strict=True):
            for lead, time, weights, counts, rounds in zip(self.leads, times, *point, strict=True):
                members, missing = _attendance(run.experts, tuple(counts), run.expected[lead])
                found.append(
                    {
                        "lead_hours": lead,
                        "valid_time": time,
                        "mean": next(numbers),
                        "quantiles": dict(zip(labels, numbers, strict=False)),
                        "weights": mixed(run.components, weights),
                        "members": members,
                        "missing": missing,
                        "rounds_learned": int(rounds),
                        "trained": rounds > 0,
                    }
                )
        return found

    def _add_probabilities(self, steps: list[dict[str, Any]], table: np.ndarray, offsets: np.ndarray | float) -> None:
        thresholds, run = self.options.thresholds, self.run
        if len(thresholds) > _QUICK_THRESHOLDS:
            leave_event_loop()

        def cdf(own: float) -> np.ndarray:
            return distribution.cdf(table, run.levels, own - offsets, run.circle).T.ravel().round(6)

        if thresholds:
            below = np.column_stack([cdf(self.variable.to_own_units(each, self.units)) for each in thresholds])
            for step, low, high in zip(steps, below.tolist(), (1 - below).round(6).tolist(), strict=True):
                step |= {"thresholds": thresholds, "cdf": low, "exceedance": high}
        if self.between:
            start, end = self.between
            if run.circle:
                chances = distribution.chance_between(table, run.levels, start, end, run.circle).T.ravel()
            else:
                # From the rounded values, so that it agrees with `cdf` to the last digit.
                chances = cdf(end) - cdf(start)
            for step, chance in zip(steps, chances.round(6).tolist(), strict=True):
                step["probability_between"] = chance


def _read(run: IssuedRun, targets: Sequence[Target], leads: tuple[int, ...]) -> IssuedCells:
    block = run.at([target.cell for target in targets], leads)
    if not targets[0].corners:
        return block
    cells, shares = map(np.array, zip(*(target.corners or () for target in targets), strict=True))
    corners = run.at(cells.ravel().tolist(), leads).quantiles.reshape(len(leads), *cells.shape, len(run.levels))
    return block._replace(quantiles=interpolate(block.quantiles, corners, shares, run.circle))


@lru_cache(1024)
def _attendance(
    experts: tuple[str, ...], counts: tuple[int, ...], expected: tuple[str, ...]
) -> tuple[dict[str, int], tuple[str, ...]]:
    """The size of each ensemble that took part, and the experts that were missed. Most cells have the same."""
    members = {name: count for name, count in zip(experts, counts, strict=True) if count}
    return members, tuple(name for name in expected if name not in members)
