"""Writes the configuration of a live product for some places."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from adaweather.config.source import AirportSettings
from adaweather.variable import CORE_VARIABLES
from app import scaffold
from app.place.gazetteer import Spot
from workers.sources.feeds.points.cache import iso_day, today
from workers.sources.feeds.points.models import Model

LAST_LEAD = 198
"""At the end of its day a run still reaches 7 days ahead, with hours to spare."""

_PLACES_FILE = "places.csv"
_ERA5_DELAY = "6d"
_HEADER = """\
# `adaweather start --dir THIS_FOLDER` learns from the history and serves. docs/reference.md explains the keys.
# The store lies in data/, and the downloads in cache/. ADAWEATHER_* variables override this file.

[retention] # bounds the disk
corrections = "10d"
runs = "21d" # issued forecasts
history = "35d" # observations and each run's scores, which then stay as sums
refreshes = "1h"
orphans = "1h"
every = "1h"
compact = true

"""


def write_configuration(
    folder: Path,
    name: str | None,
    heights: dict[Spot, float | None],
    models: dict[str, Model],
    airports: dict[str, AirportSettings],
    history_days: int,
) -> Path:
    spots = list(heights)
    name = name or (scaffold.as_name(spots[0].id.lower()) if len(spots) == 1 else "places")
    table = scaffold.commented(_product(spots, models, airports, history_days))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _PLACES_FILE).write_text(_places_table(heights), encoding="utf-8")
    return scaffold.write(folder, _HEADER + tomlkit.dumps({"products": {name: table}}))


def _product(
    spots: Sequence[Spot], models: dict[str, Model], chosen: dict[str, AirportSettings], days: int
) -> dict[str, Any]:
    zones = {spot.timezone for spot in spots}
    return {
        "title": spots[0].title if len(spots) == 1 else ", ".join(spot.id for spot in spots),
        "variables": list(CORE_VARIABLES),
        "leads": f"1..{LAST_LEAD}",
        "timezone": zones.pop() if len(zones) == 1 else None,
        "start": iso_day(today() - days),
        "deadline": "0h",
        "refresh": True,
        "domain": {"stations": _PLACES_FILE},
        "experts": {name: _expert(model) for name, model in models.items()},
        "truth": _truth(spots, chosen),
    }


def _expert(model: Model) -> dict[str, Any]:
    """It is counted on for the leads that its oldest current run reaches."""
    reach = model.hours - model.delay - model.cycle
    leads = f"1..{reach}" if reach < LAST_LEAD else None
    return {"feed": "open-meteo", "model": model.id, "leads": leads}


def _truth(spots: Sequence[Spot], chosen: dict[str, AirportSettings]) -> dict[str, Any]:
    """A replay must wait for ERA5 as the service does, so a variable is late if it is so at any place."""
    late = [
        name
        for name in CORE_VARIABLES
        if len(chosen) < len(spots) or any(name in each.lacks for each in chosen.values())
    ]
    is_all_late = len(late) == len(CORE_VARIABLES)
    return {
        "feed": "metar",
        "poll": "10min",
        "delay": _ERA5_DELAY if is_all_late else "1h",
        "delays": {} if is_all_late else dict.fromkeys(late, _ERA5_DELAY),
        "airports": {place: airport.model_dump(mode="json") for place, airport in chosen.items()},
    }


def _places_table(heights: dict[Spot, float | None]) -> str:
    text = io.StringIO()
    rows = [(spot.id, spot.name, *spot.point, height) for spot, height in heights.items()]
    csv.writer(text, lineterminator="\n").writerows([("id", "name", "latitude", "longitude", "elevation"), *rows])
    return text.getvalue()
