"""Variables that a source lacks, from two that it has: point by point on its own grid, and member by member."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from adaweather import units
from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES, USUAL_VARIABLES
from models.humidity import dew_point_of, humidity_of
from workers.formats.block import Block, ReadRequest
from workers.formats.geometry import Geometry, Window, cut, whole
from workers.formats.geometry.grids import Axes, Projected, Reduced
from workers.formats.geometry.sites import Sites
from workers.sources.fitting.bounds import onto_bounds


def _direction(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Where the wind comes from. A calm has no direction."""
    return np.where((u == 0) & (v == 0), np.nan, np.degrees(np.arctan2(-u, -v)) % 360)


class _Rule(NamedTuple):
    formula: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ingredients: tuple[str, str]


_RULES = {
    "wind_speed": _Rule(np.hypot, ("eastward_wind", "northward_wind")),
    "wind_direction": _Rule(_direction, ("eastward_wind", "northward_wind")),
    "humidity": _Rule(humidity_of, ("temperature", "dew_point")),
    "dew_point": _Rule(dew_point_of, ("temperature", "humidity")),
}


class Derived(NamedTuple):
    block: Block
    files: tuple[int, int]
    """The positions of those that hold its ingredients."""


def ingredients_of(request: ReadRequest) -> tuple[str, ...]:
    """The names of the two variables that it can be derived from. None if its name in the files is given."""
    rule = _RULES.get(request.variable.name)
    return rule.ingredients if rule and request.variable.statistic == "point" and not request.options.variable else ()


def derive(request: ReadRequest, files: Sequence[Mapping[str, Sequence[Block]]]) -> Iterator[Derived]:
    """For the times at which no file has the variable itself. Its ingredients may lie in different files."""
    name, ingredients = request.variable.name, ingredients_of(request)
    given: dict[str, list[np.ndarray]] = defaultdict(list)
    groups: dict[tuple[Any, ...], list[list[tuple[Block, int]]]] = defaultdict(lambda: [[], []])
    for number, file in enumerate(files if ingredients else ()):
        for block in file.get(name, ()):
            given[block.geometry.key].append(_keys(block))
        pair = [[block for block in file.get(each, ()) if _is_plain(block)] for each in ingredients]
        for side, blocks in enumerate(() if name in file else _at_the_same_stations(*pair)):
            for block in blocks:
                groups[block.geometry.key, block.members][side].append((block, number))
    for (geometry, _), (firsts, seconds) in groups.items():
        if firsts and seconds:
            yield from _pairs(name, firsts, seconds, np.concatenate([np.empty(0, np.int64), *given[geometry]]))


def _is_plain(block: Block) -> bool:
    """A formula does not hold for means, spreads or quantiles."""
    return block.holds == "values" and block.statistic in (None, "point")


def _keys(block: Block) -> np.ndarray:
    """One number for each slot's valid time, lead and version."""
    keys = (block.valid_times << 30) + 2 * (0 if block.leads is None else block.leads)
    return keys if block.preliminary is None else keys + block.preliminary


def _pairs(
    name: str, firsts: list[tuple[Block, int]], seconds: list[tuple[Block, int]], given: np.ndarray
) -> Iterator[Derived]:
    """Of several partners for a slot, the last counts."""
    each = [_keys(block) for block, _ in seconds]
    keys, starts = np.concatenate(each), np.cumsum([0, *map(len, each)])
    order = np.flatnonzero(~np.isin(keys, given))
    order = order[keys[order].argsort(kind="stable")]
    ordered = keys[order]
    for first, number in firsts if len(order) else ():
        found = order[ordered.searchsorted(own := _keys(first), side="right") - 1]
        owners = np.where(keys[found] == own, starts.searchsorted(found, side="right") - 1, -1)
        for owner in np.unique(owners[owners >= 0]).tolist():
            slots, (second, other) = np.flatnonzero(owners == owner), seconds[owner]
            yield Derived(_block(name, (first, slots), (second, found[slots] - starts[owner])), (number, other))


def _block(name: str, *parts: tuple[Block, np.ndarray]) -> Block:
    (first, slots), (second, _) = parts
    changes: dict[str, Any] = {key: each[slots] for key, each in vars(first).items() if isinstance(each, np.ndarray)}
    changes |= {
        "units": CORE_VARIABLES[name].units,
        "standard_name": CORE_VARIABLES[name].standard_name,
        "heights": None,
    }
    return replace(first, name=f"{first.name} and {second.name}", load=partial(_load, name, parts), **changes)


def _load(name: str, parts: Sequence[tuple[Block, np.ndarray]], slots: np.ndarray, window: Window) -> np.ndarray:
    """An impossible ingredient gives infinity, which the range check masks and counts."""
    loaded, strays = [], np.zeros(1, bool)
    for ingredient, (block, own) in zip(_RULES[name].ingredients, parts, strict=True):
        variable = USUAL_VARIABLES[ingredient]
        values = onto_bounds(units.convert(block.load(own[slots], window), block.units, variable.units), variable)
        strays = strays | (values < variable.valid_range[0]) | (values > variable.valid_range[1])
        loaded.append(values)
    with np.errstate(all="ignore"):
        values = _RULES[name].formula(*loaded)
    first = parts[0][0]
    if name == "wind_direction" and first.grid_relative and not isinstance(first.geometry, Axes | Reduced):
        values = (values + cut(_grid_north(first.geometry), window)) % 360
    return np.where(strays, np.inf, values)


@cached(LRUCache(4), key=lambda geometry: geometry.key, lock=threading.Lock())
def _grid_north(geometry: Geometry) -> np.ndarray:
    """The bearing of a grid's y axis at each point, from the way in which its rows run."""
    if len(geometry.shape) == 2 and min(geometry.shape) > 1:
        latitude, longitude = (np.radians(axis).reshape(geometry.shape) for axis in geometry.positions())
        (up_north, north), (up_east, east) = np.gradient(latitude), _eastward(latitude, longitude)
        sign = np.sign(geometry.x[1] - geometry.x[0]) if isinstance(geometry, Projected) else 1
        bearing = np.degrees(np.arctan2(-sign * north, sign * east)).astype(np.float32)
        # Rows stored from the top are common. A mirrored grid that also lies askew has its axes swapped or reversed.
        is_mirrored = np.nanmedian(sign * (east * up_north - north * up_east)) < 0
        if isinstance(geometry, Projected) or not is_mirrored or np.nanmedian(np.abs(bearing)) < 60:
            return bearing
    raise InputError("Its wind is relative to a grid whose axes are not known. Give the eastward and northward wind.")


def _eastward(latitude: np.ndarray, longitude: np.ndarray) -> list[np.ndarray]:
    """How far east a step along each axis leads."""
    return [np.gradient(np.unwrap(longitude, axis=axis), axis=axis) * np.cos(latitude) for axis in (0, 1)]


def _at_the_same_stations(firsts: list[Block], seconds: list[Block]) -> tuple[list[Block], list[Block]]:
    """A table's columns may each have their own stations."""
    sites = firsts[0].geometry if len(firsts) == 1 else None
    if not isinstance(sites, Sites):
        return firsts, seconds
    return firsts, [block if block.geometry.key == sites.key else _moved(block, sites) for block in seconds]


def _moved(block: Block, sites: Sites) -> Block:
    def load(slots: np.ndarray, window: Window) -> np.ndarray:
        wanted = cut(index.reshape(sites.shape), window)
        return np.where(wanted >= 0, block.load(slots, whole(block.geometry))[..., wanted], np.nan)

    if not isinstance(block.geometry, Sites):
        return block
    index = block.geometry.find(sites.ids)
    return replace(block, geometry=sites, load=load)
