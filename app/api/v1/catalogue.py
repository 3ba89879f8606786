"""What the service holds."""

from contextlib import suppress
from typing import Any

from pydantic import Field

from adaweather import units as unit_table
from adaweather.config.source import TRUTH
from adaweather.domain import Grid
from adaweather.errors import UnavailableError
from adaweather.store import feeds, runs
from adaweather.store.runs import Revision
from adaweather.times import now
from app.api.edition import Edition
from app.api.parameters import AsTable, InZone, OfProduct, OfRuns, Text
from app.api.responses import CSV, JSON, as_csv, stamp
from app.api.routing import Call, Routes
from app.api.v1 import answers
from app.api.v1.catalogue_answers import Place, Places, Products, Runs, RunSummary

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
    found = [_describe(edition) | {"sources": _sources(edition, call)} for edition in call.snapshot.editions.values()]
    if query.format == "csv":
        return as_csv(
            (each | {"sources": {one.pop("name"): one for one in each["sources"]}} for each in found), ["name"]
        )
    return {"products": found}


@routes.get("/v1/runs", Runs, media_types=(JSON, CSV), reuse="if unchanged")
def list_runs(query: RunsQuery, call: Call) -> Any:
    """The runs that have been issued."""
    edition = call.snapshot.edition(query.product)
    revisions = edition.recall(runs.latest_runs, query.limit + 1, query.since, query.until)
    found = [_summarise(revision, query) for revision in reversed(revisions[-query.limit :])]
    if query.format == "csv":
        return as_csv(found, list(RunSummary.model_fields))
    return answers.about(edition) | {"earlier_runs": len(revisions) > query.limit, "runs": found}


@routes.get("/v1/places", Places, media_types=(JSON, CSV))
def list_places(query: PlacesQuery, call: Call) -> Any:
    """The cities and stations that can be asked for by name."""
    edition = call.snapshot.edition(query.product)
    places, cities = edition.places.search(query.q) if query.q else edition.places.all, set(edition.places.cities)
    found = [
        {"id": place.id, "name": place.name, "kind": "city" if place in cities else "station"}
        | {"latitude": place.latitude, "longitude": place.longitude}
        for place in places[: query.limit]
    ]
    return (
        as_csv(found, list(Place.model_fields)) if query.format == "csv" else answers.about(edition) | {"places": found}
    )


def _describe(edition: Edition) -> dict[str, Any]:
    description, domain = edition.description, edition.domain
    return {
        "name": edition.name,
        **description.model_dump(mode="json", include={"title", "simulated", "method", "variable", "leads", "cycles"}),
        "units": unit_table.convertible(description.variable.units),
        "domain": {
            "layout": "grid" if isinstance(domain, Grid) else "stations",
            "bbox": domain.bbox,
            "shape": domain.shape,
            "has_elevation": domain.elevation is not None,
        },
        "first_init_time": stamp(edition.first_init),
        "latest_run": edition.latest and _summarise(edition.latest, InZone()),
        "generation": edition.generation,
    }


def _sources(edition: Edition, call: Call) -> list[dict[str, Any]]:
    description = edition.description
    health = {}
    if not call.snapshot.problem:
        with suppress(UnavailableError):
            health = {feed.source: feed for feed in edition.read(feeds.read_health, description)}
    return [
        {"name": name, "role": "truth" if name == TRUTH else "expert", **terms.model_dump()}
        | _condition(health.get(name), trusted=call.trusted)
        for name, terms in {**description.experts, TRUTH: description.truth}.items()
    ]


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
    return times | {
        "revision": revision.number,
        "method": revision.method,
        "network": revision.network,
        "leads": [step.lead_hours for step in revision.steps],
        "experts": sorted({expert for step in revision.steps for expert in step.inputs}),
        "missing": sorted({name for step in revision.steps for name in step.expected if name not in step.inputs}),
        "notes": revision.notes,
    }
