"""A product for files that are no archive: which are whose forecasts, which the truth, and what they hold."""

import glob
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import timedelta
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from adaweather import units
from adaweather.config.source import TRUTH
from adaweather.domain import Grid
from adaweather.errors import InputError, suggest
from adaweather.times import format_duration
from adaweather.variable import CORE_VARIABLES, USUAL_VARIABLES, Statistic, Variable
from workers.formats import names, remote
from workers.formats.block import Block, ReadRequest
from workers.formats.geometry.grids import Axes
from workers.formats.geometry.sites import Sites
from workers.sources.describe.archive import describe_archive, is_archive, require_variables
from workers.sources.describe.keys import Schedule, describe_timetable, describe_variables, schedule_of
from workers.sources.files.opening import read_item
from workers.sources.files.paths import Item, Lister
from workers.sources.fitting.derived import derive
from workers.sources.fitting.slots import check_quantity
from workers.sources.requests import requests_for, with_ingredients

Blocks = dict[str, list[Block]]
"""By variable."""


class FileSeries(NamedTuple):
    """Files whose names differ only in their numbers, and what each holds."""

    files: list[str]
    contents: list[Blocks]

    @property
    def blocks(self) -> list[Block]:
        return [block for file in self.contents for blocks in file.values() for block in blocks]

    @property
    def is_truth(self) -> bool:
        ensemble = len(self.members) > 1 or any(block.holds != "values" for block in self.blocks)
        return not any(block.leads is not None and (ensemble or block.leads.any()) for block in self.blocks)

    @property
    def members(self) -> set[tuple[str, Any]]:
        return {(block.holds, member) for block in self.blocks for member in block.members}

    def is_named_like(self, other: "FileSeries") -> bool:
        """Whether their paths differ only in numbers and in the names of their variables."""
        held = [*self.contents[0], *other.contents[0]]
        spellings = _words(
            " ".join([*held, *(each for key in held for each in names.usual_names(USUAL_VARIABLES[key]))])
        )
        own, others = ([word for word in _words(each.files[0]) if word not in spellings] for each in (self, other))
        return own == others


def describe_files(location: str | Path, only: Sequence[str] = (), notes: list[str] | None = None) -> dict[str, Any]:
    """The keys of a product's table for an archive, or for a file, a folder or a glob.

    It gets every variable that the forecasts hold or give, or `only` these. What is left out goes to `notes`.
    """
    location, notes = remote.absolute(location), [] if notes is None else notes
    items = sorted(Lister().items(location))
    archive = _archive_among(location, items)
    if archive:
        return describe_archive(archive, only, notes)
    for name in only:
        if name not in USUAL_VARIABLES:
            raise InputError(f"There is no variable {name!r}. {suggest(name, USUAL_VARIABLES)}")
    if not items:
        raise InputError(f"There is no file at {remote.redact(location)}. Check the path.")
    with ExitStack() as scratch:
        faults: list[str] = []
        found = _series(items, {name: USUAL_VARIABLES[name] for name in only or CORE_VARIABLES}, scratch, faults)
        notes += [f"Left out {fault}" for fault in faults]
        if all(series.is_truth for series in found):
            cause = next(iter(faults), f"{remote.redact(location)} holds observations and no forecast.")
            raise InputError(f"{cause}\n`adaweather inspect FILE` shows how a file is read, and suggests settings.")
        return _narrowed(describe_series(found, list(only or CORE_VARIABLES), [item.location for item in items]), only)


def _archive_among(location: str, items: list[Item]) -> str | None:
    """The location if it is an archive or a folder of them, or else its only file if that is one."""
    if not items or items[0].is_copied:
        return None
    if is_archive(location):
        return location
    if len(items) == 1 and is_archive(items[0].location):
        return items[0].location
    return None


def _narrowed(table: dict[str, Any], only: Sequence[str]) -> dict[str, Any]:
    variables = table.get("variables") or [Variable(**table["variable"]).name]
    require_variables(only, variables)
    if only and "variables" in table:
        table["variables"] = {name: variables[name] for name in only} if isinstance(variables, dict) else list(only)
    return table


def _series(
    items: list[Item], variables: dict[str, Variable], scratch: ExitStack, notes: list[str]
) -> list[FileSeries]:
    requests = with_ingredients(requests_for(variables, ReadRequest()), ReadRequest())
    series: dict[str, FileSeries] = defaultdict(lambda: FileSeries([], []))
    for item in items:
        found = read_item(item, requests, scratch)
        for name, blocks in list(found.blocks.items()):
            try:
                check_quantity(blocks[0], requests[name].variable)
            except InputError as error:
                found.refusals[name] = error
                del found.blocks[name]
        faults = found.faults({name: requests[name] for name in variables}) if found.blocks else [str(found.cause)]
        notes += [f"{remote.redact(item.location)}: {fault}" for fault in faults]
        if found.blocks:
            series[key := re.sub(r"\d+", "0", item.location)].files.append(item.location)
            series[key].contents.append(found.blocks)
    return sorted(series.values(), key=lambda each: "temperature" not in each.contents[0])


def describe_series(
    found: Sequence[FileSeries], wanted: Sequence[str], neighbours: Sequence[str] = ()
) -> dict[str, Any]:
    """With at least one forecast among them. No path that it gives matches other `neighbours` than its own."""
    truths = [series for series in found if series.is_truth]
    experts = _experts([series for series in found if not series.is_truth])
    given = {name: blocks for name, parts in experts.items() if (blocks := _given(parts, wanted))}
    if not given:
        raise InputError(f"{remote.redact(found[0].files[0])} holds only a part of what {wanted[0]} is derived from.")
    schedules = {name: _schedule(given[name], experts[name]) for name in given}
    stations = [series for series in (*truths, *found) if _has_placed_stations(series.blocks[0])]
    timetable = describe_timetable(schedules.values())
    return {
        "title": " and ".join(given),
        **_variables(list(given.values()), wanted, timetable["leads"]),
        "domain": _domain(next(iter(stations), experts[next(iter(given))][0])),
        **timetable,
        "experts": {
            name: {"path": _paths(experts[name], neighbours), "leads": schedules[name].leads}
            | {"members": min(map(_fewest_members, blocks.values()))}
            for name, blocks in given.items()
        },
        TRUTH: {"path": _paths(truths, neighbours)} if truths else {},
    }


def _given(parts: Sequence[FileSeries], wanted: Sequence[str]) -> Blocks:
    """What an expert's files hold, and what can be derived from that."""
    files = [file for series in parts for file in series.contents]
    found = {name: [block for file in files for block in file.get(name, ())] for name in wanted}
    for name in found.keys() & CORE_VARIABLES.keys():
        found[name] += [block for block, _ in derive(ReadRequest(CORE_VARIABLES[name]), files)]
    return {name: blocks for name, blocks in found.items() if blocks}


def _variables(experts: list[Blocks], wanted: Sequence[str], leads: list[int]) -> dict[str, Any]:
    """Temperature keeps its unit, and among several variables the others get their usual ones."""
    found = {name: next((blocks[name] for blocks in experts if name in blocks), []) for name in wanted}
    described = {name: describe_variable(blocks) for name, blocks in found.items() if blocks}
    if len(described) == 1:
        return {"variable": next(iter(described.values()))}
    kept = {"temperature": "units"} | ({"precipitation": "period"} if len(leads) == 1 else {})
    return describe_variables(
        {name: {kept[name]: each[kept[name]]} if name in kept else {} for name, each in described.items()}
    )


def describe_variable(blocks: Sequence[Block]) -> dict[str, Any]:
    block = blocks[0]
    standard_name = block.standard_name or names.standard_name_of(block.name)
    standard_name = standard_name or ("air_temperature" if units.is_temperature(block.units) else block.name)
    is_amount = standard_name in names.AMOUNTS
    variable = {"standard_name": standard_name, "units": "mm" if is_amount else units.canonical(block.units)}
    if (statistic := statistic_of(block) or ("sum" if is_amount else "point")) == "point":
        return variable
    periods = np.unique(np.concatenate([[0], *(each.periods for each in blocks if each.periods is not None)]))
    period = timedelta(seconds=int(periods[1])) if len(periods) > 1 else timedelta(days=1)
    return variable | {"statistic": statistic, "period": format_duration(period)}


def statistic_of(block: Block) -> Statistic | None:
    """A table says it only by the name of its column."""
    return (
        block.statistic if block.statistic not in (None, "point") else names.statistic_of(block.name) or block.statistic
    )


def _experts(found: Sequence[FileSeries]) -> dict[str, list[FileSeries]]:
    experts: dict[str, list[FileSeries]] = {}
    for series in found:
        if kin := next((parts for parts in experts.values() if _belongs(series, parts)), None):
            kin.append(series)
            continue
        name = _name(series.files[0])
        experts[f"{name}{len(experts) + 1}" if name in (*experts, TRUTH) else name] = [series]
    return experts


def _belongs(series: FileSeries, parts: list[FileSeries]) -> bool:
    """Whether it brings an expert other members, or other variables under a name that is otherwise the same."""
    rivals = [part for part in parts if not part.contents[0].keys().isdisjoint(series.contents[0])]
    is_kin = any(series.is_named_like(part) for part in parts if part not in rivals)
    return bool(is_kin or rivals) and all(_complete(series, part) for part in rivals)


def _complete(one: FileSeries, other: FileSeries) -> bool:
    """Whether two are parts of one ensemble: its control and perturbed members, or its mean and spread."""
    same_grid = one.blocks[0].geometry.key == other.blocks[0].geometry.key
    numbered = all(block.labelled or block.holds != "values" for block in (one.blocks[0], other.blocks[0]))
    return same_grid and numbered and one.members.isdisjoint(other.members)


def _words(text: str) -> list[str]:
    return re.findall("[a-z]+", text.lower())


def _name(file: str) -> str:
    words = re.split(r"[^a-z0-9]+", PurePath(remote.redact(file)).name.partition(".")[0].lower())
    return "_".join(word for word in words if word.isalpha())[:60] or "model"


def _schedule(given: Blocks, parts: Sequence[FileSeries]) -> Schedule:
    schedule = schedule_of(block for blocks in given.values() for block in blocks)
    if not schedule.leads:
        raise InputError(f"{remote.redact(parts[0].files[0])} has no run and lead in whole hours. Give hourly steps.")
    return schedule


def _fewest_members(blocks: Sequence[Block]) -> int:
    members: dict[tuple[int, int], set[Any]] = defaultdict(set)
    for block in (block for block in blocks if block.holds == "values"):
        for slot in zip(block.valid_times.tolist(), () if block.leads is None else block.leads.tolist(), strict=False):
            members[slot].update(block.members)
    return min(map(len, members.values()), default=1)


def _domain(series: FileSeries) -> dict[str, Any]:
    """A box where that says the same, since a box is easy to change and outlives the file."""
    block = series.blocks[0]
    if block.geometry.bbox() is None:
        return {"stations": "stations.csv"}
    if isinstance(block.geometry, Axes) and block.heights is None:
        grid = Grid.from_axes(block.geometry.rows, block.geometry.columns)
        steps = np.unique(np.round(np.concatenate([np.diff(grid.rows), np.diff(grid.columns)]), 6))
        if len(steps) == 1:
            return {"bbox": [round(edge, 4) for edge in grid.bbox], "resolution": float(steps[0])}
    return {"like": series.files[0]}


def _has_placed_stations(block: Block) -> bool:
    return isinstance(block.geometry, Sites) and bool(np.isfinite(np.add(*block.geometry.positions())).all())


def _paths(parts: Sequence[FileSeries], neighbours: Sequence[str]) -> list[str]:
    """A glob for each series, so that tomorrow's files are found too."""
    paths = []
    for series in parts:
        pattern = _pattern(series.files)
        strays = any(fnmatchcase(other, pattern) for other in set(neighbours) - set(series.files))
        paths += series.files if strays or len(series.files) == 1 else [pattern]
    return paths


def _pattern(files: Sequence[str]) -> str:
    """Below their common folder, any number of several digits may be part of a date."""
    levels = zip(*(file.split("/")[:-1] for file in files), strict=True)
    folder = "/".join(level[0] for level in takewhile(lambda level: len(set(level)) == 1, levels))
    parts = zip(*(re.split(r"(\d+)", file.removeprefix(folder)) for file in files), strict=True)
    kept = (part[0] if len(set(part)) == 1 and not re.fullmatch(r"\d\d+", part[0]) else None for part in parts)
    return glob.escape(folder) + "".join("*" if text is None else glob.escape(text) for text in kept)
