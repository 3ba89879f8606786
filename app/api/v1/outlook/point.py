"""The scenarios of one run at one point. Their values are in base units, such as K, m/s, %, mm and Pa."""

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
from adaweather.units import from_base
from adaweather.variable import CORE_VARIABLES, Variable
from app.api.reading.distribution import mean_direction, turns_towards
from app.api.reading.runs import all_leads, newest_revision
from app.api.reading.views import ProductView, VariableView
from app.api.v1.answers import about_product
from app.api.v1.outlook.bounds import base_bounds_of, into_base, out_of_base
from app.api.v1.points import Forecaster, PointOptions, Site, Target
from app.api.v1.sources import read_observations
from app.api.web.parameters import AsTable, OfProduct, Time, Zone
from app.api.web.responses import stamp
from models.scenarios.dependence import of_revision
from models.scenarios.drawing import COUNT, arrange, draw_ranks, spread_evenly
from models.scenarios.physics import Consistent
from models.scenarios.windows import DAY, Steps

_LONGEST_DAY_HOURS = 25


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
    """One variable's scenarios `(step, scenario)`, in which observations stand for the steps that have one."""

    steps: Steps
    scenarios: np.ndarray
    observed: np.ndarray
    """The observation of each step, or NaN."""
    circle: float | None

    def count_steps(self, rows: np.ndarray) -> dict[str, int]:
        return {"steps": len(rows), "observed_steps": int(np.isfinite(self.observed[rows]).sum())}

    def statistics(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The statistics of each scenario over some rows. Directions have only a mean."""
        if not self.circle:
            return self.steps.statistics(self.scenarios, rows)
        means = mean_direction(self.scenarios[rows].T, self.steps.weights(rows), self.circle)
        # The means are brought within half a turn of their own mean, so that their quantiles do not break at north.
        centre = mean_direction(means, np.ones(1), self.circle)
        return {"mean": means + turns_towards(means, centre, self.circle)}


class Outlook:
    """The run and the point that a query names. Scenarios are drawn only for the variables that are asked for."""

    def __init__(self, product: ProductView, query: OutlookQuery, count: int = COUNT) -> None:
        self.product = product
        self.query = _with_the_only_place(query, product)
        self.count = count
        self.runs = product.runs(query.init, query.revision)
        self.declarations = {name: product.variables[name].settings for name in self.runs}
        """The declaration of each variable that the run has."""
        self.revision = newest_revision(self.runs.values())
        self.leads = all_leads(self.runs.values())
        self.hours = to_hours(self.revision.init_time) + np.array(self.leads)
        _, target = self._locate(next(iter(self.runs)))
        self.location = target.location
        self._scenarios: dict[str, np.ndarray] = {}

    @cached_property
    def as_issued(self) -> bool:
        """An earlier run, or a named revision, is answered as it was at its issue."""
        newest = self.product.latest or self.revision
        is_earlier = self.query.init is not None and self.query.init < newest.init_time
        return is_earlier or self.query.revision is not None

    @cached_property
    def position(self) -> tuple[float, float]:
        """The latitude and longitude that were asked for, which are not those of the cell."""
        if self.query.place is None:
            return self.query.lat or 0.0, self.query.lon or 0.0
        place = self.product.places.find(self.query.place)
        return place.latitude, place.longitude

    @cached_property
    def zone(self) -> tzinfo:
        if self.query.timezone:
            return self.query.timezone
        product_zone = self.product.description.timezone
        return ZoneInfo(product_zone) if product_zone else zone_at(*self.position)

    def variable(self, name: str | None) -> VariableView:
        """Finds a variable, and refuses one that the run lacks."""
        variable = self.product.variable(name)
        if variable.name in self.runs:
            return variable
        if variable.latest is None:
            raise variable.never_forecast()
        offered = ", ".join(self.runs)
        raise NotFoundError(f"The run of {stamp(self.revision.init_time)} has no {variable.name}. It has: {offered}.")

    def frame(self) -> dict[str, Any]:
        """The fields with which each answer begins."""
        return about_product(self.product) | {
            "method": self.revision.method,
            "init_time": stamp(self.revision.init_time, self.zone),
            "issued_at": stamp(self.revision.issued_at, self.zone),
            "revision": self.revision.number,
            "timezone": str(self.zone).removeprefix("UTC") or "UTC",
            "location": self.location,
        }

    def scenarios(self, name: str) -> np.ndarray:
        """The scenarios `(lead, scenario)`, which are NaN where there is no forecast."""
        if name not in self.runs:
            return np.full((len(self.leads), self.count), np.nan)
        scenarios = Consistent(self.declarations, self._draw, self._scenarios)[name]
        # A value that was cut off at another variable may have left its own bounds, which count for more.
        return scenarios.clip(*base_bounds_of(self.declarations[name]))

    def course(self, name: str, *, observed: bool) -> Course:
        """The scenarios of a variable that the run has, from a day before the first lead."""
        variable = self.declarations[name]
        hours, period = self._times_of(variable)
        scenarios = np.full((len(hours), self.count), np.nan, np.float32)
        scenarios[np.isin(hours, self.hours)] = self.scenarios(name)[np.isin(self.hours, hours)]
        in_run = ~np.isnan(scenarios[:, 0])
        truth = self._observations(name, hours) if observed else np.full(len(hours), np.nan)
        is_observed = ~np.isnan(truth)
        scenarios[is_observed] = truth[is_observed, None]
        steps = Steps(
            hours,
            in_run,
            known=in_run | is_observed,
            period=period,
            adds_up=variable.statistic == "sum",
            by_nearest_day=_goes_by_nearest_day(variable),
        )
        return Course(steps, scenarios, truth, variable.circle)

    def express(self, name: str, values: np.ndarray, units: str, *, is_sum: bool = False) -> np.ndarray:
        """Turns values from the base unit into what is served. A sum of several steps is free of a step's bounds."""
        variable = self.product.variables[name]
        if is_sum:
            return variable.express(from_base(values.astype(float), variable.settings.units), units)
        return variable.express(out_of_base(values, variable.settings), units)

    def _times_of(self, variable: Variable) -> tuple[np.ndarray, float]:
        """The hours at which a variable should have values, and the hours that each value spans.

        They include the product's leads that the run lacks, so that a day can tell that it is incomplete. They also go
        back before the run, as far as its first day can.
        """
        leads = np.union1d(self.leads, self.product.description.leads)
        period = variable.period_hours(_first_step(leads))
        if period > _first_step(leads) and variable.name not in CORE_VARIABLES:
            # Beside hourly variables, a daily high or total may have a value only once a day, and lacks nothing for
            # that. The core variables keep the product's steps, since the felt temperature combines them step by step.
            leads = np.array(self.runs[variable.name].leads)
        step = _first_step(leads)
        earlier = leads[0] - step * np.arange(_LONGEST_DAY_HOURS // step, 0, -1)
        return to_hours(self.revision.init_time) + np.concatenate([earlier, leads]), period

    def _draw(self, name: str) -> np.ndarray:
        run = self.runs[name]
        forecaster, target = self._locate(name)
        tables = np.full((len(self.leads), len(run.levels)), np.nan, np.float32)
        tables[np.searchsorted(self.leads, run.leads)] = into_base(forecaster.tables(target), self.declarations[name])
        return arrange(spread_evenly(tables, run.levels, self.count), self._ranks[name])

    @cached_property
    def _ranks(self) -> dict[str, np.ndarray]:
        """The ranks are the same in every cell, so the product keeps them for other requests."""
        revisions = [(name, run.revision.number) for name, run in self.runs.items()]
        return self.product.remember(("ranks", self.revision.init_time, self.count, *revisions), self._draw_ranks)

    def _draw_ranks(self) -> dict[str, np.ndarray]:
        dependence = {
            name: of_revision(name, self.declarations, run.revision.dependence) for name, run in self.runs.items()
        }
        return draw_ranks(dependence, to_hours(self.revision.init_time), self.leads, self.count)

    def _observations(self, name: str, hours: np.ndarray) -> np.ndarray:
        variable = self.declarations[name]
        forecaster, target = self._locate(name)
        until = from_hours(hours[-1])
        if self.as_issued:
            until = min(until, self.revision.as_of - variable.delay)
        by_hour = read_observations(forecaster.variable, target.cell, from_hours(hours[0]), until)
        values = np.array([by_hour.get(hour, np.nan) for hour in hours.tolist()])
        return into_base(values + forecaster.offset(target), variable)

    def _locate(self, name: str) -> tuple[Forecaster, Target]:
        revision = self.runs[name].revision
        options = PointOptions.model_construct(init=revision.init_time, revision=revision.number)
        forecaster = Forecaster(self.product.variables[name], options)
        return forecaster, forecaster.locate(self.query, interpolate=self.query.interpolate)


def fits_in_days(variable: Variable) -> bool:
    """A value that spans more than a day belongs to no one day."""
    return variable.period is None or variable.period <= DAY


def csv_label(document: Mapping[str, Any]) -> dict[str, Any]:
    """The columns with which each row of a table begins, which say where it comes from."""
    names = "product", "simulated", "init_time", "revision", "timezone", "variable", "units"
    origin = {name: document[name] for name in names if name in document}
    place = {name: document["location"][name] for name in ("name", "latitude", "longitude")}
    return origin | place


def _goes_by_nearest_day(variable: Variable) -> bool:
    """A low or a high belongs to the day that its period fits best. Programs rely on the days of core variables."""
    return variable.statistic in ("minimum", "maximum") and variable.name not in CORE_VARIABLES


def _first_step(leads: np.ndarray) -> int:
    """The hours between the first two leads. A lone lead is taken to come once a day."""
    return int(leads[1] - leads[0]) if len(leads) > 1 else 24


def _with_the_only_place(query: OutlookQuery, product: ProductView) -> OutlookQuery:
    """A product of one place need not be told which."""
    if query.names_a_point or len(product.places.all) != 1:
        return query
    return query.model_copy(update={"place": product.places.all[0].id})
