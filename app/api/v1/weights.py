"""Why this forecast: the weights over time."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, tzinfo
from typing import Any

from pydantic import Field

from adaweather.errors import InputError
from adaweather.store import runs
from adaweather.store.addresses import Address
from adaweather.store.arrays import ArrayStore
from adaweather.store.objects import MissingObjectError
from adaweather.store.runs import Revision
from app.api.reading.runs import mixed, plain_weights
from app.api.v1.answers import AboutVariable, Answer, Location, about
from app.api.web.parameters import AsTable, InZone, Lead, OfRuns, Point
from app.api.web.responses import CSV, JSON, as_csv, stamp
from app.api.web.routing import Call, Routes

routes = Routes("Verification")

USUAL_RUNS = 60
MOST_RUNS = 2000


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


class Weights(AboutVariable):
    location: Location
    lead_hours: int = Field(examples=[24])
    earlier_runs: bool
    """The span holds runs before these. Ask again with `to`."""
    runs: list[Weighting]
    """Oldest first."""


@routes.get("/v1/weights", Weights, media_types=(JSON, CSV))
def weights(query: WeightsQuery, call: Call) -> Any:
    """The weights that each run was issued with, at a point and lead."""
    variable = query.view(call.snapshot)
    product = variable.product
    cell, location, _ = query.locate(product.places)
    lead = product.description.leads[0] if query.lead is None else query.lead
    limit = query.limit or (MOST_RUNS if query.since else USUAL_RUNS)
    # One more than the limit tells whether there are earlier runs.
    revisions = product.recall(runs.latest_runs, variable.name, limit + 1, query.since, query.until)
    history = product.remember(
        ("weights", variable.name, cell, lead, limit, query.since, query.until, query.timezone),
        lambda: list(_history(product.arrays, revisions[-limit:], lead, cell, query.timezone)),
    )
    if not history and lead not in product.description.leads:
        offered = ", ".join(map(str, product.description.leads))
        raise InputError(f"There is no lead of {lead} hours. Choose from: {offered}.")
    common = about(variable, query.format) | {"lead_hours": lead}
    if query.format == "csv":
        return as_csv((common | row for row in history), ("init_time", "revision", "lead_hours", "rounds_learned"))
    return common | {"location": location, "earlier_runs": len(revisions) > limit, "runs": history}


def _history(
    arrays: ArrayStore, revisions: list[Revision], lead: int, cell: int, zone: tzinfo | None
) -> Iterator[dict[str, Any]]:
    for revision in revisions:
        if lead in revision.leads:
            run = {"init_time": stamp(revision.init_time, zone), "revision": revision.number}
            yield run | _weighting(arrays, revision, lead, slice(cell, cell + 1))


def _weighting(arrays: ArrayStore, revision: Revision, lead: int, cell: slice) -> dict[str, Any]:
    row = revision.address.only([lead])
    rounds = int(arrays.read(row, "rounds_learned", cell).item())
    weighting = {"weights": _read_weights(arrays, row, cell), "rounds_learned": rounds}
    if revision.network is None:
        return weighting
    # A network is one of the run's inputs, and the only one that stores weights. They are pruned with the members.
    for source in revision.inputs.values():
        source_row = source.address.only([lead])
        with suppress(MissingObjectError):
            if source_row and "weights" in arrays.group(source_row.segments[0].path).layouts:
                weighting["network_weights"] = _read_weights(arrays, source_row, cell)
    return weighting


def _read_weights(arrays: ArrayStore, row: Address, cell: slice) -> dict[str, float]:
    components = arrays.group(row.segments[0].path).attributes["components"]
    return mixed(components, plain_weights(arrays.read(row, "weights", cell)[0, 0]).tolist())
