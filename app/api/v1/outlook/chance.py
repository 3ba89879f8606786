"""The chance of an event over several steps."""

from dataclasses import replace
from datetime import date, datetime, tzinfo
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from adaweather.errors import InputError, NotFoundError
from adaweather.times import from_hours
from adaweather.units import to_base
from app.api.reading.views import ProductView
from app.api.v1.outlook.answers import Chance
from app.api.v1.outlook.days import label
from app.api.v1.outlook.point import Outlook, OutlookQuery
from app.api.web.parameters import InUnits, OfVariable, Threshold, local_time
from app.api.web.responses import CSV, JSON, as_csv, stamp
from app.api.web.routing import Call, Routes
from models.scenarios import windows

routes = Routes("Forecasts")

Ends = tuple[date | datetime | None, ...]


def _ends(text: Any) -> Ends:
    ends = str(text).split("/", 1) if "/" in str(text) else (text, text)
    return tuple(None if each in ("", "..") else local_time(each) for each in ends)


class ChanceQuery(OutlookQuery, OfVariable, InUnits):
    below: Threshold | None = Field(None, examples=[0])
    """Give either this or `above`. The value itself does not count."""
    above: Threshold | None = None
    of: windows.Event = "any"
    """Whether any step, all steps or their sum must be beyond the value."""
    time: Annotated[Ends, PlainValidator(_ends, json_schema_input_type=str)] | None = None
    """`START/END`, where `..` is an open end, or one date. Dates, and times without an offset, are in `timezone`.
    By default the whole run."""
    observed: bool = False
    """Let observations stand for the steps that have one, as in /v1/days."""

    @model_validator(mode="after")
    def _check_threshold(self) -> Self:
        if (self.below is None) == (self.above is None):
            raise ValueError("Give either below or above, such as below=0&units=degC.")
        return self


@routes.get("/v1/chance", Chance, media_types=(JSON, CSV))
def chance(query: ChanceQuery, call: Call) -> Any:
    """The chance that any step, all steps or their sum is below or above a value.

    The span holds the instants from its start to its end, and the periods that end after its start and by its end.
    """
    document, answer = _answer(call.snapshot.product(query.product), query)
    return as_csv([label(document) | answer]) if query.format == "csv" else document | answer


def answer_chance(product: ProductView, query: ChanceQuery) -> dict[str, Any]:
    document, answer = _answer(product, query)
    return document | answer


def _answer(product: ProductView, query: ChanceQuery) -> tuple[dict[str, Any], dict[str, Any]]:
    outlook = Outlook(product, query)
    variable, zone = outlook.variable(query.variable), outlook.zone
    units = variable.choose_units(query.units)
    if variable.circle:
        raise InputError("A direction is neither below nor above another. Ask /v1/cdf with between=315,45.")
    if query.of == "sum" and variable.settings.statistic != "sum":
        raise InputError(f"Only totals such as precipitation add up, not {variable.name}. Set of to any or all.")
    course = outlook.course(variable.name, observed=query.observed)
    steps = course.steps if query.of == "sum" else replace(course.steps, adds_up=False)
    rows, complete = _window(steps, query.time or (None, None), zone)
    limits = {"below": query.below, "above": query.above}
    in_base = {name: to_base(each, units) for name, each in limits.items() if each is not None}
    first, last = (stamp(from_hours(hour), zone) for hour in steps.hours[rows[[0, -1]]])
    answer = {"of": query.of, **limits, "first_step": first, "last_step": last, "complete": complete}
    answer |= course.count_steps(rows) | {"probability": windows.chance(course.scenarios[rows], query.of, **in_base)}
    document = outlook.frame() | {"variable": variable.name, "units": units}
    return document, answer


def _window(steps: windows.Steps, ends: Ends, zone: tzinfo) -> windows.Window:
    offered = steps.hours[steps.in_run]
    if not len(offered):
        raise NotFoundError("This run has no forecast here, since no expert covers the cell. Try another point.")
    start, end = ends
    first = offered[0] if start is None else _span(start, zone, steps.period)[0]
    last = offered[-1] if end is None else _span(end, zone, steps.period)[1]
    if start and end and first > last:
        raise InputError("time: The span ends before it starts. Write it as START/END.")
    is_open = steps.period and isinstance(start, datetime) and first < last
    window = steps.within(first + windows.INSTANT if is_open else first, last)
    if not len(window.rows):
        since, until = (stamp(from_hours(hour), zone) for hour in offered[[0, -1]])
        raise InputError(f"No step is valid at that time. This run has steps from {since} to {until}.")
    return window


def _span(time: date | datetime, zone: tzinfo, period: float) -> tuple[float, float]:
    if not isinstance(time, datetime):
        return windows.day_span(time, zone, period)
    hour = time.replace(tzinfo=time.tzinfo or zone).timestamp() / 3600
    return hour, hour
