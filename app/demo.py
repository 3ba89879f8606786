"""Builds the demo's deployment from simulated weather."""

from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path

from adaweather.config.settings import FILE_NAME, load_settings
from adaweather.errors import InputError
from adaweather.times import now
from app.commands.shared import console, progress
from app.scaffold import write_for_archive
from workers.engine.context import Context, open_contexts
from workers.engine.replay import Replay
from workers.simulator import simulate

PRODUCT = "india-t2m"

_DAYS_AHEAD = 3
"""Runs that arrive in their own time, if the demo is left running."""
_HYBRID_DAYS = 15
"""The last part of the history, in which the network takes part."""


def prepare_demo(folder: Path, days: int, resolution: float, *, with_network: bool) -> Path:
    """Returns the path of its configuration."""
    config, archive = folder / FILE_NAME, folder / "simulated-india.nc"
    console.print(f"The demo's weather and forecasts are simulated. Its deployment is in {folder}.")
    if config.exists() and not archive.exists():
        raise InputError(f"{folder} holds another deployment. Choose an empty folder for the demo.")
    is_new = not config.exists()
    if is_new:
        folder.mkdir(parents=True, exist_ok=True)
        start = now() - timedelta(days=days - 1)
        with progress("Simulating") as report:
            simulate(archive, days=days + _DAYS_AHEAD, resolution=resolution, start=start, report=report)
        write_for_archive(folder, archive, PRODUCT)
    with open_contexts(load_settings(config)) as contexts:
        if is_new and with_network and days >= 2 * _HYBRID_DAYS and find_spec("torch"):
            _add_network(contexts[PRODUCT])
        with progress("Replaying") as report:
            Replay(contexts[PRODUCT]).run(report)
    return config


def _add_network(context: Context) -> None:
    from workers.networks.service import train_tiny_network

    with progress("Replaying the training period") as report:
        Replay(context, until=now() - timedelta(days=_HYBRID_DAYS)).run(report)
    console.print("Training a small U-Net.")
    train_tiny_network(context.store, context.product)
