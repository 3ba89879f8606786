"""`adaweather init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from app.commands.shared import console

commands = typer.Typer()

_NOTES_SHOWN = 5


@commands.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The deployment's folder.")],
    archive: Annotated[
        str | None, typer.Option("--from", metavar="PATH", help="An archive, or forecast files with their analyses.")
    ] = None,
    preset: Annotated[str | None, typer.Option(help="india-open, usa-open or paper.")] = None,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Move a preset to this box.")] = None,
    stations: Annotated[Path | None, typer.Option(help="Move a preset to the stations in this table.")] = None,
    variables: Annotated[
        str | None, typer.Option(metavar="A,B", help="With --from, only these of the variables that it has.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The product's name.")] = None,
) -> None:
    """Write a short, commented DIR/adaweather.toml."""
    from adaweather.errors import InputError, suggest
    from adaweather.variable import VARIABLES

    if bool(archive) == bool(preset):
        raise InputError("Give either --from ARCHIVE or --preset NAME.")
    if bbox and stations:
        raise InputError("Give either --bbox or --stations.")
    if archive and (bbox or stations):
        raise InputError("--bbox and --stations move a preset. An archive brings its own cells.")
    only = list(dict.fromkeys((variables or "").replace(",", " ").split()))
    if only and not archive:
        raise InputError("--variables goes with --from. In a preset, edit its variables.")
    if unknown := [each for each in only if each not in VARIABLES]:
        raise InputError(f"There is no variable {unknown[0]!r}. {suggest(unknown[0], VARIABLES)}")

    from app import scaffold

    notes: list[str] = []
    if archive:
        path = scaffold.write_for_archive(folder, archive, name, only, notes)
    else:
        path = scaffold.write_for_preset(folder, str(preset), bbox, stations, name)
    for note in notes[:_NOTES_SHOWN]:
        console.print(f"Left out {note}")
    if len(notes) > _NOTES_SHOWN:
        console.print(f"And {len(notes) - _NOTES_SHOWN} more.")
    first = "adaweather replay" if archive else "adaweather sources check"
    console.print(f"Wrote {path}.\nNext: cd {shlex.quote(str(folder))} && {first} && adaweather serve")
