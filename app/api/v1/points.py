"""Reads a run at points, in the caller's units, height and time zone."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from adaweather import units as unit_table
from adaweather.errors import InputError
from adaweather.times import format_time
from app.api import distribution
from app.api.caching import leave_event_loop
from app.api.edition import Edition
from app.api.issued import Block, mixed
from app.api.parameters import Commas, InUnits, InZone, Leads, Level, OfRun, Point, Range, Thresholds, TimeSpan
from app.api.responses import stamp

LAPSE_RATE_K_PER_KM = 6.5
"""That of the standard atmosphere."""
_QUICK_THRESHOLDS = 16


class Site(Point):
    elevation: Annotated[float, Field(ge=-500, le=9000)] | None = None
    """Metres. Moves a temperature from the cell's height to this one, at 6.5 K a kilometre."""


class Options(OfRun, InUnits, InZone):
    quantiles: Annotated[tuple[Level, ...], Field(min_length=1, max_length=1000), Commas] = (0.1, 0.5, 0.9)
    """The levels, from 0.001 to 0.999."""
    thresholds: Thresholds = ()
    """Gives each step `cdf` and `exceedance` at these values."""
    between: Range | None = None
    """A low and a high value. Gives each step `probability_between`."""
    lead: Leads | None = None
    """Only these leads, in hours."""
    time: TimeSpan | None = None
    """Only the steps valid at this time, on this date, or within `START/END`, where `..` is an open end."""


class Target(NamedTuple):
    cell: int
    location: dict[str, Any]
    correction: dict[str, float] | None = None
    offset: float = 0.0
    """For height, in the product's unit."""


class Forecaster:
    def __init__(self, edition: Edition, options: Options) -> None:
        self.edition, self.options = edition, options
        self.units = edition.choose_units(options.units)
        self.run = edition.run(options.init, options.revision)
        self.positions = self.run.choose_steps(options.lead, options.time)
        if not self.positions:
            offered = ", ".join(map(format_time, self.run.valid_times))
            raise InputError(f"No step is valid at that time. This run has: {offered}.")
        self.steps = [self.run.steps[position] for position in self.positions]
        self.labels = [repr(level) for level in options.quantiles]

    @property
    def values_per_point(self) -> int:
        asked = len(self.options.quantiles) + 3 * len(self.options.thresholds)
        return len(self.steps) * (4 + asked + len(self.run.components) + len(self.run.experts))

    def aim(self, site: Site) -> Target:
        cell, location = self.edition.places.locate(site)
        if site.elevation is None:
            return Target(cell, location)
        variable, height = self.edition.description.variable, location["elevation_m"]
        if variable.standard_name != "air_temperature":
            raise InputError("Only air temperature can be corrected for height. Leave out elevation.")
        if height is None or math.isnan(height):
            raise InputError("The height of this cell is not known, so it cannot be corrected. Leave out elevation.")
        kelvins = (height - site.elevation) * LAPSE_RATE_K_PER_KM / 1000
        correction = {
            "elevation_m": site.elevation,
            "cell_elevation_m": height,
            "lapse_rate_k_per_km": LAPSE_RATE_K_PER_KM,
            "offset": round(unit_table.convert(kelvins, "K", self.units, difference=True), 6),
        }
        return Target(cell, location, correction, unit_table.convert(kelvins, "K", variable.units, difference=True))

    def express(self, values: np.ndarray) -> np.ndarray:
        """In the caller's unit, with the precision that is stored."""
        return self.edition.convert(values, self.units).astype(np.float32)

    def forecast(self, targets: Sequence[Target]) -> list[dict[str, Any]]:
        """The location, height correction and steps of each."""
        block = self.run.at([target.cell for target in targets])
        if len(self.steps) < len(self.run.steps):
            block = Block(*(array[:, self.positions] for array in block))
        offsets = np.array([[each.offset] for each in targets]) if any(each.offset for each in targets) else None
        steps = self._steps(block, offsets)
        if self.options.thresholds or self.options.between:
            self._add_probabilities(steps, block.quantiles, 0.0 if offsets is None else offsets)
        count = len(self.steps)
        return [
            {"location": target.location, "height_correction": target.correction, "steps": steps[at : at + count]}
            for at, target in zip(range(0, len(steps), count), targets, strict=True)
        ]

    def _steps(self, block: Block, offsets: np.ndarray | None) -> list[dict[str, Any]]:
        """Those of the first point, then of the second, and so on."""
        run, zone, labels = self.run, self.options.timezone, self.labels
        summary = distribution.mean_and_quantiles(block.quantiles, run.levels, self.options.quantiles)
        numbers = iter(self.express(summary if offsets is None else summary + offsets[..., None]).flat)
        times = [stamp(run.valid_times[at], zone) for at in self.positions]
        arrays = block.weights.tolist(), block.member_count.tolist(), block.rounds_learned.tolist()
        found = []
        for point in zip(*arrays, strict=True):
            for step, time, weights, counts, rounds in zip(self.steps, times, *point, strict=True):
                members, missing = _attendance(run.experts, tuple(counts), step.expected)
                found.append(
                    {
                        "lead_hours": step.lead_hours,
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
        thresholds, between = self.options.thresholds, self.options.between
        if len(thresholds) > _QUICK_THRESHOLDS:
            leave_event_loop()

        def cdf(threshold: float) -> np.ndarray:
            own = self.edition.to_own_units(threshold, self.units) - offsets
            return distribution.cdf(table, self.run.levels, own).ravel().round(6)

        if thresholds:
            below = np.column_stack([cdf(threshold) for threshold in thresholds])
            for step, low, high in zip(steps, below.tolist(), (1 - below).round(6).tolist(), strict=True):
                step |= {"thresholds": thresholds, "cdf": low, "exceedance": high}
        if between:
            for step, chance in zip(steps, (cdf(between[1]) - cdf(between[0])).round(6).tolist(), strict=True):
                step["probability_between"] = chance


@lru_cache(1024)
def _attendance(
    experts: tuple[str, ...], counts: tuple[int, ...], expected: tuple[str, ...]
) -> tuple[dict[str, int], tuple[str, ...]]:
    """The size of each ensemble that took part, and the experts that were missed. Most cells have the same."""
    members = {name: count for name, count in zip(experts, counts, strict=True) if count}
    return members, tuple(name for name in expected if name not in members)
