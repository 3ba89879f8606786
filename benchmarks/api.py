"""Time the HTTP service on simulated data. Each figure is a ratio taken in one run, on an otherwise idle machine.

    python benchmarks/api.py [--only point,load,history,globe,weather] [--rival-python PYTHON] [--folder DIR]

Needs `wrk`, and xpublish-edr from the `benchmarks` extra or in the Python that --rival-python names.
"""

import argparse
import io
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from pathlib import Path

import httpx
import numpy as np
import xarray as xr
from api_load import load

from adaweather.variable import CORE_VARIABLES
from tests.services import PRODUCT, Site
from tests.waiting import free_port, wait_for
from tests.workers.engine.weather import Bench, invent, row_as_stations
from workers.simulator import MEMBERS, simulate

POINTS = np.random.default_rng(0).uniform((6, 68), (38, 98), (20_000, 2)).round(3).tolist()
FORECASTS = [f"/v1/forecast?lat={lat}&lon={lon}&quantiles=0.1,0.5,0.9" for lat, lon in POINTS]
NOVEL_FORECASTS = [f"{path}&elevation=100" for path in FORECASTS]
"""Their steps are never kept, as those of a cell that has been asked for are."""
POSITIONS = [f"/edr/position?coords=POINT({lon}%20{lat})" for lat, lon in POINTS]
LAST_DAY = datetime(2024, 12, 31, tzinfo=UTC)
TURNS = 3
_SHIFTS = {"temperature": 0, "dew_point": -6, "pressure": 723, "wind_gust": -264, "precipitation": -294}
"""From invented kelvins to values that each variable can have."""


def show(what: str, ratio: float, target: str, figures: str) -> None:
    print(f"{what:58}{ratio:6.2f}x  ({target}; {figures})", file=sys.__stdout__, flush=True)


def paper_site(folder: Path) -> Site:
    """Two runs of the paper's size are replayed, and a third waits in `next.nc` with a day of observations."""
    if not (folder / "next.nc").exists():
        folder.mkdir(parents=True, exist_ok=True)
        simulate(folder / "whole.nc", days=3, resolution=0.25, members=MEMBERS["paper"])
        whole = xr.load_dataset(folder / "whole.nc").drop_encoding()
        whole.isel(init_time=slice(2), time=slice(2)).to_netcdf(folder / "past.nc")
        whole.isel(init_time=[2], time=slice(2, 4)).to_netcdf(folder / "next.nc")
    shutil.rmtree(folder / "site", ignore_errors=True)
    site = Site.from_archive(folder / "site", folder / "past.nc")
    with site.editing() as document:
        product = document["products"][PRODUCT]
        for source in (*product["experts"].values(), product["truth"]):
            source["poll"] = "1s"
    site.run("replay")
    return site


@contextmanager
def rival(python: str, site: Site) -> Iterator[int]:
    """The port of xpublish-edr, which serves the same three quantiles."""
    port, run = free_port(), site.folder / "run.nc"
    site.run("export", run, "--quantiles", "0.1,0.5,0.9")
    with subprocess.Popen([python, Path(__file__).with_name("api_rival.py"), run, str(port)]) as process:

        def answers() -> object:
            if process.poll() is not None:
                sys.exit("xpublish-edr did not start. Install the benchmarks extra, or give --rival-python.")
            with suppress(httpx.TransportError):
                return httpx.get(f"http://127.0.0.1:{port}{POSITIONS[0]}", trust_env=False).raise_for_status()

        try:
            wait_for(answers)
            yield port
        finally:
            process.terminate()


def time_points(site: Site, python: str) -> None:
    with site.serve("--api-only") as client, rival(python, site) as rival_port:
        client.get(FORECASTS[0]).raise_for_status()
        port = client.base_url.port
        cases = (port, ["/healthz"]), (port, FORECASTS), (port, NOVEL_FORECASTS), (rival_port, POSITIONS)
        turns = [[load(*case, seconds=2) for case in cases] for _ in range(TURNS)]
    if any(each.errors for turn in turns for each in turn):
        sys.exit("Some requests failed, so their times mean nothing.")
    health, ours, novel, theirs = np.median([[each.median_ms for each in turn] for turn in turns], axis=0)
    show("Point forecast over /healthz, median", ours / health, "at most 1.5", f"{ours:.3f} and {health:.3f} ms")
    show("The same at a given height, worked out anew", novel / health, "no aim", f"{novel:.3f} and {health:.3f} ms")
    show("xpublish-edr over a point forecast, median", theirs / ours, "at least 10", f"{theirs:.1f} and {ours:.3f} ms")


def time_load(site: Site) -> None:
    """From the moment that the files are dropped in the watched folders until their run is served."""
    with site.serve() as client:

        def newest() -> str:
            return client.get(FORECASTS[0]).json()["init_time"]

        def ingest() -> None:
            for inbox in (site.folder / "inbox").iterdir():
                (inbox / "next.nc").hardlink_to(site.folder.parent / "next.nc")
            wait_for(lambda: newest() > before)

        wait_for(lambda: 'job_seconds{kind="poll"' in client.get("/metrics").text)
        before, port = newest(), client.base_url.port
        load(port, FORECASTS, 3, connections=64)
        idle, started = load(port, FORECASTS, 10, connections=64), time.monotonic()
        busy = load(port, FORECASTS, 200, connections=64, during=ingest)
        seconds = time.monotonic() - started
    figures = (
        f"{busy.p99_ms:.1f} and {idle.p99_ms:.1f} ms; {busy.per_second:.0f} and {idle.per_second:.0f} requests/s; "
        f"{busy.errors + idle.errors} errors; served after {seconds:.0f} s"
    )
    show("64 connections, p99 while ingesting over idle", busy.p99_ms / idle.p99_ms, "at most 3", figures)


def long_site(folder: Path, days: int) -> Site:
    """A coarse grid, one lead and the plainest learner, so that ten years replay quickly."""
    if (folder / "adaweather.toml").exists():
        return Site(folder)
    start = LAST_DAY - timedelta(days=days - 1)
    return Site.simulated(folder, days=days, resolution=4, start=start, leads=[24], method="vovk")


def time_history(folder: Path) -> None:
    """Each question is put at every city for the first time, and then again and again."""
    sites = long_site(folder / "month", 31), long_site(folder / "decade", 3653)
    questions = ("scores?", "scores?from=2024-12-01&", "weights?lead=24&", "weights?lead=24&from=2024-12-01&")
    with ExitStack() as stack:
        clients = [stack.enter_context(site.serve("--api-only")) for site in sites]
        cities = [place["name"] for place in clients[0].get("/v1/places").json()["places"]]
        for question in questions:
            paths = [f"/v1/{question}place={city}" for city in cities]
            first = [[_milliseconds(client, path) for client in clients] for path in paths]
            again = [[_milliseconds(client, path) for client in clients] for path in paths * 20]
            for name, times in (("first", first), ("again", again)):
                month, decade = map(statistics.median, zip(*times, strict=True))
                what = f"/v1/{question[:-1]}, {name}, decade/month"
                show(what, decade / month, "at most 2", f"{decade:.2f} and {month:.2f} ms")


def time_globe(folder: Path) -> None:
    """A run that outgrows the cache. A point costs the same at any resolution, since chunks do not grow with it."""
    if not (folder / "adaweather.toml").exists():
        archive = invent(1, leads=range(6, 361, 6), shape=(91, 180)).drop_dims("time")
        archive = archive.assign_coords(latitude=np.arange(-90, 91.0, 2), longitude=np.arange(-180, 180.0, 2))
        Bench.of(folder, archive).run("replay")
    # Points 72° apart, which share no chunk.
    paths = [f"/v1/forecast?lat={lat}&lon={lon}" for lat in range(-90, 91, 2) for lon in range(-180, 180, 72)]
    with Site(folder).serve("--api-only", env={"ADAWEATHER_SERVER__CACHE_MB": "64"}) as client:
        # A plain connection, since httpx's own time would flatter the ratio.
        connection = HTTPConnection("127.0.0.1", client.base_url.port)

        def milliseconds(path: str) -> float:
            started = time.perf_counter()
            connection.request("GET", path)
            if b'"steps"' not in connection.getresponse().read():
                sys.exit("A request failed, so its time means nothing.")
            return 1e3 * (time.perf_counter() - started)

        first, again = np.median([(milliseconds(path), milliseconds(path)) for path in paths], axis=0)
    show(
        "Global point of 60 leads, not cached over cached",
        first / again,
        "at most 10",
        f"{first:.2f} and {again:.2f} ms",
    )


def hourly_site(folder: Path) -> Site:
    """A week of hours and all nine variables, at twenty stations."""
    if (folder / "adaweather.toml").exists():
        return Site(folder)
    stations = {f"S{number}": (42.0 + number, 19.0) for number in range(20)}
    air = row_as_stations(invent(2, leads=range(1, 169), shape=(1, 20)), stations).isel(time=slice(30))
    (folder / "all").mkdir(parents=True)
    for name, variable in CORE_VARIABLES.items():
        shift, labels = _SHIFTS.get(name, -270), variable.model_dump(include={"standard_name", "units"})
        shifted = {key: (each + shift).clip(0).assign_attrs(labels) for key, each in air.items()}
        air.assign(shifted).to_netcdf(folder / "all" / f"{name}.nc")
    site = Site.from_archive(folder, folder / "all")
    site.run("replay")
    return site


def time_weather(folder: Path) -> None:
    """The first request at a place works the answer out. Others get it until data come or a quarter of an hour ends."""
    weather, forecasts = ([f"/v1/{route}?place=S{number}" for number in range(20)] for route in ("weather", "forecast"))
    with hourly_site(folder).serve("--api-only") as client:
        first = statistics.median(_milliseconds(client, path) for path in weather)
        turns = [[load(client.base_url.port, paths, seconds=2) for paths in (weather, forecasts)] for _ in range(TURNS)]
    if any(each.errors for turn in turns for each in turn):
        sys.exit("Some requests failed, so their times mean nothing.")
    ours, plain = np.median([[each.median_ms for each in turn] for turn in turns], axis=0)
    figures = f"{ours:.3f} and {plain:.3f} ms; the first request {first:.0f} ms"
    show("/v1/weather over /v1/forecast, median", ours / plain, "at most 3", figures)


def _milliseconds(client: httpx.Client, path: str) -> float:
    started = time.perf_counter()
    client.get(path).raise_for_status()
    return 1e3 * (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="point,load,history,globe,weather")
    parser.add_argument("--rival-python", default=sys.executable)
    parser.add_argument("--folder", type=Path, help="keep the simulated data here, and use them again")
    arguments = parser.parse_args()
    # The servers' logs would bury the figures.
    with tempfile.TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()):
        folder, chosen = (arguments.folder or Path(scratch)).resolve(), arguments.only.split(",")
        if {"point", "load"}.intersection(chosen):
            site = paper_site(folder / "paper")
        if "point" in chosen:
            time_points(site, arguments.rival_python)
        if "load" in chosen:
            time_load(site)
        if "history" in chosen:
            time_history(folder)
        if "globe" in chosen:
            time_globe(folder / "globe")
        if "weather" in chosen:
            time_weather(folder / "weather")


if __name__ == "__main__":
    main()
