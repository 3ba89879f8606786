"""Whether the process lives, and whether it can serve."""

import asyncio
from typing import Any, Literal

from fastapi import Response
from pydantic import BaseModel

from adaweather.errors import UnavailableError
from adaweather.store import feeds
from app.api.reading.views import ProductView
from app.api.reading.watcher import PATIENCE_SECONDS, Snapshot
from app.api.web.parameters import Parameters
from app.api.web.problems import problem
from app.api.web.responses import as_json
from app.api.web.routing import Call, Routes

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
async def readiness(_: Parameters, call: Call) -> Any:
    """Whether the store can be served.

    503 says what is wrong. A product without a run and a stale feed are only warnings, since uploads may cure them.
    """
    problems = list(call.snapshot.problems)
    warnings: list[str] = []
    if not problems and not call.snapshot.products:
        problems.append("The store has no product yet. Run `adaweather replay`, or start a worker.")
    if not problems:
        # Probes have no rate limit, so they share one look at the store.
        shared = call.service.readiness.result(lambda: _examine(call.snapshot))
        try:
            problems, warnings = await asyncio.wait_for(shared, PATIENCE_SECONDS)
        except TimeoutError:
            problems = ["The store is slow to answer."]
    discreet = call.settings.private and not call.key
    if problems:
        return problem(503, "The store cannot be served. Send a key to see why." if discreet else " ".join(problems))
    return {"status": "ready", "warnings": [] if discreet else warnings}


def _examine(snapshot: Snapshot) -> tuple[list[str], list[str]]:
    """The problems and the warnings of all products."""
    problems = []
    warnings = []
    for product in snapshot.products.values():
        problems += _array_problems(product)
        warnings += _warnings(product)
    return problems, warnings


def _array_problems(product: ProductView) -> list[str]:
    """Reads one object of the newest run, past the caches, which would hide a store that has gone."""
    latest = product.latest
    try:
        if latest:
            product.store.objects.get(f"{latest.address.segments[0].path}/zarr.json")
    except UnavailableError:
        return [f"The arrays of {product.name} cannot be read."]
    return []


def _warnings(product: ProductView) -> list[str]:
    if product.latest is None:
        return [f"{product.name} has no run yet."]
    return [
        f"The feed {feed.source} of {product.name} is {'failing' if feed.problem else 'stale'}."
        for feed in product.watch(feeds.read_health, product.description)
        if feed.reason
    ]
