"""What every route has in common: a key, a rate, checked parameters, the right thread, and an ETag.

A handler is a plain function of its parameters and a `Call`. The parameters are validated in one call to
pydantic, since FastAPI's own field-by-field reading costs more than a whole point forecast.
A handler that has to wait for anything but the store is a coroutine, so that it holds no thread meanwhile.
"""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar
from urllib.parse import parse_qsl

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from pydantic import BaseModel, ValidationError

from adaweather.config.server import ServerSettings
from adaweather.config.settings import Settings
from adaweather.errors import InputError
from adaweather.store import Store
from adaweather.store.keys import Key
from app.api.reading.caching import Cache, WouldBlockError
from app.api.reading.watcher import FRESH_SECONDS, Snapshot, StoreWatcher
from app.api.web import reference
from app.api.web.guards import Access, AccessControl, read_body
from app.api.web.inbox import Inbox
from app.api.web.latency import Latency
from app.api.web.problems import invalid
from app.api.web.responses import JSON, as_json, conditional
from app.api.web.threads import SharedWork

Value = TypeVar("Value")
Handler = TypeVar("Handler", bound=Callable[..., Any])

_THREADS = 8
_STEPS_BYTES = 48 * 2**20
_OPTIONS_BYTES = 2**16
_POINT_BYTES = 400
"""A JSON body may have so many bytes for its options, and so many more for each point that is allowed."""


class Service:
    """What the routes of one process share."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings.server
        self.store = Store(settings.store)
        if settings.default_product:
            configured: tuple[str, ...] = (settings.default_product,)
        else:
            configured = (*settings.products, *settings.set_aside)
        self.watcher = StoreWatcher(self.store, settings.server.cache_mb * 2**20, configured)
        self.access = AccessControl(settings.server)
        self.latency = Latency()
        self.inbox = Inbox(self.store.database)
        self.written_steps = Cache(_STEPS_BYTES)
        # The pools are apart, so that no flood of anonymous requests keeps a caller with a key waiting for a thread.
        self.anonymous_threads = ThreadPoolExecutor(_THREADS, "anonymous")
        self.keyed_threads = ThreadPoolExecutor(_THREADS, "keyed")
        self.readiness = SharedWork("readiness", FRESH_SECONDS)
        self.metrics = SharedWork("metrics")
        self.coastlines = SharedWork("coastlines")

    def close(self) -> None:
        self.anonymous_threads.shutdown()
        self.keyed_threads.shutdown()
        for part in (self.inbox, self.readiness, self.metrics, self.coastlines, self.watcher, self.store.database):
            part.close()


class Call(NamedTuple):
    """A request that has been admitted, with all that its handler may use."""

    request: Request
    service: Service
    snapshot: Snapshot
    key: Key | None
    body: bytes

    @property
    def settings(self) -> ServerSettings:
        return self.service.settings

    async def on_thread(self, work: Callable[..., Value], *arguments: Any) -> Value:
        threads = self.service.keyed_threads if self.key else self.service.anonymous_threads
        return await asyncio.get_running_loop().run_in_executor(threads, work, *arguments)

    @property
    def trusted(self) -> bool:
        """Whether the caller may be told why a feed or a job fails, which can name paths and hosts."""
        return self.key is not None and self.key.scope == "write"


@dataclass
class Route:
    method: str
    path: str
    handler: Callable[[Any, Call], Any]
    """It returns a response, or a document to be sent as JSON."""
    answer: type[BaseModel] | None = None
    """This model describes that document."""
    media_types: tuple[str, ...] = (JSON,)
    statuses: tuple[int, ...] = (200,)
    access: Access = "read"
    reuse: Literal["briefly", "if unchanged", "never"] = "briefly"
    quick: bool = False
    """Whether the handler is cheap enough for the event loop, whenever the caches hold what it needs."""
    takes: Literal["json", "file"] | None = None
    listed: bool = True
    """Whether the route is in the OpenAPI description."""
    parameters: type[BaseModel] = field(init=False)

    def __post_init__(self) -> None:
        # The handler's first argument has the model of its parameters as its type.
        self.parameters = next(iter(inspect.get_annotations(self.handler).values()))

    def endpoint(self, service: Service) -> Callable[[Request], Awaitable[Response]]:
        settings = service.settings
        if self.takes == "file":
            body_limit = int(settings.max_upload_mb * 2**20)
        else:
            body_limit = _OPTIONS_BYTES + _POINT_BYTES * settings.max_points
        is_coroutine = inspect.iscoroutinefunction(self.handler)

        async def endpoint(request: Request) -> Response:
            snapshot = await service.watcher.current()
            key = service.access.admit(request, snapshot, self.access)
            body = await read_body(request, body_limit) if self.takes else b""
            call = Call(request, service, snapshot, key, body)
            if is_coroutine:
                return self._finish(await self.handler(self._parse(call), call), call)
            if self.quick:
                try:
                    return self._respond(call)
                except WouldBlockError:
                    pass  # The handler starts again, on a thread.
            return await call.on_thread(self._respond, call)

        return endpoint

    def _respond(self, call: Call) -> Response:
        return self._finish(self.handler(self._parse(call), call), call)

    def _parse(self, call: Call) -> BaseModel:
        try:
            return self.parameters.model_validate(self._raw_parameters(call), context=call.settings)
        except ValidationError as error:
            raise invalid(error) from None

    def _finish(self, result: Any, call: Call) -> Response:
        response = result if isinstance(result, Response) else as_json(result, self.media_types[0])
        stale = call.snapshot.problems
        # A cache keeps its copy's headers through a 304, so a stale answer that was stored would stay marked for good.
        if stale or self.method != "GET" or self.reuse == "never" or response.status_code != 200:
            response.headers["Cache-Control"] = "no-store"
        else:
            audience = "private" if call.key else "public"
            age = "no-cache" if self.reuse == "if unchanged" else f"max-age={call.settings.max_age_seconds}"
            response = conditional(response, call.request.headers.get("if-none-match"), f"{audience}, {age}")
        if stale:
            response.headers["AdaWeather-Stale"] = "true"
        return response

    def _raw_parameters(self, call: Call) -> dict[str, Any]:
        """An empty parameter counts as absent, and a repeated one as a list. The body or the path has the last word."""
        parameters: dict[str, Any] = {}
        for name, value in parse_qsl(call.request.scope["query_string"].decode(errors="replace")):
            parameters[name] = f"{parameters[name]},{value}" if name in parameters else value
        if self.takes == "json":
            return parameters | _json_object(call.body)
        return parameters | call.request.path_params


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise InputError(f"The body is not JSON: {error}.") from None
    if not isinstance(document, dict):
        raise InputError('The body must be a JSON object, such as {"points": [{"lat": 28.6, "lon": 77.2}]}.')
    return document


class _DirectRoute(APIRoute):
    """Hands the request straight to an endpoint that has no dependencies for FastAPI to solve."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return self.endpoint


class Routes:
    """The routes under one heading of the reference."""

    def __init__(self, heading: str) -> None:
        self.heading = heading
        self._routes: list[Route] = []

    def get(self, path: str, answer: type[BaseModel] | None = None, **options: Any) -> Callable[[Handler], Handler]:
        return self._decorator("GET", path, answer, options)

    def post(self, path: str, answer: type[BaseModel] | None, **options: Any) -> Callable[[Handler], Handler]:
        return self._decorator("POST", path, answer, options)

    def _decorator(self, method: str, path: str, answer: Any, options: dict[str, Any]) -> Callable[[Handler], Handler]:
        def register(handler: Handler) -> Handler:
            self._routes.append(Route(method, path, handler, answer, **options))
            return handler

        return register

    def add_to(self, app: FastAPI, service: Service) -> None:
        for route in self._routes:
            summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n\n")
            guarded = route.access == "write" or (route.access == "read" and service.settings.private)
            app.router.add_api_route(
                route.path,
                route.endpoint(service),
                methods=[route.method],
                route_class_override=_DirectRoute,
                name=route.handler.__name__,
                include_in_schema=route.listed,
                tags=[self.heading],
                summary=summary.removesuffix("."),
                description=description,
                status_code=route.statuses[0],
                response_model=route.answer,
                response_class=JSONResponse if route.answer else Response,
                responses=reference.describe_responses(route.media_types, route.statuses, typed=bool(route.answer)),
                openapi_extra=reference.describe_request(route.path, route.parameters, route.takes, guarded=guarded),
            )
