"""How a file would be read, and the configuration that would read it."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import tomlkit

from adaweather import units
from adaweather.config.source import TRUTH, SourceSettings
from adaweather.errors import InputError
from adaweather.times import format_time
from adaweather.variable import CORE_VARIABLES, USUAL_VARIABLES, Variable
from workers.formats import names, remote
from workers.formats.block import HOUR, Block, ReadRequest, refusing_damage, to_time
from workers.formats.geometry import whole
from workers.formats.geometry.sites import Sites
from workers.sources.describe.archive import describe_archive, is_archive
from workers.sources.describe.keys import shortened
from workers.sources.describe.point import PointReport, Position, in_units, read_point
from workers.sources.describe.product import FileSeries, describe_series
from workers.sources.describe.variables import describe_variable, statistic_of
from workers.sources.files.claims import Context
from workers.sources.files.opening import existing_items, read_item
from workers.sources.files.paths import Item
from workers.sources.fitting.bounds import FEWEST_TO_JUDGE, onto_bounds, plausible_range
from workers.sources.fitting.derived import derive
from workers.sources.fitting.omissions import unused_ingredient
from workers.sources.fitting.slots import check_quantity
from workers.sources.requests import requests_for, with_ingredients

_SAMPLED_SIDE = 256
_SMALL = 2_000_000


class _Reading(NamedTuple):
    format: str
    blocks: list[Block]
    settings: SourceSettings
    """The settings that read the file."""
    variable: Variable | None
    """What was looked for. None for a field that was taken by its name in the file, or by default."""


def inspect_file(
    location: str,
    settings: SourceSettings,
    at: Position | None = None,
    station: str | None = None,
    name: str | None = None,
    declared: Mapping[str, Variable] | None = None,
) -> dict[str, Any]:
    """Plain data, as `adaweather inspect --json` prints them.

    `name` is that of one of the `declared` variables of a product, of a usual variable, or of a field in the file.
    """
    location = remote.absolute(location)
    try:
        with ExitStack() as scratch, refusing_damage():
            reading = _read(location, settings, name, declared or {}, scratch)
            blocks = reading.blocks
            shown = _shown_units(reading)
            variable = _variable_for_range(reading, shown)
            point = read_point(blocks, shown, at, station)
            notes = [note for block in blocks for note in block.notes] + _mask_strays(point, variable)
            return {
                "file": remote.redact(location),
                "format": reading.format,
                **_contents(blocks, shown),
                "sampled_range": _sampled_range(blocks, variable),
                "notes": list(dict.fromkeys(notes + _caveats(blocks))),
                "configuration": _configuration(location, reading),
                "location": point.location,
                "points": point.points(),
            }
    except InputError as error:
        raise InputError(f"{remote.redact(location)}: {error}") from None


def _read(
    location: str, settings: SourceSettings, name: str | None, declared: Mapping[str, Variable], scratch: ExitStack
) -> _Reading:
    """Looks for the variable that the name stands for, and failing that for a field of that name."""
    items = existing_items(location)
    if len(items) > 1:
        raise InputError(f"It has {len(items)} files. Name one, or let `adaweather init DIR --from` look at all.")
    item = items[0]
    if not name:
        return _find(item, settings, None, (), scratch)
    by_field_name = settings.model_copy(update={"read": settings.read.model_copy(update={"variable": name})})
    variable = declared.get(name) or names.usual_variable(name)
    if variable is None:
        return _find(item, by_field_name, None, (), scratch)
    siblings = [other for other in declared.values() if other is not variable]
    try:
        return _find(item, settings, variable, siblings, scratch)
    except InputError:
        # What a file calls just "pressure" is mostly that at the station.
        if name != "pressure" and name not in declared:
            with suppress(InputError):
                return _find(item, by_field_name, None, (), scratch)
        raise


def _find(
    item: Item, settings: SourceSettings, wanted: Variable | None, siblings: Sequence[Variable], scratch: ExitStack
) -> _Reading:
    variable = wanted or names.variable_called(settings.read.variable)
    usual = ReadRequest(options=settings.read, table=settings.table)
    request = requests_for({each.name: each for each in (variable, *siblings)}, usual)[variable.name]
    found = read_item(item, with_ingredients({variable.name: request}, usual), scratch, Context([variable.name]))
    blocks = found.blocks.get(variable.name) or [derived.block for derived in derive(request, [found.blocks])]
    if not blocks:
        if wanted and found.blocks and not found.faults({variable.name: request}):
            ingredient, (block, *_) = next(iter(found.blocks.items()))
            raise InputError(unused_ingredient(block, ingredient, [request]))
        raise found.cause
    blocks = [block for block in blocks if len(block.valid_times)]
    if not blocks:
        raise InputError("None of its times is known. Write or fetch it again.")
    if not request.options.variable:
        for block in blocks:
            check_quantity(block, variable)
    if wanted:
        blocks = [replace(block, standard_name=wanted.standard_name) for block in blocks]
    return _Reading(found.format, blocks, settings, wanted)


def _shown_units(reading: _Reading) -> str:
    """Kelvin for any temperature, and otherwise the variable's unit. A field that is named keeps its own."""
    block, variable = reading.blocks[0], reading.variable
    if units.is_temperature(block.units):
        return "K"
    if variable is None or reading.settings.read.variable:
        return block.units
    is_usual_by_name = block.name == variable.name and variable is USUAL_VARIABLES.get(variable.name)
    return block.units if is_usual_by_name and variable.name not in CORE_VARIABLES else variable.units


def _variable_for_range(reading: _Reading, shown: str) -> Variable:
    """A variable in the shown unit, with the range of the one that was read. In an unsuitable unit it has none."""
    variable = reading.variable
    if variable and units.canonical(shown) in units.convertible(variable.units):
        return _converted(variable, shown)
    standard_name = describe_variable(reading.blocks).get("standard_name")
    with suppress(ValueError):
        return Variable(name="shown", standard_name=standard_name, units=shown)
    return Variable(name="shown", units=shown)


def _converted(variable: Variable, unit: str) -> Variable:
    def convert(value: float | None, *, difference: bool = False) -> float | None:
        return None if value is None else units.convert(value, variable.units, unit, difference=difference)

    changes = {
        "units": units.canonical(unit),
        "minimum": convert(variable.minimum),
        "maximum": convert(variable.maximum),
        "plausible": variable.plausible and tuple(map(convert, variable.plausible)),
        "likely_error": convert(variable.likely_error, difference=True),
    }
    return variable.model_copy(update=changes)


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


def _mask_strays(point: PointReport, variable: Variable) -> list[str]:
    """Treats the values as a product would, in place. Returns a note if any are masked."""
    masked = 0
    for holds in {reading.holds for reading in point.values}:
        readings = [reading for reading in point.values if reading.holds == holds]
        values = onto_bounds(np.array([point.values[reading] for reading in readings]), variable, holds)
        low, high = plausible_range(variable, holds)
        is_stray = (values < low) | (values > high)
        point.values.update(zip(readings, np.where(is_stray, np.nan, values).tolist(), strict=True))
        masked += int(is_stray.sum())
    return [f"{masked} values at this point are physically impossible, and are masked."] if masked else []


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
    """The first, the middle and the last position."""
    return np.unique([0, count // 2, count - 1])


def _sample(block: Block, variable: Variable) -> np.ndarray:
    """The known values in the middle of a grid, or at all stations: of a small block's slots, or else of three."""
    shape = block.geometry.shape
    count = len(block.valid_times)
    middle = tuple(slice(max(0, (n - _SAMPLED_SIDE) // 2), min(n, (n + _SAMPLED_SIDE) // 2)) for n in shape)
    slots = np.arange(count) if count * len(block.members) * block.geometry.size <= _SMALL else _ends(count)
    values = block.load(slots, (middle,) if len(shape) == 2 else whole(block.geometry))
    return onto_bounds(in_units(block, values[~np.isnan(values)], variable.units), variable, block.holds)


def _caveats(blocks: Sequence[Block]) -> list[str]:
    kinds, geometry = {block.holds for block in blocks}, blocks[0].geometry
    caveats = {
        "A spread is used only together with its ensemble's mean. Give both files.": kinds == {"spread"},
        "A mean counts as one member, unless its spread is given with it.": kinds == {"mean"},
        "It does not say where it is. Give its stations' positions in domain.stations.": geometry.bbox() is None,
    }
    return [text for text, applies in caveats.items() if applies]


def _configuration(location: str, reading: _Reading) -> str:
    """The TOML of a product that reads the file as it was read here."""
    label = remote.redact(location)
    variable = reading.variable
    series = FileSeries([label], [{variable.name if variable else "": reading.blocks}])
    tried = reading.settings.model_dump(mode="json", exclude_unset=True, exclude_defaults=True)
    if reading.blocks[0].in_archive and not remote.is_remote(location) and is_archive(location):
        product = describe_archive(location)
    elif series.is_truth:
        product = {TRUTH: {"path": [label], **tried}}
    else:
        product = describe_series([series], {variable.name: variable} if variable else {})
        for expert in product["experts"].values():
            expert.update(tried)
    table = {key: value for key, value in shortened(product).items() if value}
    return tomlkit.dumps({"products": {"forecast": table}})
