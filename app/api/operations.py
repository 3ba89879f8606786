"""Routes for those who run the service."""

from typing import Any, Literal

from fastapi import Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from adaweather.errors import UnavailableError
from adaweather.store import feeds
from app.api import metrics
from app.api.edition import Edition
from app.api.parameters import Parameters
from app.api.problems import problem
from app.api.responses import as_json
from app.api.routing import Call, Routes

routes = Routes("Operations")


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(BaseModel):
    status: Literal["ready"]
    warnings: list[str]


async def health() -> Response:
    """The process is alive, whatever the state of its store."""
    return as_json({"status": "ok"}, headers={"Cache-Control": "no-store"})


@routes.get("/readyz", Readiness, access="open", reuse="never")
def readiness(_: Parameters, call: Call) -> Any:
    """Whether the store can be served.

    503 says what is wrong. A product without a run and a stale feed are only warnings, since uploads may cure them.
    """
    problems, warnings = list(call.snapshot.problems), []
    if not problems and not call.snapshot.editions:
        problems.append("The store has no product yet. Run `adaweather replay`, or start a worker.")
    for edition in () if problems else call.snapshot.editions.values():
        problems += _array_problems(edition)
        warnings += _warnings(edition)
    discreet = call.settings.private and not call.key
    if problems:
        return problem(503, "The store cannot be served. Send a key to see why." if discreet else " ".join(problems))
    return {"status": "ready", "warnings": [] if discreet else warnings}


def _array_problems(edition: Edition) -> list[str]:
    """Goes round the caches, which would hide a store that has gone."""
    try:
        if edition.latest:
            edition.store.objects.get(f"{edition.latest.steps[0].address.path}/zarr.json")
    except UnavailableError:
        return [f"The arrays of {edition.name} cannot be read."]
    return []


def _warnings(edition: Edition) -> list[str]:
    if edition.latest is None:
        return [f"{edition.name} has no run yet."]
    return [
        f"The feed {feed.source} of {edition.name} is {'failing' if feed.problem else 'stale'}."
        for feed in edition.read(feeds.read_health, edition.description)
        if feed.reason
    ]


@routes.get("/metrics", media_types=("text/plain",), reuse="never")
def prometheus_metrics(_: Parameters, call: Call) -> Response:
    """Prometheus metrics."""
    return Response(metrics.render(call.snapshot, call.request.app.state.latency), media_type=CONTENT_TYPE_LATEST)
