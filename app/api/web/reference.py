"""The OpenAPI description, and the page that shows it."""

import copy
from functools import cache
from importlib import resources
from typing import Any

from fastapi import FastAPI
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel

from app.api.web.problems import PROBLEM, Problem
from app.api.web.responses import JSON

_SECURITY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
}
_SUCCESSES = {200: "The answer.", 202: "Queued.", 204: "Nothing lies there, or at that time."}
_POINT = ("place", "lat", "lon")
_GENERAL = ("variable", "init", "revision", "units", "timezone", "format", "product")
_FILE = {"type": "string", "format": "binary"}
# Every address is relative, so the page works under any prefix that a proxy gives it.
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>AdaWeather API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/assets/swagger-ui.css">
<div id="reference"></div>
<script src="docs/assets/swagger-ui-bundle.js"></script>
<script>
fetch("openapi.json").then((answer) => answer.json()).then((spec) => SwaggerUIBundle({
  spec: { ...spec, servers: [{ url: new URL(".", location).href.slice(0, -1) }] },
  dom_id: "#reference", deepLinking: true, tryItOutEnabled: true, validatorUrl: null,
}));
</script>
</html>
"""


def describe_request(path: str, model: type[BaseModel], takes: str | None, *, guarded: bool) -> dict[str, Any]:
    """The parameters, the body and the security of an operation."""
    schema = copy.deepcopy(_schema_of(model))
    operation: dict[str, Any] = {}
    if guarded:
        operation["security"] = [{name: []} for name in _SECURITY_SCHEMES]
    if takes == "json":
        body = {"example": schema.pop("examples")[0], "schema": schema}
        return operation | {"requestBody": {"required": True, "content": {JSON: body}}}
    if takes == "file":
        operation["requestBody"] = {"required": True, "content": {"application/octet-stream": {"schema": _FILE}}}
    parameters = []
    for name, field in schema["properties"].items():
        where = "path" if f"{{{name}" in path else "query"
        is_required = where == "path" or name in schema.get("required", ())
        parameters.append(_parameter(name, field, where, required=is_required))
    return operation | {"parameters": sorted(parameters, key=_reading_order)}


@cache
def _schema_of(model: type[BaseModel]) -> dict[str, Any]:
    """The schema without references. It is cached, since pydantic's work on it is most of the time to build the app."""
    schema = model.model_json_schema()
    definitions = schema.pop("$defs", {})
    return _inlined(schema, definitions)


def _reading_order(parameter: dict[str, Any]) -> tuple[bool, int]:
    """What is required comes first. Then come the point, the route's particular parameters, and the general ones."""
    name = parameter["name"]
    if name in _POINT:
        rank = 0
    elif name in _GENERAL:
        rank = 2 + _GENERAL.index(name)
    else:
        rank = 1
    return not parameter["required"], rank


def _parameter(name: str, field: dict[str, Any], where: str, *, required: bool) -> dict[str, Any]:
    """In an address a parameter is absent, never null, and a list is written with commas."""
    schema = {key: value for key, value in field.items() if key not in ("anyOf", "title") and value is not None}
    if "anyOf" in field:
        # An optional field is its type or null, in that order.
        schema |= field["anyOf"][0]
    parameter = {"name": name, "in": where, "required": required, "description": schema.pop("description", "")}
    examples = schema.pop("examples", None)
    if examples:
        parameter["example"] = examples[0]
    parameter["schema"] = schema
    if schema.get("type") == "array":
        parameter["explode"] = False
    return parameter


def _inlined(node: Any, definitions: dict[str, Any]) -> Any:
    """A schema with each reference replaced by its definition."""
    if isinstance(node, list):
        return [_inlined(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        return _inlined(definitions[node["$ref"].rpartition("/")[2]], definitions)
    return {key: _inlined(value, definitions) for key, value in node.items()}


def describe_responses(media_types: tuple[str, ...], statuses: tuple[int, ...], *, typed: bool) -> dict[Any, Any]:
    """The responses of an operation. Where its answer has a model, FastAPI describes the first media type itself."""
    undescribed = media_types[1:] if typed else media_types
    responses: dict[Any, Any] = {status: {"description": _SUCCESSES[status]} for status in statuses}
    responses[statuses[0]]["content"] = {
        media_type: {"schema": {"type": "object"} if "json" in media_type else _FILE} for media_type in undescribed
    }
    if 200 in statuses:
        responses[304] = {"description": "The answer with the tag in If-None-Match still stands."}
    problem = {"content": {PROBLEM: {"schema": {"$ref": "#/components/schemas/Problem"}}}}
    responses["4XX"] = {"description": "A request that cannot be answered. `detail` says what would work.", **problem}
    responses[503] = {"description": "The database or the array store is failing.", **problem}
    return responses


def add_reference(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        document["components"]["securitySchemes"] = _SECURITY_SCHEMES
        document["components"]["schemas"]["Problem"] = Problem.model_json_schema()
        return document

    async def page() -> HTMLResponse:
        return HTMLResponse(_PAGE)

    app.openapi = openapi  # type: ignore[method-assign]
    app.add_api_route("/docs", page, include_in_schema=False)
    app.mount("/docs/assets", StaticFiles(directory=str(resources.files("fastapi_offline") / "static")))
