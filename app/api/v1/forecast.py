"""Forecasts at points."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import orjson
from pydantic import ConfigDict, Field, ValidationInfo, field_validator

from adaweather.errors import InputError, NotFoundError
from app.api.v1.answers import frame
from app.api.v1.forecast_answers import Forecast, Forecasts
from app.api.v1.points import Forecaster, PointOptions, Site
from app.api.v1.sources import add_experts, add_observations
from app.api.web.guards import check_size
from app.api.web.parameters import AsTable, Commas, Thresholds
from app.api.web.responses import CSV, JSON, as_csv
from app.api.web.routing import Call, Routes

routes = Routes("Forecasts")


class PointQuery(PointOptions, Site, AsTable):
    include: Annotated[tuple[Literal["experts", "observations"], ...], Commas] = ()
    """Add the raw ensembles' quantiles, or the observations so far."""


class CdfQuery(PointQuery):
    thresholds: Thresholds = Field((), examples=[[35, 40]])
    """Gives each step `cdf` and `exceedance` at these values."""


class BatchQuery(PointOptions, AsTable):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"points": [{"place": "Delhi"}, {"lat": 19, "lon": 73}]}]}
    )

    points: list[Site] = Field(min_length=1)
    """Up to 10,000, unless the operator has set another limit."""

    @field_validator("points", mode="before")
    @classmethod
    def _count_before_reading(cls, points: Any, info: ValidationInfo) -> Any:
        if isinstance(points, list) and info.context:
            check_size(len(points), info.context.max_points, "points", "Send them in several requests.")
        return points


@routes.get("/v1/forecast", Forecast, media_types=(JSON, CSV), quick=True)
def forecast(query: PointQuery, call: Call) -> Any:
    """The forecast at a point.

    Every step of the run is served, past ones too. With `init` and `revision` it is exactly what was issued then.
    """
    forecaster = Forecaster(query.view(call.snapshot), query)
    target = forecaster.locate(query, interpolate=query.interpolate)
    document = frame(forecaster.variable, forecaster.run, forecaster.units, query.timezone)
    if query.format == "json" and not query.include:
        steps = forecaster.write_steps(target, call.service.written_steps)
        return document | target.describe(orjson.Fragment(steps))
    document |= forecaster.forecast([target])[0]
    # Members and observations are never interpolated, so these locate the nearest cell.
    if "experts" in query.include:
        add_experts(document, forecaster, forecaster.locate(query))
    if "observations" in query.include:
        add_observations(document, forecaster, forecaster.locate(query))
    if query.format == "csv":
        return as_csv(_rows(forecaster, document, [document]))
    return document


@routes.get("/v1/cdf", Forecast, media_types=(JSON, CSV), quick=True)
def probabilities(query: CdfQuery, call: Call) -> Any:
    """The chance of passing thresholds, or of a range, at a point.

    Needs `thresholds` or `between`. The probabilities come from the same distribution as the quantiles.
    """
    if not (query.thresholds or query.between):
        raise InputError("Give thresholds, such as thresholds=35,40&units=degC, or a range, such as between=20,25.")
    return forecast(query, call)


@routes.post("/v1/forecast", Forecasts, media_types=(JSON, CSV), takes="json")
def forecast_many(query: BatchQuery, call: Call) -> Any:
    """The forecast at many points."""
    forecaster = Forecaster(query.view(call.snapshot), query)
    values = len(query.points) * forecaster.values_per_point
    check_size(values, call.settings.max_values, "values", "Ask for fewer points, leads, quantiles or thresholds.")
    targets = []
    for index, site in enumerate(query.points):
        try:
            targets.append(forecaster.locate(site, interpolate=query.interpolate))
        except (InputError, NotFoundError) as error:
            raise InputError(f"points.{index}: {error}") from None
    document = frame(forecaster.variable, forecaster.run, forecaster.units, query.timezone)
    points = forecaster.forecast(targets)
    if query.format == "csv":
        return as_csv(_rows(forecaster, document, points))
    return document | {"points": points}


def _rows(forecaster: Forecaster, document: dict[str, Any], points: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Yields a row for each point and step. Each threshold gets a column of `cdf` and one of `exceedance`."""
    run = {name: document[name] for name in ("product", "simulated", "init_time", "revision", "units")}
    run |= forecaster.variable.label
    thresholds = [f"{threshold:.12g}" for threshold in forecaster.options.thresholds]
    for index, point in enumerate(points):
        correction = point["height_correction"]
        place = {"point": index, **point["location"], "height_offset": correction["offset"] if correction else None}
        for step in point["steps"]:
            row = run | place | step
            if thresholds:
                del row["thresholds"]
                for name in ("cdf", "exceedance"):
                    row[name] = dict(zip(thresholds, step[name], strict=True))
            yield row
