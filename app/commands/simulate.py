"""`adaweather simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from app.commands.shared import console, progress

commands = typer.Typer()


@commands.command()
def simulate(
    out: Annotated[Path, typer.Argument(help="The archive to write: NetCDF, or Zarr if it ends in .zarr.")],
    days: Annotated[int, typer.Option(help="One run a day, at 00 UTC.")] = 90,
    resolution: Annotated[float, typer.Option(help="Degrees between cells.")] = 1.0,
    seed: Annotated[int, typer.Option(help="The same seed gives the same weather.")] = 0,
    start: Annotated[str, typer.Option(metavar="DATE", help="The day of the first run.")] = "2024-01-01",
    members: Annotated[
        str, typer.Option(help="Ensemble sizes: small (6,12,10,8,8), paper (16,64,48,50,50), or your own.")
    ] = "small",
) -> None:
    """Write an archive of simulated temperature over India, with five invented ensembles."""
    from adaweather.times import parse_time
    from workers import simulator

    first, sizes = parse_time(start), simulator.parse_members(members)
    with progress("Simulating") as report:
        simulator.simulate(out, days=days, resolution=resolution, seed=seed, start=first, members=sizes, report=report)
    console.print(f"Wrote {days} days of simulated forecasts to {out}.")
    console.print(f"Next: adaweather backtest {out} --out report")
