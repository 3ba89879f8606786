"""How good the blend has been, beside each raw expert."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from adaweather.errors import InputError
from adaweather.score_sums import LeadSums
from adaweather.store import history
from app.api.reading import scoring
from app.api.reading.places import Located
from app.api.reading.runs import Span
from app.api.reading.views import ProductView, VariableView
from app.api.v1.answers import AboutVariable, Answer, Location, about
from app.api.web.guards import check_size
from app.api.web.parameters import AsTable, InUnits, Leads, OfRuns, Point
from app.api.web.responses import CSV, JSON, as_csv, stamp
from app.api.web.routing import Call, Routes

routes = Routes("Verification")

ESTIMATORS = {
    "blend": "exact CRPS of the served distribution",
    "expert": "empirical-CDF CRPS of the raw members; fair_crps is the fair estimator",
}
_COLUMNS = ("place", "method", "lead_hours", "cases", "crps")
_WIDENED = "Scores of that age are kept only by month or year, so `from` and `to` were widened to whole ones."


class ScoresQuery(OfRuns, Point, InUnits, AsTable):
    area: scoring.Area = "cell"
    """The nearest cell, the 5x5 cells around it, or with no point, all cells together."""
    lead: Leads | None = None
    """Only these leads, in hours."""
    refreshes: bool = False
    """Score the refreshed revisions instead of the runs. A lead is then the hours since the revision's own issue."""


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


class Scores(AboutVariable):
    units: str = Field(examples=["K"])
    area: scoring.Area
    since: datetime | None = Field(alias="from")
    until: datetime | None = Field(alias="to")
    note: str | None = None
    """Says so where `from` and `to` are not those that were asked for."""
    location: Location | None
    refreshes: bool
    """These are the scores of refreshed revisions, and `lead_hours` counts from their own issue."""
    estimator: dict[str, str] = Field(examples=[ESTIMATORS])
    """How `crps` is computed, by kind."""
    scores: list[Score]


@routes.get("/v1/scores", Scores, media_types=(JSON, CSV))
def scores(query: ScoresQuery, call: Call) -> Any:
    """Mean CRPS and interval coverage.

    Over all history unless `from` or `to` is given. With no point, of every city, or where there are none, of every
    station, or where there are no places at all, of the whole domain.
    """
    variable = query.view(call.snapshot)
    product = variable.product
    units = variable.choose_units(query.units)
    span = Span(*product.recall(history.whole_periods, query.since, query.until))
    is_widened = span != (query.since, query.until)
    points = _choose_points(query, product)
    check_size(len(points), call.settings.max_points, "places", "Name one, or choose area=domain.")
    scored = _read_sums(query, variable, points, span)
    if not query.refreshes:
        _check_leads(query, product, {lead for _, sums in scored for lead in sums.leads.tolist()})
    rows: list[dict[str, Any]] = [
        {"place": location.get("name"), "place_id": location.get("id")} | row
        for location, sums in scored
        for row in scoring.score_rows(variable, sums, units)
        if not query.lead or row["lead_hours"] in query.lead
    ]
    common = about(variable, query.format) | {"units": units}
    if query.format == "csv":
        if is_widened:
            common |= {"from": stamp(span.since), "to": stamp(span.until)}
        return as_csv((row | common | {"estimator": ESTIMATORS[row["kind"]]} for row in rows), _COLUMNS)
    return common | {
        "area": query.area if points else "domain",
        "from": stamp(span.since),
        "to": stamp(span.until),
        "note": _WIDENED if is_widened else None,
        "location": points[0].location if query.names_a_point else None,
        "refreshes": query.refreshes,
        "estimator": ESTIMATORS,
        "scores": rows,
    }


def _choose_points(query: ScoresQuery, product: ProductView) -> list[Located]:
    """The points to score. With none, the whole domain is scored."""
    if query.area == "domain":
        if query.names_a_point:
            raise InputError("area=domain takes in every cell. Leave out the point, or choose area=cell or patch.")
        return []
    if query.names_a_point:
        return [query.locate(product.places)]
    return [product.places.at_place(place) for place in product.places.cities or product.places.stations]


def _read_sums(
    query: ScoresQuery, variable: VariableView, points: list[Located], span: Span
) -> list[tuple[dict[str, Any], LeadSums]]:
    """Each point's location with its score sums. The whole domain has an empty location."""
    if not points:
        return [({}, scoring.domain_sums(variable, span, refreshes=query.refreshes))]
    patch = query.area == "patch"
    return [
        (point.location, scoring.local_sums(variable, point.cell, span, patch=patch, refreshes=query.refreshes))
        for point in points
    ]


def _check_leads(query: ScoresQuery, product: ProductView, scored: set[int]) -> None:
    known = sorted({*product.description.leads, *scored})
    unknown = set(query.lead or ()).difference(known)
    if unknown:
        raise InputError(f"There is no lead of {min(unknown)} hours. Choose from: {', '.join(map(str, known))}.")
