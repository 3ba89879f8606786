"""Writes the configuration of a new deployment."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Table
from workers.archive import describe_archive

from adaweather.config.settings import FILE_NAME, parse_settings
from adaweather.config.source import TRUTH
from adaweather.errors import InputError
from adaweather.presets import read_preset
from workers.product import Product
from workers.sources import load_product

_HEADER = """\
# Run `adaweather replay` to learn from the history, then `adaweather serve`.
# While it serves, new runs and observations are taken from the folders under inbox/.
# The store lies in data/. ADAWEATHER_* variables override this file.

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


def write_for_archive(folder: Path, archive: Path, name: str | None = None) -> Path:
    """One product that reads the archive, and watches a folder for each source."""
    table = {"deadline": "10h", "method": "adaptive"}
    table = (described := describe_archive(archive)) | table | described
    table[TRUTH] = {"delay": "0h"} | table.get(TRUTH, {})
    sources = {**table["experts"], TRUTH: table[TRUTH]}
    for source, settings in sources.items():
        settings["path"] = [str(archive.resolve()), f"inbox/{source}"]
    name = name or re.sub(r"[^A-Za-z0-9_.-]+", "-", archive.resolve().stem).strip("_.-")[:64] or "forecast"
    path = _write(folder, _HEADER + tomlkit.dumps({"products": {name: _commented(table)}}))
    for source in sources:
        (folder / "inbox" / source).mkdir(parents=True, exist_ok=True)
    return path


def write_for_preset(folder: Path, preset: str, bbox: str | None, stations: Path | None) -> Path:
    document: Any = tomlkit.parse(read_preset(preset))
    ((name, table),) = document["products"].items()
    if stations:
        table["domain"].clear()
        table["domain"]["stations"] = str(stations.resolve())
    elif bbox:
        table["domain"]["bbox"] = _parse_bbox(bbox)
    if stations or bbox:
        table.pop("title", None)
        moved = load_product(name, parse_settings(document.unwrap(), folder / FILE_NAME).products[name])
        _keep_places_within(table, moved)
    return _write(folder, tomlkit.dumps(document))


def _keep_places_within(table: Any, product: Product) -> None:
    kept = set()
    for place, position in product.settings.places.items():
        with suppress(InputError):
            product.domain.nearest(*position)
            kept.add(place)
    for place in product.settings.places.keys() - kept:
        del table["places"][place]


def _parse_bbox(text: str) -> list[float]:
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--bbox takes west,south,east,north, such as 68,6,98,38, and not {text!r}.") from None
    return [west, south, east, north]


def _commented(values: dict[str, Any]) -> Table:
    table = tomlkit.table()
    for key, value in sorted(values.items(), key=lambda item: isinstance(item[1], dict)):
        if value is not None and value != {}:
            item = _commented(value) if isinstance(value, dict) else tomlkit.item(value)
            table.add(key, item.comment(_COMMENTS[key]) if key in _COMMENTS and not isinstance(value, dict) else item)
    return table


def _write(folder: Path, text: str) -> Path:
    path = folder / FILE_NAME
    if path.exists():
        raise InputError(f"{path} exists already. Edit it, or choose another folder.")
    parse_settings(tomllib.loads(text), path)
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path
