"""The keys of a configuration that say when a product runs and what it forecasts, and their short form."""

from collections.abc import Collection, Iterable, Mapping
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from adaweather.config.leads import format_leads
from adaweather.times import format_duration
from adaweather.variable import CORE_VARIABLES
from workers.formats.block import HOUR, Block

_DAY = 24 * HOUR


class Schedule(NamedTuple):
    """One expert's init times in seconds, and its leads in hours."""

    starts: np.ndarray
    leads: list[int]


def schedule_of(blocks: Iterable[Block]) -> Schedule:
    """Of their slots that are on the hour."""
    starts, leads = np.concatenate([(b.starts, b.leads) for b in blocks if b.leads is not None], axis=1)
    usable = (starts % HOUR == 0) & (leads % HOUR == 0) & (leads >= 0)
    return Schedule(np.unique(starts[usable]), np.unique(leads[usable] // HOUR).tolist())


def describe_variables(variables: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """With only what differs from the usual, and as a list where nothing does."""
    usual = {name: CORE_VARIABLES[name].model_dump() for name in variables}
    own = {name: {key: v for key, v in table.items() if v != usual[name][key]} for name, table in variables.items()}
    return {"variables": own if any(own.values()) else list(own)}


def shortened(product: dict[str, Any]) -> dict[str, Any]:
    """With leads as ranges. Among several variables, an expert also drops what it would have anyway."""
    usual = {"leads": product.get("leads"), "members": 1} if "variables" in product else {}

    def short(table: dict[str, Any]) -> dict[str, Any]:
        return table | {"leads": format_leads(table["leads"])} if "leads" in table else table

    experts = {
        name: short({key: value for key, value in expert.items() if value != usual.get(key)})
        for name, expert in product.get("experts", {}).items()
    }
    return short(product) | {"experts": experts}


def describe_timetable(schedules: Collection[Schedule]) -> dict[str, Any]:
    """As keys of the product's table in a configuration."""
    starts = np.unique(np.concatenate([schedule.starts for schedule in schedules]))
    return {
        "leads": sorted({lead for schedule in schedules for lead in schedule.leads}),
        "cycles": np.unique(starts // HOUR % 24).tolist(),
        "interval": format_duration(_usual_interval(starts)),
    }


def _usual_interval(starts: np.ndarray) -> timedelta:
    """The usual time between two runs of one cycle."""
    gaps = np.concatenate([np.diff(starts[starts % _DAY == cycle]) for cycle in np.unique(starts % _DAY)])
    return timedelta(seconds=int(np.sort(gaps)[(len(gaps) - 1) // 2]) if len(gaps) else _DAY)
