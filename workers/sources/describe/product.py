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
from adaweather.errors import InputError
from adaweather.times import format_duration
from adaweather.variable import Variable
from workers.archive import describe_archive, is_archive
from workers.formats import names, remote
from workers.formats.block import HOUR, Block, Request
from workers.formats.geometry.grids import Axes
from workers.formats.geometry.sites import Sites
from workers.sources.describe.timetable import Schedule, describe_timetable
from workers.sources.files.opening import read_item
from workers.sources.files.paths import Lister
from workers.sources.fitting.slots import check_quantity


class Series(NamedTuple):
    """Files whose names differ only in their numbers."""

    files: list[str]
    blocks: list[Block]

    @property
    def is_truth(self) -> bool:
        ensemble = len(self.members) > 1 or any(block.holds != "values" for block in self.blocks)
        return not any(block.leads is not None and (ensemble or block.leads.any()) for block in self.blocks)

    @property
    def members(self) -> set[tuple[str, Any]]:
        return {(block.holds, member) for block in self.blocks for member in block.members}


def describe_files(location: str | Path) -> dict[str, Any]:
    """The keys of a product's table for an archive, or for the 2 m temperature in a file, a folder or a glob."""
    location = remote.absolute(location)
    items = sorted(Lister().items(location))
    if not items:
        raise InputError(f"There is no file at {remote.redact(location)}. Check the path.")
    if len(items) == 1 and not items[0].is_copied and is_archive(items[0].location):
        return describe_archive(items[0].location)
    found: dict[str, Series] = defaultdict(lambda: Series([], []))
    refusals = []
    with ExitStack() as scratch:
        for item in items:
            try:
                blocks = read_item(item, Request(), scratch).blocks
                check_quantity(blocks[0], Variable())
            except InputError as error:
                refusals.append(f"{remote.redact(item.location)}: {error}")
                continue
            series = found[re.sub(r"\d+", "0", item.location)]
            series.files.append(item.location)
            series.blocks.extend(blocks)
        if all(series.is_truth for series in found.values()):
            cause = next(iter(refusals), f"{remote.redact(location)} holds observations and no forecast.")
            raise InputError(f"{cause}\n`adaweather inspect FILE` shows how a file is read, and suggests settings.")
        return describe_series(list(found.values()), [item.location for item in items])


def describe_series(found: Sequence[Series], neighbours: Sequence[str] = ()) -> dict[str, Any]:
    """With at least one forecast among them. No path that it gives matches other `neighbours` than its own."""
    truths = [series for series in found if series.is_truth]
    experts = _experts([series for series in found if not series.is_truth])
    schedules = {name: _schedule(parts) for name, parts in experts.items()}
    first = next(iter(experts.values()))[0]
    stations = [series for series in (*truths, *found) if _has_placed_stations(series.blocks[0])]
    return {
        "title": " and ".join(experts),
        "variable": describe_variable(first.blocks),
        "domain": _domain(next(iter(stations), first)),
        **describe_timetable(schedules.values()),
        "experts": {
            name: {"path": _paths(parts, neighbours), "leads": schedules[name].leads, "members": _fewest_members(parts)}
            for name, parts in experts.items()
        },
        TRUTH: {"path": _paths(truths, neighbours)} if truths else {},
    }


def describe_variable(blocks: Sequence[Block]) -> dict[str, Any]:
    block = blocks[0]
    standard_name = block.standard_name or names.standard_name_of(block.name)
    standard_name = standard_name or ("air_temperature" if units.is_temperature(block.units) else block.name)
    is_amount = standard_name in names.AMOUNTS
    variable = {"standard_name": standard_name, "units": "mm" if is_amount else units.canonical(block.units)}
    if (statistic := block.statistic or ("sum" if is_amount else "point")) == "point":
        return variable
    periods = np.unique(np.concatenate([[0], *(each.periods for each in blocks if each.periods is not None)]))
    period = timedelta(seconds=int(periods[1])) if len(periods) > 1 else timedelta(days=1)
    return variable | {"statistic": statistic, "period": format_duration(period)}


def _experts(found: Sequence[Series]) -> dict[str, list[Series]]:
    experts: dict[str, list[Series]] = {}
    for series in found:
        if kin := next((parts for parts in experts.values() if all(_complete(series, p) for p in parts)), None):
            kin.append(series)
            continue
        name = _name(series.files[0])
        experts[f"{name}{len(experts) + 1}" if name in (*experts, TRUTH) else name] = [series]
    return experts


def _complete(one: Series, other: Series) -> bool:
    """Whether two are parts of one ensemble: its control and perturbed members, or its mean and spread."""
    same_grid = one.blocks[0].geometry.key == other.blocks[0].geometry.key
    numbered = all(block.labelled or block.holds != "values" for block in (one.blocks[0], other.blocks[0]))
    return same_grid and numbered and one.members.isdisjoint(other.members)


def _name(file: str) -> str:
    words = re.split(r"[^a-z0-9]+", PurePath(remote.redact(file)).name.partition(".")[0].lower())
    return "_".join(word for word in words if word.isalpha())[:60] or "model"


def _schedule(parts: Sequence[Series]) -> Schedule:
    blocks = [block for series in parts for block in series.blocks]
    pairs = [(block.starts, block.leads) for block in blocks if block.leads is not None]
    starts, leads = np.concatenate(pairs, axis=1)
    usable = (starts % HOUR == 0) & (leads % HOUR == 0) & (leads >= 0)
    if not usable.any():
        raise InputError(f"{remote.redact(parts[0].files[0])} has no run and lead in whole hours. Give hourly steps.")
    return Schedule(starts[usable], np.unique(leads[usable] // HOUR).tolist())


def _fewest_members(parts: Sequence[Series]) -> int:
    members: dict[tuple[int, int], set[Any]] = defaultdict(set)
    for block in (block for series in parts for block in series.blocks if block.holds == "values"):
        for slot in zip(block.valid_times.tolist(), () if block.leads is None else block.leads.tolist(), strict=False):
            members[slot].update(block.members)
    return min(map(len, members.values()), default=1)


def _domain(series: Series) -> dict[str, Any]:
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


def _paths(parts: Sequence[Series], neighbours: Sequence[str]) -> list[str]:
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
