"""`adaweather init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from app.commands.shared import ModelOption, StationOption, console

commands = typer.Typer()

_NOTES_SHOWN = 5


@commands.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The deployment's folder.")],
    archive: Annotated[
        str | None, typer.Option("--from", metavar="PATH", help="An archive, or forecast files with their analyses.")
    ] = None,
    preset: Annotated[str | None, typer.Option(help="india-open, usa-open or paper.")] = None,
    places: Annotated[
        list[str] | None, typer.Option("--place", help="A name, LAT,LON or an airport's ICAO code. May be repeated.")
    ] = None,
    airports: StationOption = None,
    models: ModelOption = None,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Move a preset to this box.")] = None,
    stations: Annotated[Path | None, typer.Option(help="Move a preset to the stations in this table.")] = None,
    variables: Annotated[
        str | None, typer.Option(metavar="A,B", help="With --from, only these of the variables that it has.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The product's name.")] = None,
) -> None:
    """Write a short, commented DIR/adaweather.toml."""
    from adaweather.errors import InputError

    if bool(archive) + bool(preset) + bool(places) != 1:
        raise InputError("Give either --from ARCHIVE or --preset NAME, or else --place PLACE.")
    if (bbox or stations or variables) if places else (airports or models):
        raise InputError("--station and --model go with --place, and --bbox, --stations and --variables do not.")
    if places:
        _init_places(folder, places, airports or [], models or [], name)
        return
    if bbox and stations:
        raise InputError("Give either --bbox or --stations.")
    if archive and (bbox or stations):
        raise InputError("--bbox and --stations move a preset. An archive brings its own cells.")
    only = _variable_names(variables, archive)

    from app import scaffold

    notes: list[str] = []
    if archive:
        path = scaffold.write_for_archive(folder, archive, name, only, notes)
    else:
        path = scaffold.write_for_preset(folder, str(preset), bbox, stations, name)
    for note in notes[:_NOTES_SHOWN]:
        console.print(note)
    if len(notes) > _NOTES_SHOWN:
        console.print(f"And {len(notes) - _NOTES_SHOWN} more.")
    first = "adaweather replay" if archive else "adaweather sources check"
    console.print(f"Wrote {path}.\nNext: cd {shlex.quote(str(folder))} && {first} && adaweather serve")


def _init_places(folder: Path, places: list[str], airports: list[str], models: list[str], name: str | None) -> None:
    from app.place.setup import PlaceSetup

    path = PlaceSetup(folder, console.print, needs_providers=False).write(places, airports, models, name)
    console.print(f"Wrote {path}.\nNext: adaweather start --dir {shlex.quote(str(folder))}")


def _variable_names(variables: str | None, archive: str | None) -> list[str]:
    from adaweather.errors import InputError

    only = list(dict.fromkeys((variables or "").replace(",", " ").split()))
    if only and not archive:
        raise InputError("--variables goes with --from. In a preset, edit its variables.")
    return only
