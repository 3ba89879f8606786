"""The landing page, and what describes the collections and their instances."""

from typing import Any

from pydantic import Field

from adaweather.store import runs
from adaweather.store.runs import Revision
from adaweather.times import format_time
from app.api.edition import Edition
from app.api.edr.vocabulary import COVERAGE_JSON, CRS84, GEOJSON, choose_parameters
from app.api.issued import Run
from app.api.parameters import EndTime, Parameters, Text, Time
from app.api.problems import Problem
from app.api.responses import JSON
from app.api.routing import Call, Routes

routes = Routes("OGC EDR")

COLLECTION = "/edr/collections/{collection}"
INSTANCE = f"{COLLECTION}/instances/{{instance}}"

_OPENAPI = "application/vnd.oai.openapi+json;version="
_CONFORMANCE = [
    "http://www.opengis.net/spec/ogcapi-common-1/1.0/conf/core",
    "http://www.opengis.net/spec/ogcapi-common-2/1.0/conf/collections",
    *(
        f"http://www.opengis.net/spec/ogcapi-edr-1/{version}/conf/{name}"
        for version in ("1.0", "1.1")
        for name in ("core", "collections", "queries", "json", "geojson", "covjson", "oas30")
    ),
]


class OfCollection(Parameters):
    collection: Text = Field(examples=["india-t2m"])
    """The name of a product."""


class OfInstance(OfCollection):
    instance: Time = Field(examples=["2026-05-01T00:00:00Z"])
    """The init time of a run."""


class InstancesQuery(OfCollection):
    limit: int = Field(30, ge=1, le=1000)
    """How many runs, newest first. The link `next` leads to earlier ones."""
    until: EndTime | None = Field(None, alias="to")
    """The last init time."""


def find_run(edition: Edition, query: OfCollection) -> Run:
    return edition.run(query.instance if isinstance(query, OfInstance) else None)


@routes.get("/edr")
@routes.get("/edr/", listed=False)
def edr_landing_page(_: Parameters, call: Call) -> dict[str, Any]:
    """The landing page."""
    base = _base(call)
    return {
        "title": "AdaWeather",
        "description": "Calibrated forecasts, blended from several ensembles, as quantiles.",
        "keywords": ["weather", "forecast", "ensemble", "probabilistic"],
        "links": [
            _link(f"{base}/edr", "self", "This page"),
            _link(f"{base}/openapi.json", "service-desc", "The API, in OpenAPI 3.1", f"{_OPENAPI}3.1"),
            _link(f"{base}/edr/api", "service-desc", "The EDR routes, in OpenAPI 3.0", f"{_OPENAPI}3.0"),
            _link(f"{base}/docs", "service-doc", "The API reference", "text/html"),
            _link(f"{base}/edr/conformance", "conformance", "Conformance classes"),
            _link(f"{base}/edr/collections", "data", "Collections"),
        ],
    }


@routes.get("/edr/api", media_types=(f"{_OPENAPI}3.0",), access="open")
def edr_definition(_: Parameters, call: Call) -> dict[str, Any]:
    """The EDR routes in OpenAPI 3.0, which EDR 1.1 and its clients ask for."""
    whole = call.request.app.openapi()
    problem = Problem.model_json_schema()
    problem["properties"] = {name: {"type": field["type"]} for name, field in problem["properties"].items()}
    return {
        "openapi": "3.0.3",
        "info": whole["info"],
        "servers": [{"url": f"{_base(call)}/edr"}],
        "paths": {path[4:] or "/": item for path, item in whole["paths"].items() if path.startswith("/edr")},
        "components": whole["components"] | {"schemas": {"Problem": problem}},
    }


@routes.get("/edr/conformance")
def edr_conformance(_: Parameters, call: Call) -> dict[str, Any]:
    """The conformance classes."""
    return {"conformsTo": _CONFORMANCE}


@routes.get("/edr/collections")
def edr_collections(_: Parameters, call: Call) -> dict[str, Any]:
    """One collection for each product."""
    call.snapshot.require_known()
    return {
        "links": [_link(f"{_base(call)}/edr/collections", "self", "Collections")],
        "collections": [_collection(edition, _base(call)) for edition in call.snapshot.editions.values()],
    }


@routes.get(COLLECTION)
def edr_collection(query: OfCollection, call: Call) -> dict[str, Any]:
    """A collection. Its extent and its queries are those of the newest run."""
    return _collection(call.snapshot.edition(query.collection), _base(call))


@routes.get(f"{COLLECTION}/instances")
def edr_instances(query: InstancesQuery, call: Call) -> dict[str, Any]:
    """One instance for each run."""
    edition, base = call.snapshot.edition(query.collection), _base(call)
    revisions = edition.recall(runs.latest_runs, query.limit + 1, None, query.until)
    url = f"{base}/edr/collections/{edition.name}/instances"
    links = [_link(url, "self", "Runs")]
    if len(revisions) > query.limit:
        links.append(
            _link(f"{url}?limit={query.limit}&to={format_time(revisions[0].init_time)}", "next", "Earlier runs")
        )
    instances = [_instance(edition, revision, base) for revision in reversed(revisions[-query.limit :])]
    return {"links": links, "instances": instances}


@routes.get(INSTANCE)
def edr_instance(query: OfInstance, call: Call) -> dict[str, Any]:
    """One run."""
    edition = call.snapshot.edition(query.collection)
    return _instance(edition, find_run(edition, query).revision, _base(call))


def _collection(edition: Edition, base: str) -> dict[str, Any]:
    url = f"{base}/edr/collections/{edition.name}"
    document = _describe(edition, edition.default_run.revision if edition.default_run else edition.latest, base, url)
    document["data_queries"]["instances"] = _data_query(url, "instances", "JSON")
    return {"id": edition.name, "title": edition.description.title[:50]} | document


def _instance(edition: Edition, revision: Revision, base: str) -> dict[str, Any]:
    name = format_time(revision.init_time)
    url = f"{base}/edr/collections/{edition.name}/instances/{name}"
    return {"id": name, "title": f"Run of {name}"} | _describe(edition, revision, base, url)


def _describe(edition: Edition, revision: Revision | None, base: str, url: str) -> dict[str, Any]:
    description, variable = edition.description, edition.description.variable
    extent: dict[str, Any] = {"spatial": {"bbox": [edition.domain.bbox], "crs": "OGC:CRS84"}}
    if revision:
        times = [format_time(step.valid_time) for step in revision.steps]
        extent["temporal"] = {"interval": [[times[0], times[-1]]], "values": times, "trs": "Gregorian"}
    queries = {name: _data_query(url, name, "CoverageJSON") for name in ("position", "area", "cube", "locations")}
    queries["cube"]["link"]["variables"]["height_units"] = ["m"]
    caveat = "Simulated data, not real weather. " if description.simulated else ""
    return {
        "description": f"{caveat}{description.title}: a blend of {', '.join(description.experts)}.",
        "keywords": [variable.standard_name, "forecast", *(["simulated"] if description.simulated else [])],
        "links": [
            _link(url, "self", "This document"),
            _link(url, "data", "This document"),
            _link(f"{base}/v1/products", "license", "The licence and credit of each source"),
        ],
        "extent": extent,
        "data_queries": queries,
        "crs": ["OGC:CRS84", CRS84],
        "output_formats": ["CoverageJSON"],
        "parameter_names": {
            parameter.name: parameter.describe(variable, variable.units, multilingual=False)
            for parameter in choose_parameters(variable)
        },
    }


def _data_query(url: str, name: str, output: str) -> dict[str, Any]:
    variables = {"query_type": name, "output_formats": [output], "default_output_format": output}
    media_type = {"instances": JSON, "locations": GEOJSON}.get(name, COVERAGE_JSON)
    return {"link": _link(f"{url}/{name}", "data", name.capitalize(), media_type) | {"variables": variables}}


def _link(href: str, relation: str, title: str, media_type: str = JSON) -> dict[str, Any]:
    return {"href": href, "rel": relation, "type": media_type, "title": title}


def _base(call: Call) -> str:
    return str(call.request.base_url).rstrip("/")
