"""Simulated 2 m temperature over India with five invented ensembles, for demonstrations and benchmarks."""

from collections import deque
from collections.abc import Sequence
from datetime import UTC, datetime, time
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from adaweather.domain import Grid
from adaweather.errors import InputError
from adaweather.progress import Report
from adaweather.times import as_utc
from workers.simulator.archive_file import Layout, create_archive
from workers.simulator.experts import EXPERTS, Forecaster
from workers.simulator.geography import Geography
from workers.simulator.noise import BOX
from workers.simulator.weather import STEP_HOURS, simulate_weather

LEADS = (12, 24, 36, 48, 60, 72)
MEMBERS = {"small": (6, 12, 10, 8, 8), "paper": (16, 64, 48, 50, 50)}
START = datetime(2024, 1, 1, tzinfo=UTC)
_STEPS_A_DAY = 24 // STEP_HOURS
_TEMPERATURE = {"standard_name": "air_temperature", "units": "K"}


def simulate(
    out: Path | str,
    *,
    days: int = 90,
    resolution: float = 1.0,
    seed: int = 0,
    start: datetime | None = None,
    members: Sequence[int] = MEMBERS["small"],
    report: Report | None = None,
) -> None:
    """Write an archive of one 00 UTC run a day from `start`'s date: NetCDF, or Zarr if `out` ends in `.zarr`.

    Observations reach to the last run's last lead. Memory holds one lead of one expert at a time.
    """
    start = datetime.combine(as_utc(start or START).date(), time(), UTC)
    _check(days, resolution, seed, start, members)
    grid = Grid.from_box(*BOX, resolution)
    geography = Geography(grid)
    forecaster, weather = Forecaster(grid, geography, members, seed), simulate_weather(grid, geography, start, seed)
    frame = _frame(grid, geography, start, days, seed)
    with create_archive(Path(out), frame, _layouts(frame, members)) as arrays:
        future = deque(islice(weather, len(LEADS)), maxlen=len(LEADS))
        for day in range(days):
            for step in range(len(LEADS) - _STEPS_A_DAY if day else 0, len(LEADS)):
                arrays["observation"][_STEPS_A_DAY * day + step] = future[step].temperature
            for expert, step, values in forecaster.run(day, days, future):
                arrays[f"forecast_{expert.name}"][day, step] = values
            future.extend(islice(weather, _STEPS_A_DAY))
            if report:
                report(day + 1, days)


def parse_members(text: str) -> tuple[int, ...]:
    """`small`, `paper`, one size for all ensembles, or a size for each."""
    try:
        sizes = MEMBERS.get(text) or tuple(int(size) for size in text.split(","))
    except ValueError:
        raise InputError(f"{text!r} gives no ensemble sizes. Write small, paper, 20 or 16,64,48,50,50.") from None
    return sizes * len(EXPERTS) if len(sizes) == 1 else sizes


def _check(days: int, resolution: float, seed: int, start: datetime, members: Sequence[int]) -> None:
    if not 1 <= days <= 36525:
        raise InputError(f"Cannot simulate {days} days. Choose from 1 to 36525.")
    if not 0.02 <= resolution <= 16:
        raise InputError(f"Cannot simulate a resolution of {resolution:g} degrees. Choose from 0.02 to 16.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Choose 0 or more.")
    if not 1900 <= start.year <= 2150:
        raise InputError(f"Cannot start in the year {start.year}. Choose from 1900 to 2150.")
    if len(members) != len(EXPERTS) or not all(1 <= size <= 1000 for size in members):
        raise InputError(f"There are {len(EXPERTS)} ensembles. Give each from 1 to 1000 members, as in 16,64,48,50,50.")


def _frame(grid: Grid, geography: Geography, start: datetime, days: int, seed: int) -> xr.Dataset:
    first = np.datetime64(start.date(), "s")
    valid_hours = np.arange(STEP_HOURS, 24 * (days - 1) + LEADS[-1] + 1, STEP_HOURS)
    height = {"standard_name": "surface_altitude", "units": "m"}
    return xr.Dataset(
        {"elevation": (("latitude", "longitude"), geography.elevation.astype(np.float32), height)},
        coords={
            "init_time": first + np.arange(days).astype("timedelta64[D]"),
            "lead_time": ("lead_time", np.array(LEADS, np.int32), {"units": "hours"}),
            "time": first + valid_hours.astype("timedelta64[h]"),
            "latitude": ("latitude", grid.rows, {"standard_name": "latitude", "units": "degrees_north"}),
            "longitude": ("longitude", grid.columns, {"standard_name": "longitude", "units": "degrees_east"}),
        },
        attrs={
            "title": "Simulated 2 m temperature over India",
            "simulated": "true",
            "source": f"adaweather simulate, seed {seed}",
            "comment": "Invented weather and invented ensembles. They prove nothing about skill on real forecasts.",
        },
    )


def _layouts(frame: xr.Dataset, members: Sequence[int]) -> dict[str, Layout]:
    def sizes(*dimensions: str) -> dict[str, int]:
        return {dimension: frame.sizes[dimension] for dimension in dimensions}

    runs, cells = sizes("init_time", "lead_time"), sizes("latitude", "longitude")
    layouts = {
        f"forecast_{expert.name}": Layout(
            runs | {f"member_{expert.name}": size} | cells,
            _TEMPERATURE | {"long_name": "simulated 2 m temperature", "comment": f"Simulated: {expert.description}."},
        )
        for expert, size in zip(EXPERTS, members, strict=True)
    }
    layouts["observation"] = Layout(sizes("time") | cells, _TEMPERATURE | {"long_name": "simulated 2 m temperature"})
    return layouts
