"""The HTTP service. It reads the store, and writes nothing but uploads and stations' readings."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware

from adaweather.config.settings import Settings
from app.api.edr import metadata, queries
from app.api.operations import health, metrics
from app.api.stations import posts
from app.api.v1 import catalogue, coastlines, field, forecast, scores, uploads, weights
from app.api.v1.outlook import chance, days, scenarios, weather
from app.api.web.middleware import AroundRequests
from app.api.web.problems import answer_errors
from app.api.web.reference import add_reference
from app.api.web.routing import Service
from app.dashboard import mount_dashboard

_MODULES = (
    weather,
    forecast,
    days,
    chance,
    scenarios,
    field,
    scores,
    weights,
    catalogue,
    coastlines,
    uploads,
    posts,
    metadata,
    queries,
    health,
    metrics,
)
"""The modules with routes, in the order of the reference."""
_DESCRIPTION = """
One calibrated forecast, blended from several ensembles, that learns from every observation.

Times are RFC 3339, errors are RFC 9457 problem details, and a missing number is `null`.
Send an answer's `ETag` back in `If-None-Match` to get 304 until it changes.
"""


def create_app(settings: Settings) -> FastAPI:
    """Builds the service. It touches no store yet, so it starts even while its database is down."""
    service = Service(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        service.close()

    app = FastAPI(
        title="AdaWeather",
        version="1",
        description=_DESCRIPTION,
        openapi_tags=[{"name": name} for name in dict.fromkeys(module.routes.heading for module in _MODULES)],
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
    )
    app.add_api_route("/healthz", health.health, tags=["Operations"], response_model=health.Health)
    for module in _MODULES:
        module.routes.add_to(app, service)
    add_reference(app)
    mount_dashboard(app)
    answer_errors(app)
    _add_middleware(app, service)
    return app


def _add_middleware(app: FastAPI, service: Service) -> None:
    """Each middleware wraps those that were added before it."""
    settings = service.settings
    app.add_middleware(GZipMiddleware, minimum_size=500, compresslevel=2)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=("GET", "HEAD", "POST"),
            allow_headers=("Authorization", "X-API-Key", "If-None-Match"),
            expose_headers=("ETag", "Location", "Retry-After", "Content-Disposition", "AdaWeather-Stale"),
        )
    app.add_middleware(AroundRequests, root_path=settings.root_path, latency=service.latency)
