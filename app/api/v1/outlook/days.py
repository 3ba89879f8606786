"""/v1/days: the lowest, highest, mean and total of local days."""

from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from adaweather.errors import InputError
from adaweather.times import format_duration
from app.api.v1.outlook.answers import Days
from app.api.v1.outlook.point import Outlook, OutlookQuery, csv_label, fits_in_days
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

    A day holds the instants from 00:00 up to 24:00, and the periods that end after 00:00 and by 24:00. A low or a high,
    such as `maximum_temperature`, belongs to the day that its period fits best.
    """
    outlook = Outlook(call.snapshot.product(query.product), query)
    variable = outlook.variable(query.variable)
    units = variable.choose_units(query.units)
    if not fits_in_days(variable.settings):
        period = format_duration(variable.settings.period or DAY)
        raise InputError(f"Each value of {variable.name} spans {period}, so it has no days. Ask /v1/forecast.")
    described = _describe_days(outlook, variable.name, units, query)
    document = outlook.frame() | {"variable": variable.name, "units": units}
    if query.format == "csv":
        label = csv_label(document)
        return as_csv((label | day for day in described), [*label, "date"])
    return document | {"days": described}


def _describe_days(outlook: Outlook, name: str, units: str, query: DaysQuery) -> list[dict[str, Any]]:
    course = outlook.course(name, observed=query.observed)
    labels = [repr(level) for level in query.quantiles]
    described = []
    for day, window in course.steps.days(outlook.zone).items():
        entry: dict[str, Any] = {"date": date.isoformat(day), "complete": window.complete}
        entry |= course.count_steps(window.rows)
        for statistic, values in course.statistics(window.rows).items():
            # Hazen's rule puts the i-th of n values at the level (i + 1/2) / n, which is where scenarios are drawn.
            quantiles = np.quantile(values, query.quantiles, method="hazen")
            served = outlook.express(name, quantiles, units, is_sum=statistic == "sum")
            entry[statistic] = {"quantiles": dict(zip(labels, served, strict=True))}
        described.append(entry)
    return described
