"""`adaweather ingest` and `replay`."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.commands.shared import ConfigOption, ProductOption, console, progress

if TYPE_CHECKING:
    from adaweather.config.settings import Settings

commands = typer.Typer()
ingest = typer.Typer(help="Take in files, then issue and learn what is due.", no_args_is_help=True)
commands.add_typer(ingest, name="ingest")

Paths = Annotated[list[str], typer.Argument(metavar="PATH...", help="Files, folders, globs or URLs.")]


@ingest.command()
def forecast(
    paths: Paths,
    expert: Annotated[str, typer.Option(help="Whose forecasts these are.")],
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Take in runs of one expert."""
    _ingest(config, product, expert, paths)


@ingest.command()
def truth(
    paths: Paths,
    station: Annotated[str | None, typer.Option(help="Your own station, whose history this is.")] = None,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Take in observations or analyses. A changed value replaces the old one."""
    _ingest(config, product, None, paths, station)


def _ingest(
    config: Path | None, product: str | None, expert: str | None, paths: list[str], station: str | None = None
) -> None:
    from adaweather.config.settings import load_settings
    from adaweather.config.source import TRUTH
    from adaweather.errors import InputError, suggest
    from adaweather.times import now

    settings = load_settings(config)
    name = settings.choose_product(product)
    if expert is not None and expert not in (experts := settings.products[name].experts):
        raise InputError(f"{name!r} has no expert {expert!r}. {suggest(expert, experts)}")

    from workers.engine.advance import advance
    from workers.engine.ingest.offers import take_files
    from workers.engine.opening import open_contexts
    from workers.engine.plan.clock import Clock

    with open_contexts(settings, name) as contexts:
        staged = take_files(contexts[name], expert or TRUTH, paths, station=station)
        console.print(staged.summary())
        with progress("Blending") as report:
            # Whoever hands over truth wants it learned, whichever experts are there.
            outcome = advance(contexts[name], Clock(now(), patient=expert is not None), report=report)
        console.print(outcome.summary())
    _conclude(staged.notes, [*staged.problems, *outcome.damage.values()])


@commands.command()
def replay(
    since: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first init time to read.")] = None,
    until: Annotated[str | None, typer.Option(metavar="DATE", help="Stop as if it were this time (UTC).")] = None,
    product: Annotated[str | None, typer.Option(help="By default, every product.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be downloaded.")] = False,
    config: ConfigOption = None,
) -> None:
    """Run the history of the configured sources through the store, in order. It resumes where it stopped."""
    from adaweather.config.settings import load_settings
    from adaweather.errors import AdaWeatherError, InputError
    from adaweather.times import parse_time

    settings = load_settings(config)
    first, last = (parse_time(time) if time else None for time in (since, until))
    if first and last and first > last:
        raise InputError(f"--from {since} lies after --until {until}. Swap them.")
    if product or len(settings.products) + len(settings.set_aside) < 2:
        _replay(settings, settings.choose_product(product), first, last, dry_run=dry_run)
        return
    failures = [f"{name}: {fault}" for name, fault in settings.set_aside.items()]
    for name in settings.products:
        try:
            _replay(settings, name, first, last, dry_run=dry_run)
        except AdaWeatherError as error:
            failures.append(f"{name}: {error}")
    if failures:
        raise InputError("\n".join(failures))


def _replay(settings: "Settings", name: str, since: datetime | None, until: datetime | None, *, dry_run: bool) -> None:
    from rich.filesize import decimal

    from app.place.learning import fetch_history
    from workers.engine.opening import open_contexts
    from workers.engine.replay import Replay
    from workers.operations.prune import with_pruning

    with open_contexts(settings, name) as contexts:
        history = Replay(
            contexts[name],
            since or (None if dry_run else fetch_history(contexts[name], console.print, progress)),
            until,
        )
        if (size := history.download_bytes()) or dry_run:
            console.print(f"{name}: about {decimal(size)} to download.")
        if not dry_run:
            with progress(f"Replaying {name}") as report:
                outcome = history.run(with_pruning(contexts[name], report))
            console.print(f"{name}: {outcome.summary()}")
            history.problems += outcome.damage.values()
    _conclude(history.notes, history.problems)


def _conclude(notes: list[str], problems: list[str]) -> None:
    from adaweather.errors import InputError
    from workers.engine.ingest.offers import summarise

    if said := summarise(notes):
        console.print(said)
    if problems:
        raise InputError(f"Some data were left out, and the rest was taken in.\n{summarise(problems)}")
