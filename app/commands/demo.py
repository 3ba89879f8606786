"""`adaweather demo`."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from app.commands.shared import console, progress

commands = typer.Typer()


@commands.command()
def demo(
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    host: Annotated[str, typer.Option()] = "127.0.0.1",
    folder: Annotated[Path | None, typer.Option("--dir", help="Keep the deployment here, and reuse it.")] = None,
    days: Annotated[int, typer.Option(min=1, help="Of simulated history, up to today.")] = 45,
    resolution: Annotated[float, typer.Option(help="Degrees between cells.")] = 1.0,
    network: Annotated[bool, typer.Option(help="Train a small U-Net as one more expert, if torch is there.")] = True,
) -> None:
    """Simulate India, replay it, and serve it."""
    from app.demo import prepare_demo
    from app.processes import claimable_port, run_service

    port = claimable_port(host, port)
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="adaweather-demo-")))
        console.print(f"The demo's weather and forecasts are simulated. Its deployment is in {folder}.")
        run_service(prepare_demo(folder, days, resolution, progress, with_network=network), host, port)
