"""A product's leads, cycles and interval, from the runs that its experts' files hold."""

from collections.abc import Collection
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from adaweather.times import format_duration
from workers.formats.block import HOUR

_DAY = 24 * HOUR


class Schedule(NamedTuple):
    """One expert's init times in seconds, and its leads in hours."""

    starts: np.ndarray
    leads: list[int]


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
