"""What the service holds."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import tzinfo
from typing import Any

from pydantic import Field

from adaweather import units as unit_table
from adaweather.config.source import TRUTH
from adaweather.domain import Grid
from adaweather.errors import UnavailableError
from adaweather.store import feeds, held, runs
from adaweather.store.runs import Revision
from adaweather.times import now
from app.api.reading.views import ProductView, VariableView
from app.api.v1 import answers
from app.api.v1.catalogue_answers import Place, Places, Products, Runs, RunSummary
from app.api.web.parameters import AsTable, InZone, OfProduct, OfRuns, Text
from app.api.web.responses import CSV, JSON, as_csv, stamp
from app.api.web.routing import Call, Routes

routes = Routes("Catalogue")

_MEANING = {"standard_name", "units", "statistic", "period"}
_PRESENTATION = {"title", "height", "minimum", "maximum", "family", "daily", "shown_in", "likely_error"}
"""These are the keys of a variable's declaration that are served."""


class RunsQuery(OfRuns, InZone, AsTable):
    limit: int = Field(100, ge=1, le=5000)
    """How many runs, counted back from the newest or from `to`."""


class PlacesQuery(OfProduct, AsTable):
    q: Text | None = None
    """Part of a name or id, in any letter case and with or without accents."""
    limit: int | None = Field(None, ge=1)


@routes.get("/v1/products", Products, media_types=(JSON, CSV), reuse="if unchanged")
def list_products(query: AsTable, call: Call) -> Any:
    """Every product, with its newest run and the age and licence of each feed."""
    call.snapshot.require_known()
    products = []
    for name, product in call.snapshot.products.items():
        is_default = call.snapshot.configured == (name,)
        products.append(_describe(product) | {"sources": _sources(product, call), "default": is_default})
    if query.format == "csv":
        return as_csv(map(_product_row, products), ["name"])
    return {"products": products}


@routes.get("/v1/runs", Runs, media_types=(JSON, CSV), reuse="if unchanged")
def list_runs(query: RunsQuery, call: Call) -> Any:
    """The runs that have been issued."""
    variable = query.view(call.snapshot)
    # One more than the limit tells whether there are earlier runs.
    revisions = variable.product.recall(
        runs.latest_runs, variable.name, query.limit + 1, query.since, query.until, with_withdrawn=True
    )
    summaries = [_summarise(revision, query.timezone) for revision in reversed(revisions[-query.limit :])]
    if query.format == "csv":
        return as_csv(summaries, [name for name in RunSummary.model_fields if name != "expert_init_times"])
    return answers.about(variable) | {"earlier_runs": len(revisions) > query.limit, "runs": summaries}


@routes.get("/v1/places", Places, media_types=(JSON, CSV))
def list_places(query: PlacesQuery, call: Call) -> Any:
    """The cities and stations that can be asked for by name."""
    product = call.snapshot.product(query.product)
    places = product.places.search(query.q) if query.q else product.places.all
    cities = set(product.places.cities)
    rows = [
        {
            "id": place.id,
            "name": place.name,
            "kind": "city" if place in cities else "station",
            "latitude": place.latitude,
            "longitude": place.longitude,
        }
        for place in places[: query.limit]
    ]
    if query.format == "csv":
        return as_csv(rows, list(Place.model_fields))
    return answers.about_product(product) | {"places": rows}


def _product_row(product: dict[str, Any]) -> dict[str, Any]:
    """A described product as a row of CSV. Some programs read columns by position, so later additions go last."""
    row = _without(product, "variables", "timezone", "default")
    if product["latest_run"]:
        row["latest_run"] = _without(product["latest_run"], "refreshed", "withdrawn", "expert_init_times")
    row["sources"] = {source["name"]: _without(source, "name", "held") for source in product["sources"]}
    row["variables"] = [variable["name"] for variable in product["variables"]]
    row["timezone"] = product["timezone"]
    row["default"] = product["default"]
    return row


def _without(record: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in record.items() if key not in keys}


def _describe(product: ProductView) -> dict[str, Any]:
    description = product.description
    domain = product.domain
    first_variable = product.variable(None).settings
    first_inits = [variable.first_init for variable in product.variables.values() if variable.first_init]
    latest = product.latest
    return {
        "name": product.name,
        "title": description.title,
        "variable": first_variable.model_dump(mode="json", include=_MEANING),
        **description.model_dump(mode="json", include={"simulated", "method", "leads", "cycles"}),
        "units": unit_table.convertible(first_variable.units),
        "domain": {
            "layout": "grid" if isinstance(domain, Grid) else "stations",
            "bbox": domain.bbox,
            "shape": domain.shape,
            "has_elevation": domain.elevation is not None,
        },
        "first_init_time": stamp(min(first_inits, default=None)),
        "latest_run": _summarise(latest, None) if latest else None,
        "generation": product.generation,
        "variables": [_describe_variable(variable) for variable in product.variables.values()],
        "timezone": description.timezone,
    }


def _describe_variable(variable: VariableView) -> dict[str, Any]:
    return {
        "name": variable.name,
        **variable.settings.model_dump(mode="json", include=_MEANING),
        "offered_units": unit_table.convertible(variable.settings.units),
        "calibrated": variable.newest_scored is not None,
        "latest_init_time": stamp(variable.latest.init_time) if variable.latest else None,
        **variable.settings.model_dump(mode="json", include=_PRESENTATION),
        "conversions": _conversions(variable),
    }


def _conversions(variable: VariableView) -> dict[str, dict[str, float]]:
    source = variable.settings.units
    return {
        units: {"scale": variable.scale(units), "offset": unit_table.convert(0.0, source, units)}
        for units in unit_table.convertible(source)
    }


def _sources(product: ProductView, call: Call) -> list[dict[str, Any]]:
    """Each expert and the truth. While the database is down, their condition is unknown."""
    description = product.description
    health = {}
    held_aside = []
    if not call.snapshot.problem:
        with suppress(UnavailableError):
            health = {feed.source: feed for feed in product.watch(feeds.read_health, description)}
            held_aside = product.watch(held.summarise_held)
    return [
        {
            "name": name,
            "role": "truth" if name == TRUTH else "expert",
            **terms.model_dump(),
            **_condition(health.get(name), trusted=call.trusted),
            "held": [_describe_held(summary) for summary in held_aside if summary.source == name],
        }
        for name, terms in {**description.experts, TRUTH: description.truth}.items()
    ]


def _describe_held(summary: held.HeldSummary) -> dict[str, Any]:
    return {"id": summary.id, "first": stamp(summary.first), "last": stamp(summary.last), "reason": summary.reason}


def _condition(feed: feeds.FeedHealth | None, *, trusted: bool) -> dict[str, Any]:
    if feed is None:
        return {"status": "unknown", "newest": None, "age_hours": None, "problem": None}
    if feed.problem:
        status = "failing"
    elif feed.stale:
        status = "stale"
    else:
        status = "ok"
    # The age is coarse, so that the answer's ETag holds for minutes.
    age_hours = round((now() - feed.newest).total_seconds() / 3600, 1) if feed.newest else None
    return {
        "status": status,
        "newest": stamp(feed.newest),
        "age_hours": age_hours,
        "problem": feed.problem if trusted else None,
    }


def _summarise(revision: Revision, zone: tzinfo | None) -> dict[str, Any]:
    return {
        "init_time": stamp(revision.init_time, zone),
        "issued_at": stamp(revision.issued_at, zone),
        "as_of": stamp(revision.as_of, zone),
        "revision": revision.number,
        "method": revision.method,
        "network": revision.network,
        "leads": revision.leads,
        "experts": sorted(revision.inputs),
        "missing": sorted(_missing_experts(revision)),
        "notes": revision.notes,
        "refreshed": revision.refreshed,
        "withdrawn": revision.withdrawn,
        "expert_init_times": answers.expert_init_times(revision, zone),
    }


def _missing_experts(revision: Revision) -> Iterator[str]:
    """Yields the experts that are absent from an issued lead at which they were expected."""
    issued = set(revision.leads)
    for expert, expected in revision.expected.items():
        delivered = revision.inputs[expert].address.leads if expert in revision.inputs else ()
        if issued.intersection(expected).difference(delivered):
            yield expert
