"""The scenarios of one run at one point. Values are in base units: K, m/s, %, mm and Pa."""

from collections.abc import Mapping
from datetime import tzinfo
from functools import cached_property
from typing import Annotated, Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from adaweather.errors import NotFoundError
from adaweather.sky import zone_at
from adaweather.times import from_hours, to_hours
from adaweather.units import from_base, to_base
from app.api.reading.runs import IssuedRun, all_leads
from app.api.reading.views import ProductView, VariableView
from app.api.v1.answers import about_product
from app.api.v1.points import Forecaster, PointOptions, Site, Target
from app.api.v1.sources import read_observations
from app.api.web.parameters import AsTable, OfProduct, Time, Zone
from app.api.web.responses import stamp
from models.scenarios.dependence import of_revision
from models.scenarios.drawing import COUNT, arrange, draw_ranks, spread_evenly
from models.scenarios.physics import Consistent
from models.scenarios.windows import Steps

_LONGEST_DAY = 25


class OutlookQuery(OfProduct, Site, AsTable):
    init: Time | None = None
    """The init time of the run. By default the newest."""
    revision: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """By default the run's newest. A revision never changes."""
    timezone: Zone | None = Field(None, examples=["Asia/Kolkata"])
    """The zone, or the offset, of days and times. By default the product's, or else the place's own."""
    interpolate: bool = False
    """On a grid, interpolate the distributions between the four cells around the point."""


class Course(NamedTuple):
    """One variable's scenarios, in which observations stand for the steps that have one."""

    steps: Steps
    scenarios: np.ndarray
    observed: np.ndarray
    """NaN where there is none."""

    def count_steps(self, rows: np.ndarray) -> dict[str, int]:
        return {"steps": len(rows), "observed_steps": int(np.isfinite(self.observed[rows]).sum())}


class Outlook:
    def __init__(self, product: ProductView, query: OutlookQuery, count: int = COUNT) -> None:
        if (query.place, query.lat, query.lon) == (None, None, None) and len(product.places.all) == 1:
            query = query.model_copy(update={"place": product.places.all[0].id})
        self.product, self.query, self.count = product, query, count
        self.runs = product.runs(query.init, query.revision)
        self.revision = max((run.revision for run in self.runs.values()), key=lambda each: each.number)
        newest = product.latest or self.revision
        self.as_issued = query.revision is not None or (query.init or newest.init_time) < newest.init_time
        """An earlier run, or a named revision, is answered as it was at its issue."""
        self.leads = all_leads(self.runs.values())
        self.hours = to_hours(self.revision.init_time) + np.array(self.leads)
        self.location = self._locate(next(iter(self.runs)))[1].location
        place = None if query.place is None else product.places.find(query.place)
        self.position = (place.latitude, place.longitude) if place else (query.lat or 0.0, query.lon or 0.0)
        self._scenarios: dict[str, np.ndarray] = {}

    @cached_property
    def zone(self) -> tzinfo:
        own = self.product.description.timezone
        return self.query.timezone or (ZoneInfo(own) if own else zone_at(*self.position))

    def variable(self, name: str | None) -> VariableView:
        """One that the run has."""
        variable = self.product.variable(name)
        if variable.name not in self.runs:
            run = stamp(self.revision.init_time)
            raise NotFoundError(f"The run of {run} has no {variable.name}. It has: {', '.join(self.runs)}.")
        return variable

    def frame(self) -> dict[str, Any]:
        return about_product(self.product) | {
            "method": self.revision.method,
            "init_time": stamp(self.revision.init_time, self.zone),
            "issued_at": stamp(self.revision.issued_at, self.zone),
            "revision": self.revision.number,
            "timezone": str(self.zone).removeprefix("UTC") or "UTC",
            "location": self.location,
        }

    def scenarios(self, name: str) -> np.ndarray:
        """`(lead, scenario)`, NaN where there is no forecast."""
        if name not in self.runs:
            return np.full((len(self.leads), self.count), np.nan)
        return Consistent(self.runs, self._draw, self._scenarios)[name]

    def course(self, name: str, *, observed: bool) -> Course:
        settings, init = self.product.variables[name].settings, to_hours(self.revision.init_time)
        planned = init + np.union1d(self.leads, self.product.description.leads)
        step = planned[1] - planned[0] if len(planned) > 1 else 24
        hours = np.concatenate([np.arange(planned[0] - step, planned[0] - _LONGEST_DAY - 1, -step)[::-1], planned])
        scenarios = np.full((len(hours), self.count), np.nan, np.float32)
        scenarios[hours.searchsorted(self.hours)] = self.scenarios(name)
        truth = self._observations(name, hours) if observed else np.full(len(hours), np.nan)
        in_run, seen = ~np.isnan(scenarios[:, 0]), ~np.isnan(truth)
        scenarios[seen] = truth[seen, None]
        period = settings.period_hours(step)
        return Course(Steps(hours, in_run, in_run | seen, period, settings.statistic == "sum"), scenarios, truth)

    def express(self, name: str, values: np.ndarray, units: str) -> np.ndarray:
        variable = self.product.variables[name]
        return variable.express(from_base(values.astype(float), variable.settings.units), units)

    def _draw(self, name: str) -> np.ndarray:
        (forecaster, target), run = self._locate(name), self.runs[name]
        tables = np.full((len(self.leads), len(run.levels)), np.nan, np.float32)
        tables[np.searchsorted(self.leads, run.leads)] = to_base(forecaster.tables(target), forecaster.units)
        return arrange(spread_evenly(tables, run.levels, self.count), self._ranks[name])

    @cached_property
    def _ranks(self) -> dict[str, np.ndarray]:
        """They are the same in every cell."""
        key = (
            "ranks",
            self.revision.init_time,
            self.count,
            *((name, run.revision.number) for name, run in self.runs.items()),
        )
        return self.product.remember(key, lambda: _draw_ranks(self.runs, to_hours(self.revision.init_time), self.count))

    def _observations(self, name: str, hours: np.ndarray) -> np.ndarray:
        forecaster, target = self._locate(name)
        since, until = from_hours(hours[0]), from_hours(hours[-1])
        if self.as_issued:
            until = min(until, self.revision.as_of - forecaster.variable.settings.delay)
        found = read_observations(forecaster.variable, target.cell, since, until)
        values = np.array([found.get(hour, np.nan) for hour in hours.tolist()])
        return to_base(values + forecaster.offset(target), forecaster.units)

    def _locate(self, name: str) -> tuple[Forecaster, Target]:
        revision = self.runs[name].revision
        options = PointOptions.model_construct(init=revision.init_time, revision=revision.number)
        forecaster = Forecaster(self.product.variables[name], options)
        return forecaster, forecaster.locate(self.query, interpolate=self.query.interpolate)


def _draw_ranks(runs: Mapping[str, IssuedRun], init_hour: int, count: int) -> dict[str, np.ndarray]:
    dependence = {name: of_revision(name, run.revision.dependence) for name, run in runs.items()}
    return draw_ranks(dependence, init_hour, all_leads(runs.values()), count)
