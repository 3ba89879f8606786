"""/v1/scenarios: whole courses of the weather."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from app.api.v1.outlook.answers import Scenarios
from app.api.v1.outlook.fields import free_name
from app.api.v1.outlook.point import Outlook, OutlookQuery, csv_label
from app.api.web.guards import check_size
from app.api.web.parameters import Commas, Text
from app.api.web.responses import CSV, JSON, as_csv, stamp_leads
from app.api.web.routing import Call, Routes
from models.scenarios.drawing import COUNT

routes = Routes("Forecasts")


class ScenariosQuery(OutlookQuery):
    variables: Annotated[tuple[Text, ...], Field(max_length=50), Commas] = Field((), examples=[["temperature"]])
    """By default all that the run has."""
    count: Annotated[int, Field(ge=1, le=COUNT)] = 50
    """The number of scenarios. Days and chances are always made from 1000."""
    units: Text | None = Field(None, examples=["degC,km/h"])
    """Each unit applies to the variables that it suits. The other variables keep their own."""


@routes.get("/v1/scenarios", Scenarios, media_types=(JSON, CSV))
def scenarios(query: ScenariosQuery, call: Call) -> Any:
    """Equally likely courses of the weather at a point.

    At each step they are evenly spaced quantiles of the forecast. Steps and variables move together as the product's
    past errors did. The same revision always gives the same numbers.
    """
    outlook = Outlook(call.snapshot.product(query.product), query, query.count)
    names = [outlook.variable(name).name for name in query.variables] or outlook.runs
    units = outlook.product.choose_units(names, query.units)
    rows = query.count * len(outlook.leads)
    check_size(rows * len(units), call.settings.max_values, "values", "Ask for fewer scenarios or variables.")
    if query.format == "csv":
        check_size(rows, call.settings.max_cells, "rows", "Ask for fewer scenarios, or for JSON.")

    # The copy makes each transposed array contiguous, as the JSON writer needs it.
    values = {name: outlook.express(name, outlook.scenarios(name), units[name]).T.copy() for name in units}
    times = stamp_leads(outlook.revision.init_time, outlook.leads, outlook.zone)
    document = outlook.frame() | {"units": units}
    if query.format == "csv":
        return as_csv(_rows(document, times, values, query.count))
    return document | {"valid_times": times, "scenarios": values}


def _rows(
    document: Mapping[str, Any], times: list[str | None], values: Mapping[str, np.ndarray], count: int
) -> Iterator[dict[str, Any]]:
    """One row for each scenario and time. A variable whose name is that of another column has an underscore added."""
    label: dict[str, Any] = {}
    for key, value in csv_label(document).items():
        if key == "units":
            label |= {f"units_{name}": units for name, units in value.items()}
        else:
            label[key] = value
    fixed = {*label, "scenario", "valid_time"}
    columns: dict[str, np.ndarray] = {}
    for name, array in values.items():
        column = free_name(name, {*fixed, *values, *columns}) if name in fixed else name
        columns[column] = array
    for number in range(count):
        for step, time in enumerate(times):
            cells = {column: array[number, step] for column, array in columns.items()}
            yield label | {"scenario": number, "valid_time": time} | cells
