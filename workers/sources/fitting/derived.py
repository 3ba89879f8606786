"""Variables that a source lacks, from two that it has: point by point on its own grid, and member by member."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from adaweather import units
from adaweather.errors import InputError
from adaweather.variable import USUAL_VARIABLES, Variable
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
    """All three names are those of usual variables, in whose units the formula works."""

    result: str
    formula: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ingredients: tuple[str, str]


_RULES = {
    USUAL_VARIABLES[rule.result].standard_name: rule
    for rule in (
        _Rule("wind_speed", np.hypot, ("eastward_wind", "northward_wind")),
        _Rule("wind_direction", _direction, ("eastward_wind", "northward_wind")),
        _Rule("humidity", humidity_of, ("temperature", "dew_point")),
        _Rule("dew_point", dew_point_of, ("temperature", "humidity")),
    )
}
"""By CF name. A rule holds at any height."""
_LONGEST_LEAD = 1 << 29
"""In seconds, which is 17 years. `_keys` leaves room for this."""


class Derived(NamedTuple):
    block: Block
    files: tuple[int, int]
    """The positions of the files that hold its ingredients."""


class _Located(NamedTuple):
    block: Block
    file: int


class _Ingredient(NamedTuple):
    block: Block
    slots: np.ndarray
    """For each slot of the derived block, the slot of this one."""


def ingredients_of(request: ReadRequest) -> tuple[str, ...]:
    """The names of the two variables that it can be derived from, or none."""
    return tuple(variable.name for variable in ingredient_variables(request))


def ingredient_variables(request: ReadRequest) -> tuple[Variable, ...]:
    """The two variables, at its own height, that it can be derived from. None if its name in the files is given."""
    rule = _RULES.get(request.variable.standard_name)
    if rule is None or request.variable.statistic != "point" or request.options.variable:
        return ()
    return tuple(_at_height_of(request, USUAL_VARIABLES[name]) for name in rule.ingredients)


def _at_height_of(request: ReadRequest, usual: Variable) -> Variable:
    """The usual variable, or its like at the request's height: the product's own if it has one."""
    height = request.variable.height
    is_name_taken = any(other.name == usual.name and other.height != usual.height for other in request.siblings)
    if height is None or (height == usual.height and not is_name_taken):
        return usual
    for other in request.siblings:
        if (other.standard_name, other.height, other.statistic) == (usual.standard_name, height, "point"):
            return other
    return _moved_to(usual.name, height)


@cache
def _moved_to(name: str, height: float) -> Variable:
    return Variable(name=f"{name}_{height:g}m", standard_name=USUAL_VARIABLES[name].standard_name, height=height)


def derive(request: ReadRequest, files: Sequence[Mapping[str, Sequence[Block]]]) -> Iterator[Derived]:
    """Blocks for the times at which no file has the variable itself. Its ingredients may lie in different files."""
    name = request.variable.name
    ingredients = ingredients_of(request)
    if not ingredients:
        return
    held_keys: dict[str, list[np.ndarray]] = defaultdict(list)
    # By geometry and members: the blocks of the first ingredient, and those of the second.
    groups: dict[tuple[Any, ...], tuple[list[_Located], list[_Located]]] = defaultdict(lambda: ([], []))
    for number, file in enumerate(files):
        if name in file:
            for block in file[name]:
                held_keys[block.geometry.key].append(_keys(block))
            continue
        plain = [[block for block in file.get(ingredient, ()) if _is_plain(block)] for ingredient in ingredients]
        for side, blocks in enumerate(_at_the_same_stations(*plain)):
            for block in blocks:
                groups[block.geometry.key, block.members][side].append(_Located(block, number))
    rule = _RULES[request.variable.standard_name]
    for (geometry, _), (firsts, seconds) in groups.items():
        if firsts and seconds:
            yield from _pairs(rule, firsts, seconds, np.concatenate([np.empty(0, np.int64), *held_keys[geometry]]))


def _is_plain(block: Block) -> bool:
    """A formula does not hold for means, spreads or quantiles."""
    return block.holds == "values" and block.statistic in (None, "point")


def _keys(block: Block) -> np.ndarray:
    """One number for each slot, which is equal where valid time, lead and version are, and so can be searched for."""
    leads = 0 if block.leads is None else block.leads
    is_preliminary = 0 if block.preliminary is None else block.preliminary
    return 2 * (block.valid_times * _LONGEST_LEAD + leads) + is_preliminary


def _pairs(rule: _Rule, firsts: list[_Located], seconds: list[_Located], held_keys: np.ndarray) -> Iterator[Derived]:
    """Gives each slot of the first ingredient its partner among the second's. Of several partners, the last counts."""
    keys_by_block = [_keys(second.block) for second in seconds]
    keys = np.concatenate(keys_by_block)
    starts = np.cumsum([0, *map(len, keys_by_block)])
    needed = np.flatnonzero(~np.isin(keys, held_keys))
    if not len(needed):
        return
    order = needed[keys[needed].argsort(kind="stable")]
    sorted_keys = keys[order]
    for first in firsts:
        first_keys = _keys(first.block)
        partners = order[sorted_keys.searchsorted(first_keys, side="right") - 1]
        has_partner = keys[partners] == first_keys
        owners = starts.searchsorted(partners, side="right") - 1
        for owner in np.unique(owners[has_partner]).tolist():
            slots = np.flatnonzero(has_partner & (owners == owner))
            second = seconds[owner]
            parts = _Ingredient(first.block, slots), _Ingredient(second.block, partners[slots] - starts[owner])
            yield Derived(_block(rule, *parts), (first.file, second.file))


def _block(rule: _Rule, first: _Ingredient, second: _Ingredient) -> Block:
    """It has the times, the cells and the members of the first ingredient."""
    by_slot: dict[str, Any] = {
        key: column[first.slots] for key, column in vars(first.block).items() if isinstance(column, np.ndarray)
    }
    return replace(
        first.block,
        name=f"{first.block.name} and {second.block.name}",
        units=USUAL_VARIABLES[rule.result].units,
        standard_name=USUAL_VARIABLES[rule.result].standard_name,
        heights=None,
        load=partial(_load, rule, (first, second)),
        **by_slot,
    )


def _load(rule: _Rule, parts: Sequence[_Ingredient], slots: np.ndarray, window: Window) -> np.ndarray:
    """An impossible ingredient gives infinity, which the range check masks and counts."""
    loaded = []
    strays = np.zeros(1, bool)
    for name, part in zip(rule.ingredients, parts, strict=True):
        variable = USUAL_VARIABLES[name]
        stored = part.block.load(part.slots[slots], window)
        values = onto_bounds(units.convert(stored, part.block.units, variable.units), variable)
        low, high = variable.valid_range
        strays = strays | (values < low) | (values > high)
        loaded.append(values)
    with np.errstate(all="ignore"):
        values = rule.formula(*loaded)
    first = parts[0].block
    if rule.result == "wind_direction" and first.grid_relative and not isinstance(first.geometry, Axes | Reduced):
        values = (values + cut(_grid_north(first.geometry), window)) % 360
    return np.where(strays, np.inf, values)


@cached(LRUCache(4), key=lambda geometry: geometry.key, lock=threading.Lock())
def _grid_north(geometry: Geometry) -> np.ndarray:
    """The bearing of a grid's y axis at each point, from the way in which its rows run."""
    if len(geometry.shape) == 2 and min(geometry.shape) > 1:
        latitude, longitude = (np.radians(axis).reshape(geometry.shape) for axis in geometry.positions())
        # How far north and east a step leads from one row to the next, and along a row.
        up_north, north = np.gradient(latitude)
        up_east, east = _eastward(latitude, longitude)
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
