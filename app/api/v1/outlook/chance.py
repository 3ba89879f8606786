"""/v1/chance: the chance of an event over several steps."""

from dataclasses import replace
from datetime import date, datetime, tzinfo
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from adaweather.errors import InputError, NotFoundError
from adaweather.times import from_hours
from adaweather.units import to_base
from app.api.reading.views import ProductView
from app.api.v1.outlook.answers import Chance
from app.api.v1.outlook.point import Outlook, OutlookQuery, csv_label
from app.api.web.parameters import InUnits, OfVariable, Threshold, local_time
from app.api.web.responses import CSV, JSON, as_csv, stamp
from app.api.web.routing import Call, Routes
from models.scenarios import windows

routes = Routes("Forecasts")

Ends = tuple[date | datetime | None, ...]
"""The start and the end of a span. None is an open end."""


def _parse_ends(value: Any) -> Ends:
    """Reads `START/END`, or one date or time that is both."""
    text = str(value)
    ends = text.split("/", 1) if "/" in text else (value, value)
    return tuple(None if end in ("", "..") else local_time(end) for end in ends)


class ChanceQuery(OutlookQuery, OfVariable, InUnits):
    below: Threshold | None = Field(None, examples=[0])
    """Give either this or `above`. The value itself does not count."""
    above: Threshold | None = None
    of: windows.Event = "any"
    """Whether any step, all steps or their sum must be beyond the value."""
    time: Annotated[Ends, PlainValidator(_parse_ends, json_schema_input_type=str)] | None = None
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
    frame, answer = _answer(call.snapshot.product(query.product), query)
    if query.format == "csv":
        return as_csv([csv_label(frame) | answer])
    return frame | answer


def answer_chance(product: ProductView, query: ChanceQuery) -> dict[str, Any]:
    """The route's JSON document, for callers in this process."""
    frame, answer = _answer(product, query)
    return frame | answer


def _answer(product: ProductView, query: ChanceQuery) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields that say where the answer comes from, and then the answer's own."""
    outlook = Outlook(product, query)
    variable = outlook.variable(query.variable)
    units = variable.choose_units(query.units)
    if variable.circle:
        raise InputError("A direction is neither below nor above another. Ask /v1/cdf with between=315,45.")
    if query.of == "sum" and variable.settings.statistic != "sum":
        raise InputError(f"Only totals such as precipitation add up, not {variable.name}. Set of to any or all.")

    course = outlook.course(variable.name, observed=query.observed)
    # Totals that overlap are thinned only for a sum. Any other event concerns each of them.
    steps = replace(course.steps, adds_up=query.of == "sum")
    rows, complete = _window(steps, query.time or (None, None), outlook.zone)
    thresholds = {"below": query.below, "above": query.above}
    in_base = {side: to_base(value, units) for side, value in thresholds.items() if value is not None}
    answer = {
        "of": query.of,
        **thresholds,
        "first_step": _stamp_hour(steps.hours[rows[0]], outlook.zone),
        "last_step": _stamp_hour(steps.hours[rows[-1]], outlook.zone),
        "complete": complete,
        **course.count_steps(rows),
        "probability": windows.chance(course.scenarios[rows], query.of, **in_base),
    }
    return outlook.frame() | {"variable": variable.name, "units": units}, answer


def _window(steps: windows.Steps, ends: Ends, zone: tzinfo) -> windows.Window:
    """The steps of the span that was asked for. A span without any is refused."""
    offered = steps.hours[steps.in_run]
    if not len(offered):
        raise NotFoundError("This run has no forecast here, since no expert covers the cell. Try another point.")
    start, end = ends
    first = offered[0] if start is None else _hours_of(start, steps, zone)[0]
    last = offered[-1] if end is None else _hours_of(end, steps, zone)[1]
    if start and end and first > last:
        raise InputError("time: The span ends before it starts. Write it as START/END.")
    # A period that ends just at the start lies before the span, unless the span is that one time.
    if steps.period and isinstance(start, datetime) and first < last:
        first += windows.INSTANT
    window = steps.within(first, last)
    if not len(window.rows):
        since, until = _stamp_hour(offered[0], zone), _stamp_hour(offered[-1], zone)
        raise InputError(f"No step is valid at that time. This run has steps from {since} to {until}.")
    return window


def _hours_of(time: date | datetime, steps: windows.Steps, zone: tzinfo) -> tuple[float, float]:
    """The first and the last hour that a date or a time stands for."""
    if not isinstance(time, datetime):
        return steps.span_of(time, zone)
    hour = time.replace(tzinfo=time.tzinfo or zone).timestamp() / 3600
    return hour, hour


def _stamp_hour(hour: int, zone: tzinfo) -> str | None:
    return stamp(from_hours(hour), zone)
