"""How good the blend has been, beside each raw expert."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from adaweather.errors import InputError
from app.api import scoring
from app.api.edition import Edition
from app.api.guards import check_size
from app.api.parameters import AsTable, InUnits, Leads, OfRuns, Point, Span
from app.api.places import Located
from app.api.responses import CSV, JSON, as_csv, stamp
from app.api.routing import Call, Routes
from app.api.v1.answers import Answer, Location, OfProduct, about

routes = Routes("Verification")

ESTIMATORS = {
    "blend": "exact CRPS of the served distribution",
    "expert": "empirical-CDF CRPS of the raw members; fair_crps is the fair estimator",
}
_COLUMNS = ("place", "method", "lead_hours", "cases", "crps")


class ScoresQuery(OfRuns, Point, InUnits, AsTable):
    area: scoring.Area = "cell"
    """The nearest cell, the 5x5 cells around it, or with no point, all cells together."""
    lead: Leads | None = None
    """Only these leads, in hours."""


class Score(Answer):
    place: str | None = Field(examples=["Delhi"])
    """Null for a point that has no name, and for the whole domain."""
    place_id: str | None = Field(examples=["Delhi"])
    method: str = Field(examples=["adaptive"])
    """The blend's method, or a raw expert's name."""
    kind: Literal["blend", "expert"]
    lead_hours: int = Field(examples=[24])
    cases: int = Field(examples=[118])
    """Observations, counted in each cell of the area."""
    crps: float = Field(examples=[0.61])
    coverage_80: float | None = Field(None, examples=[0.79])
    """Of the blend: the share of observations from its 10% to its 90% quantile."""
    coverage_98: float | None = Field(None, examples=[0.98])
    fair_crps: float | None = None
    """Of an expert: free of the penalty for a small ensemble."""
    blend_crps: float | None = None
    """Of an expert: the blend's CRPS on the same cases. Compare `crps` with this."""


class Scores(OfProduct):
    units: str = Field(examples=["K"])
    area: scoring.Area
    since: datetime | None = Field(alias="from")
    until: datetime | None = Field(alias="to")
    location: Location | None
    estimator: dict[str, str] = Field(examples=[ESTIMATORS])
    """How `crps` is computed, by kind."""
    scores: list[Score]


@routes.get("/v1/scores", Scores, media_types=(JSON, CSV))
def scores(query: ScoresQuery, call: Call) -> Any:
    """Mean CRPS and interval coverage.

    Over all history unless `from` or `to` is given. With no point, of every city, or where there are none, of every
    station, or where there are no places at all, of the whole domain.
    """
    edition = call.snapshot.edition(query.product)
    units, span = edition.choose_units(query.units), Span(query.since, query.until)
    pointed = (query.place, query.lat, query.lon) != (None, None, None)
    if pointed and query.area == "domain":
        raise InputError("area=domain takes in every cell. Leave out the point, or choose area=cell or patch.")
    points = [edition.places.locate(query)] if pointed else [] if query.area == "domain" else _every_place(edition)
    check_size(len(points), call.settings.max_points, "places", "Name one, or choose area=domain.")
    tallies = [
        (point.location, scoring.local_tallies(edition, point.cell, span, patch=query.area == "patch"))
        for point in points
    ] or [({}, scoring.domain_tallies(edition, span))]
    _check_leads(query, edition, {lead for _, by_lead in tallies for lead in by_lead})
    rows: list[dict[str, Any]] = [
        {"place": location.get("name"), "place_id": location.get("id")} | row
        for location, by_lead in tallies
        for row in scoring.score_rows(edition, by_lead, units)
        if not query.lead or row["lead_hours"] in query.lead
    ]
    common = about(edition) | {"units": units}
    if query.format == "csv":
        return as_csv((row | common | {"estimator": ESTIMATORS[row["kind"]]} for row in rows), _COLUMNS)
    return common | {
        "area": query.area if points else "domain",
        "from": stamp(query.since),
        "to": stamp(query.until),
        "location": points[0].location if pointed else None,
        "estimator": ESTIMATORS,
        "scores": rows,
    }


def _every_place(edition: Edition) -> list[Located]:
    return [edition.places.at_place(place) for place in edition.places.cities or edition.places.stations]


def _check_leads(query: ScoresQuery, edition: Edition, scored: set[int]) -> None:
    known = sorted({*edition.description.leads, *scored})
    if unknown := set(query.lead or ()).difference(known):
        raise InputError(f"There is no lead of {min(unknown)} hours. Choose from: {', '.join(map(str, known))}.")
