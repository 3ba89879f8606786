"""A product for files that are no archive: which are whose forecasts, which the truth, and what they hold."""

import glob
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.domain import Grid
from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES, Variable
from workers.formats import names, remote
from workers.formats.block import Block, ReadRequest
from workers.formats.geometry.grids import Axes
from workers.formats.geometry.sites import Sites
from workers.sources.describe.archive import describe_archive, is_archive, require_variables
from workers.sources.describe.keys import Schedule, describe_timetable, schedule_of
from workers.sources.describe.variables import describe_found, variable_among
from workers.sources.files.claims import Context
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
        """Whether it has no leads, or only the lead 0 of a single member, which is an analysis."""
        is_ensemble = len(self.members) > 1 or any(block.holds != "values" for block in self.blocks)
        return not any(block.leads is not None and (is_ensemble or block.leads.any()) for block in self.blocks)

    @property
    def members(self) -> set[tuple[str, Any]]:
        return {(block.holds, member) for block in self.blocks for member in block.members}

    def is_named_like(self, other: "FileSeries") -> bool:
        """Whether their paths differ only in numbers and in the names of their variables."""
        held = [*self.contents[0], *other.contents[0]]
        usual = filter(None, map(names.usual_variable, held))
        spellings = [spelling for variable in usual for spelling in names.usual_names(variable)]
        ignored = set(_words(" ".join([*held, *spellings])))
        ours = [word for word in _words(self.files[0]) if word not in ignored]
        theirs = [word for word in _words(other.files[0]) if word not in ignored]
        return ours == theirs


def describe_files(location: str | Path, only: Sequence[str] = (), notes: list[str] | None = None) -> dict[str, Any]:
    """The keys of a product's table for an archive, or for a file, a folder or a glob.

    It gets an archive's variables, or the core variables that other files hold or give, or else `only` these. What the
    user should know, such as what is left out, goes to `notes`.
    """
    location = remote.absolute(location)
    notes = [] if notes is None else notes
    items = sorted(Lister().items(location))
    if archive := _archive_among(location, items):
        return describe_archive(archive, only, notes)
    chosen = [variable_among(name, items) for name in only]
    wanted = {variable.name: variable for variable in chosen} or CORE_VARIABLES
    if not items:
        raise InputError(f"There is no file at {remote.redact(location)}. Check the path.")
    with ExitStack() as scratch:
        faults: list[str] = []
        found = _series(items, wanted, scratch, faults)
        notes += [f"Left out {fault}" for fault in faults]
        if all(series.is_truth for series in found):
            cause = next(iter(faults), f"{remote.redact(location)} holds observations and no forecast.")
            raise InputError(f"{cause}\n`adaweather inspect FILE` shows how a file is read, and suggests settings.")
        table = describe_series(found, wanted, [item.location for item in items])
    described = table.get("variables") or [Variable(**table["variable"]).name]
    require_variables([variable.name for variable in chosen], described)
    return table


def _archive_among(location: str, items: list[Item]) -> str | None:
    """The location if it is an archive or a folder of them, or else its only file if that is one."""
    if not items or items[0].is_copied:
        return None
    if is_archive(location):
        return location
    if len(items) == 1 and is_archive(items[0].location):
        return items[0].location
    return None


def _series(
    items: list[Item], variables: Mapping[str, Variable], scratch: ExitStack, faults: list[str]
) -> list[FileSeries]:
    """The series that hold temperature come first, as it is the product's first variable."""
    wanted = requests_for(variables, ReadRequest())
    requests = with_ingredients(wanted, ReadRequest())
    by_pattern: dict[str, FileSeries] = defaultdict(lambda: FileSeries([], []))
    for item in items:
        found = read_item(item, requests, scratch, Context(list(variables)))
        for name, blocks in list(found.blocks.items()):
            try:
                check_quantity(blocks[0], requests[name].variable)
            except InputError as error:
                found.refusals[name] = error
                del found.blocks[name]
        causes = found.faults(wanted) if found.blocks else [str(found.cause)]
        faults += [f"{remote.redact(item.location)}: {cause}" for cause in causes]
        if found.blocks:
            series = by_pattern[re.sub(r"\d+", "0", item.location)]
            series.files.append(item.location)
            series.contents.append(found.blocks)
    return sorted(by_pattern.values(), key=lambda series: "temperature" not in series.contents[0])


def describe_series(
    found: Sequence[FileSeries], wanted: Mapping[str, Variable], neighbours: Sequence[str] = ()
) -> dict[str, Any]:
    """The product's table for these series, of which at least one is a forecast.

    If nothing is `wanted`, it has whatever they hold. No path in it matches any of the `neighbours` but its own.
    """
    truths = [series for series in found if series.is_truth]
    experts = _experts([series for series in found if not series.is_truth])
    offers = {name: _offered(parts, wanted) for name, parts in experts.items()}
    offers = {name: blocks for name, blocks in offers.items() if blocks}
    if not offers:
        file = remote.redact(found[0].files[0])
        raise InputError(f"{file} holds only a part of what {next(iter(wanted))} is derived from.")
    schedules = {name: _schedule(blocks, experts[name]) for name, blocks in offers.items()}
    timetable = describe_timetable(schedules.values())
    first_blocks: Blocks = {}
    for variable in wanted or found[0].contents[0]:
        if holders := [blocks for blocks in offers.values() if variable in blocks]:
            first_blocks[variable] = holders[0][variable]
    with_stations = [series for series in (*truths, *found) if _has_placed_stations(series.blocks[0])]
    first_expert = experts[next(iter(offers))]
    return {
        "title": " and ".join(offers),
        **describe_found(first_blocks, wanted, timetable["leads"]),
        "domain": _domain((with_stations or first_expert)[0]),
        **timetable,
        "experts": {
            name: {
                "path": _paths(experts[name], neighbours),
                "leads": schedules[name].leads,
                "members": min(map(_fewest_members, blocks.values())),
            }
            for name, blocks in offers.items()
        },
        TRUTH: {"path": _paths(truths, neighbours)} if truths else {},
    }


def _offered(parts: Sequence[FileSeries], wanted: Mapping[str, Variable]) -> Blocks:
    """What an expert's files hold, and what can be derived from that."""
    files = [file for series in parts for file in series.contents]
    offered = {name: [block for file in files for block in file.get(name, ())] for name in wanted or files[0]}
    for name, request in requests_for(wanted, ReadRequest()).items():
        offered[name] += [derived.block for derived in derive(request, files)]
    return {name: blocks for name, blocks in offered.items() if blocks}


def _experts(found: Sequence[FileSeries]) -> dict[str, list[FileSeries]]:
    """By a name taken from their files, the series that make up each expert."""
    experts: dict[str, list[FileSeries]] = {}
    for series in found:
        kin = next((parts for parts in experts.values() if _belongs(series, parts)), None)
        if kin:
            kin.append(series)
            continue
        name = _name(series.files[0])
        if name in (*experts, TRUTH):
            name += str(len(experts) + 1)
        experts[name] = [series]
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


def _schedule(offered: Blocks, parts: Sequence[FileSeries]) -> Schedule:
    schedule = schedule_of(block for blocks in offered.values() for block in blocks)
    if not schedule.leads:
        raise InputError(f"{remote.redact(parts[0].files[0])} has no run and lead in whole hours. Give hourly steps.")
    return schedule


def _fewest_members(blocks: Sequence[Block]) -> int:
    members: dict[tuple[int, int], set[Any]] = defaultdict(set)
    for block in blocks:
        if block.holds == "values" and block.leads is not None:
            for slot in zip(block.valid_times.tolist(), block.leads.tolist(), strict=True):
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
    pattern = glob.escape(folder)
    for part in parts:
        is_fixed = len(set(part)) == 1 and not re.fullmatch(r"\d\d+", part[0])
        pattern += glob.escape(part[0]) if is_fixed else "*"
    return pattern
