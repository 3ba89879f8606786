"""Whole courses of the weather."""

from typing import Annotated, Any

from pydantic import Field

from app.api.v1.outlook.answers import Scenarios
from app.api.v1.outlook.days import label
from app.api.v1.outlook.point import Outlook, OutlookQuery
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
    """Days and chances come from the 1000."""
    units: Text | None = Field(None, examples=["degC,km/h"])
    """Each applies to the variables that it suits. The others keep their own."""


@routes.get("/v1/scenarios", Scenarios, media_types=(JSON, CSV))
def scenarios(query: ScenariosQuery, call: Call) -> Any:
    """Equally likely courses of the weather at a point.

    At each step they are evenly spaced quantiles of the forecast. Steps and variables move together as the product's
    past errors did. The same revision always gives the same numbers.
    """
    outlook = Outlook(call.snapshot.product(query.product), query, query.count)
    names = [outlook.variable(name).name for name in query.variables] or outlook.runs
    units = outlook.product.choose_units(names, query.units)
    size = len(units) * len(outlook.leads) * query.count
    check_size(size, call.settings.max_values, "values", "Ask for fewer scenarios or variables.")
    if query.format == "csv":
        check_size(
            query.count * len(outlook.leads), call.settings.max_cells, "rows", "Ask for fewer scenarios, or for JSON."
        )
    values = {name: outlook.express(name, outlook.scenarios(name), each).T.copy() for name, each in units.items()}
    document, times = outlook.frame(), stamp_leads(outlook.revision.init_time, outlook.leads, outlook.zone)
    if query.format == "json":
        return document | {"units": units, "valid_times": times, "scenarios": values}
    origin = label(document | {"units": units})
    return as_csv(
        origin | {"scenario": number, "valid_time": time} | {name: each[number, step] for name, each in values.items()}
        for number in range(query.count)
        for step, time in enumerate(times)
    )
