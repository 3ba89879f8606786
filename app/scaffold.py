"""Writes the configuration of a new deployment."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import tomlkit
from tomlkit.items import InlineTable, Table

from adaweather.config.settings import FILE_NAME, Settings, parse_settings
from adaweather.config.source import TRUTH
from adaweather.domain import Domain, Grid, within
from adaweather.errors import InputError
from adaweather.presets import largest_cities, read_preset
from adaweather.times import parse_duration
from workers.formats.remote import is_remote, redact
from workers.sources.cells import resolve_domain
from workers.sources.describe.keys import shortened
from workers.sources.describe.product import describe_files
from workers.sources.files.paths import is_pattern

_HEADER = """\
# Run `adaweather replay` to learn from the history, then `adaweather serve`.
# While it serves, new runs and observations are taken from the folders under inbox/.
# The store lies in data/. ADAWEATHER_* variables override this file.

"""
_SOURCES = ("experts", TRUTH)
_KEPT_RUNS = {"members": 400, "runs": 1100, "history": 3700}
_RETENTION = """\
[retention] # bounds the disk; without a key, that part is kept for ever
members = "{members}d" # the experts' own forecasts
runs = "{runs}d" # issued forecasts
history = "{history}d" # observations and each run's scores, which then stay as sums
refreshes = "1d"
compact = true

"""
_COMMENTS = {
    "leads": "hours",
    "cycles": "the hours (UTC) at which runs start",
    "interval": "between two runs of one cycle",
    "deadline": "how long a run waits for missing experts",
    "method": "or vtmos, emos, equal and others; compare them with `adaweather backtest`",
    "members": "a run waits for this many",
    "delay": "how long after its valid time an observation is known",
}


def write_for_archive(
    folder: Path,
    archive: Path | str,
    name: str | None = None,
    variables: Sequence[str] = (),
    notes: list[str] | None = None,
) -> Path:
    """One product that reads an archive or other files, and watches a folder for each source.

    What the user should know, such as what is left out of it, goes to `notes`.
    """
    refuse_existing(folder)
    table = shortened(describe_files(archive, variables, notes))
    table.setdefault("deadline", "10h")
    table.setdefault("method", "adaptive")
    table[TRUTH] = {"delay": "0h"} | table.get(TRUTH, {})
    for source, settings in {**table["experts"], TRUTH: table[TRUTH]}.items():
        settings["path"] = [*settings.get("path", ()), f"inbox/{source}"]
    name = name or as_name(table["title"] if is_pattern(str(archive)) else _stem(str(archive)))
    return write(folder, _HEADER + _retention(table) + tomlkit.dumps({"products": {name: commented(table)}}))


def write_for_preset(
    folder: Path, preset: str, bbox: str | None = None, stations: Path | None = None, name: str | None = None
) -> Path:
    """A preset that is moved loses its title and the cities left behind, and takes the folder's name."""
    refuse_existing(folder)
    text = read_preset(preset)
    (own_name,) = tomllib.loads(text)["products"]
    name = name or (as_name(folder.resolve().name) if bbox or stations else own_name)
    document: Any = tomlkit.parse(text.replace(f"[products.{own_name}", f"[products.{tomlkit.key(name).as_string()}"))
    table = document["products"][name]
    if stations:
        del table["domain"]["bbox"], table["domain"]["resolution"]
        table["domain"]["stations"] = str(stations.resolve())
    elif bbox:
        table["domain"]["bbox"] = _parse_bbox(bbox)
    if stations or bbox:
        del table["title"]
        _move_places(table["places"], resolve_domain(_validate(folder, tomlkit.dumps(document)).products[name]))
    heading, gap, rest = tomlkit.dumps(document).partition("\n\n")
    return write(folder, heading + gap + _retention(table) + rest)


def _retention(product: Mapping[str, Any]) -> str:
    """A weekly or yearly product keeps as many runs as a daily one, up to 200 years of them."""
    days = max(parse_duration(product.get("interval", "1d")).days, 1)
    return _RETENTION.format_map({key: min(days * runs, 73000) for key, runs in _KEPT_RUNS.items()})


def _move_places(places: Any, domain: Domain) -> None:
    """Keeps those within the domain. A grid that has none of them gets its largest cities."""
    kept = {name: places[name] for name in within(domain, places)}
    places.clear()
    places.update(kept or (largest_cities(domain) if isinstance(domain, Grid) else {}))


def _stem(location: str) -> str:
    return PurePath(redact(location)).stem if is_remote(location) else Path(location).resolve().stem


def as_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", text).strip("_.-")[:64] or "forecast"


def _parse_bbox(text: str) -> list[float]:
    try:
        west, south, east, north = map(float, re.split(r"[,\s]+", text.strip("[]() ").replace("\u2212", "-")))
    except ValueError:
        raise InputError(f"--bbox takes west,south,east,north, such as 68,6,98,38, and not {text!r}.") from None
    return [west, south, east, north]


def commented(values: dict[str, Any]) -> Table:
    """A product's table as TOML, without the empty keys and with a comment on the usual ones."""
    table = tomlkit.table()
    # TOML wants the plain keys before the tables. The sources come last.
    for key in sorted(values, key=lambda key: (isinstance(values[key], dict), key in _SOURCES)):
        value = values[key]
        if value is None or value == {}:
            continue
        if key == "variables" and isinstance(value, dict):
            table.add(key, {name: _inline(declaration) for name, declaration in value.items()})
        elif isinstance(value, dict):
            table.add(key, commented(value))
        elif key in _COMMENTS:
            table.add(key, tomlkit.item(value).comment(_COMMENTS[key]))
        else:
            table.add(key, value)
    return table


def _inline(values: dict[str, Any]) -> InlineTable:
    table = tomlkit.inline_table()
    table.update(values)
    return table


def refuse_existing(folder: Path) -> None:
    if (folder / FILE_NAME).exists():
        raise InputError(f"{folder / FILE_NAME} exists already. Edit it, or choose another folder.")


def _validate(folder: Path, text: str) -> Settings:
    return parse_settings(tomllib.loads(text), folder / FILE_NAME)


def write(folder: Path, text: str) -> Path:
    """Writes the configuration, and makes the folders under inbox/ that it watches."""
    inbox = folder.resolve() / "inbox"
    products = _validate(folder, text).products.values()
    paths = [Path(path) for product in products for source in product.sources.values() for path in source.path]
    for made in (folder, *(path for path in paths if path.parent == inbox and not is_pattern(str(path)))):
        if not made.exists():
            made.mkdir(parents=True)
    (folder / FILE_NAME).write_text(text, encoding="utf-8")
    return folder / FILE_NAME
