"""`adaweather export`."""

from pathlib import Path
from typing import Annotated

import typer

from adaweather.errors import InputError, NotFoundError
from app.commands.shared import ConfigOption, ProductOption, console

commands = typer.Typer()

_CACHE_BYTES = 2**20


@commands.command()
def export(
    file: Annotated[Path | None, typer.Argument(help="The file to write. By default PRODUCT-INIT.nc.")] = None,
    out: Annotated[Path | None, typer.Option(help="The same as FILE.")] = None,
    init: Annotated[
        str | None, typer.Option(metavar="TIME", help="The run's init time. By default the newest.")
    ] = None,
    revision: Annotated[int | None, typer.Option(min=1, help="By default the run's newest.")] = None,
    quantiles: Annotated[str | None, typer.Option(help="Such as 0.1,0.5,0.9. By default all that are stored.")] = None,
    units: Annotated[str | None, typer.Option(help="Such as degC or degC,km/h. By default each one's own.")] = None,
    variable: Annotated[str | None, typer.Option(help="Only this one. By default all that the run has.")] = None,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Write an issued run as CF NetCDF: each variable's quantiles, mean and weights."""
    from adaweather.config.settings import load_settings
    from adaweather.store import open_store, products
    from adaweather.times import format_time, parse_time
    from app.api.reading.caching import Cache
    from app.api.reading.netcdf import write_runs
    from app.api.reading.views import ProductView

    settings = load_settings(config)
    name, store = settings.choose_product(product), open_store(settings.store)
    with store.database.read() as connection:
        if name not in products.read_generations(connection):
            raise NotFoundError(f"{name} has no run yet. Bring one in with `adaweather replay` or `ingest`.")
    view, init_time = ProductView(store, name, Cache(_CACHE_BYTES)), parse_time(init) if init else None
    only = view.variable(variable) if variable else None
    runs = {only.name: only.run(init_time, revision)} if only else view.runs(init_time, revision)
    run = max(runs.values(), key=lambda each: each.revision.number)
    path = file or out or Path()
    if path.is_dir():
        path /= f"{name}-{run.revision.init_time:%Y%m%dT%H}{f'-{only.name}' if only else ''}.nc"
    write_runs(path, view, runs, _parse_levels(quantiles) if quantiles else run.levels, view.choose_units(runs, units))
    simulated = "simulated " if view.description.simulated else ""
    started = format_time(run.revision.init_time)
    console.print(f"Wrote revision {run.revision.number} of the {simulated}run of {started} to {path}.")


def _parse_levels(text: str) -> tuple[float, ...]:
    try:
        return tuple(sorted({float(level) for level in text.split(",")}))
    except ValueError:
        raise InputError(f"{text!r} is not a list of quantiles. Write it as 0.1,0.5,0.9.") from None
