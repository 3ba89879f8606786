"""The landing page, and what describes the collections and their instances."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from pydantic import Field

from adaweather.store import runs
from adaweather.store.runs import Revision
from adaweather.times import format_time
from app.api.edr.vocabulary import COVERAGE_JSON, CRS84, GEOJSON, LONGEST_LABEL, parameters_of
from app.api.reading.runs import IssuedRun, all_leads
from app.api.reading.views import ProductView
from app.api.web.parameters import EndTime, Parameters, Text, Time
from app.api.web.problems import Problem
from app.api.web.responses import JSON, stamp_leads
from app.api.web.routing import Call, Routes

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


def find_runs(product: ProductView, query: OfCollection) -> dict[str, IssuedRun]:
    return product.runs(query.instance if isinstance(query, OfInstance) else None)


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


@routes.get("/edr/api", media_types=(f"{_OPENAPI}3.0",), access="open", quick=True)
def edr_definition(_: Parameters, call: Call) -> dict[str, Any]:
    """The EDR routes in OpenAPI 3.0, which EDR 1.1 and its clients ask for."""
    whole = call.request.app.openapi()
    problem = Problem.model_json_schema()
    # OpenAPI 3.0 has no `examples` in a schema.
    problem["properties"] = {name: {"type": field["type"]} for name, field in problem["properties"].items()}
    return {
        "openapi": "3.0.3",
        "info": whole["info"],
        "servers": [{"url": f"{_base(call)}/edr"}],
        "paths": {
            path.removeprefix("/edr") or "/": item for path, item in whole["paths"].items() if path.startswith("/edr")
        },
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
        "collections": [_collection(product, _base(call)) for product in call.snapshot.products.values()],
    }


@routes.get(COLLECTION)
def edr_collection(query: OfCollection, call: Call) -> dict[str, Any]:
    """A collection. Its extent and its queries are those of the newest run."""
    return _collection(call.snapshot.product(query.collection), _base(call))


@routes.get(f"{COLLECTION}/instances")
def edr_instances(query: InstancesQuery, call: Call) -> dict[str, Any]:
    """One instance for each run."""
    product = call.snapshot.product(query.collection)
    base = _base(call)
    by_run = defaultdict(list)
    for name in product.variables:
        for revision in product.recall(runs.latest_runs, name, query.limit + 1, None, query.until):
            by_run[revision.init_time].append(revision)
    times = sorted(by_run, reverse=True)
    url = f"{base}/edr/collections/{product.name}/instances"
    links = [_link(url, "self", "Runs")]
    if len(times) > query.limit:
        links.append(_link(f"{url}?limit={query.limit}&to={format_time(times[query.limit])}", "next", "Earlier runs"))
    instances = [_instance(product, by_run[time], base) for time in times[: query.limit]]
    return {"links": links, "instances": instances}


@routes.get(INSTANCE)
def edr_instance(query: OfInstance, call: Call) -> dict[str, Any]:
    """One run."""
    product = call.snapshot.product(query.collection)
    return _instance(product, [run.revision for run in find_runs(product, query).values()], _base(call))


def _collection(product: ProductView, base: str) -> dict[str, Any]:
    url = f"{base}/edr/collections/{product.name}"
    document = _describe(product, product.default_revisions, base, url)
    document["data_queries"]["instances"] = _data_query(url, "instances", "JSON")
    return {"id": product.name, "title": product.description.title[:LONGEST_LABEL]} | document


def _instance(product: ProductView, revisions: Sequence[Revision], base: str) -> dict[str, Any]:
    name = format_time(revisions[0].init_time)
    url = f"{base}/edr/collections/{product.name}/instances/{name}"
    return {"id": name, "title": f"Run of {name}"} | _describe(product, revisions, base, url)


def _describe(product: ProductView, revisions: Sequence[Revision], base: str, url: str) -> dict[str, Any]:
    """What a collection and an instance share. `revisions` are of one run's variables, or none before the first run."""
    description = product.description
    variables = [revision.variable for revision in revisions] or list(description.variables)
    extent: dict[str, Any] = {"spatial": {"bbox": [product.domain.bbox], "crs": "OGC:CRS84"}}
    if revisions:
        times = stamp_leads(revisions[0].init_time, all_leads(revisions))
        extent["temporal"] = {"interval": [[times[0], times[-1]]], "values": times, "trs": "Gregorian"}
    queries = {name: _data_query(url, name, "CoverageJSON") for name in ("position", "area", "cube", "locations")}
    queries["cube"]["link"]["variables"]["height_units"] = ["m"]
    summary = f"{description.title}: a blend of {', '.join(description.experts)}."
    quantities = (description.variables[name].standard_name or name for name in variables)
    keywords = [*dict.fromkeys(quantities), "forecast"]
    if description.simulated:
        summary = f"Simulated data, not real weather. {summary}"
        keywords.append("simulated")
    return {
        "description": summary,
        "keywords": keywords,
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
            parameter.name: parameter.describe(parameter.variable.units, multilingual=False)
            for parameter in parameters_of(product, variables)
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
