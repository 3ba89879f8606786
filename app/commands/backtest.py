"""`adaweather backtest`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adaweather.errors import InputError
from app.commands.shared import ConfigOption, ProductOption, console, progress

if TYPE_CHECKING:
    from adaweather.config.settings import Settings
    from workers.evaluation import Findings
    from workers.product import Product

commands = typer.Typer()
_STUDIES = "Further studies"
_WARNINGS_SHOWN = 5
_OPTIONAL_FILES = (
    "quantiles*.nc",
    "leave_out.csv",
    "sensitivity.csv",
    "station_scores.csv",
    "own_cases.csv",
    "flagged.csv",
    "trials.csv",
)


@commands.command()
def backtest(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for report.html and the CSV files.")],
    archive: Annotated[
        str | None, typer.Argument(metavar="[ARCHIVE]", help="Without one, the configured sources are read.")
    ] = None,
    methods: Annotated[
        str, typer.Option(metavar="A,B", help="By default adaptive, vtmos, vovk, equal, emos, boa and hindsight.")
    ] = "",
    variables: Annotated[
        str, typer.Option(metavar="A,B", help="Score only these. The others still serve as predictors.")
    ] = "",
    score_from: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first init time to score. Earlier runs are learned from.")
    ] = None,
    truth_delay: Annotated[
        str | None, typer.Option(metavar="6d", help="How late observations come: as configured, or 0 on an archive.")
    ] = None,
    model: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A trained network. Repeat it for a U-Net and a MoWE.")
    ] = None,
    fine_tune: Annotated[
        str | None,
        typer.Option(metavar="7d", help="Fine-tune each --model this often. By default as configured."),
    ] = None,
    save_quantiles: Annotated[
        bool, typer.Option("--save-quantiles", help="Write the forecasts to NetCDF too.")
    ] = False,
    thresholds: Annotated[
        str,
        typer.Option(metavar="A,B", help="For the Brier score, in the variable's unit. By default, two are chosen."),
    ] = "",
    threads: Annotated[int | None, typer.Option(min=1, help="By default one for each core.")] = None,
    leave_out: Annotated[
        bool, typer.Option("--leave-out", help="Blend without each expert and pair.", rich_help_panel=_STUDIES)
    ] = False,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Vary the samples M of Algorithm 1.", rich_help_panel=_STUDIES)
    ] = False,
    stations: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Verify a grid at these stations' observations.", rich_help_panel=_STUDIES),
    ] = None,
    station_list: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Their positions, if that file has none.", rich_help_panel=_STUDIES),
    ] = None,
    config: ConfigOption = None,
    product: ProductOption = None,
) -> None:
    """Compare methods on past forecasts, each seeing only the observations that had arrived by then."""
    from adaweather.config.settings import load_settings
    from adaweather.times import parse_duration, parse_time
    from workers import evaluation as backtests
    from workers.evaluation.report import write_report

    if station_list and not stations:
        raise InputError("--station-list gives only positions. Name the observations with --stations.")
    if fine_tune and not model:
        raise InputError("--fine-tune needs a network to start from. Name one with --model.")
    if archive and product:
        raise InputError("--product chooses among the configured products. Leave out either it or the archive.")
    settings = load_settings(config, required=False)
    options = backtests.Options(
        methods=_split(methods),
        variables=_split(variables),
        score_from=None if score_from is None else parse_time(score_from),
        truth_delay=None if truth_delay is None else parse_duration(truth_delay),
        models=model or (),
        fine_tune=None if fine_tune is None else parse_duration(fine_tune),
        thresholds=_parse_thresholds(thresholds),
        save_quantiles=save_quantiles,
        leave_out=leave_out,
        sensitivity=sensitivity,
        stations=stations,
        station_list=station_list,
        worker=settings.worker.model_copy(update={"threads": threads or settings.worker.threads}),
        store=settings.store,
    )
    earlier = {file: file.stat().st_mtime_ns for pattern in _OPTIONAL_FILES for file in sorted(out.glob(pattern))}
    findings = backtests.backtest(archive or _configured(settings, product), options, out, progress)
    write_report(findings, out / "report.html")
    _show(findings)
    stale = [file.name for file, written in earlier.items() if file.exists() and file.stat().st_mtime_ns == written]
    if stale:
        typer.echo(f"Warning: left over from an earlier backtest in {out}: {', '.join(stale)}.", err=True)
    console.print(f"Open {out / 'report.html'}. The tables are beside it, as CSV.")


def _split(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def _parse_thresholds(text: str) -> list[float]:
    try:
        thresholds = [float(part) for part in _split(text)]
    except ValueError:
        thresholds = [math.nan]
    if not all(map(math.isfinite, thresholds)):
        raise InputError(f"{text!r} gives no thresholds. Write numbers in the product's unit, as in 273.15,308.")
    return thresholds


def _configured(settings: "Settings", name: str | None) -> "Product":
    from workers.sources import load_product

    if not settings.products:
        raise InputError("No product is configured here. Name an archive to test on, or a configuration with --config.")
    name = settings.choose_product(name)
    return load_product(name, settings.products[name])


def _show(findings: "Findings") -> None:
    from workers.evaluation.report.terminal import ranked_table

    console.print(ranked_table(findings), soft_wrap=False)
    for warning in findings.warnings[:_WARNINGS_SHOWN]:
        typer.echo(f"Warning: {warning}", err=True)
    if unshown := len(findings.warnings[_WARNINGS_SHOWN:]):
        typer.echo(f"There are {unshown} more warnings. See the end of the report.", err=True)
