"""Builds the demo's deployment from simulated weather: a grid of India, and hourly places beside it."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import tomlkit

from adaweather.config.settings import FILE_NAME, Settings, load_settings
from adaweather.errors import InputError
from adaweather.progress import Report
from adaweather.times import now
from adaweather.variable import CORE_VARIABLES
from app.scaffold import write_for_archive
from workers.engine.context import Context
from workers.engine.opening import open_contexts
from workers.engine.replay import Replay
from workers.simulator import simulate, simulate_stations
from workers.simulator.experts import EXPERTS

GRID, PLACES = "india-t2m", "places"
Progress = Callable[[str], AbstractContextManager[Report]]

_GRID_ARCHIVE, _PLACES_ARCHIVE = "simulated-india.nc", "simulated-places"
_DAYS_AHEAD = 3
"""Runs that arrive in their own time, if the demo is left running."""
_HYBRID_DAYS = 15
"""The last part of the history, in which the network takes part."""
_PLACES_DAYS, _PLACES_HOURS = 21, 168
_UNOBSERVED = "cloud_cover"
"""Few stations observe everything, so the demo shows what that looks like."""


def prepare_demo(folder: Path, days: int, resolution: float, progress: Progress, *, with_network: bool) -> Path:
    """Returns the path of its configuration."""
    config = folder / FILE_NAME
    is_new = not config.exists()
    if is_new:
        _simulate(folder, days, resolution, progress)
    elif not (folder / _GRID_ARCHIVE).exists():
        raise InputError(f"{folder} holds another deployment. Choose an empty folder for the demo.")
    with open_contexts(load_settings(config)) as contexts:
        if is_new and with_network and days >= 2 * _HYBRID_DAYS and find_spec("torch"):
            _train_while_places_replay(contexts[GRID], progress)
        for name, context in contexts.items():
            with progress(f"Replaying {name}") as report:
                Replay(context).run(report)
    return config


def _simulate(folder: Path, days: int, resolution: float, progress: Progress) -> None:
    def history(length: int) -> dict[str, Any]:
        return {"days": length + _DAYS_AHEAD, "start": now() - timedelta(days=length - 1)}

    folder.mkdir(parents=True, exist_ok=True)
    with progress("Simulating") as report:
        simulate(folder / _GRID_ARCHIVE, resolution=resolution, report=report, **history(days))
        simulate_stations(folder / _PLACES_ARCHIVE, hours=_PLACES_HOURS, **history(min(days, _PLACES_DAYS)))
    config = write_for_archive(folder, folder / _GRID_ARCHIVE, GRID)
    parts = tomlkit.dumps({"default_product": GRID}), config.read_text("utf-8"), tomlkit.dumps(_places_product())
    config.write_text("\n".join(parts), "utf-8")


def _places_product() -> dict[str, Any]:
    terms = {"credit": "Simulated by AdaWeather", "licence": "Apache-2.0"}
    observed = [f"{_PLACES_ARCHIVE}/{name}.nc" for name in CORE_VARIABLES if name != _UNOBSERVED]
    product = {
        "title": "Simulated hourly places",
        "simulated": True,
        "variables": list(CORE_VARIABLES),
        "leads": f"1..{_PLACES_HOURS}",
        "timezone": "Asia/Kolkata",
        "domain": {"like": observed[0]},
        "experts": {expert.name: {"path": _PLACES_ARCHIVE} | terms for expert in EXPERTS},
        "truth": {"path": observed, "delay": "0h"} | terms,
    }
    return {"products": {PLACES: product}}


def _train_while_places_replay(grid: Context, progress: Progress) -> None:
    """Training uses one core. By then the kernels are compiled, so that another process finds them in the cache."""
    with progress("Replaying the training period") as report:
        Replay(grid, until=now() - timedelta(days=_HYBRID_DAYS)).run(report)
    with _replaying_places(grid.settings), progress("Training a small U-Net") as report:
        from workers.networks.service import train_tiny_network

        train_tiny_network(grid.store, grid.product)
        Replay(grid).run(report)


@contextmanager
def _replaying_places(settings: Settings) -> Iterator[None]:
    helper = multiprocessing.get_context("spawn").Process(target=_replay_places, args=(settings,))
    helper.start()
    try:
        yield
        helper.join()
    finally:
        helper.kill()


def _replay_places(settings: Settings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent ends it
    with open_contexts(settings, PLACES) as contexts:
        Replay(contexts[PLACES]).run()
