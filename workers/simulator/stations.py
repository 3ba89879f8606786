"""A folder archive of simulated stations: every hour, with one file for each variable."""

from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from adaweather.domain import Grid
from adaweather.errors import InputError
from adaweather.presets import INDIA_CITIES
from adaweather.progress import Report
from adaweather.times import to_hours
from adaweather.variable import CORE_VARIABLES
from models.method import Arrays
from workers.simulator.archive_file import ArchiveVariable, create_archive, simulated_attributes
from workers.simulator.experts import EXPERTS, MEMBERS
from workers.simulator.geography import Geography
from workers.simulator.hourly import DRIVERS, MEMORY_HOURS, SimulatedSites, hourly_weather
from workers.simulator.noise import BOX
from workers.simulator.options import check_options, day_of_changes, first_run

_MOST_STATIONS, _MOST_STATION_DAYS, _MOST_HOURS = 500, 500_000, 384
_BLOCK_VALUES = 2**19
_REACH_DEGREES = 5
_ERROR_MEMORY_HOURS = 12


def simulate_stations(
    out: Path | str,
    *,
    stations: int = 3,
    days: int = 90,
    hours: int = 48,
    seed: int = 0,
    start: datetime | None = None,
    members: Sequence[int] = MEMBERS["small"],
    changes_from: datetime | None = None,
    report: Report | None = None,
) -> None:
    """Write one 00 UTC run a day with the leads 1 to `hours`, and observations up to the last run's last lead."""
    out, start = Path(out), first_run(start)
    check_options(days, seed, start, members)
    _check(out, stations, days, hours)
    runs = _Runs(_choose_sites(stations), to_hours(start), days, hours, seed, day_of_changes(changes_from, start, days))
    frame, block = _frame(runs, start, seed), max(1, _BLOCK_VALUES // (hours * stations * max(members)))
    with ExitStack() as stack:
        files = {
            name: stack.enter_context(create_archive(out / f"{name}.nc", frame, _layouts(frame, name, members)))
            for name in CORE_VARIABLES
        }
        for name, values in runs.observations().items():
            files[name]["observation"][:] = values
        for index, (expert, size) in enumerate(zip(EXPERTS, members, strict=True)):
            for first in range(int(expert.joins * days), days, block):
                some = range(first, min(first + block, days))
                for name, values in runs.forecasts(index, size, some).items():
                    files[name][f"forecast_{expert.name}"][some.start : some.stop] = values
            if report:
                report(index + 1, len(EXPERTS))


class _Runs:
    """The true drivers, and each expert's view of them, which fades with the lead."""

    def __init__(
        self, sites: SimulatedSites, first_hour: int, days: int, hours: int, seed: int, changes: float
    ) -> None:
        self.sites, self.days, self.leads = sites, days, np.arange(1, hours + 1)
        self.hours = first_hour + np.arange(24 * (days - 1) + hours + 1)
        self._seed, self._changes = seed, changes
        position = sites.longitude + 1j * sites.latitude
        nearness = 0.95 * np.exp(-abs(position[:, None] - position) / _REACH_DEGREES) + 0.05 * np.eye(len(position))
        self._mixing = np.linalg.cholesky(nearness).T
        self._truth = self._series([0], (len(self.hours),), MEMORY_HOURS)
        # What all experts miss of an hour, whichever run they forecast it in.
        self._missed = self._series([1], (len(self.hours),), _ERROR_MEMORY_HOURS)

    def observations(self) -> Arrays:
        """`(hour, station)`."""
        return hourly_weather(self._truth, self.hours[:, None], self.sites)

    def forecasts(self, index: int, members: int, days: range) -> Arrays:
        """`(day, lead, member, station)`."""
        expert, day = EXPERTS[index], np.array(days)[:, None, None, None]
        at = 24 * day[..., 0] + self.leads[:, None]
        draws = [self._series([2, index, each], (len(self.leads), 1 + members), _ERROR_MEMORY_HOURS) for each in days]
        own, scatter = np.split(np.stack(draws, axis=1), [1], axis=3)
        shift, factor = expert.change(day - self._changes)
        size = np.tanh(factor * (0.25 + self.leads[:, None, None] / 200))
        known = np.sqrt(1 - size**2)
        centre = known * (known * self._truth[:, at] + size * (0.6 * self._missed[:, at] + 0.8 * own))
        drivers = centre + size * expert.dispersion * scatter + 0.25 * self._series([3, index], (1, 1, 1), 1)
        drivers[DRIVERS.index("warmth")] += (expert.bias + shift + expert.upgrade * (day >= self.days // 2)) / 2
        return hourly_weather(drivers, self.hours[at, None], self.sites, 1 + expert.daily_cycle)

    def _series(self, key: list[int], shape: tuple[int, ...], memory_hours: Sequence[float] | float) -> np.ndarray:
        """Standard normal `(driver, *shape, station)`, coherent between stations and along the first of `shape`."""
        random = np.random.default_rng([self._seed, *key])
        series = random.standard_normal((*shape, len(self._mixing), len(DRIVERS)))
        persistence = np.exp(-1 / np.asarray(memory_hours))
        series[1:] *= np.sqrt(1 - persistence**2)
        for step in range(1, len(series)):
            series[step] += persistence * series[step - 1]
        return np.moveaxis(series, -1, 0) @ self._mixing


def _check(out: Path, stations: int, days: int, hours: int) -> None:
    if out.is_file() or out.suffix.lower() in (".nc", ".zarr"):
        raise InputError(f"Stations are written as a folder with a file for each variable. Name one instead of {out}.")
    if not 1 <= stations <= _MOST_STATIONS:
        raise InputError(f"Cannot simulate {stations} stations. Choose from 1 to {_MOST_STATIONS}.")
    if stations * days > _MOST_STATION_DAYS:
        raise InputError(f"At {stations} stations, simulate at most {_MOST_STATION_DAYS // stations} days.")
    if not 1 <= hours <= _MOST_HOURS:
        raise InputError(f"Cannot simulate runs of {hours} hours. Choose from 1 to {_MOST_HOURS}.")


def _choose_sites(count: int) -> SimulatedSites:
    """The cities, and then points on land. No seed moves them."""
    grid = Grid.from_box(*BOX, 0.5)
    land = Geography(grid)
    inland = np.random.default_rng(0).permutation(np.flatnonzero((land.inland > 0) & (land.elevation < 3000)))
    others = {f"Site {at}": (grid.latitude[cell], grid.longitude[cell]) for at, cell in enumerate(inland[:count], 1)}
    names, positions = zip(*[*INDIA_CITIES.items(), *others.items()][:count], strict=True)
    heights = land.elevation.ravel()[[grid.nearest(*position) for position in positions]]
    latitude, longitude = np.transpose(positions)
    return SimulatedSites(list(names), latitude, longitude, heights.round())


def _frame(runs: _Runs, start: datetime, seed: int) -> xr.Dataset:
    first, sites = np.datetime64(start.date(), "s"), runs.sites
    return xr.Dataset(
        coords={
            "init_time": first + np.arange(runs.days).astype("timedelta64[D]"),
            "lead_time": ("lead_time", runs.leads.astype(np.int32), {"units": "hours"}),
            "time": first + np.arange(len(runs.hours)).astype("timedelta64[h]"),
            "station": sites.names,
            "latitude": ("station", sites.latitude, {"standard_name": "latitude", "units": "degrees_north"}),
            "longitude": ("station", sites.longitude, {"standard_name": "longitude", "units": "degrees_east"}),
            "elevation": ("station", sites.elevation, {"standard_name": "surface_altitude", "units": "m"}),
        },
        attrs=simulated_attributes("Simulated hourly weather in India", seed),
    )


def _layouts(frame: xr.Dataset, name: str, members: Sequence[int]) -> dict[str, ArchiveVariable]:
    variable, sizes = CORE_VARIABLES[name], frame.sizes
    attributes = variable.model_dump(include={"standard_name", "units"})
    attributes |= {"long_name": f"simulated {name.replace('_', ' ')}", "coordinates": "latitude longitude elevation"}
    if variable.statistic == "sum":
        attributes["cell_methods"] = "time: sum (interval: 1 hour)"
    runs, cells = {"init_time": sizes["init_time"], "lead_time": sizes["lead_time"]}, {"station": sizes["station"]}
    return {
        f"forecast_{expert.name}": ArchiveVariable(runs | {f"member_{expert.name}": size} | cells, attributes)
        for expert, size in zip(EXPERTS, members, strict=True)
    } | {"observation": ArchiveVariable({"time": sizes["time"]} | cells, attributes)}
