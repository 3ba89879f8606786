"""`adaweather simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from adaweather.errors import InputError
from app.commands.shared import console, progress

commands = typer.Typer()


@commands.command()
def simulate(
    out: Annotated[Path, typer.Argument(help="NetCDF, or Zarr if it ends in .zarr. With --stations, a folder.")],
    days: Annotated[int, typer.Option(help="One run a day, at 00 UTC.")] = 90,
    resolution: Annotated[float | None, typer.Option(help="Degrees between cells: 1 by default.")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same weather.")] = 0,
    start: Annotated[str, typer.Option(metavar="DATE", help="The day of the first run.")] = "2024-01-01",
    members: Annotated[
        str, typer.Option(help="Ensemble sizes: small (6,12,10,8,8), paper (16,64,48,50,50), or your own.")
    ] = "small",
    stations: Annotated[int | None, typer.Option(help="Instead of the grid: hourly, with all nine variables.")] = None,
    hours: Annotated[int | None, typer.Option(help="With --stations, the last lead: 48 by default.")] = None,
    changes_from: Annotated[
        str | None, typer.Option(metavar="DATE", help="From then on two models are upgraded, and one degrades.")
    ] = None,
) -> None:
    """Write an archive of simulated weather in India, with five invented ensembles."""
    from adaweather.times import parse_time
    from workers import simulator

    if (hours if stations is None else resolution) is not None:
        raise InputError("--hours needs --stations, and --resolution is for the grid. Leave one of them out.")
    given = {"resolution": resolution, "stations": stations, "hours": hours}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    options |= {"days": days, "seed": seed, "start": parse_time(start), "members": simulator.parse_members(members)}
    write = simulator.simulate if stations is None else simulator.simulate_stations
    with progress("Simulating") as report:
        write(out, changes_from=None if changes_from is None else parse_time(changes_from), report=report, **options)
    console.print(f"Wrote {days} days of simulated forecasts to {out}.")
    console.print(f"Next: adaweather backtest {out} --out report")
