"""A deployment of any size, fed with files of random numbers, for the benchmarks of the whole pipeline."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from multiprocessing import get_context
from multiprocessing.pool import Pool
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import tomlkit
import xarray as xr
from kernels import SIZES

from adaweather.config.settings import FILE_NAME, load_settings
from adaweather.domain import Grid
from adaweather.times import format_time
from tests.services import Site
from workers.engine.context import Context
from workers.engine.opening import open_contexts
from workers.engine.replay import Replay

INDIA = (68, 6, 98, 38)
EXPERTS = dict(zip("abcde", SIZES, strict=True))
_START = datetime(2020, 1, 1, tzinfo=UTC)
_TEMPERATURE = {"standard_name": "air_temperature", "units": "K"}


@dataclass(frozen=True)
class Deployment:
    folder: Path
    method: str = "adaptive"
    bbox: tuple[float, float, float, float] = INDIA
    leads: tuple[int, ...] = (12, 24, 36, 48, 60, 72)
    sections: dict[str, Any] = field(default_factory=dict)
    """More of the configuration, such as the store."""

    @property
    def grid(self) -> Grid:
        return Grid.from_box(*self.bbox, 0.25)

    @property
    def cell_rounds(self) -> int:
        return self.grid.size * len(self.leads)

    @property
    def days_to_fill(self) -> int:
        """From then on, each day learns as many rounds as it issues."""
        return self.leads[-1] // 24

    def configure(self) -> Path:
        product = {
            "domain": {"bbox": self.bbox},
            "leads": self.leads,
            "method": self.method,
            "places": {"Delhi": (28.61, 77.21)},
            "experts": {name: {"path": f"inbox/{name}.nc", "members": size} for name, size in EXPERTS.items()},
            "truth": {"path": "inbox/truth.nc"},
        }
        (self.folder / "inbox").mkdir(parents=True, exist_ok=True)
        (self.folder / FILE_NAME).write_text(tomlkit.dumps(self.sections | {"products": {"random": product}}))
        return self.folder / FILE_NAME

    def write_files(self, day: int) -> None:
        """Replace the inbox with a day's run and the observations of the 24 hours before it."""
        normal, grid = np.random.default_rng(day).standard_normal, self.grid
        cells = {"latitude": grid.rows, "longitude": grid.columns}
        init_time, leads = np.datetime64(_START.date(), "h") + 24 * day, np.array(self.leads, "timedelta64[h]")
        valid_times = np.unique(init_time - (-leads % np.timedelta64(24, "h")))
        truth = self._weather(valid_times)
        self._save("truth", truth, {"time": valid_times, **cells})
        future = self._weather(init_time + leads)[:, None]
        for bias, (name, size) in enumerate(EXPERTS.items()):
            members = normal((len(leads), size, *grid.shape), np.float32)
            members += future + normal(future.shape, np.float32) + bias / 2
            axes = {"init_time": [init_time], "lead_time": leads, "member": np.arange(size), **cells}
            self._save(name, members[None], axes)

    def _weather(self, times: np.ndarray) -> np.ndarray:
        draws = [np.random.default_rng(time.astype(int)).normal(295, 3, self.grid.shape) for time in times]
        return np.array(draws, np.float32)

    def _save(self, name: str, values: np.ndarray, axes: dict[str, Any]) -> None:
        array = xr.DataArray(values, axes, tuple(axes), "t2m", _TEMPERATURE)
        array.to_netcdf(self.folder / "inbox" / f"{name}.nc")


@dataclass
class RunningDeployment:
    """This process is the worker. The API is another, and a third writes the files."""

    deployment: Deployment
    context: Context
    client: httpx.Client
    writer: Pool
    day: int = 0

    def next_run(self) -> float:
        """The seconds from files on disk to a served forecast."""
        self.writer.apply(self.deployment.write_files, [self.day])
        start = time.perf_counter()
        Replay(self.context).run()
        served = self.client.get("/v1/forecast?place=Delhi").json()
        seconds = time.perf_counter() - start
        if served.get("init_time") != format_time(_START + timedelta(days=self.day)):
            raise SystemExit(f"The run of day {self.day} is not served: {served}")
        self.day += 1
        return seconds

    def peak_gigabytes(self) -> tuple[float, ...]:
        """Of the worker and of the API."""
        reports = (Path(f"/proc/{process}/status").read_text() for process in ("self", self.client.process.pid))
        return tuple(int(re.findall(r"VmHWM:\s*(\d+)", report)[0]) * 1024 / 1e9 for report in reports)

    def median_run(self, repeats: int) -> float:
        """Of some runs that learn as well as issue."""
        while self.day <= self.deployment.days_to_fill:
            self.next_run()
        return float(np.median([self.next_run() for _ in range(repeats)]))


@contextmanager
def open_service(deployment: Deployment) -> Iterator[RunningDeployment]:
    settings = load_settings(deployment.configure())
    with (
        get_context("spawn").Pool(1) as writer,
        open_contexts(settings) as contexts,
        redirect_stdout(None),  # the server's log
        Site(deployment.folder).serve("--api-only") as client,
    ):
        yield RunningDeployment(deployment, contexts["random"], client, writer)
