"""The declaration of an archive's variable, from the attributes of its arrays and the name of its file."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from adaweather import units
from adaweather.errors import InputError
from adaweather.times import format_duration
from adaweather.variable import CORE_VARIABLES, USUAL_VARIABLES, Variable
from workers.formats import names
from workers.formats.block import Block
from workers.formats.cf.container import Array
from workers.sources.files.claims import variable_name_of

Table = dict[str, Any]

_OUR_KEYS = (
    "family",
    "likely_error",
    "usual_change",
    "plausible",
    "implausible_error",
    "persistence",
    "at_most",
    "at_least",
    "delay",
    "daily",
)
"""The keys of a declaration that an attribute of the same name gives."""
_COMMON_KEYS = ("title", "minimum", "maximum", "height", "statistic", "period")
"""So do these, but not for a core variable. Other programs write attributes of these names, with other meanings."""


def declare(arrays: Sequence[Array], block: Block, location: str, *, is_in_folder: bool) -> Table:
    """The keys of `[variable]`. `arrays` are the observations and then the forecasts, and the first to speak counts.

    `block` is that of the first expert, or of the observations where there is none.
    """
    table: Table = {"units": units.canonical(first_text(arrays, "units") or block.units)}
    table = _identity(first_text(arrays, "standard_name"), table["units"], location, is_in_folder=is_in_folder) | table
    table |= _statistic(block, table)
    variable = Variable.model_validate(table)
    table |= _height(block, variable, location)
    variable = Variable.model_validate(table)
    keys: tuple[str, ...] = _OUR_KEYS
    if not names.is_core(variable):
        keys += _COMMON_KEYS
        table |= _title(arrays, variable)
        is_direction = variable.circle or first_text(arrays, "family") == "direction"
        if not is_direction:
            table |= _bounds(arrays, variable)
    return table | _attributes(arrays, keys)


def first_text(arrays: Sequence[Array], attribute: str) -> str:
    """The attribute of the first array that has it, and empty if none has."""
    return next(filter(None, (array.text(attribute) for array in arrays)), "")


def _identity(standard_name: str, unit: str, location: str, *, is_in_folder: bool) -> Table:
    """The name and the CF name. An archive on its own is named for its file only if nothing else names it."""
    name = variable_name_of(location)
    if standard_name == "unknown":  # This is what cfgrib writes where it knows none.
        standard_name = ""
    if not is_in_folder:
        if standard_name:
            return {"standard_name": standard_name}
        if units.is_temperature(unit) and name not in USUAL_VARIABLES:
            return {"standard_name": "air_temperature"}
    if not standard_name:
        return {"name": name}
    usual = USUAL_VARIABLES.get(name)
    if usual is None or (standard_name in names.AMOUNTS and usual.standard_name in names.AMOUNTS):
        return {"name": name, "standard_name": standard_name}
    if not names.is_quantity(standard_name, usual):
        raise InputError(f"{Path(location).name} holds {standard_name}. Name it for its variable.")
    return {"name": name}


def _statistic(block: Block, table: Table) -> Table:
    """An archive that states no statistic holds what its name usually stands for, or else instants."""
    if block.statistic:
        statistic = block.statistic
    elif table.get("name") in USUAL_VARIABLES:
        statistic = USUAL_VARIABLES[table["name"]].statistic
    elif table.get("standard_name") in names.AMOUNTS:
        statistic = "sum"
    else:
        statistic = "point"
    if statistic == "point" and "name" in table and Variable.model_validate(table).statistic == "point":
        return {}
    if block.periods is None or np.ptp(block.periods) or not block.periods[0]:
        return {"statistic": statistic}
    return {"statistic": statistic, "period": format_duration(timedelta(seconds=int(block.periods[0])))}


def _height(block: Block, variable: Variable, location: str) -> Table:
    """A core variable keeps its usual height where the archive's passes for it, as 1.5 m does for 2 m."""
    height = block.height
    is_named_for_file = variable.name == variable_name_of(location)
    if height is None and variable.height is not None and is_named_for_file:
        height = names.height_in(variable.name)
    if height is None:
        return {}
    if variable.name in CORE_VARIABLES and (variable.height is None or names.is_at_height(variable, height)):
        return {}
    return {"height": _plain(height)}


def _title(arrays: Sequence[Array], variable: Variable) -> Table:
    """Long names that differ between the arrays describe their sources, and not the variable."""
    long_names = {array.text("long_name") for array in arrays} - {""}
    if variable.name in USUAL_VARIABLES or len(long_names) != 1:
        return {}
    (long_name,) = long_names
    first_word = long_name.split()[0]
    return {"title": long_name[0].upper() + long_name[1:] if first_word.islower() else long_name}


def _bounds(arrays: Sequence[Array], variable: Variable) -> Table:
    """From `valid_min`, `valid_max` or `valid_range`, in the variable's unit."""
    bounds: Table = {}
    for array in arrays:
        unit = array.text("units") or variable.units
        if units.canonical(unit) not in units.convertible(variable.units):
            continue  # Reading the array says what is wrong with it.
        for key, limit in zip(("minimum", "maximum"), array.valid_limits(), strict=True):
            if limit is not None:
                bounds.setdefault(key, _plain(units.convert(limit, unit, variable.units)))
    return bounds


def _attributes(arrays: Sequence[Array], keys: Sequence[str]) -> Table:
    table: Table = {}
    for key in keys:
        value = next((array.attrs[key] for array in arrays if key in array.attrs), None)
        if value is None or (key == "period" and str(value) == "run"):
            continue
        if isinstance(value, str) and key in ("daily", "plausible"):
            value = value.replace(",", " ").split()
        table[key] = _plain(np.asarray(value).tolist())
    return table


def _plain(value: Any) -> Any:
    """A number as a person would write it: without the noise of single precision, and whole if it can be."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, float):
        return value
    rounded = float(f"{value:.7g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e15 else rounded
