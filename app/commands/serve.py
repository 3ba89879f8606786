"""`adaweather serve`, `scheduler` and `worker`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from app.commands.shared import ConfigOption

commands = typer.Typer()


class Device(StrEnum):
    AUTO = "auto"
    CPU = "cpu"
    CUDA = "cuda"


@commands.command()
def serve(
    host: Annotated[str | None, typer.Option(help="By default 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="By default 8000.")] = None,
    workers: Annotated[int, typer.Option(min=1, help="Processes that answer requests.")] = 1,
    api_only: Annotated[bool, typer.Option("--api-only", help="Start no scheduler and no worker.")] = False,
    is_checked: Annotated[bool, typer.Option("--checked", hidden=True)] = False,
    config: ConfigOption = None,
) -> None:
    """Serve the API and the dashboard, and keep the forecasts up to date."""
    from adaweather.config.settings import FILE_NAME, load_settings
    from app.processes import run_service

    server = load_settings(config).server
    port = server.port if port is None else port
    run_service(
        config or Path(FILE_NAME),
        host or server.host,
        port,
        processes=workers,
        api_only=api_only,
        is_checked=is_checked,
    )


@commands.command()
def scheduler(config: ConfigOption = None) -> None:
    """Queue the recurring jobs, for workers in other processes."""
    from adaweather.config.settings import load_settings
    from app.processes import run_background

    run_background(load_settings(config), scheduler=True, worker=False)


@commands.command()
def worker(
    device: Annotated[
        Device | None, typer.Option(help="Compute in PyTorch there, not in Numba. auto takes a GPU if there is one.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Do the queued jobs: read the sources, issue and learn."""
    from adaweather.config.settings import load_settings
    from app.processes import run_background

    settings = load_settings(config)
    if device:
        settings = settings.model_copy(update={"worker": settings.worker.model_copy(update={"device": device.value})})
    run_background(settings, scheduler=False, worker=True)
