"""`adaweather sources check` and `list`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from app.commands.shared import ConfigOption, console

if TYPE_CHECKING:
    from workers.product import Product
    from workers.sources.feeds.check import Finding, Sample

commands = typer.Typer()
sources = typer.Typer(help="Try the configured sources, or list the built-in feeds.", no_args_is_help=True)
commands.add_typer(sources, name="sources")


@sources.command()
def check(
    names: Annotated[list[str] | None, typer.Argument(metavar="[SOURCE]...", help="Experts, or truth.")] = None,
    product: Annotated[str | None, typer.Option(help="By default, every product.")] = None,
    read: Annotated[bool, typer.Option(help="Also fetch one field of each variable.")] = True,
    as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False,
    config: ConfigOption = None,
) -> None:
    """Try each source and say what it holds. Nothing is stored. Exits with 1 if any has a problem, or if no expert
    gives a variable."""
    import orjson

    by_product: dict[str, list[Finding]] = {}
    for chosen in _products(config, product, names or []):
        if not as_json:
            console.print(chosen.name, style="bold")
        by_product[chosen.name] = []
        for finding in _findings(chosen, names or [], read=read):
            by_product[chosen.name].append(finding)
            if not as_json:
                _show(finding, chosen)
    if as_json:
        console.print(orjson.dumps(by_product, option=orjson.OPT_UTC_Z | orjson.OPT_INDENT_2).decode())
    if any(finding.problems for findings in by_product.values() for finding in findings):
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
    """The products that have any of these sources."""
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


def _findings(product: "Product", names: list[str], *, read: bool) -> Iterator["Finding"]:
    """The sources are tried side by side, and each is reported as soon as its turn has come."""
    from concurrent.futures import ThreadPoolExecutor
    from functools import partial

    from workers.sources.feeds.check import check_source, check_variables

    chosen = [name for name in product.settings.sources if not names or name in names]
    all_findings: list[Finding] = []
    with ThreadPoolExecutor() as pool:
        for findings in pool.map(partial(check_source, product, read=read), chosen):
            all_findings += findings
            yield from findings
    yield from check_variables(product, all_findings)


def _show(finding: "Finding", product: "Product") -> None:
    title = f" ({finding.title})" if finding.title else ""
    if finding.problems:
        console.print(f"  {finding.source}: FAILED{title}", style="red")
    elif finding.times:
        console.print(f"  {finding.source}: ok{title}")
    else:
        console.print(f"  {finding.source}: empty{title}", style="yellow")
    for line in _details(finding, product):
        console.print(f"    {line}")


def _details(finding: "Finding", product: "Product") -> Iterator[str]:
    from rich.filesize import decimal

    from adaweather.config.source import TRUTH
    from adaweather.times import format_time
    from adaweather.words import count

    is_truth = finding.source == TRUTH
    if finding.addresses:
        yield f"At {', '.join(finding.addresses)}"
    if finding.first and finding.newest:
        span = " to ".join(map(format_time, sorted({finding.first, finding.newest})))
        cost = f"; about {decimal(finding.bytes_each)} to download for one" if finding.bytes_each else ""
        yield f"{count(finding.times, 'valid time' if is_truth else 'run')}: {span}{cost}"
    for sample in finding.samples:
        yield _describe_sample(sample, product.domain.size)
    if finding.lacks:
        yield f"It has no {'observations' if is_truth else 'forecasts'} of {', '.join(finding.lacks)}."
    if finding.licence:
        yield f"Licence: {finding.licence}"
    yield from finding.problems
    yield from finding.notes


def _describe_sample(sample: "Sample", cells: int) -> str:
    from adaweather.words import count, with_units

    ensemble = "" if sample.lead_hours is None else f" at +{sample.lead_hours} h: {count(sample.members, 'member')}"
    # A tenth is too coarse for small numbers, such as rain in inches.
    form = ".1f" if max(abs(sample.lowest), abs(sample.highest)) >= 1 else ".2g"
    span = with_units(f"{sample.lowest:{form}} to {sample.highest:{form}}", sample.units)
    return f"{sample.variable}: Read the newest{ensemble}, {span} on {sample.cells_with_values} of {cells} cells"
