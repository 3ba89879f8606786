"""Run a live hourly place for a year on a fast clock, and show whether anything grows.

    python -m benchmarks.endurance [--days 365] [--step 1] [--period 30] [--variables 1] [--experts 2] [--leads 48]

One process has the scheduler and the worker, and another the API. They poll the tests' stand-ins for Open-Meteo and the
airports, whose weather is simulated. The clock leaps a step whenever the queue is empty and the API has answered, so
the truth is polled once a step. The configuration is that of `adaweather start`, cut down to the given size,
with a retention that fills early. Set TMPDIR to a RAM disk to spare the flushes.
"""

import argparse
import logging
import multiprocessing
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import mean, median
from tempfile import TemporaryDirectory

import httpx
import psutil
from sqlalchemy import func, select

from adaweather.config.settings import load_settings
from adaweather.store import Store, jobs, open_store, schema
from adaweather.times import now
from app.processes import run_background, run_service
from benchmarks.fast_clock import FastClock
from tests.waiting import free_port, wait_for

EACH_STEP = ("/v1/forecast?place=Budva",)
DAILY = ("/v1/weather?place=Budva", "/v1/scores", "/v1/runs", "/metrics")
RETENTION = {"corrections": "2d", "history": "10d", "refreshes": "0h", "compact": True, "orphans": "1h"}

_SPAWNING = multiprocessing.get_context("spawn")

Samples = dict[str, list[float]]


def configure(folder: Path, variables: int, experts: int, leads: int) -> Path:
    from app.place.setup import PlaceSetup
    from tests.services import Site

    site = Site(PlaceSetup(folder, lambda _: None, needs_providers=True).write(["Budva"]).parent)
    with site.editing() as document:
        document["retention"] = RETENTION
        product = document["products"]["budva"]
        product.update(variables=product["variables"][:variables], leads=f"1..{leads}", start=now().date().isoformat())
        product["experts"] = dict(list(product["experts"].items())[:experts])
        product["truth"]["delays"] = {
            name: delay for name, delay in product["truth"]["delays"].items() if name in product["variables"]
        }
        for expert in product["experts"].values():
            expert.pop("leads", None)
            expert["poll"] = "6h"
    return site.config


def work(clock: FastClock, config: Path) -> None:
    clock.install()
    clock.hurry_jobs()
    logging.disable(logging.INFO)
    run_background(load_settings(config), scheduler=True, worker=True)


def serve(clock: FastClock, config: Path, port: int) -> None:
    clock.install()
    logging.disable(logging.INFO)
    run_service(config, "127.0.0.1", port, api_only=True)


@contextmanager
def started(target: Callable[..., None], *arguments: object) -> Iterator[psutil.Process]:
    process = _SPAWNING.Process(target=target, args=arguments, daemon=True)
    process.start()
    try:
        yield psutil.Process(process.pid)
    finally:
        process.terminate()
        process.join()


def take_a_step(clock: FastClock, store: Store) -> None:
    """It ends once the truth has been polled and the queue is empty."""
    clock.leap()
    hour, deadline = now().replace(minute=0), time.monotonic() + 600
    while time.monotonic() < deadline:
        clock.is_idle.wait(1)
        clock.is_idle.clear()
        with store.database.read() as connection:
            found = jobs.read_jobs(connection)
        if failed := [each for each in found if each.state == "failed"]:
            raise SystemExit(f"{failed[0].id} has failed: {failed[0].message}")
        is_polled = any(each.id == "poll:budva:truth" and each.updated_at > hour for each in found)
        if is_polled and all(each.state == "done" for each in found):
            return
    raise SystemExit(f"The jobs of {hour} did not end.")


def ask(client: httpx.Client, paths: tuple[str, ...], samples: Samples) -> None:
    for path in paths:
        samples[f"{path.partition('?')[0]}, ms"].append(
            1000 * client.get(path).raise_for_status().elapsed.total_seconds()
        )


def megabytes(folder: Path) -> float:
    """As the disk counts them, in whole blocks."""
    return sum(512 * path.stat().st_blocks for path in folder.rglob("*")) / 1e6


def take_stock(folder: Path, store: Store, processes: dict[str, psutil.Process]) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, process in processes.items():
        found[f"{name}, resident MB"] = process.memory_info().rss / 1e6
        found[f"{name}, open files"], found[f"{name}, threads"] = process.num_fds(), process.num_threads()
    with store.database.read() as connection:
        for name, table in schema.metadata.tables.items():
            found[f"Rows of {name}"] = connection.scalar(select(func.count()).select_from(table)) or 0
    arrays = folder / "data/arrays"
    with suppress(FileNotFoundError):  # A late job may be deleting one.
        found["Arrays, MB"], found["Arrays, files"] = megabytes(arrays), sum(map(Path.is_file, arrays.rglob("*")))
        found["Database, MB"] = megabytes(folder / "data") - found["Arrays, MB"]
        found["Downloads, MB"] = megabytes(folder / "cache")
    return found


def live(config: Path, clock: FastClock, days: int) -> Iterator[Samples]:
    """What each day has shown."""
    port = free_port()
    with (
        started(work, clock, config) as worker,
        started(serve, clock, config, port) as api,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as client,
    ):
        wait_for(lambda: is_serving(client))
        store, processes = open_store(load_settings(config).store), {"Worker": worker, "API": api}
        for _ in range(days):
            samples: Samples = defaultdict(list)
            before = {name: sum(each.cpu_times()[:2]) for name, each in processes.items()}
            for _ in range(clock.leaps_a_day):
                take_a_step(clock, store)
                ask(client, EACH_STEP, samples)
            ask(client, DAILY, samples)
            for name, each in processes.items():
                samples[f"{name}, CPU ms a step"].append(
                    (sum(each.cpu_times()[:2]) - before[name]) * 1000 / clock.leaps_a_day
                )
            yield samples | {name: [value] for name, value in take_stock(config.parent, store, processes).items()}


def is_serving(client: httpx.Client) -> bool:
    with suppress(httpx.TransportError):
        return client.get(EACH_STEP[0]).is_success
    return False


def main() -> None:
    from tests.providers import Providers

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in {"days": 365, "period": 30, "variables": 1, "experts": 2, "leads": 48}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--step", type=int, default=1, choices=(1, 2, 3, 6), help="hours that the clock leaps")
    options = parser.parse_args()
    clock = FastClock(_SPAWNING, options.days, options.step)
    clock.install()
    with TemporaryDirectory() as folder, Providers() as providers:
        os.environ.update(providers.env, ADAWEATHER_WORKER__THREADS="1")
        config = configure(Path(folder), options.variables, options.experts, options.leads)
        days: list[Samples] = []
        for day in live(config, clock, options.days):
            providers.requests.clear()
            days.append(day)
            if len(days) % options.period == 0 or len(days) == options.days:
                report(days, options.period)


def report(days: list[Samples], period: int) -> None:
    print(f"\nDays {max(len(days) - period, 0) + 1} to {len(days)}".ljust(37), "median", "  mean", "  most", sep="    ")
    for name in sorted({name for day in days[-period:] for name in day}):
        if any(values := [value for day in days[-period:] for value in day.get(name, ())]):
            print(f"{name:36}{median(values):10.1f}{mean(values):10.1f}{max(values):10.1f}", flush=True)


if __name__ == "__main__":
    main()
