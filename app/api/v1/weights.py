"""Why this forecast: the weights over time."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, tzinfo
from typing import Any

from pydantic import Field

from adaweather.errors import InputError
from adaweather.store import runs
from adaweather.store.arrays import ArrayRow, ArrayStore
from adaweather.store.objects import MissingObjectError
from adaweather.store.runs import Revision, Step
from app.api.issued import mixed, plain_weights
from app.api.parameters import AsTable, InZone, Lead, OfRuns, Point
from app.api.responses import CSV, JSON, as_csv, stamp
from app.api.routing import Call, Routes
from app.api.v1.answers import Answer, Location, OfProduct, about

routes = Routes("Verification")

USUAL_RUNS, MOST_RUNS = 60, 2000


class WeightsQuery(OfRuns, Point, InZone, AsTable):
    lead: Lead | None = Field(None, examples=[24])
    """In hours. By default the product's first."""
    limit: int | None = Field(None, ge=1, le=MOST_RUNS)
    """How many runs, counted back from the newest or from `to`. By default 60, or with `from`, 2,000."""


class Weighting(Answer):
    init_time: datetime = Field(examples=["2026-05-01T00:00:00Z"])
    revision: int = Field(examples=[1])
    weights: dict[str, float] = Field(examples=[{"ifs": 0.46, "aifs": 0.54}])
    rounds_learned: int = Field(examples=[118])
    network_weights: dict[str, float] = Field({})
    """Where a network took part, the weights that it gave the raw experts."""


class Weights(OfProduct):
    location: Location
    lead_hours: int = Field(examples=[24])
    earlier_runs: bool
    """The span holds runs before these. Ask again with `to`."""
    runs: list[Weighting]
    """Oldest first."""


@routes.get("/v1/weights", Weights, media_types=(JSON, CSV))
def weights(query: WeightsQuery, call: Call) -> Any:
    """The weights that each run was issued with, at a point and lead."""
    edition = call.snapshot.edition(query.product)
    cell, location = edition.places.locate(query)
    lead = edition.description.leads[0] if query.lead is None else query.lead
    limit = query.limit or (MOST_RUNS if query.since else USUAL_RUNS)
    revisions = edition.recall(runs.latest_runs, limit + 1, query.since, query.until)
    history = edition.remember(
        ("weights", cell, lead, limit, query.since, query.until, query.timezone),
        lambda: list(_history(edition.arrays, revisions[-limit:], lead, cell, query.timezone)),
    )
    if not history and lead not in edition.description.leads:
        offered = ", ".join(map(str, edition.description.leads))
        raise InputError(f"There is no lead of {lead} hours. Choose from: {offered}.")
    common = about(edition) | {"lead_hours": lead}
    if query.format == "csv":
        return as_csv((common | row for row in history), ("init_time", "revision", "lead_hours", "rounds_learned"))
    return common | {"location": location, "earlier_runs": len(revisions) > limit, "runs": history}


def _history(
    arrays: ArrayStore, revisions: list[Revision], lead: int, cell: int, zone: tzinfo | None
) -> Iterator[dict[str, Any]]:
    for revision in revisions:
        run = {"init_time": stamp(revision.init_time, zone), "revision": revision.number}
        for step in revision.steps:
            if step.lead_hours == lead:
                yield run | _weighting(arrays, step, cell, with_network=revision.network is not None)


def _weighting(arrays: ArrayStore, step: Step, cell: int, *, with_network: bool) -> dict[str, Any]:
    rounds = int(arrays.read_cell(step.address, "rounds_learned", cell))
    found = {"weights": _read_weights(arrays, step.address, cell), "rounds_learned": rounds}
    for address in step.inputs.values() if with_network else ():
        with suppress(MissingObjectError):
            if "weights" in arrays.group(address.path).layouts:
                found["network_weights"] = _read_weights(arrays, address, cell)
    return found


def _read_weights(arrays: ArrayStore, address: ArrayRow, cell: int) -> dict[str, float]:
    components = arrays.group(address.path).attributes["components"]
    return mixed(components, plain_weights(arrays.read_cell(address, "weights", cell)).tolist())
