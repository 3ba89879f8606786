"""`adaweather start`."""

import os
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from app.commands.shared import ModelOption, StationOption, console, progress

commands = typer.Typer()


# A southern latitude begins like an option.
@commands.command(context_settings={"ignore_unknown_options": True})
def start(
    places: Annotated[
        list[str] | None, typer.Argument(metavar="PLACE...", help="A name, LAT,LON or an airport's ICAO code.")
    ] = None,
    folder: Annotated[
        Path | None, typer.Option("--dir", help="The deployment's folder. By default ./adaweather-PLACE.")
    ] = None,
    stations: StationOption = None,
    models: ModelOption = None,
    host: Annotated[str | None, typer.Option(help="By default 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="By default 8000.")] = None,
) -> None:
    """Learn from two years of forecasts and observations at a place, then serve its forecast and keep learning."""
    from adaweather.config.settings import FILE_NAME, load_settings, settings_before
    from adaweather.errors import InputError
    from app.processes import claimable_port

    if option := next((each for each in places or () if re.match(r"-\D", each)), None):
        raise InputError(f"There is no option {option}. `adaweather start --help` lists them.")
    folder = folder or (_usual_folder(places) if places else Path())
    config = folder / FILE_NAME
    if not (places or config.exists()):
        raise InputError('Name a place, as in: adaweather start "Budva"')
    server = (load_settings if config.exists() else settings_before)(config).server
    host = host or server.host
    port = claimable_port(host, server.port if port is None else port)
    if not config.exists():
        from app.place.setup import PlaceSetup

        PlaceSetup(folder, console.print, needs_providers=True).write(places or (), stations or (), models or ())
        console.print(f"Wrote {config}.")
    elif places or stations or models:
        console.print(f"Going on with {config} as it is. For other places, stations or models, choose another --dir.")
    _learn(config)
    console.print(f"\nThe forecast is at http://{f'[{host}]' if ':' in host else host}:{port}")
    _become("serve", "--checked", "--config", str(config), "--host", host, "--port", str(port))


def _usual_folder(places: list[str]) -> Path:
    return Path("-".join(["adaweather", *re.findall(r"[\w.-]+", " ".join(places).lower())])[:80])


def _learn(config: Path) -> None:
    from adaweather.config.settings import load_settings
    from app.place.learning import catch_up, print_skill
    from workers.engine.opening import open_contexts

    with open_contexts(load_settings(config)) as contexts:
        for context in contexts.values():
            catch_up(context, console.print, progress)
            print_skill(context, console)


def _become(*arguments: str) -> None:
    """A fresh process has none of the memory that learning took."""
    sys.stdout.flush()
    sys.stderr.flush()
    program = [sys.executable, "-P", "-c", "from app.cli import main; main()", *arguments]
    os.execv(sys.executable, program)  # noqa: S606
