"""An archive as a product: all that a backtest or `init --from` needs, read from the file itself."""

import re
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from adaweather import units
from adaweather.config.product import ProductSettings
from adaweather.config.reading import FileOptions
from adaweather.config.settings import describe_faults
from adaweather.config.source import TRUTH
from adaweather.domain import Domain, Grid, within
from adaweather.errors import InputError
from adaweather.presets import INDIA_CITIES
from adaweather.times import format_duration
from workers.formats import cf, names, remote
from workers.formats.block import HOUR, Block, Request, refusing_damage
from workers.formats.cf.container import Container
from workers.formats.cf.variables import OBSERVATION, experts_in
from workers.formats.reader import detect, open_container
from workers.product import Product
from workers.sources.cells import domain_of
from workers.sources.describe.timetable import Schedule, describe_timetable

_LAYOUT = "An archive is NetCDF or Zarr with forecast_<expert> variables; `adaweather inspect` shows other files."


def describe_archive(path: str | Path) -> dict[str, Any]:
    """The keys of the product's table in a configuration, with absolute paths."""
    return _read(path)[0]


def is_archive(path: str) -> bool:
    """For a local path, or the address of a Zarr store."""
    with suppress(InputError), refusing_damage():
        is_container = remote.is_remote(path) or detect(Path(path)) in ("NetCDF", "Zarr")
        return is_container and bool(experts_in(open_container(path)))
    return False


def archive_product(path: str | Path) -> Product:
    _, settings, domain = _read(path)
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", Path(path).stem).lstrip("_.-")[:64]
    return Product(name or "archive", settings, domain)


def _read(path: str | Path) -> tuple[dict[str, Any], ProductSettings, Domain]:
    location = remote.absolute(path)
    try:
        with refusing_damage():
            if not remote.is_remote(location) and detect(Path(location)) not in ("NetCDF", "Zarr"):
                raise InputError(f"It is not an archive. {_LAYOUT}")
            table, domain = _describe(open_container(location), location)
        return table, ProductSettings.model_validate(table), domain
    except InputError as error:
        raise InputError(f"{remote.redact(str(path))}: {error}") from None
    except ValidationError as error:
        raise InputError(f"{remote.redact(str(path))} cannot be a product:\n{describe_faults(error)}") from None


def _describe(file: Container, location: str) -> tuple[dict[str, Any], Domain]:
    arrays = experts_in(file)
    if not arrays:
        raise InputError(f"It has no forecasts. {_LAYOUT}")
    blocks = {
        expert: cf.read_blocks(file, Request(options=FileOptions(variable=array.name)))[0]
        for expert, array in arrays.items()
    }
    first = next(iter(blocks.values()))
    domain = domain_of(first)
    schedules = {expert: _schedule(block) for expert, block in blocks.items()}
    truth = file.arrays.get(OBSERVATION)
    table = {
        "title": str(file.attrs.get("title") or Path(remote.redact(location)).stem),
        "variable": _variable(file, blocks),
        "domain": {"like": location},
        "places": _cities(domain),
        **describe_timetable(schedules.values()),
        "experts": {
            expert: {"path": [location], "leads": schedules[expert].leads, "members": len(block.members)}
            | _credits(file, arrays[expert].attrs)
            for expert, block in blocks.items()
        },
        TRUTH: {"path": [location]} | _credits(file, truth.attrs) if truth else {},
        "simulated": str(file.attrs.get("simulated", "")).lower() in ("true", "1", "yes"),
    }
    return table, domain


def _schedule(block: Block) -> Schedule:
    if block.leads is None or not len(block.leads):
        raise InputError(f"{block.name!r} has no init times and leads. Give it the dimensions init_time and lead_time.")
    starts = block.starts
    if (starts % HOUR).any() or (block.leads % HOUR).any():
        raise InputError(f"{block.name!r} has init times or leads that are not whole hours. Leave those out.")
    if len(np.unique(np.stack([starts, block.leads]), axis=1).T) < len(starts):
        raise InputError(f"{block.name!r} has the same init time and lead twice. Keep one of them.")
    return Schedule(starts, np.unique(block.leads // HOUR).tolist())


def _variable(file: Container, blocks: dict[str, Block]) -> dict[str, Any]:
    """The observations' unit is the product's."""
    block = next(iter(blocks.values()))
    arrays = [array for name in (OBSERVATION, block.name) if (array := file.arrays.get(name))]
    unit = units.canonical(arrays[0].text("units") or block.units)
    standard_name = next((name for array in arrays if (name := array.text("standard_name"))), None)
    if standard_name is None and not units.is_temperature(unit):
        raise InputError(f"{block.name!r} has no standard_name. Add one, such as wind_speed.")
    variable: dict[str, Any] = {"standard_name": standard_name or "air_temperature", "units": unit}
    variable["statistic"] = block.statistic or ("sum" if standard_name in names.AMOUNTS else "point")
    if block.periods is not None and np.ptp(block.periods) == 0 and block.periods[0]:
        variable["period"] = format_duration(timedelta(seconds=int(block.periods[0])))
    return variable


def _cities(domain: Domain) -> dict[str, list[float]]:
    return within(domain, INDIA_CITIES) if isinstance(domain, Grid) else {}


def _credits(file: Container, attrs: dict[str, Any]) -> dict[str, str]:
    spellings = {"licence": ("licence", "license"), "credit": ("credit", "attribution", "institution")}
    found = {
        key: next((holder[name] for holder in (attrs, file.attrs) for name in options if holder.get(name)), None)
        for key, options in spellings.items()
    }
    return {key: str(text) for key, text in found.items() if text}
