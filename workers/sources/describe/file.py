"""How a file would be read, and the configuration that would read it."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import tomlkit

from adaweather import units
from adaweather.config.source import TRUTH, SourceSettings
from adaweather.errors import InputError
from adaweather.times import format_time
from adaweather.variable import CORE_VARIABLES, Variable
from workers.formats import names, remote
from workers.formats.block import HOUR, Block, ReadRequest, refusing_damage, to_time
from workers.formats.geometry import whole
from workers.formats.geometry.sites import Sites
from workers.sources.describe.archive import describe_archive, is_archive
from workers.sources.describe.keys import shortened
from workers.sources.describe.point import PointReport, Position, in_units, read_point
from workers.sources.describe.product import FileSeries, describe_series, describe_variable, statistic_of
from workers.sources.files.opening import existing_items, read_item
from workers.sources.files.paths import Item
from workers.sources.fitting.bounds import FEWEST_TO_JUDGE, onto_bounds, plausible_range
from workers.sources.fitting.derived import derive
from workers.sources.fitting.omissions import unused_ingredient
from workers.sources.fitting.slots import check_quantity
from workers.sources.requests import requests_for, with_ingredients

_SAMPLED_SIDE = 256
_SMALL = 2_000_000


def inspect_file(
    location: str,
    settings: SourceSettings,
    at: Position | None = None,
    station: str | None = None,
    name: str | None = None,
) -> dict[str, Any]:
    """Plain data, as `adaweather inspect --json` prints them. `name` is one of `CORE_VARIABLES`, or the file's own."""
    location = remote.absolute(location)
    try:
        with ExitStack() as scratch, refusing_damage():
            kind, blocks, settings = _read(location, settings, name, scratch)
            shown = _shown_units(blocks[0], None if settings.read.variable else name)
            found, variable = read_point(blocks, shown, at, station), _variable(blocks, shown)
            notes = [note for block in blocks for note in block.notes] + _mask_strays(found, variable)
            return {
                "file": remote.redact(location),
                "format": kind,
                **_contents(blocks, shown),
                "sampled_range": _sampled_range(blocks, variable),
                "notes": list(dict.fromkeys(notes + _caveats(blocks))),
                "configuration": _configuration(location, blocks, settings),
                "location": found.location,
                "points": found.points(),
            }
    except InputError as error:
        raise InputError(f"{remote.redact(location)}: {error}") from None


def _read(
    location: str, settings: SourceSettings, name: str | None, scratch: ExitStack
) -> tuple[str, list[Block], SourceSettings]:
    """With the settings that read it."""
    items = existing_items(location)
    if len(items) > 1:
        raise InputError(f"It has {len(items)} files. Name one, or let `adaweather init DIR --from` look at all.")
    literal = settings.model_copy(update={"read": settings.read.model_copy(update={"variable": name})})
    if name and name not in CORE_VARIABLES:
        return *_find(items[0], literal, None, scratch), literal
    try:
        return *_find(items[0], settings, name, scratch), settings
    except InputError:
        # What a file calls just "pressure" is mostly that at the station.
        with suppress(InputError):
            if name and name != "pressure":
                return *_find(items[0], literal, None, scratch), literal
        raise


def _find(item: Item, settings: SourceSettings, name: str | None, scratch: ExitStack) -> tuple[str, list[Block]]:
    variable = CORE_VARIABLES[name] if name else names.variable_called(settings.read.variable)
    usual = ReadRequest(options=settings.read, table=settings.table)
    requests = with_ingredients(requests_for({variable.name: variable}, usual), usual)
    found, request = read_item(item, requests, scratch), requests[variable.name]
    blocks = found.blocks.get(variable.name) or [block for block, _ in derive(request, [found.blocks])]
    if not blocks:
        if found.blocks and not found.faults({variable.name: request}) and name:
            held, (block, *_) = next(iter(found.blocks.items()))
            raise InputError(unused_ingredient(block, held, [request]))
        raise found.cause
    if not (blocks := [block for block in blocks if len(block.valid_times)]):
        raise InputError("None of its times is known. Write or fetch it again.")
    for block in () if request.options.variable else blocks:
        check_quantity(block, variable)
    known = {"standard_name": variable.standard_name} if name else {}
    return found.format, [replace(block, **known) for block in blocks]  # type: ignore[arg-type]


def _shown_units(block: Block, name: str | None) -> str:
    return "K" if units.is_temperature(block.units) else CORE_VARIABLES[name].units if name else block.units


def _variable(blocks: Sequence[Block], shown: str) -> Variable:
    """Only for its range, so a quantity in a unit that does not suit it has none."""
    try:
        return Variable(standard_name=describe_variable(blocks)["standard_name"], units=shown)
    except ValueError:
        return Variable(standard_name="unknown", units=shown)


def _contents(blocks: Sequence[Block], shown: str) -> dict[str, Any]:
    first, geometry = blocks[0], blocks[0].geometry
    kinds = [kind for kind in ("values", "quantiles", "mean", "spread") if any(b.holds == kind for b in blocks)]
    runs = [(block.starts, block.leads) for block in blocks if block.leads is not None]
    starts, leads = np.concatenate(runs, axis=1) if runs else np.empty((2, 0), int)
    periods = {seconds for block in blocks if block.periods is not None for seconds in block.periods.tolist()}
    return {
        "variable": first.name,
        "holds": kinds[0],
        "also_holds": kinds[1:],
        "units": shown,
        "stored_units": first.units,
        "statistic": statistic_of(first) or "point",
        "period_hours": [_hours(seconds) for seconds in sorted(periods)],
        "cells": {"kind": geometry.kind, "shape": list(geometry.shape or (1,)), "bbox": geometry.bbox()},
        "stations": [label for label in geometry.ids if label] if isinstance(geometry, Sites) else [],
        "members": list(dict.fromkeys(m for block in blocks if block.holds == kinds[0] for m in block.members)),
        "init_times": _span(starts),
        "lead_hours": [_hours(seconds) for seconds in np.unique(leads).tolist()],
        "valid_times": _span(np.concatenate([block.valid_times for block in blocks])),
    }


def _hours(seconds: int) -> float:
    return seconds / HOUR if seconds % HOUR else seconds // HOUR


def _span(seconds: np.ndarray) -> dict[str, Any] | None:
    if not len(seconds):
        return None
    first, last = (format_time(to_time(edge)) for edge in (seconds.min(), seconds.max()))
    return {"count": len(np.unique(seconds)), "first": first, "last": last}


def _mask_strays(found: PointReport, variable: Variable) -> list[str]:
    bounded = onto_bounds(np.array(list(found.values.values())), variable) if variable.maximum else None
    found.values.update({} if bounded is None else zip(found.values, bounded.tolist(), strict=True))
    ranges = {holds: plausible_range(variable, holds) for holds in {reading.holds for reading in found.values}}
    strays = [r for r, value in found.values.items() if value < ranges[r.holds][0] or value > ranges[r.holds][1]]
    found.values.update(dict.fromkeys(strays, np.nan))
    return [f"{len(strays)} values at this point are physically impossible, and are masked."] if strays else []


def _sampled_range(blocks: Sequence[Block], variable: Variable) -> list[float] | None:
    """The least and greatest value in the middle of a few fields. Refuses values on a wrong scale."""
    alike = [block for block in blocks if block.holds == blocks[0].holds]
    values = np.concatenate([_sample(alike[index], variable) for index in _ends(len(alike))])
    low, high = plausible_range(variable, blocks[0].holds)
    good = values[(values >= low) & (values <= high)]
    if len(good) < len(values) / 2 and (len(values) >= FEWEST_TO_JUDGE or not len(good)):
        raise InputError(
            f"Its values, such as {np.median(values):.6g} {variable.units}, lie outside {low:.5g} to {high:.5g}. Is it "
            f"fully written, and really in {blocks[0].units!r}? If it is in another unit, set read.units."
        )
    return [float(good.min()), float(good.max())] if len(good) else None


def _ends(count: int) -> np.ndarray:
    return np.unique([0, count // 2, count - 1])


def _sample(block: Block, variable: Variable) -> np.ndarray:
    shape, count = block.geometry.shape, len(block.valid_times)
    middle = tuple(slice(max(0, (n - _SAMPLED_SIDE) // 2), min(n, (n + _SAMPLED_SIDE) // 2)) for n in shape)
    slots = np.arange(count) if count * len(block.members) * block.geometry.size <= _SMALL else _ends(count)
    values = block.load(slots, (middle,) if len(shape) == 2 else whole(block.geometry))
    return onto_bounds(in_units(block, values[~np.isnan(values)], variable.units), variable)


def _caveats(blocks: Sequence[Block]) -> list[str]:
    kinds, geometry = {block.holds for block in blocks}, blocks[0].geometry
    caveats = {
        "A spread is used only together with its ensemble's mean. Give both files.": kinds == {"spread"},
        "A mean counts as one member, unless its spread is given with it.": kinds == {"mean"},
        "It does not say where it is. Give its stations' positions in domain.stations.": geometry.bbox() is None,
    }
    return [text for text, applies in caveats.items() if applies]


def _configuration(location: str, blocks: list[Block], settings: SourceSettings) -> str:
    label = remote.redact(location)
    series = FileSeries([label], [{"": blocks}])
    if blocks[0].in_archive and not remote.is_remote(location) and is_archive(location):
        product, settings = describe_archive(location), SourceSettings()
    elif series.is_truth:
        product = {TRUTH: {"path": [label]}}
    else:
        product = describe_series([series], [""])
    given = settings.model_dump(mode="json", exclude_unset=True, exclude_defaults=True)
    for source in product["experts"].values() if "experts" in product else [product[TRUTH]]:
        source.update(given)
    return tomlkit.dumps({"products": {"forecast": {key: value for key, value in shortened(product).items() if value}}})
