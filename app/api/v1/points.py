"""Reads a run at points, in the caller's units, height and time zone."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from adaweather import units as unit_table
from adaweather.errors import InputError, NotFoundError
from adaweather.times import format_time, valid_time
from adaweather.variable import Variable
from app.api.reading import distribution
from app.api.reading.caching import Cache, leave_event_loop
from app.api.reading.interpolation import Corners, interpolate
from app.api.reading.runs import IssuedCells, IssuedRun, mixed, plain_weights
from app.api.reading.views import VariableView
from app.api.web.parameters import Commas, InUnits, InZone, Leads, Level, OfRun, Point, Range, Thresholds, TimeSpan
from app.api.web.responses import stamp_leads, write_json

LAPSE_RATE_K_PER_KM = 6.5
"""How fast the air cools with height in the standard atmosphere."""
_QUICK_THRESHOLDS = 16
"""More thresholds than these take too long for the event loop."""
_CHANCE_DIGITS = 6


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
    """A point that has been located, with what its height does to the forecast."""

    cell: int
    location: dict[str, Any]
    corners: Corners | None
    correction: dict[str, float] | None = None
    kelvins: float = 0.0
    """How much warmer the air is at the height asked for than at the cell's."""

    def describe(self, steps: object) -> dict[str, Any]:
        return {"location": self.location, "height_correction": self.correction, "steps": steps}


def _cools_with_height(variable: Variable) -> bool:
    """The lapse rate holds for the air's temperature, at any height above the ground and of any statistic."""
    return variable.standard_name == "air_temperature"


def _clip(values: np.ndarray, variable: Variable, offset: np.ndarray | float = 0.0) -> np.ndarray:
    """Clips values so that, with `offset` added, they keep the variable's bounds. NaN stays NaN."""
    if variable.minimum is not None:
        values = np.maximum(values, variable.minimum - offset, dtype=values.dtype)
    if variable.maximum is not None:
        values = np.minimum(values, variable.maximum - offset, dtype=values.dtype)
    return values


class Forecaster:
    """Answers for one variable, run and choice of options, at any number of points."""

    def __init__(self, variable: VariableView, options: PointOptions) -> None:
        self.variable = variable
        self.options = options
        self.units = variable.choose_units(options.units)
        self.between = variable.to_own_range(options.between, self.units) if options.between else None
        self.run = variable.run(options.init, options.revision)
        self.leads = self.run.choose_leads(options.lead, options.time)
        if not self.leads:
            init_time = self.run.revision.init_time
            offered = ", ".join(format_time(valid_time(init_time, lead)) for lead in self.run.leads)
            raise InputError(f"No step is valid at that time. This run has: {offered}.")
        self.labels = [repr(level) for level in options.quantiles]

    @property
    def values_per_point(self) -> int:
        """About how many numbers an answer has for each point."""
        # A threshold comes back with its `cdf` and `exceedance`, and every step has a lead, time, mean and rounds.
        asked = len(self.options.quantiles) + 3 * len(self.options.thresholds)
        return len(self.leads) * (4 + asked + len(self.run.components) + len(self.run.experts))

    def locate(self, site: Site, *, interpolate: bool = False) -> Target:
        product = self.variable.product
        if interpolate:
            located = product.places.between_cells(site.place, site.lat, site.lon)
        else:
            located = product.places.locate(site.place, site.lat, site.lon)
        if site.elevation is None:
            return Target(*located)
        if not any(_cools_with_height(variable.settings) for variable in product.variables.values()):
            raise InputError("Only air temperature can be corrected for height. Leave out elevation.")
        cell_elevation = located.location["elevation_m"]
        if cell_elevation is None or math.isnan(cell_elevation):
            raise InputError("The height of this cell is not known, so it cannot be corrected. Leave out elevation.")
        kelvins = (cell_elevation - site.elevation) * LAPSE_RATE_K_PER_KM / 1000
        if not _cools_with_height(self.variable.settings):
            return Target(*located, None, kelvins)
        correction = {
            "elevation_m": site.elevation,
            "cell_elevation_m": cell_elevation,
            "lapse_rate_k_per_km": LAPSE_RATE_K_PER_KM,
            "offset": round(unit_table.convert(kelvins, "K", self.units, difference=True), 6),
        }
        return Target(*located, correction, kelvins)

    def offset(self, target: Target) -> float:
        """What is added for height, in the variable's unit."""
        if target.correction is None:
            return 0.0
        return unit_table.convert(target.kelvins, "K", self.variable.settings.units, difference=True)

    def forecast(self, targets: Sequence[Target]) -> list[dict[str, Any]]:
        """The location, height correction and steps of each target."""
        issued, offsets = self._at_height(targets)
        steps = self._steps(issued, offsets)
        if self.options.thresholds:
            self._add_thresholds(steps, issued.quantiles, offsets)
        if self.between:
            self._add_range(steps, issued.quantiles, offsets, *self.between)
        count = len(self.leads)
        return [target.describe(steps[index * count : (index + 1) * count]) for index, target in enumerate(targets)]

    def write_steps(self, target: Target, cache: Cache) -> bytes:
        """The steps as JSON. Those of a run that is in memory are cached, since callers come back to the same cells."""

        def write() -> bytes:
            return write_json(self.forecast([target])[0]["steps"])

        options = self.options
        is_one_off = target.corners or target.kelvins or options.thresholds
        if is_one_off or not self.run.is_preloaded:
            return write()
        key = self.run, target.cell, self.leads, self.units, options.quantiles, self.between, options.timezone
        return cache.get_quick(key, write)

    def tables(self, target: Target) -> np.ndarray:
        """The quantiles `(lead, level)` at the target's height, in the variable's unit."""
        issued, offsets = self._at_height([target])
        tables = issued.quantiles[:, 0]
        if offsets is None:
            return tables
        return _clip(tables + self.offset(target), self.variable.settings)

    def _at_height(self, targets: Sequence[Target]) -> tuple[IssuedCells, np.ndarray | None]:
        """What was issued at the targets, and the offset that has yet to be added to each one's tables.

        The offsets are None unless the variable is an air temperature, and a target has a height of its own.
        """
        issued = _read(self.run, targets, self.leads)
        if not any(target.kelvins for target in targets):
            return issued, None
        if not _cools_with_height(self.variable.settings):
            return issued._replace(quantiles=self._within_ties(issued.quantiles, targets)), None
        offsets = np.array([self.offset(target) for target in targets])
        return issued._replace(quantiles=_clip(issued.quantiles, self.variable.settings, offsets[:, None])), offsets

    def _within_ties(self, tables: np.ndarray, targets: Sequence[Target]) -> np.ndarray:
        """Keeps a variable on its side of an air temperature that has been moved towards it, level by level.

        A climb cools the air, and the dew point, which is `at_most` the temperature, then has to follow.
        """
        settings = self.variable.settings
        kelvins = np.array([[target.kelvins] for target in targets])
        ceiling = self._moved_temperature(settings.at_most, targets, kelvins)
        if ceiling is not None:
            tables = np.where((kelvins < 0) & (ceiling < tables), ceiling, tables)
        floor = self._moved_temperature(settings.at_least, targets, kelvins)
        if floor is not None:
            tables = np.where((kelvins > 0) & (floor > tables), floor, tables)
        return tables

    def _moved_temperature(self, name: str | None, targets: Sequence[Target], kelvins: np.ndarray) -> np.ndarray | None:
        """Another variable's tables at the targets' heights, in this one's unit and bounds, or NaN at a lead it lacks.

        It is None unless that variable is an air temperature, and has this revision of this run.
        """
        temperature = self.variable.product.variables.get(name or "")
        if temperature is None or not _cools_with_height(temperature.settings):
            return None
        try:
            run = temperature.run(self.run.revision.init_time, self.run.revision.number)
        except NotFoundError:
            return None
        moved = np.full((len(self.leads), len(targets), len(self.run.levels)), np.nan, np.float32)
        leads = tuple(lead for lead in self.leads if lead in run.expected)
        if leads:
            tables = _read(run, targets, leads).quantiles.astype(float)
            in_kelvin = unit_table.convert(tables, temperature.settings.units, "K") + kelvins
            moved[np.searchsorted(self.leads, leads)] = unit_table.convert(in_kelvin, "K", self.variable.settings.units)
        return _clip(moved, self.variable.settings)

    def _steps(self, issued: IssuedCells, offsets: np.ndarray | None) -> list[dict[str, Any]]:
        """The steps of the first point, then those of the second, and so on."""
        run = self.run
        tables = issued.quantiles.swapaxes(0, 1)
        summary = distribution.mean_and_quantiles(tables, run.levels, self.options.quantiles, run.circle)
        if offsets is None:
            summary = run.onto_bounds(summary)
        else:
            summary = _clip(summary + offsets[:, None, None], self.variable.settings)
        # The numbers stay float32, so that JSON gets only the digits that were stored. Each step takes its mean and
        # then its quantiles from this one iterator, which is much quicker than indexing the array.
        numbers = iter(self.variable.express(summary, self.units).flat)
        times = stamp_leads(run.revision.init_time, self.leads, self.options.timezone)
        by_point = zip(
            plain_weights(issued.weights).swapaxes(0, 1).tolist(),
            issued.member_count.swapaxes(0, 1).tolist(),
            issued.rounds_learned.swapaxes(0, 1).tolist(),
            strict=True,
        )
        steps = []
        for of_point in by_point:
            for lead, time, weights, member_counts, rounds in zip(self.leads, times, *of_point, strict=True):
                members, missing = _attendance(run.experts, tuple(member_counts), run.expected[lead])
                steps.append(
                    {
                        "lead_hours": lead,
                        "valid_time": time,
                        "mean": next(numbers),
                        "quantiles": dict(zip(self.labels, numbers, strict=False)),
                        "weights": mixed(run.components, weights),
                        "members": members,
                        "missing": missing,
                        "rounds_learned": int(rounds),
                        "trained": rounds > 0,
                    }
                )
        return steps

    def _add_thresholds(self, steps: list[dict[str, Any]], tables: np.ndarray, offsets: np.ndarray | None) -> None:
        thresholds = self.options.thresholds
        if len(thresholds) > _QUICK_THRESHOLDS:
            leave_event_loop()
        limits = [self.variable.to_own_units(threshold, self.units) for threshold in thresholds]
        cdf = np.column_stack([self._cdf(tables, offsets, limit) for limit in limits])
        exceedance = (1 - cdf).round(_CHANCE_DIGITS)
        for step, at_most, above in zip(steps, cdf.tolist(), exceedance.tolist(), strict=True):
            step |= {"thresholds": thresholds, "cdf": at_most, "exceedance": above}

    def _add_range(
        self, steps: list[dict[str, Any]], tables: np.ndarray, offsets: np.ndarray | None, start: float, end: float
    ) -> None:
        if self.run.circle:
            chances = distribution.chance_between(tables, self.run.levels, start, end, self.run.circle).T.ravel()
        else:
            # This takes the difference of rounded values, so that it agrees with `cdf` to the last digit.
            chances = self._cdf(tables, offsets, end) - self._cdf(tables, offsets, start)
        for step, chance in zip(steps, chances.round(_CHANCE_DIGITS).tolist(), strict=True):
            step["probability_between"] = chance

    def _cdf(self, tables: np.ndarray, offsets: np.ndarray | None, limit: float) -> np.ndarray:
        """P(X ≤ limit), in the order of the steps. The limit is moved to the cell's height, and the tables stay."""
        at_cell = limit if offsets is None else limit - offsets
        return distribution.cdf(tables, self.run.levels, at_cell, self.run.circle).T.ravel().round(_CHANCE_DIGITS)


def _read(run: IssuedRun, targets: Sequence[Target], leads: tuple[int, ...]) -> IssuedCells:
    """What was issued at the nearest cells, with interpolated quantiles where the targets have corners."""
    nearest = run.at([target.cell for target in targets], leads)
    corners = [target.corners for target in targets if target.corners]
    if not corners:
        return nearest
    cells = [cell for of_point in corners for cell in of_point.cells]
    shares = np.array([of_point.shares for of_point in corners])
    at_corners = run.at(cells, leads).quantiles.reshape(len(leads), *shares.shape, len(run.levels))
    return nearest._replace(quantiles=interpolate(nearest.quantiles, at_corners, shares, run.circle))


@lru_cache(1024)
def _attendance(
    experts: tuple[str, ...], counts: tuple[int, ...], expected: tuple[str, ...]
) -> tuple[dict[str, int], tuple[str, ...]]:
    """The size of each ensemble that took part, and the experts that were missed. Most cells have the same."""
    members = {name: count for name, count in zip(experts, counts, strict=True) if count}
    return members, tuple(name for name in expected if name not in members)
