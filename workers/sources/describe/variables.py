"""The declarations of the variables in files that are no archive, as far as the files tell them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import timedelta
from typing import Any

import numpy as np

from adaweather import units
from adaweather.config.reading import FileOptions
from adaweather.errors import InputError, suggest
from adaweather.times import format_duration
from adaweather.variable import CORE_VARIABLES, USUAL_VARIABLES, Statistic, Variable
from workers.formats import names
from workers.formats.block import Block, ReadRequest
from workers.sources.describe.keys import describe_variables
from workers.sources.files.claims import safe_name
from workers.sources.files.opening import read_item
from workers.sources.files.paths import Item

Table = dict[str, Any]


def variable_among(name: str, items: Sequence[Item]) -> Variable:
    """The usual variable of this name, or else what the first file that has a field of this name says of it."""
    if usual := names.usual_variable(name):
        return usual
    request = ReadRequest(names.variable_called(name), FileOptions(variable=name))
    for item in items:
        with ExitStack() as scratch:
            blocks = read_item(item, {name: request}, scratch).blocks.get(name)
        if blocks:
            table = describe_variable(blocks) | {"name": safe_name(name)}
            height = names.height_in(name)
            if height is not None:
                table["height"] = height
            return Variable.model_validate(table)
    raise InputError(
        f"There is no variable {name!r}, and no file has a field of that name. {suggest(name, USUAL_VARIABLES)}"
    )


def describe_found(found: Mapping[str, Sequence[Block]], wanted: Mapping[str, Variable], leads: list[int]) -> Table:
    """The key `variable` or `variables`, from one expert's blocks of each. Any that is not `wanted` is only looked at.

    Temperature keeps its unit, and among several core variables the others get their usual ones.
    """
    if len(found) == 1:
        ((name, blocks),) = found.items()
        is_declared = name in wanted and name not in CORE_VARIABLES
        return {"variable": declaration_of(wanted[name]) if is_declared else describe_variable(blocks)}
    tables: dict[str, Table] = {}
    for name, blocks in found.items():
        if name == "temperature":
            tables[name] = {"units": describe_variable(blocks)["units"]}
        elif name == "precipitation" and len(leads) == 1:  # There is no step between leads to take the period from.
            tables[name] = {"period": describe_variable(blocks)["period"]}
        else:
            tables[name] = declaration_of(wanted[name])
    return describe_variables(tables)


def declaration_of(variable: Variable) -> Table:
    """The name, and the keys that differ from the defaults."""
    table = variable.model_dump(mode="json", exclude_none=True)
    for key in ("period", "delay"):
        if key in table:
            table[key] = format_duration(getattr(variable, key))
    shortened = describe_variables({variable.name: table})["variables"]
    return {"name": variable.name} | (shortened[variable.name] if isinstance(shortened, dict) else {})


def describe_variable(blocks: Sequence[Block]) -> Table:
    """What the blocks say of their variable. One with no CF name is named for its field."""
    block = blocks[0]
    standard_name = block.standard_name or names.standard_name_of(block.name)
    if not standard_name and units.is_temperature(block.units):
        standard_name = "air_temperature"
    without_unit = re.sub(r"[(\[].*", "", block.name)
    variable = {"standard_name": standard_name} if standard_name else {"name": safe_name(without_unit)}
    is_amount = standard_name in names.AMOUNTS
    variable["units"] = "mm" if is_amount else units.canonical(block.units)
    statistic = statistic_of(block) or ("sum" if is_amount else "point")
    if statistic == "point":
        return variable
    return variable | {"statistic": statistic, "period": format_duration(_shortest_period(blocks))}


def _shortest_period(blocks: Sequence[Block]) -> timedelta:
    """A day if they state none."""
    periods = np.concatenate([[0], *(block.periods for block in blocks if block.periods is not None)])
    return timedelta(seconds=int(periods[periods > 0].min())) if periods.any() else timedelta(days=1)


def statistic_of(block: Block) -> Statistic | None:
    """A table says it only by the name of its column."""
    if block.statistic in (None, "point"):
        return names.statistic_of(block.name) or block.statistic
    return block.statistic
