"""At what height an array lies, as far as its names and coordinates say."""

import re

import numpy as np

from adaweather import units as unit_table
from adaweather.variable import Variable
from workers.formats import names
from workers.formats.block import ReadRequest
from workers.formats.cf.container import Array, Container

_LEVEL_NAMES = re.compile(r"(air_)?pressure(_level)?|plev\d*|isobaric\w*|lev|level|model_level\w*|hybrid|bottom_top")
_HEIGHT_NAMES = re.compile(r"height\d*|height_?above_?ground\d*")
_ALOFT = re.compile(r"\d ?(hpa|mb|mbar)\b")
_NAMES_ITS_LEVEL = re.compile(r"2m|2t|^[tr]2$|^tas|10|msl|^tcc$")
_GROUND_LEVELS = (["0"], ["1.5"], ["2"], ["10"])
_HIGHEST_USUAL = 10
"""In metres. No variable that is taken near the ground is taken above the standard anemometer."""


def lies_at_height(file: Container, array: Array, request: ReadRequest) -> bool:
    """Whether the array can be the requested variable, as far as its level goes."""
    variable = request.variable
    if variable.height is None and names.is_own_name(array.name, variable):
        return True
    if _is_on_another_kind_of_level(array, variable):
        return False
    if names.has_own_height(variable):
        return _is_at_declared_height(file, array, request)
    return _is_near_ground(file, array, request)


def is_height(array: Array) -> bool:
    """Whether it is a coordinate of heights above the ground."""
    if array.dims not in ((), (array.name,)):
        return False
    if _HEIGHT_NAMES.fullmatch(array.name.lower()) or array.text("standard_name") == "height":
        return True
    labels = [array.text(key) for key in ("positive", "units", "standard_name")]
    return bool(array.dims) and labels == ["up", "m", ""]


def fitting_heights(coordinate: Array, variable: Variable) -> np.ndarray:
    """Which of a coordinate's heights are the variable's. Of 2 m and 10 m, the usual wind is that at 10 m."""
    heights = _in_metres(coordinate)
    low, high = names.heights(variable)
    if high == _HIGHEST_USUAL and (heights == high).any():
        return heights == high
    return (heights >= low) & (heights <= high)


def scalar_height(file: Container) -> float | None:
    """The height in metres of all that is in an archive, which holds one variable."""
    for array in file.arrays.values():
        if not array.dims and is_height(array) and array.dtype.kind in "fiu":
            metres = round(float(_in_metres(array)), 4)
            return metres if metres >= 0 else None
    return None


def _in_metres(coordinate: Array) -> np.ndarray:
    units = coordinate.text("units")
    if unit_table.canonical(units) in unit_table.convertible("m"):
        return unit_table.convert(coordinate.read(), units, "m")
    return coordinate.read()


def _is_on_another_kind_of_level(array: Array, variable: Variable) -> bool:
    level_type = array.text("GRIB_typeOfLevel")
    if level_type not in ("", *names.level_types(variable)):
        return True
    is_skin_temperature = (array.text("GRIB_shortName") or array.name) == "t" and level_type == "surface"
    return is_skin_temperature or bool(_ALOFT.search(array.text("long_name").lower()))


def _height_in_words(array: Array) -> float | None:
    in_name = names.height_in(array.name)
    return names.height_in(array.text("long_name")) if in_name is None else in_name


def _coordinate_names(array: Array, request: ReadRequest) -> set[str]:
    """Without those along which the user has chosen a value."""
    return {*array.dims, *array.text("coordinates").split()} - set(request.options.select)


def _is_at_declared_height(file: Container, array: Array, request: ReadRequest) -> bool:
    """Away from the usual height, an array has to say where it lies, or else bear the variable's own name."""
    variable = request.variable
    coordinates = [file.arrays[name] for name in _coordinate_names(array, request) if name in file.arrays]
    heights = [coordinate for coordinate in coordinates if is_height(coordinate)]
    dimensions = [coordinate for coordinate in heights if coordinate.dims]
    in_words = _height_in_words(array)
    # Words outrank a scalar coordinate, because xarray hangs each of a file's on all its variables.
    if in_words is not None and not dimensions:
        return names.is_at_height(variable, in_words)
    if heights:
        return any(fitting_heights(coordinate, variable).any() for coordinate in dimensions or heights)
    is_selected = not set(request.options.select).isdisjoint(array.dims)
    return is_selected or array.name.lower() in names.usual_names(variable) or not names.needs_stated_height(variable)


def _is_near_ground(file: Container, array: Array, request: ReadRequest) -> bool:
    """At the usual height, an array counts unless something says that it lies elsewhere."""
    if (_height_in_words(array) or 0) > _HIGHEST_USUAL:
        return False
    names_its_level = bool(_NAMES_ITS_LEVEL.search(array.name.lower()))
    for name in _coordinate_names(array, request):
        if names_its_level and name not in array.dims:
            continue  # xarray hangs every scalar coordinate of a file on each of its variables.
        level = file.arrays.get(name)
        if level and _is_pressure(level):
            return False
        if _LEVEL_NAMES.fullmatch(name.lower()):
            is_ground = names_its_level and level and level.labels().tolist() in _GROUND_LEVELS
            if not is_ground:
                return False
        if level and is_height(level) and not fitting_heights(level, request.variable).any():
            return False
    return True


def _is_pressure(array: Array) -> bool:
    in_pascals = unit_table.lookup(array.text("units")).base == "Pa" and array.dims in ((), (array.name,))
    return in_pascals or array.text("standard_name") == "air_pressure"
