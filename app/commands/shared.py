"""Options and terminal output that several commands have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from adaweather.progress import Report

if TYPE_CHECKING:
    from adaweather.store.database import Database

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", envvar="ADAWEATHER_CONFIG", help="The configuration, if not ./adaweather.toml."),
]
ProductOption = Annotated[str | None, typer.Option("--product", help="Needed where there are several.")]
StationOption = Annotated[
    list[str] | None,
    typer.Option(
        "--station", metavar="ID", help="An airport to learn from, auto, or none for ERA5. One for each place."
    ),
]
ModelOption = Annotated[
    list[str] | None, typer.Option("--model", metavar="NAME", help="One more model or ensemble, such as ifs-ens.")
]

# Markup is off so that a user's brackets stay text.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def open_database(config: Path | None) -> "Database":
    from adaweather.config.settings import load_settings
    from adaweather.store import open_store

    return open_store(load_settings(config).store).database


@contextmanager
def progress(label: str) -> Iterator[Report]:
    """Yields a function of (done, total) that moves a bar, or writes a line for each tenth to a log."""
    from rich.progress import Progress

    errors = Console(stderr=True, markup=False, highlight=False)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(label, total=None)
        tenths_shown = 0

        def report(done: int, total: int) -> None:
            nonlocal tenths_shown
            bar.update(task, completed=done, total=total)
            if not errors.is_terminal and 10 * done // max(total, 1) > tenths_shown:
                tenths_shown = 10 * done // max(total, 1)
                errors.print(f"{label}: {done} of {total}")

        yield report
