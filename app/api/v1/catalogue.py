"""What the service holds."""

from contextlib import suppress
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
    found = [
        _describe(product) | {"sources": _sources(product, call), "default": call.snapshot.configured == (name,)}
        for name, product in call.snapshot.products.items()
    ]
    return as_csv(map(_product_row, found), ["name"]) if query.format == "csv" else {"products": found}


@routes.get("/v1/runs", Runs, media_types=(JSON, CSV), reuse="if unchanged")
def list_runs(query: RunsQuery, call: Call) -> Any:
    """The runs that have been issued."""
    variable = query.view(call.snapshot)
    revisions = variable.product.recall(
        runs.latest_runs, variable.name, query.limit + 1, query.since, query.until, with_withdrawn=True
    )
    found = [_summarise(revision, query) for revision in reversed(revisions[-query.limit :])]
    if query.format == "csv":
        return as_csv(found, [name for name in RunSummary.model_fields if name != "expert_init_times"])
    return answers.about(variable) | {"earlier_runs": len(revisions) > query.limit, "runs": found}


@routes.get("/v1/places", Places, media_types=(JSON, CSV))
def list_places(query: PlacesQuery, call: Call) -> Any:
    """The cities and stations that can be asked for by name."""
    product = call.snapshot.product(query.product)
    places, cities = product.places.search(query.q) if query.q else product.places.all, set(product.places.cities)
    found = [
        {"id": place.id, "name": place.name, "kind": "city" if place in cities else "station"}
        | {"latitude": place.latitude, "longitude": place.longitude}
        for place in places[: query.limit]
    ]
    if query.format == "csv":
        return as_csv(found, list(Place.model_fields))
    return answers.about_product(product) | {"places": found}


def _product_row(described: dict[str, Any]) -> dict[str, Any]:
    """New columns go last, for those who read them by position."""
    names = [each["name"] for each in described.pop("variables")]
    last = {"variables": names, "timezone": described.pop("timezone"), "default": described.pop("default")}
    if run := described["latest_run"]:
        del run["refreshed"], run["withdrawn"], run["expert_init_times"]
    for each in described["sources"]:
        del each["held"]
    return described | {"sources": {each.pop("name"): each for each in described["sources"]}} | last


def _describe(product: ProductView) -> dict[str, Any]:
    description, domain, first = product.description, product.domain, product.variable(None).settings
    variables = product.variables.values()
    return {
        "name": product.name,
        "title": description.title,
        "variable": first.model_dump(mode="json", include={"standard_name", "units", "statistic", "period"}),
        **description.model_dump(mode="json", include={"simulated", "method", "leads", "cycles"}),
        "units": unit_table.convertible(first.units),
        "domain": {
            "layout": "grid" if isinstance(domain, Grid) else "stations",
            "bbox": domain.bbox,
            "shape": domain.shape,
            "has_elevation": domain.elevation is not None,
        },
        "first_init_time": stamp(min((each.first_init for each in variables if each.first_init), default=None)),
        "latest_run": product.latest and _summarise(product.latest, InZone()),
        "generation": product.generation,
        "variables": [_describe_variable(each) for each in variables],
        "timezone": description.timezone,
    }


def _describe_variable(variable: VariableView) -> dict[str, Any]:
    return {
        "name": variable.name,
        **variable.settings.model_dump(mode="json", include={"standard_name", "units", "statistic", "period"}),
        "offered_units": unit_table.convertible(variable.settings.units),
        "calibrated": variable.newest_scored is not None,
        "latest_init_time": variable.latest and stamp(variable.latest.init_time),
        **variable.settings.model_dump(
            mode="json", include={"title", "height", "minimum", "maximum", "family", "daily", "shown_in"}
        ),
    }


def _sources(product: ProductView, call: Call) -> list[dict[str, Any]]:
    description = product.description
    health, aside = {}, []
    if not call.snapshot.problem:
        with suppress(UnavailableError):
            health = {feed.source: feed for feed in product.watch(feeds.read_health, description)}
            aside = product.watch(held.summarise_held)
    return [
        {"name": name, "role": "truth" if name == TRUTH else "expert", **terms.model_dump()}
        | _condition(health.get(name), trusted=call.trusted)
        | {"held": [_describe_held(each) for each in aside if each.source == name]}
        for name, terms in {**description.experts, TRUTH: description.truth}.items()
    ]


def _describe_held(each: held.HeldSummary) -> dict[str, Any]:
    return {"id": each.id, "first": stamp(each.first), "last": stamp(each.last), "reason": each.reason}


def _condition(feed: feeds.FeedHealth | None, *, trusted: bool) -> dict[str, Any]:
    if feed is None:
        return {"status": "unknown", "newest": None, "age_hours": None, "problem": None}
    return {
        "status": "failing" if feed.problem else "stale" if feed.stale else "ok",
        "newest": stamp(feed.newest),
        # Coarse, so that the answer's tag holds for minutes.
        "age_hours": feed.newest and round((now() - feed.newest).total_seconds() / 3600, 1),
        "problem": feed.problem if trusted else None,
    }


def _summarise(revision: Revision, query: InZone) -> dict[str, Any]:
    times = {name: stamp(getattr(revision, name), query.timezone) for name in ("init_time", "issued_at", "as_of")}
    given = {name: each.address.leads for name, each in revision.inputs.items()}
    issued = set(revision.leads)
    absent = {
        name: issued.intersection(leads).difference(given.get(name, ())) for name, leads in revision.expected.items()
    }
    return times | {
        "revision": revision.number,
        "method": revision.method,
        "network": revision.network,
        "leads": revision.leads,
        "experts": sorted(given),
        "missing": sorted(name for name, leads in absent.items() if leads),
        "notes": revision.notes,
        "refreshed": revision.refreshed,
        "withdrawn": revision.withdrawn,
        "expert_init_times": {name: stamp(each.init_time, query.timezone) for name, each in revision.inputs.items()},
    }
