"""`adaweather inspect`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from adaweather.errors import InputError
from app.commands.shared import ConfigOption, ProductOption, console

if TYPE_CHECKING:
    from adaweather.config.source import SourceSettings
    from adaweather.variable import Variable

commands = typer.Typer()

_TIMES_SHOWN = 12
_HOLDS = {"values": "values", "mean": "an ensemble's mean", "spread": "an ensemble's spread", "quantiles": "quantiles"}


@commands.command()
def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="GRIB, NetCDF, Zarr or a table: a path or a URL.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print all as JSON, with every value at the point.")] = False,
    at: Annotated[str | None, typer.Option(metavar="LAT,LON", help="Show the values at the nearest cell.")] = None,
    station: Annotated[str | None, typer.Option(metavar="ID", help="Show the values at this station.")] = None,
    variable: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A usual or declared variable, or its name in the file. By default temperature."
        ),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Try a setting, as in read.units=degC. May be repeated."),
    ] = None,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Show how a file would be read, and suggest its configuration."""
    if at and station:
        raise InputError("Give either --at or --station.")
    position = _position(at) if at else None
    settings = _settings(overrides or [])
    declared = _declared_with(variable, product, config)

    import orjson

    from workers.sources.describe.file import inspect_file

    try:
        report = inspect_file(file, settings, position, station, variable, declared)
    except InputError as error:
        if " read." in str(error) or " table." in str(error):
            raise InputError(f"{error}\nTry a setting here with --set KEY=VALUE.") from None
        raise
    if as_json:
        typer.echo(orjson.dumps(report, option=orjson.OPT_INDENT_2))
    else:
        console.print("\n".join(_lines(report)))


def _declared_with(name: str | None, product: str | None, config: Path | None) -> "dict[str, Variable]":
    """The variables of the configured product that declares this one, if any. A core variable needs none."""
    from adaweather.config.settings import load_settings
    from adaweather.variable import CORE_VARIABLES

    if name is None or (name in CORE_VARIABLES and not product):
        return {}
    try:
        settings = load_settings(config, required=bool(product))
    except InputError:
        if config or product:
            raise
        return {}  # A file can be looked into while the configuration is still wrong.
    holders = [key for key, each in settings.products.items() if name in each.variables]
    if product or len(holders) > 1:
        return settings.products[settings.choose_product(product)].variables
    return settings.products[holders[0]].variables if holders else {}


def _position(text: str) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        latitude = longitude = float("nan")
    if not (-90 <= latitude <= 90 and -180 <= longitude <= 360):
        raise InputError(f"--at takes a latitude and a longitude in degrees, as in --at=28.6,77.2, and not {text!r}.")
    return latitude, longitude


def _settings(overrides: Sequence[str]) -> "SourceSettings":
    import tomllib

    from pydantic import ValidationError

    from adaweather.config.settings import describe_faults
    from adaweather.config.source import SourceSettings

    given: dict[str, Any] = {}
    for override in overrides:
        key, equals, text = override.partition("=")
        *tables, name = key.strip().split(".")
        if not equals or tables[:1] not in (["read"], ["table"]):
            raise InputError(f"--set takes read.KEY=VALUE or table.KEY=VALUE, and not {override!r}.")
        is_toml = text[:1] in "[{\"'" or "select" in tables
        try:
            value = tomllib.loads(f"value = {text}")["value"] if is_toml else text
        except tomllib.TOMLDecodeError:
            value = text
        table = given
        for part in tables:
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
        table[name] = value
    try:
        return SourceSettings.model_validate(given)
    except ValidationError as error:
        raise InputError(f"--set cannot be used:\n{describe_faults(error)}") from None


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield report["file"]
    yield from (f"  {label:<12} {text}" for label, text in _facts(report).items() if text)
    yield from (f"\nNote: {note}" for note in report["notes"])
    if report["location"] is None:
        yield f"\nTo see its values, add {'--station ID' if report['stations'] else '--at=LAT,LON'}."
    else:
        place = ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in report["location"].items())
        yield f"\nValues in {report['units']}{f' at {place}' if place else ''}:"
        yield from _values(report["points"])
    yield f"\nSuggested for adaweather.toml:\n\n{report['configuration']}"


def _facts(report: dict[str, Any]) -> dict[str, str | None]:
    cells, members, sampled = report["cells"], report["members"], report["sampled_range"]
    period = f" over {_few(report['period_hours'])} h" if report["period_hours"] else ""
    statistic = "instants" if report["statistic"] == "point" else report["statistic"] + period
    box = ", latitude {1:g} to {3:g}, longitude {0:g} to {2:g}".format(*cells["bbox"]) if cells["bbox"] else ""
    return {
        "Format": report["format"],
        "Variable": f"{report['variable']} in {report['stored_units']}, {statistic}",
        "Holds": " and ".join(_HOLDS[kind] for kind in (report["holds"], *report["also_holds"])),
        "Levels" if report["holds"] == "quantiles" else "Members": (
            f"{len(members)}: {_few(members)}" if members != [None] else None
        ),
        "Cells": f"{' x '.join(map(str, cells['shape']))}, {cells['kind']}{box}",
        "Stations": _few(report["stations"]),
        "Init times": _span(report["init_times"]),
        "Leads": report["lead_hours"] and f"{_few(report['lead_hours'])} h",
        "Valid times": _span(report["valid_times"]),
        "A sample": sampled and f"{sampled[0]:.2f} to {sampled[1]:.2f} {report['units']}",
    }


def _few(items: Sequence[Any]) -> str:
    return ", ".join(map(str, items if len(items) <= 8 else [*items[:5], "...", items[-1]]))


def _span(span: dict[str, Any] | None) -> str | None:
    if span is None:
        return None
    return span["first"] if span["count"] == 1 else f"{span['count']}, from {span['first']} to {span['last']}"


def _values(points: Sequence[dict[str, Any]]) -> Iterator[str]:
    rows: dict[str, list[str]] = {}
    for point in points:
        run = f" from {point['init_time']}" if point["init_time"] else ""
        kind = "" if point["holds"] == "values" else f" {point['holds']}"
        kind += f" over {point['period_hours']:g} h" if "period_hours" in point else ""
        value = "missing" if point["value"] is None else f"{point['value']:.2f}"
        rows.setdefault(f"{point['valid_time']}{run}{kind}", []).append(value)
    yield from (f"  {time}  {_few(values)}" for time, values in list(rows.items())[:_TIMES_SHOWN])
    if len(rows) > _TIMES_SHOWN:
        yield f"  and {len(rows) - _TIMES_SHOWN} more times, which --json lists."
    elif not rows:
        yield "  none"
