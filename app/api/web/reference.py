"""The OpenAPI description, and the page that shows it."""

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
    schema = model.model_json_schema()
    schema = _inlined(schema, schema.pop("$defs", {}))
    operation: dict[str, Any] = {"security": [{name: []} for name in _SECURITY_SCHEMES]} if guarded else {}
    if takes == "json":
        body = {"example": schema.pop("examples")[0], "schema": schema}
        return operation | {"requestBody": {"required": True, "content": {JSON: body}}}
    if takes == "file":
        operation["requestBody"] = {"required": True, "content": {"application/octet-stream": {"schema": _FILE}}}
    required = schema.get("required", ())
    parameters = [
        _parameter(name, field, "path" if f"{{{name}" in path else "query", required=name in required)
        for name, field in schema["properties"].items()
    ]
    # The models list the general parameters first, and a reader wants the particular ones.
    return operation | {"parameters": sorted(parameters, key=lambda each: (not each["required"], _rank(each["name"])))}


def _rank(name: str) -> int:
    general = ("variable", "init", "revision", "units", "timezone", "format", "product")
    return -1 if name in ("place", "lat", "lon") else general.index(name) + 1 if name in general else 0


def _parameter(name: str, field: dict[str, Any], where: str, *, required: bool) -> dict[str, Any]:
    """In an address a parameter is absent, never null, and a list is written with commas."""
    schema = {key: value for key, value in field.items() if key not in ("anyOf", "title") and value is not None}
    schema |= field.get("anyOf", [{}])[0]
    parameter = {"name": name, "in": where, "required": required or where == "path"}
    parameter["description"] = schema.pop("description", "")
    if examples := schema.pop("examples", None):
        parameter["example"] = examples[0]
    return parameter | {"schema": schema} | ({"explode": False} if schema.get("type") == "array" else {})


def _inlined(node: Any, definitions: dict[str, Any]) -> Any:
    if isinstance(node, list):
        return [_inlined(each, definitions) for each in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        return _inlined(definitions[node["$ref"].rpartition("/")[2]], definitions)
    return {key: _inlined(value, definitions) for key, value in node.items()}


def describe_responses(media_types: tuple[str, ...], statuses: tuple[int, ...], *, typed: bool) -> dict[Any, Any]:
    content = {
        media_type: {"schema": {"type": "object"} if "json" in media_type else _FILE}
        for media_type in media_types[typed:]
    }
    problem = {"content": {PROBLEM: {"schema": {"$ref": "#/components/schemas/Problem"}}}}
    return {
        **{status: {"description": _SUCCESSES[status]} for status in statuses},
        statuses[0]: {"description": _SUCCESSES[statuses[0]], "content": content},
        **({304: {"description": "The answer with the tag in If-None-Match still stands."}} if 200 in statuses else {}),
        "4XX": {"description": "A request that cannot be answered. `detail` says what would work.", **problem},
        503: {"description": "The database or the array store is failing.", **problem},
    }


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
