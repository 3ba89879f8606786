"""The grid or stations of a variable, and the height of their ground."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaweather.errors import InputError
from workers.formats.cf.container import Array, Container
from workers.formats.cf.coordinates import Coordinates, Spread
from workers.formats.geometry import Geometry
from workers.formats.geometry.grids import Axes, Projected
from workers.formats.geometry.meshes import from_positions
from workers.formats.geometry.sites import Sites

GRAVITY = 9.80665
_STATION_NAMES = "station station_id stations stid location site site_id wmo_id id station_name"
_MESH_DIMENSIONS = ("values", "ncells", "ncell", "cell", "cells", "rgrid", "ncol", "node")
_HEIGHT_NAMES = "elevation surface_altitude orog orography hgt hsurf altitude station_elevation elev station_height"
_METRES = {
    spelling: metres
    for spellings, metres in {
        "m metre meter metres meters gpm": 1,
        "km kilometre kilometer kilometres kilometers": 1000,
        "ft feet": 0.3048,
    }.items()
    for spelling in spellings.split()
}
_NOT_PROJECTED = ("latitude_longitude", "")


class CellAxes(NamedTuple):
    dims: tuple[str, ...]
    geometries: list[Geometry]
    """One, or one for each step along `moves_along`."""
    moves_along: str | None = None


def read_places(file: Container, coordinates: Coordinates, time_dims: Sequence[str]) -> CellAxes:
    latitude = _position(coordinates, "latitude", "latitude lat lats xlat nav_lat xlat_m", "north")
    longitude = _position(coordinates, "longitude", "longitude lon lons long xlong nav_lon xlong_m", "east")
    if not (latitude and longitude):
        return _projected(file, coordinates) or _sites(coordinates, None, None)
    dims = tuple(dim for dim in dict.fromkeys(latitude.dims + longitude.dims) if dim not in time_dims)
    moving = [dim for dim in latitude.dims if dim in time_dims]
    if len(dims) > 2 or len(moving) > 1 or (moving and len(dims) < 2):
        raise InputError(f"Its latitudes run along {', '.join(latitude.dims)}. Give each point one fixed position.")
    if len(dims) == 2 and len(latitude.dims) == len(longitude.dims) == 1:
        return CellAxes(dims, [Axes(latitude.read(), longitude.read())])
    if len(dims) < 2 and latitude.dims == longitude.dims and not set(dims) & set(_MESH_DIMENSIONS):
        return _sites(coordinates, latitude, longitude)
    spreads = (Spread(array.dims, array.read()).along([*(moving or [""]), *dims]) for array in (latitude, longitude))
    rows, columns = np.broadcast_arrays(*spreads)
    if (rows == rows[0]).all() and (columns == columns[0]).all():
        return CellAxes(dims, [from_positions(rows[0], columns[0])])
    geometries = [from_positions(*positions) for positions in zip(rows, columns, strict=True)]
    return CellAxes(dims, geometries, next(iter(moving), None))


def _position(coordinates: Coordinates, name: str, names: str, direction: str) -> Array | None:
    spellings = {f"degree{s}{tail}" for s in ("", "s") for tail in (f"_{direction}", f"_{direction[0]}", direction[0])}

    def is_true_degrees(array: Array) -> bool:
        return array.text("units").lower() in spellings and not array.text("standard_name").startswith("grid_")

    found = coordinates.find(name, names, standard_name=name, test=is_true_degrees)
    # Some rotated grids call their own axes latitude and longitude.
    if found is None or found.text("standard_name").startswith("grid_"):
        return None
    in_radians = found.text("units").lower() in ("rad", "radian", "radians")
    return replace(found, attrs=found.attrs | {"scale_factor": np.degrees(1)}) if in_radians else found


def _projected(file: Container, coordinates: Coordinates) -> CellAxes | None:
    mapping = file.arrays.get(coordinates.variable.text("grid_mapping").partition(":")[0])
    y, x = (
        coordinates.find(
            f"{axis} axis",
            f"projection_{axis}_coordinate grid_{angle} r{angle[:3]} {axis}",
            standard_name=f"projection_{axis}_coordinate",
            test=lambda array, angle=angle: array.text("standard_name") == f"grid_{angle}",  # type: ignore[misc]
        )
        for axis, angle in (("y", "latitude"), ("x", "longitude"))
    )
    if not (mapping and y and x and len(y.dims) == len(x.dims) == 1 and y.dims != x.dims):
        return None
    rows, columns = (axis.read().astype(float) * _METRES.get(axis.text("units"), 1) for axis in (y, x))
    attrs = {name: np.asarray(value).tolist() for name, value in mapping.attrs.items()}
    if mapping.text("grid_mapping_name") in _NOT_PROJECTED and "PROJ" not in mapping.text("crs_wkt"):
        return CellAxes(y.dims + x.dims, [Axes(rows, columns)])
    return CellAxes(y.dims + x.dims, [Projected(rows, columns, attrs)])


def _sites(coordinates: Coordinates, latitude: Array | None, longitude: Array | None) -> CellAxes:
    variable = coordinates.variable
    ids = coordinates.find("station", _STATION_NAMES, test=lambda array: array.text("cf_role") == "timeseries_id")
    named_dims = tuple(dim for dim in variable.dims if dim in (coordinates.options.station, *_STATION_NAMES.split()))
    dims = latitude.dims if latitude else ids.label_dims if ids else named_dims[:1]
    shape = tuple(variable.shape[variable.dims.index(dim)] for dim in dims)
    size = int(np.prod(shape))

    def labels(array: Array | None) -> list[str]:
        return array.labels().ravel().tolist() if array and array.label_dims == dims else [""] * size

    rows, columns = (np.ravel(a.read()).astype(float) if a else np.full(size, np.nan) for a in (latitude, longitude))
    if (np.abs(rows) > 90).any():
        raise InputError("Some of its latitudes lie beyond the poles. Are latitude and longitude swapped?")
    ids = ids or coordinates.arrays.get(next(iter(dims), ""))
    names = labels(coordinates.named("station_name") or coordinates.named("name"))
    return CellAxes(dims, [Sites(shape, labels(ids), rows, columns, names, labels(coordinates.named("station_alias")))])


def find_heights(arrays: dict[str, Array], dims: Sequence[str]) -> tuple[Array, float] | None:
    """The array of the ground's height on these dimensions, and what turns it into metres."""
    for array in arrays.values():
        if not set(dims) <= set(array.dims) or array.dtype.kind not in "fiu":
            continue
        name, standard_name, units = array.name.lower(), array.text("standard_name"), array.text("units")
        at_surface = array.text("GRIB_typeOfLevel") == "surface" and standard_name == "geopotential"
        if at_surface or standard_name == "surface_geopotential" or name == "geopotential_at_surface":
            return array, 1 / GRAVITY
        is_height = standard_name == "surface_altitude" or name in _HEIGHT_NAMES.split()
        if is_height and standard_name != "geopotential_height" and (units or "m") in _METRES:
            return array, _METRES[units or "m"]
    return None
