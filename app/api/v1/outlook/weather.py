"""/v1/weather: all that an app shows, in one answer."""

import bisect
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from starlette.responses import Response

from adaweather.config.source import TRUTH
from adaweather.store.products import Description, Terms
from adaweather.store.runs import Revision
from adaweather.times import now
from app.api.v1.outlook.answers import Weather
from app.api.v1.outlook.fields import FIXED_DAILY, FIXED_HOURLY, WeatherFields, free_name
from app.api.v1.outlook.point import Outlook, OutlookQuery, csv_label
from app.api.v1.outlook.summaries import LEVELS, Summaries
from app.api.web.responses import CSV, JSON, as_csv, write_json
from app.api.web.routing import Call, Routes

routes = Routes("Forecasts")

_HOUR = timedelta(hours=1)


class WeatherQuery(OutlookQuery):
    units: Literal["metric", "us"] = "metric"
    """Each variable is in its `shown_in` unit of this system, such as °C and km/h, or °F and mph."""
    hours: Annotated[int, Field(ge=0, le=1_000_000)] | None = None
    """Only the steps of this many hours."""
    days: Annotated[int, Field(ge=0, le=1_000_000)] | None = None
    """Only this many days."""
    table: Literal["hourly", "daily"] = "hourly"
    """The list that `format=csv` gives."""


@routes.get("/v1/weather", Weather, media_types=(JSON, CSV), quick=True)
def get_weather(query: WeatherQuery, call: Call) -> Any:
    """The weather now, by the hour and by the day, with all variables.

    Each value is a median with its 10-90% range. For an earlier run or a `revision`, now is the time of its issue.

    The nine core variables always have their fields. Every further variable of the product has fields of its own
    name, which `fields` lists. In a table, each has the columns `FIELD_value`, `FIELD_low` and `FIELD_high`.
    """
    product = call.snapshot.product(query.product)
    # Nothing in the answer changes within a quarter of an hour, the step of all zones' offsets.
    time = now()
    time = time.replace(minute=time.minute // 15 * 15, second=0, microsecond=0)

    def write() -> bytes:
        fields = WeatherFields(product.description.variables)
        document = _describe(Outlook(product, query), fields, query, time)
        if query.format == "json":
            return write_json(document)
        return bytes(as_csv(_rows(document, fields, query.table)).body)

    body = product.remember(("weather", time, *vars(query).values()), write)
    return Response(body, media_type=JSON if query.format == "json" else CSV)


def _describe(outlook: Outlook, fields: WeatherFields, query: WeatherQuery, time: datetime) -> dict[str, Any]:
    revision, leads = outlook.revision, outlook.leads
    last_time = revision.init_time + leads[-1] * _HOUR
    outdated = time > last_time
    present = revision.as_of if outdated or outlook.as_issued else time
    today = min(present, last_time).astimezone(outlook.zone).date()
    first = max(_nearest_step(revision, leads, present), _first_forecast_step(outlook))
    end = len(leads) if query.hours is None else bisect.bisect_left(leads, leads[first] + query.hours)
    summaries = Summaries(outlook, fields, query.units)
    # `now` needs the first step even if `hourly` is to be empty.
    steps = summaries.steps(slice(first, max(end, first + 1)))
    return outlook.frame() | {
        "units": summaries.units(),
        "fields": fields.describe(),
        "outdated": outdated,
        "now": steps[0],
        "hourly": steps[: end - first],
        "daily": summaries.days(today)[: query.days],
        "credits": _credits(outlook.product.description),
    }


def _rows(document: Mapping[str, Any], fields: WeatherFields, table: str) -> Iterator[dict[str, Any]]:
    """The rows of the CSV. The columns of further variables come last, for those who read the others by position."""
    further = fields.hourly.keys() - FIXED_HOURLY if table == "hourly" else fields.daily.keys() - FIXED_DAILY
    fixed_units = {field: units for field, units in document["units"].items() if field in FIXED_HOURLY}
    further_units = {field: units for field, units in document["units"].items() if field not in FIXED_HOURLY}
    label = csv_label({**document, "units": fixed_units})
    for entry in document[table]:
        row = label | {field: value for field, value in entry.items() if field not in further}
        for field, likely in entry.items():
            if field in further:
                row |= {f"{field}_{level}": likely and likely[level] for level in LEVELS}
        for field, units in further_units.items():
            row[free_name(f"units_{field}", row)] = units
        yield row


def _nearest_step(revision: Revision, leads: tuple[int, ...], time: datetime) -> int:
    """The index of the step that is nearest to a time. Of two that are as near, it is the later."""
    age = (time - revision.init_time) / _HOUR
    return min(reversed(range(len(leads))), key=lambda step: abs(leads[step] - age))


def _first_forecast_step(outlook: Outlook) -> int:
    """The experts may begin later at this point than at others. If they have nothing here, this is 0."""
    has_forecast = [~np.isnan(outlook.scenarios(name)[:, 0]) for name in outlook.runs]
    return int(np.any(has_forecast, axis=0).argmax())


def _credits(description: Description) -> list[dict[str, Any]]:
    """Sources that have the same terms share one entry."""
    sources: dict[Terms, list[str]] = {}
    for name, terms in {**description.experts, TRUTH: description.truth}.items():
        if terms.credit or terms.licence:
            sources.setdefault(terms, []).append(name)
    return [{"sources": names} | terms.model_dump() for terms, names in sources.items()]
