"""The route for maps, as JSON, CSV or NetCDF."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal

import numpy as np
from fastapi import Response
from pydantic import Field

from adaweather.domain import Domain
from adaweather.errors import InputError
from adaweather.times import valid_time
from app.api.reading.netcdf import map_as_netcdf, plain_name, quantity_attributes
from app.api.reading.regions import Region, select_region
from app.api.v1.answers import Frame, frame
from app.api.v1.maps import Kind, Map, Mapper, Subject
from app.api.web.guards import check_size
from app.api.web.parameters import Box, InUnits, InZone, Lead, OfRun
from app.api.web.responses import CSV, JSON, NETCDF, as_csv, stamp
from app.api.web.routing import Call, Routes

routes = Routes("Forecasts")


class FieldQuery(Subject, OfRun, InUnits, InZone):
    lead: Lead | None = Field(None, examples=[24])
    """In hours. By default the run's first."""
    bbox: Box | None = None
    """West, south, east, north. A west greater than the east crosses 180°."""
    stride: int = Field(1, ge=1, le=10_000)
    """Take every n-th row and column, or station."""
    format: Literal["json", "netcdf", "csv"] = "json"


class FieldAnswer(Frame):
    kind: Kind
    label: str = Field(examples=["0.9 quantile"])
    lead_hours: int = Field(examples=[24])
    valid_time: datetime = Field(examples=["2026-05-02T00:00:00Z"])
    layout: Literal["grid", "stations"]
    latitude: list[float] = Field(examples=[[28.25, 28.5]])
    longitude: list[float] = Field(examples=[[77.0, 77.25]])
    """On a grid it rises, past 180° if need be."""
    ids: list[str] = Field([])
    names: list[str] = Field([])
    categories: list[str] = Field([])
    """With `kind=leader`, each value is a position in this list."""
    # This is no union of two kinds of list, since generated clients cannot tell those apart.
    values: list[list[float | None] | float | None] = Field(examples=[[[314.2, 314.4], [313.9, None]]])
    """By latitude and then longitude on a grid, and otherwise by station. `units` is theirs."""


@routes.get("/v1/field", FieldAnswer, media_types=(JSON, NETCDF, CSV))
def field(query: FieldQuery, call: Call) -> Any:
    """A map of a quantile, a probability, a weight or a score.

    By default the median. `quantile`, `threshold`, `between` and `expert` each imply their `kind`.
    """
    variable = query.view(call.snapshot)
    units = variable.choose_units(query.units)
    run = variable.run(query.init, query.revision)
    lead = run.leads[0] if query.lead is None else run.choose_leads([query.lead])[0]
    region = _choose_region(variable.product.domain, query, call)
    mapper = Mapper(variable, run, lead, region.cells.ravel(), units, query)
    drawn = mapper.draw()
    values = drawn.values.astype(np.float32).reshape(region.cells.shape)
    if query.format == "netcdf":
        return _as_netcdf(mapper, drawn, region, values)
    document = frame(variable, run, drawn.units, query.timezone) | {
        "kind": drawn.kind,
        "label": drawn.label,
        "lead_hours": lead,
        "valid_time": stamp(valid_time(run.revision.init_time, lead), query.timezone),
    }
    if query.format == "csv":
        return as_csv(row | variable.label for row in _rows(document, region, values, drawn.categories))
    document |= region.describe()
    if drawn.categories:
        document["categories"] = drawn.categories
    return document | {"values": values}


def _choose_region(domain: Domain, query: FieldQuery, call: Call) -> Region:
    region = select_region(domain, query.bbox, query.stride)
    if not region.cells.size:
        extent = ",".join(f"{edge:g}" for edge in domain.bbox)
        raise InputError(f"No cell lies in that bbox (west,south,east,north). The product covers {extent}.")
    check_size(region.cells.size, call.settings.max_cells, "cells", "Choose a smaller bbox, or a stride.")
    return region


def _as_netcdf(mapper: Mapper, drawn: Map, region: Region, values: np.ndarray) -> Response:
    variable = mapper.variable
    array_name: str = drawn.kind
    attributes: dict[str, Any] = {"long_name": f"{variable.settings.title}: {drawn.label}", "units": drawn.units}
    if drawn.kind in ("quantile", "mean"):
        # An array called `quantile` or `mean` would be hidden by xarray's methods.
        array_name = "forecast"
        attributes |= quantity_attributes(variable, drawn.units)
    if drawn.categories:
        attributes["flag_values"] = np.arange(len(drawn.categories), dtype=np.float32)
        attributes["flag_meanings"] = " ".join(drawn.categories)
    content = map_as_netcdf(variable, mapper.run, mapper.lead, region, array_name, values, **attributes)
    stem = variable.product.name
    if variable.label:
        stem += f"-{plain_name(variable.name)}"
    file_name = f"{stem}-{mapper.run.revision.init_time:%Y%m%dT%H}-{mapper.lead}h-{drawn.kind}.nc"
    return Response(content, media_type=NETCDF, headers={"Content-Disposition": f'attachment; filename="{file_name}"'})


def _rows(
    document: dict[str, Any], region: Region, values: np.ndarray, categories: tuple[str, ...]
) -> Iterator[dict[str, Any]]:
    """Yields a row for each cell. A category is written by its name."""
    about = {name: document[name] for name in ("simulated", "init_time", "valid_time", "label", "units")}
    latitudes, longitudes = (axis.ravel().tolist() for axis in region.positions)
    for index, value in enumerate(values.flat):
        station = {"id": region.ids[index], "name": region.names[index]} if region.ids and region.names else {}
        shown = categories[int(value)] if categories and not np.isnan(value) else value
        yield station | {"latitude": latitudes[index], "longitude": longitudes[index], "value": shown} | about
