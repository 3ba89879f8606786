"""`adaweather keys`."""

import re
from enum import StrEnum
from typing import Annotated

import typer

from adaweather.errors import InputError
from app.commands.shared import ConfigOption, console, open_database

commands = typer.Typer()
group = typer.Typer(help="Make, list and revoke API keys.", no_args_is_help=True)
commands.add_typer(group, name="keys")

NameArgument = Annotated[str, typer.Argument(help="Who or what holds the key.")]


class Scope(StrEnum):
    READ = "read"
    WRITE = "write"


@group.command()
def add(
    name: NameArgument,
    scope: Annotated[Scope, typer.Option(help="A key that may write may upload files, and read too.")] = Scope.WRITE,
    config: ConfigOption = None,
) -> None:
    """Make a key, and print it this once. A running server accepts it at once."""
    from adaweather.store import keys

    if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
        raise InputError(f"{name!r} cannot name a key. Use up to 64 letters, digits and the signs _ . @ -")
    with open_database(config).write() as connection:
        secret = keys.add_key(connection, name, scope.value)
    typer.echo(f"The key {name!r} may {scope.value}. Only its digest is stored, so keep it now:", err=True)
    console.print(secret)


@group.command("list")
def list_keys(config: ConfigOption = None) -> None:
    """Show each key's name, scope and date."""
    from adaweather.store import keys
    from adaweather.times import format_time

    with open_database(config).read() as connection:
        found = keys.read_keys(connection).values()
    width = max((len(key.name) for key in found), default=0)
    for key in found:
        console.print(f"{key.name:{width}}  {key.scope:5}  {format_time(key.created_at)}")
    if not found:
        console.print("There are no keys, so uploads are off. Make one with `adaweather keys add NAME`.")


@group.command()
def revoke(name: NameArgument, config: ConfigOption = None) -> None:
    """End a key. A running server refuses it at once."""
    from adaweather.store import keys

    with open_database(config).write() as connection:
        keys.revoke_key(connection, name)
    console.print(f"Revoked {name!r}.")
