"""All that an app shows, in one answer."""

import bisect
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import Field
from starlette.responses import Response

from adaweather.config.source import TRUTH
from adaweather.store.products import Description, Terms
from adaweather.store.runs import Revision
from adaweather.times import now
from app.api.reading.views import ProductView
from app.api.v1.outlook.answers import Weather
from app.api.v1.outlook.days import label
from app.api.v1.outlook.point import Outlook, OutlookQuery
from app.api.v1.outlook.summaries import Summaries
from app.api.web.responses import CSV, JSON, as_csv, write_json
from app.api.web.routing import Call, Routes

routes = Routes("Forecasts")

_HOUR = timedelta(hours=1)


class WeatherQuery(OutlookQuery):
    units: Literal["metric", "us"] = "metric"
    """°C, km/h, mm and hPa, or °F, mph, inches and inHg."""
    hours: Annotated[int, Field(ge=0, le=1_000_000)] | None = None
    """Only the steps of this many hours."""
    days: Annotated[int, Field(ge=0, le=1_000_000)] | None = None
    """Only this many days."""
    table: Literal["hourly", "daily"] = "hourly"
    """The one that `format=csv` gives."""


@routes.get("/v1/weather", Weather, media_types=(JSON, CSV), quick=True)
def get_weather(query: WeatherQuery, call: Call) -> Any:
    """The weather now, by the hour and by the day, with all variables.

    Each value is a median with its 10-90% range. For an earlier run or a `revision`, now is the time of its issue.
    """
    product = call.snapshot.product(query.product)
    # Nothing in the answer changes within a quarter of an hour, the step of all zones' offsets.
    time = now()
    time = time.replace(minute=time.minute // 15 * 15, second=0, microsecond=0)

    def write() -> bytes:
        document = _describe(product, query, time)
        if query.format == "json":
            return write_json(document)
        return bytes(as_csv(label(document) | each for each in document[query.table]).body)

    body = product.remember(("weather", time, *vars(query).values()), write)
    return Response(body, media_type=JSON if query.format == "json" else CSV)


def _describe(product: ProductView, query: WeatherQuery, time: datetime) -> dict[str, Any]:
    outlook = Outlook(product, query)
    revision, leads = outlook.revision, outlook.leads
    outdated = time > revision.init_time + leads[-1] * _HOUR
    present = revision.as_of if outdated or outlook.as_issued else time
    first = _nearest_step(revision, leads, present)
    end = len(leads) if query.hours is None else bisect.bisect_left(leads, leads[first] + query.hours)
    summaries = Summaries(outlook, query.units)
    steps = summaries.steps(slice(first, max(end, first + 1)))
    today = min(present, revision.init_time + leads[-1] * _HOUR).astimezone(outlook.zone).date()
    return outlook.frame() | {
        "units": summaries.units,
        "outdated": outdated,
        "now": steps[0],
        "hourly": steps[: end - first],
        "daily": summaries.days(today)[: query.days],
        "credits": _credits(product.description),
    }


def _nearest_step(revision: Revision, leads: tuple[int, ...], time: datetime) -> int:
    """Of two that are as near, the later."""
    age = (time - revision.init_time) / _HOUR
    return min(reversed(range(len(leads))), key=lambda step: abs(leads[step] - age))


def _credits(description: Description) -> list[dict[str, Any]]:
    sources: dict[Terms, list[str]] = {}
    for name, terms in {**description.experts, TRUTH: description.truth}.items():
        if terms.credit or terms.licence:
            sources.setdefault(terms, []).append(name)
    return [{"sources": names} | terms.model_dump() for terms, names in sources.items()]
