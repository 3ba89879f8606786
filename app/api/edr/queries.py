"""The data queries, of a collection's newest run or of one instance."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from fastapi import Response
from pydantic import Field, create_model, field_validator

from adaweather.domain import box_width
from adaweather.errors import InputError
from app.api.edr import geometry
from app.api.edr.coverage import Extract
from app.api.edr.metadata import COLLECTION, INSTANCE, OfCollection, OfInstance, find_runs
from app.api.edr.vocabulary import COVERAGE_JSON, CRS84, GEOJSON, named_parameters, parameters_of
from app.api.reading.regions import Region, select_region
from app.api.web.guards import check_size
from app.api.web.parameters import Box, Commas, InUnits, Text, TimeSpan
from app.api.web.routing import Call, Routes

routes = Routes("OGC EDR")

Names = Annotated[tuple[Text, ...], Field(max_length=200), Commas]


class DataQuery(OfCollection, InUnits):
    span: TimeSpan | None = Field(None, alias="datetime")
    """A valid time, or `START/END`, where `..` is an open end."""
    names: Names = Field((), alias="parameter-name")
    """By default all. The name of a variable stands for all of its parameters."""
    parameter_names: Names = ()
    """The same, as OWSLib spells it."""
    crs: Text | None = None
    """Only CRS84 is served."""
    f: Text | None = None
    """Only CoverageJSON is served."""

    @field_validator("crs")
    @classmethod
    def _check_crs(cls, crs: str) -> str:
        if not crs.upper().rstrip("]").endswith("CRS84"):
            raise ValueError(f"Only OGC:CRS84 ({CRS84}) is served.")
        return crs

    @field_validator("f")
    @classmethod
    def _check_format(cls, name: str) -> str:
        if name.lower().replace(" ", "+") not in ("coveragejson", "covjson", "json", COVERAGE_JSON):
            raise ValueError("Only CoverageJSON is served here. /v1/field has NetCDF and CSV.")
        return name


class PositionQuery(DataQuery):
    coords: str = Field(examples=["POINT(77.2 28.6)"])
    """A POINT or MULTIPOINT, with the longitude first."""


class AreaQuery(DataQuery):
    coords: str = Field(examples=["POLYGON((76 27, 79 27, 79 30, 76 27))"])
    """A POLYGON or MULTIPOLYGON, with the longitude first."""


class CubeQuery(DataQuery):
    bbox: Box = Field(examples=[[76, 27, 79, 30]])
    """West, south, east, north."""

    @field_validator("bbox", mode="before")
    @classmethod
    def _drop_heights(cls, bbox: str) -> list[str]:
        edges = bbox.split(",")
        if len(edges) != 6:
            return edges
        west, south, _, east, north, _ = edges
        return [west, south, east, north]


class LocationQuery(DataQuery):
    location: Text = Field(examples=["Delhi"])


class LocationsQuery(OfCollection):
    bbox: Box | None = None
    """West, south, east, north."""


def _query(name: str, media_type: str = COVERAGE_JSON) -> Callable[[Callable[..., Any]], None]:
    """Serves a query both under a collection and under each of its instances."""

    def register(handler: Callable[..., Any]) -> None:
        def of_instance(query: Any, call: Call) -> Any:
            return handler(query, call)

        # A route takes its name, its text and its parameters from its handler, so the twin needs its own of each.
        parameters = handler.__annotations__["query"]
        of_instance.__name__ = f"{handler.__name__}_of_instance"
        of_instance.__doc__ = handler.__doc__
        of_instance.__annotations__["query"] = create_model(parameters.__name__, __base__=(parameters, OfInstance))
        options = {"media_types": (media_type,), "statuses": (200, 204)}
        routes.get(f"{COLLECTION}/{name}", None, **options)(handler)
        routes.get(f"{INSTANCE}/{name}", None, **options)(of_instance)

    return register


@_query("position")
def edr_position(query: PositionQuery, call: Call) -> Any:
    """A time series at each point."""
    extract = _extract(query, call)
    points = geometry.parse_points(query.coords)
    check_size(len(points), call.settings.max_points, "points", "Send them in several requests.")
    cells = np.array([extract.product.domain.nearest(latitude, longitude) for longitude, latitude in points.tolist()])
    if not _has_values(extract, len(cells), call):
        return Response(status_code=204)
    return extract.points(cells) if geometry.is_multiple(query.coords) else extract.point(int(cells[0]))


@_query("area")
def edr_area(query: AreaQuery, call: Call) -> Any:
    """The cells within a polygon."""
    extract = _extract(query, call)
    polygons = geometry.parse_polygons(query.coords)
    region = _region(extract, geometry.bounds(polygons), call)
    latitude, longitude = region.positions
    return _cover(extract, region, geometry.covers(polygons, longitude, latitude), call)


@_query("cube")
def edr_cube(query: CubeQuery, call: Call) -> Any:
    """The cells within a box."""
    extract = _extract(query, call)
    region = _region(extract, query.bbox, call)
    return _cover(extract, region, np.ones(region.cells.shape, bool), call)


@_query("locations", GEOJSON)
def edr_locations(query: LocationsQuery, call: Call) -> Any:
    """The cities and stations, as GeoJSON."""
    product = call.snapshot.product(query.collection)
    if isinstance(query, OfInstance):
        find_runs(product, query)  # This refuses an instance that does not exist.
    box = query.bbox or (-180, -90, 180, 90)
    features = [
        {
            "type": "Feature",
            "id": place.id,
            "geometry": {"type": "Point", "coordinates": [place.longitude, place.latitude]},
            "properties": {"name": place.name},
        }
        for place in product.places.all
        if _overlap(box, (place.longitude, place.latitude, place.longitude, place.latitude))
    ]
    return {"type": "FeatureCollection", "features": features}


@_query("locations/{location:path}")
def edr_location(query: LocationQuery, call: Call) -> Any:
    """The time series of a city or station."""
    extract = _extract(query, call)
    cell = extract.product.places.locate(query.location).cell
    return extract.point(cell) if extract.leads else Response(status_code=204)


def _extract(query: DataQuery, call: Call) -> Extract:
    product = call.snapshot.product(query.collection)
    runs = find_runs(product, query)
    leads = tuple(sorted({lead for run in runs.values() for lead in run.choose_leads(span=query.span)}))
    names = query.names + query.parameter_names
    parameters = named_parameters(product, names) if names else parameters_of(product, runs)
    variables = [product.variables[name] for name in dict.fromkeys(parameter.variable.name for parameter in parameters)]
    if not any(variable.latest or variable.name in runs for variable in variables):
        raise variables[0].never_forecast()
    units = product.choose_units([variable.name for variable in variables], query.units)
    return Extract(product, runs, leads, parameters, units)


def _region(extract: Extract, box: tuple[float, ...], call: Call) -> Region:
    """A box between cells holds none, but one that misses the whole extent is a mistake."""
    region = select_region(extract.product.domain, box)
    extent = extract.product.domain.bbox
    if not region.cells.size and not _overlap(box, extent):
        raise InputError(f"That lies outside the collection, which covers {','.join(f'{edge:g}' for edge in extent)}.")
    check_size(region.cells.size, call.settings.max_cells, "cells", "Choose a smaller area.")
    return region


def _overlap(one: tuple[float, ...], other: tuple[float, ...]) -> bool:
    """Whether two boxes meet. On a circle, two arcs meet if either holds the western end of the other."""
    west, south, _, north = one
    other_west, other_south, _, other_north = other
    if south > other_north or other_south > north:
        return False
    return (other_west - west) % 360 <= box_width(one) or (west - other_west) % 360 <= box_width(other)


def _cover(extract: Extract, region: Region, wanted: np.ndarray, call: Call) -> Any:
    if not (wanted.any() and _has_values(extract, region.cells.size, call)):
        return Response(status_code=204)
    if region.is_grid:
        return extract.grid(region, wanted)
    check_size(int(wanted.sum()), call.settings.max_points, "stations", "Choose a smaller area.")
    return extract.points(region.cells[wanted])


def _has_values(extract: Extract, cells: int, call: Call) -> bool:
    """Whether the answer would hold any value. One that would hold too many is refused."""
    values = cells * len(extract.leads) * len(extract.parameters)
    check_size(values, call.settings.max_values, "values", "Ask for fewer cells, times or parameters.")
    return values > 0
