"""An archive of simulated 2 m temperature on a grid over India."""

from collections import deque
from collections.abc import Sequence
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np
import xarray as xr

from adaweather.domain import Grid
from adaweather.errors import InputError
from adaweather.progress import Report
from workers.simulator.archive_file import ArchiveVariable, create_archive, simulated_attributes
from workers.simulator.experts import EXPERTS, MEMBERS, SimulatedExperts
from workers.simulator.geography import Geography
from workers.simulator.noise import BOX
from workers.simulator.options import check_options, day_of_changes, first_run
from workers.simulator.weather import STEP_HOURS, simulate_weather

LEADS = (12, 24, 36, 48, 60, 72)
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
    changes_from: datetime | None = None,
    report: Report | None = None,
) -> None:
    """Write an archive of one 00 UTC run a day from `start`'s date: NetCDF, or Zarr if `out` ends in `.zarr`.

    Observations reach to the last run's last lead. Memory holds one lead of one expert at a time.
    """
    start = first_run(start)
    check_options(days, seed, start, members)
    if not 0.02 <= resolution <= 16:
        raise InputError(f"Cannot simulate a resolution of {resolution:g} degrees. Choose from 0.02 to 16.")
    changes = day_of_changes(changes_from, start, days)
    grid = Grid.from_box(*BOX, resolution)
    geography = Geography(grid)
    forecaster, weather = (
        SimulatedExperts(grid, geography, members, seed),
        simulate_weather(grid, geography, start, seed),
    )
    frame = _frame(grid, geography, start, days, seed)
    with create_archive(Path(out), frame, _layouts(frame, members)) as arrays:
        future = deque(islice(weather, len(LEADS)), maxlen=len(LEADS))
        for day in range(days):
            for step in range(len(LEADS) - _STEPS_A_DAY if day else 0, len(LEADS)):
                arrays["observation"][_STEPS_A_DAY * day + step] = future[step].temperature
            for expert, step, values in forecaster.run(day, days, future, changes):
                arrays[f"forecast_{expert.name}"][day, step] = values
            future.extend(islice(weather, _STEPS_A_DAY))
            if report:
                report(day + 1, days)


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
        attrs=simulated_attributes("Simulated 2 m temperature over India", seed),
    )


def _layouts(frame: xr.Dataset, members: Sequence[int]) -> dict[str, ArchiveVariable]:
    def sizes(*dimensions: str) -> dict[str, int]:
        return {dimension: frame.sizes[dimension] for dimension in dimensions}

    runs, cells = sizes("init_time", "lead_time"), sizes("latitude", "longitude")
    layouts = {
        f"forecast_{expert.name}": ArchiveVariable(
            runs | {f"member_{expert.name}": size} | cells,
            _TEMPERATURE | {"long_name": "simulated 2 m temperature", "comment": f"Simulated: {expert.description}."},
        )
        for expert, size in zip(EXPERTS, members, strict=True)
    }
    layouts["observation"] = ArchiveVariable(
        sizes("time") | cells, _TEMPERATURE | {"long_name": "simulated 2 m temperature"}
    )
    return layouts
