"""The keys of a configuration that say when a product runs and what it forecasts, and their short form."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from adaweather.config.leads import format_leads
from adaweather.times import format_duration
from adaweather.variable import USUAL_VARIABLES, Variable
from workers.formats.block import HOUR, Block

_DAY = 24 * HOUR


class Schedule(NamedTuple):
    """One expert's init times in seconds, and its leads in hours."""

    starts: np.ndarray
    leads: list[int]


def schedule_of(blocks: Iterable[Block]) -> Schedule:
    """The init times and leads of the slots that are on the hour."""
    runs = [(block.starts, block.leads) for block in blocks if block.leads is not None]
    starts, leads = np.concatenate(runs, axis=1)
    usable = (starts % HOUR == 0) & (leads % HOUR == 0) & (leads >= 0)
    return Schedule(np.unique(starts[usable]), np.unique(leads[usable] // HOUR).tolist())


def describe_variables(declarations: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """The key `variables`, with only what differs from the defaults, and as a list where nothing does."""
    tables = {name: _without_defaults(name, table) for name, table in declarations.items()}
    return {"variables": tables if any(tables.values()) else list(tables)}


def _without_defaults(name: str, table: dict[str, Any]) -> dict[str, Any]:
    """Drops each key without which the declaration says the same. A variable of the user's own keeps its unit."""
    declared = Variable.model_validate(table | {"name": name})
    kept = {key: value for key, value in table.items() if key != "name"}
    # Later keys follow from earlier ones, as the likely error does from the bounds, so they are tried first.
    for key in reversed(list(kept)):
        if key == "units" and name not in USUAL_VARIABLES:
            continue
        shorter = {other: value for other, value in kept.items() if other != key}
        with suppress(ValueError):
            if Variable.model_validate(shorter | {"name": name}) == declared:
                kept = shorter
    return kept


def shortened(product: dict[str, Any]) -> dict[str, Any]:
    """With leads as ranges. Among several variables, an expert also drops what it would have anyway."""
    defaults = {"leads": product.get("leads"), "members": 1} if "variables" in product else {}
    experts = {}
    for name, expert in product.get("experts", {}).items():
        experts[name] = _with_ranges({key: value for key, value in expert.items() if value != defaults.get(key)})
    return _with_ranges(product) | {"experts": experts}


def _with_ranges(table: dict[str, Any]) -> dict[str, Any]:
    return table | {"leads": format_leads(table["leads"])} if "leads" in table else table


def describe_timetable(schedules: Collection[Schedule]) -> dict[str, Any]:
    """The keys of the product's table that say when it runs."""
    starts = np.unique(np.concatenate([schedule.starts for schedule in schedules]))
    return {
        "leads": sorted({lead for schedule in schedules for lead in schedule.leads}),
        "cycles": np.unique(starts // HOUR % 24).tolist(),
        "interval": format_duration(_usual_interval(starts)),
    }


def _usual_interval(starts: np.ndarray) -> timedelta:
    """The usual time between two runs of one cycle."""
    gaps = np.concatenate([np.diff(starts[starts % _DAY == cycle]) for cycle in np.unique(starts % _DAY)])
    if not len(gaps):
        return timedelta(days=1)
    return timedelta(seconds=int(np.quantile(gaps, 0.5, method="lower")))
