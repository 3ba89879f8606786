"""`adaweather sources check` and `list`."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.commands.shared import ConfigOption, console

if TYPE_CHECKING:
    from workers.product import Product
    from workers.sources.feeds.check import Finding

commands = typer.Typer()
sources = typer.Typer(help="Try the configured sources, or list the built-in feeds.", no_args_is_help=True)
commands.add_typer(sources, name="sources")


@sources.command()
def check(
    names: Annotated[list[str] | None, typer.Argument(metavar="[SOURCE]...", help="Experts, or truth.")] = None,
    product: Annotated[str | None, typer.Option(help="By default, every product.")] = None,
    read: Annotated[bool, typer.Option(help="Also fetch one field of the newest time.")] = True,
    as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False,
    config: ConfigOption = None,
) -> None:
    """Try each source and say what it holds. Nothing is stored. Exits with 1 if any has a problem."""
    from concurrent.futures import ThreadPoolExecutor
    from functools import partial

    import orjson

    from workers.sources.feeds.check import check_source

    found: dict[str, list[Finding]] = {}
    for each in _products(config, product, names or []):
        chosen = [name for name in each.settings.sources if not names or name in names]
        if not as_json:
            console.print(each.name, style="bold")
        with ThreadPoolExecutor() as pool:
            for findings in pool.map(partial(check_source, each, read=read), chosen):
                found.setdefault(each.name, []).extend(findings)
                for finding in () if as_json else findings:
                    _show(finding, each)
    if as_json:
        console.print(orjson.dumps(found, option=orjson.OPT_UTC_Z | orjson.OPT_INDENT_2).decode())
    if any(finding.problems for findings in found.values() for finding in findings):
        raise typer.Exit(1)


@sources.command("list")
def list_feeds() -> None:
    """List the feeds that an expert or the truth can name in `feed`."""
    from workers.sources.feeds import FEEDS

    for heading, is_truth in (("Forecasts", False), ("Truth", True)):
        console.print(heading, style="bold")
        for name, feed in FEEDS.items():
            if feed.is_truth == is_truth:
                console.print(f"  {name:22} {feed.title}\n{'':25}Licence: {feed.licence}")
                if feed.needs:
                    console.print(f"{'':25}Needs {feed.needs}")


def _products(config: "ConfigOption", product: str | None, names: list[str]) -> list["Product"]:
    """Those that have any of these sources."""
    from adaweather.config.settings import load_settings
    from adaweather.errors import InputError, suggest
    from workers.sources import load_product

    settings = load_settings(config)
    chosen = {
        name: settings.products[name] for name in ([settings.choose_product(product)] if product else settings.products)
    }
    settings.require_products()
    known = [source for each in chosen.values() for source in each.sources]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"There is no source {unknown[0]!r}. {suggest(unknown[0], known)}")
    return [load_product(name, each) for name, each in chosen.items() if not names or each.sources.keys() & {*names}]


def _show(finding: "Finding", product: "Product") -> None:
    state, style = ("FAILED", "red") if finding.problems else ("ok", None) if finding.times else ("empty", "yellow")
    console.print(f"  {finding.source}: {state}{f' ({finding.title})' if finding.title else ''}", style=style)
    for line in _details(finding, product):
        console.print(f"    {line}")


def _details(finding: "Finding", product: "Product") -> list[str]:
    from rich.filesize import decimal

    from adaweather.config.source import TRUTH
    from adaweather.times import format_time

    lines = [f"At {', '.join(finding.addresses)}"] if finding.addresses else []
    if finding.first and finding.newest:
        noun = ("valid time" if finding.source == TRUTH else "run") + "s" * (finding.times > 1)
        span = " to ".join(map(format_time, sorted({finding.first, finding.newest})))
        cost = f"; about {decimal(finding.bytes_each)} to download for one" if finding.bytes_each else ""
        lines.append(f"{finding.times} {noun}: {span}{cost}")
    if sample := finding.sample:
        ensemble = "" if sample.lead_hours is None else f" at +{sample.lead_hours} h: {sample.members} members"
        lines.append(
            f"Read the newest{ensemble}, {sample.lowest:.1f} to {sample.highest:.1f} {product.settings.variable.units} "
            f"on {sample.cells_with_values} of {product.domain.size} cells"
        )
    lines += [f"Licence: {finding.licence}"] if finding.licence else []
    return [*lines, *finding.problems, *finding.notes]
