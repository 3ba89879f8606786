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
    units: Annotated[str | None, typer.Option(help="Such as degC,km/h,waves:ft. By default each one's own.")] = None,
    variable: Annotated[str | None, typer.Option(help="Only this one. By default all that the run has.")] = None,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Write an issued run as CF NetCDF: each variable's quantiles, mean and weights."""
    from adaweather.config.settings import load_settings
    from adaweather.store import open_store, products
    from adaweather.times import format_time, parse_time
    from app.api.reading.caching import Cache
    from app.api.reading.netcdf import plain_name, write_runs
    from app.api.reading.runs import newest_revision
    from app.api.reading.views import ProductView

    settings = load_settings(config)
    name = settings.choose_product(product)
    store = open_store(settings.store)
    with store.database.read() as connection:
        if name not in products.read_generations(connection):
            raise NotFoundError(f"{name} has no run yet. Bring one in with `adaweather replay` or `ingest`.")
    view = ProductView(store, name, Cache(_CACHE_BYTES))
    init_time = parse_time(init) if init else None
    if variable:
        only = view.variable(variable)
        runs = {only.name: only.run(init_time, revision)}
        suffix = f"-{plain_name(only.name)}"
    else:
        runs = view.runs(init_time, revision)
        suffix = ""
    issued = newest_revision(runs.values())
    path = file or out or Path()
    if path.is_dir():
        path /= f"{name}-{issued.init_time:%Y%m%dT%H}{suffix}.nc"
    levels = _parse_levels(quantiles) if quantiles else runs[issued.variable].levels
    write_runs(path, view, runs, levels, view.choose_units(runs, units))
    kind = "simulated run" if view.description.simulated else "run"
    console.print(f"Wrote revision {issued.number} of the {kind} of {format_time(issued.init_time)} to {path}.")


def _parse_levels(text: str) -> tuple[float, ...]:
    try:
        return tuple(sorted({float(level) for level in text.split(",")}))
    except ValueError:
        raise InputError(f"{text!r} is not a list of quantiles. Write it as 0.1,0.5,0.9.") from None
