"""The lowest, highest, mean and total of local days."""

from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from adaweather.errors import InputError
from adaweather.times import format_duration
from app.api.reading.distribution import mean_direction, turns_towards
from app.api.reading.views import VariableView
from app.api.v1.outlook.answers import Days
from app.api.v1.outlook.point import Course, Outlook, OutlookQuery
from app.api.web.parameters import Commas, InUnits, Level, OfVariable
from app.api.web.responses import CSV, JSON, as_csv
from app.api.web.routing import Call, Routes
from models.scenarios.windows import DAY

routes = Routes("Forecasts")


class DaysQuery(OutlookQuery, OfVariable, InUnits):
    quantiles: Annotated[tuple[Level, ...], Field(min_length=1, max_length=1000), Commas] = (0.1, 0.5, 0.9)
    """The levels, from 0.001 to 0.999."""
    observed: bool = True
    """Use what has been observed so far. For an earlier run or a `revision`, that is by the time of its issue."""


@routes.get("/v1/days", Days, media_types=(JSON, CSV))
def days(query: DaysQuery, call: Call) -> Any:
    """The minimum, maximum and mean of each local day, or its sum.

    A day holds the instants from 00:00 up to 24:00, and the periods that end after 00:00 and by 24:00.
    """
    outlook = Outlook(call.snapshot.product(query.product), query)
    variable = outlook.variable(query.variable)
    units = variable.choose_units(query.units)
    if not fits_in_days(variable):
        period = format_duration(variable.settings.period or DAY)
        raise InputError(f"Each value of {variable.name} spans {period}, so it has no days. Ask /v1/forecast.")
    course, labels = outlook.course(variable.name, observed=query.observed), [repr(each) for each in query.quantiles]
    found: list[dict[str, Any]] = []
    for day, (rows, complete) in course.steps.days(outlook.zone).items():
        found.append({"date": date.isoformat(day), "complete": complete} | course.count_steps(rows))
        for name, values in day_statistics(course, rows, variable.circle).items():
            quantiles = outlook.express(variable.name, np.quantile(values, query.quantiles, method="hazen"), units)
            found[-1][name] = {"quantiles": dict(zip(labels, quantiles, strict=True))}
    document = outlook.frame() | {"variable": variable.name, "units": units}
    if query.format == "csv":
        return as_csv((label(document) | each for each in found), [*label(document), "date"])
    return document | {"days": found}


def fits_in_days(variable: VariableView) -> bool:
    return (variable.settings.period or DAY) <= DAY


def day_statistics(course: Course, rows: np.ndarray, circle: float | None) -> dict[str, np.ndarray]:
    """Of each scenario. Directions have only a mean, which is given within half a turn of all scenarios' own."""
    if not circle:
        return course.steps.statistics(course.scenarios, rows)
    means = mean_direction(course.scenarios[rows].T, course.steps.weights(rows), circle)
    return {"mean": means + turns_towards(means, mean_direction(means, np.ones(1), circle), circle)}


def label(document: dict[str, Any]) -> dict[str, Any]:
    """What each row of a table says of its origin."""
    names = "product", "simulated", "init_time", "revision", "timezone", "variable", "units"
    place = {name: document["location"][name] for name in ("name", "latitude", "longitude")}
    return {name: document[name] for name in names if name in document} | place
