"""The `adaweather` command."""

import importlib
import io
import pkgutil
import sys

import typer

from adaweather.errors import AdaWeatherError
from app import commands

cli = typer.Typer(
    help="Blend ensemble weather forecasts into one calibrated forecast that learns from every observation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in pkgutil.iter_modules(commands.__path__):
    if group := getattr(importlib.import_module(f"app.commands.{module.name}"), "commands", None):
        cli.add_typer(group)


def main() -> None:
    """Run a command. A mistake that the user can cure ends it with a message and no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a station's name must not crash an ASCII terminal
    try:
        cli()
    except AdaWeatherError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}")
