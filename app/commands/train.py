"""`adaweather train`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from adaweather.errors import InputError
from adaweather.progress import Report
from app.commands.networks import ActivateOption, enlist, open_product
from app.commands.shared import ConfigOption, ProductOption, console, progress

if TYPE_CHECKING:
    from adaweather.config.training import TrainingSettings
    from workers.networks.card import Card
    from workers.product import Product
    from workers.sources.source import Source

commands = typer.Typer()
_QUIET_SECONDS = 3


def _date(text: str) -> Any:
    return typer.Option(metavar="DATE", help=text, rich_help_panel="Dates, by init time")


def _tuning(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Training")


@commands.command()
def train(
    archive: Annotated[Path | None, typer.Argument(help="Without one, trains on the configured store.")] = None,
    network: Annotated[Literal["unet", "mowe"], typer.Option(help="A U-Net, or a vision transformer.")] = "unet",
    variable: Annotated[
        str | None, typer.Option(help="The one to forecast, by default the first. The others are inputs.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The safetensors file to write. For an archive, ARCHIVE-NETWORK.safetensors.")
    ] = None,
    activate: ActivateOption = False,
    device: Annotated[Literal["auto", "cpu", "cuda"], typer.Option(help="auto takes a GPU if there is one.")] = "auto",
    restart: Annotated[bool, typer.Option("--restart", help="Discard an unfinished training.")] = False,
    train_until: Annotated[str | None, _date("The last run to use, for training or validation.")] = None,
    validate_from: Annotated[
        str | None, _date("The first run for validation. By default the last fifth, or cross-validation.")
    ] = None,
    train_from: Annotated[str | None, _date("The first run to use.")] = None,
    truth_delay: Annotated[
        str | None, typer.Option(metavar="6d", help="On an archive: as in the backtest that will use the network.")
    ] = None,
    size: Annotated[Literal["paper", "small"] | None, _tuning("By default paper on a GPU and small on a CPU.")] = None,
    per_lead: Annotated[bool | None, _tuning("One network for each lead.", "--per-lead")] = None,
    plain: Annotated[bool | None, _tuning("Only the paper's inputs and heads.", "--plain")] = None,
    record: Annotated[
        bool | None, _tuning("Bring the validation scores to the online blend: on by default.", "--record/--no-record")
    ] = None,
    epochs: Annotated[int | None, _tuning("At most this many: 30 by default.")] = None,
    patience: Annotated[int | None, _tuning("Epochs to wait for a better score: 10 by default.")] = None,
    batch_size: Annotated[int | None, _tuning("8 by default.")] = None,
    learning_rate: Annotated[float | None, _tuning("0.0003 by default.")] = None,
    seed: Annotated[int | None, _tuning("0 by default.")] = None,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Train and validate a network. On the store, register it too. After a kill, the same command resumes."""
    from workers.devices import network_device
    from workers.networks.files import check_writable, write_file

    _check_options(archive, out, truth_delay, for_store=activate or product is not None)
    if archive:
        store = None
        chosen, sources = _open_archive(archive, truth_delay)
        out = out or Path(f"{archive.stem}-{network}.safetensors")
    else:
        from workers.networks.service import stored_sources

        store, chosen = open_product(config, product)
        sources = stored_sources(store, chosen)
    settings = _overlay(
        chosen.settings.training,
        {"train_from": train_from, "validate_from": validate_from, "train_until": train_until},
        {"size": size, "per_lead": per_lead, "plain": plain, "record": record, "epochs": epochs}
        | {"patience": patience, "batch_size": batch_size, "learning_rate": learning_rate, "seed": seed},
    )
    stem = out or f"{chosen.name}-{network}"
    checkpoint = Path(f"{stem}.checkpoint")
    check_writable(out or checkpoint)
    device_name = network_device(device)

    from workers.networks.training import Checkpoint, Display, train_network

    if restart:
        checkpoint.unlink(missing_ok=True)
    display = Display(console.print, _progress_when_slow)
    card, content = train_network(
        chosen,
        sources,
        network,
        settings,
        variable=variable,
        device=device_name,
        checkpoint=Checkpoint(checkpoint),
        display=display,
    )
    if out:
        write_file(out, content)
        console.print(f"Wrote {out}.")
    if store:
        enlist(store, chosen, content, "The network", activate=activate)
    else:
        _suggest_next(card, archive, out, sources)
    checkpoint.unlink(missing_ok=True)


def _check_options(archive: Path | None, out: Path | None, truth_delay: str | None, *, for_store: bool) -> None:
    if archive is None and truth_delay is not None:
        raise InputError("--truth-delay is for an archive. On the store, the product's truth.delay holds.")
    if archive and for_store:
        raise InputError(
            "--activate and --product are for training on the store. "
            "Leave them out, and register the file with `adaweather networks add FILE --activate`."
        )
    if archive and out and out.resolve() == archive.resolve():
        raise InputError(f"--out would overwrite the archive {archive}. Name a new .safetensors file.")


def _open_archive(archive: Path, truth_delay: str | None) -> tuple["Product", dict[str, "Source"]]:
    from dataclasses import replace

    from adaweather.times import parse_duration
    from workers.sources import open_source
    from workers.sources.describe.archive import archive_product

    product = archive_product(archive)
    if truth_delay is not None:
        product = replace(product, settings=product.settings.with_truth_delay(parse_duration(truth_delay)))
    return product, {name: open_source(product, name) for name in product.settings.sources}


def _overlay(
    configured: "TrainingSettings", dates: dict[str, str | None], tuning: dict[str, Any]
) -> "TrainingSettings":
    """The configured settings, with the options that were given laid over them."""
    from pydantic import ValidationError

    from adaweather.config.settings import describe_faults
    from adaweather.times import parse_time

    options = {name: parse_time(text) for name, text in dates.items() if text is not None}
    options |= {name: value for name, value in tuning.items() if value is not None}
    try:
        return configured.model_validate(configured.model_dump() | options)
    except ValidationError as error:
        raise InputError(f"The options cannot be used:\n{describe_faults(error)}") from None


@contextmanager
def _progress_when_slow(label: str) -> Iterator[Report]:
    """Each epoch ends with a line of its own, so a quick one need not add ten more to a log."""
    shown_from = monotonic() + _QUIET_SECONDS
    with progress(label) as report:

        def report_when_slow(done: int, total: int) -> None:
            if monotonic() > shown_from:
                report(done, total)

        yield report_when_slow


def _suggest_next(card: "Card", archive: Path | None, out: Path | None, sources: dict[str, "Source"]) -> None:
    import shlex
    from datetime import timedelta

    first_day = card.train_until.date() + timedelta(days=1)
    backtest = ["adaweather", "backtest", archive, "--model", out, "--score-from", first_day, "--out", "report"]
    if any(time.date() >= first_day for expert in card.experts for time in sources[expert].available()):
        console.print(f"To test it: {shlex.join(map(str, backtest))}")
    console.print(f"To serve it: {shlex.join(['adaweather', 'networks', 'add', str(out), '--activate'])}")
