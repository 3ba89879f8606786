"""The `adaweather` command."""

import importlib
import io
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from adaweather.errors import AdaWeatherError
from app import commands

TASKS = {
    "First steps": ("start", "demo", "init", "serve"),
    "Bring data": ("inspect", "sources", "ingest", "replay", "simulate"),
    "Use and judge the forecasts": ("export", "alerts", "backtest"),
    "Networks": ("train", "networks", "check-device"),
    "Run the service": ("status", "scheduler", "worker", "keys", "stations", "backup", "prune", "db"),
    "Repair": ("withdraw", "release", "discard", "retry", "verify", "restore", "remove"),
}


class _CommandsByTask(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return [name for names in TASKS.values() for name in names if name in self.commands]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for task, names in TASKS.items():
            for name in self.commands.keys() & names:
                vars(self.commands[name])["rich_help_panel"] = task
        _name_values(self, ctx)
        return super().parse_args(ctx, args)


def _name_values(command: Any, ctx: Any) -> None:
    """Typer would show Python's types: a flag takes no `<bool>`, and a value goes by its option's name."""
    for parameter in command.get_params(ctx):
        if parameter.param_type_name == "option" and parameter.metavar is None:
            shown = parameter.display_type(ctx).strip("<>")
            parameter.metavar = "" if parameter.is_flag else shown if "|" in shown else parameter.opts[0][2:].upper()
    for each in getattr(command, "commands", {}).values():
        _name_values(each, ctx)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"adaweather {version('adaweather')}")
        raise typer.Exit


cli = typer.Typer(cls=_CommandsByTask, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@cli.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Blend weather forecasts into one calibrated forecast that learns from every observation."""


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
