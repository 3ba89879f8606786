"""An archive, or a folder with one for each variable, as a product: all that a backtest or `init --from` needs."""

import os
import re
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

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
from adaweather.variable import CORE_VARIABLES
from workers.formats import cf, names, remote
from workers.formats.block import HOUR, Block, ReadRequest, refusing_damage
from workers.formats.cf.container import Container
from workers.formats.cf.variables import OBSERVATION, experts_in
from workers.formats.reader import detect, is_zarr, open_container
from workers.product import Product
from workers.sources.cells import domain_of
from workers.sources.describe.keys import describe_timetable, describe_variables, schedule_of

_LAYOUT = (
    "An archive is NetCDF or Zarr with forecast_<expert> variables, or a folder of those with names such as "
    "temperature.nc. `adaweather inspect` shows other files."
)


def describe_archive(path: str | Path) -> dict[str, Any]:
    """The keys of the product's table in a configuration, with absolute paths."""
    return _read(path)[0]


def is_archive(path: str) -> bool:
    """For a local path, or the address of a Zarr store."""
    with suppress(InputError), refusing_damage():
        return bool(_by_variable(path)) or (_is_container(path) and bool(experts_in(open_container(path))))
    return False


def archive_product(path: str | Path) -> Product:
    _, settings, domain = _read(path)
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", Path(path).stem).lstrip("_.-")[:64]
    return Product(name or "archive", settings, domain)


class _Archive(NamedTuple):
    location: str
    file: Container
    blocks: dict[str, Block]
    """By expert."""


def _is_container(location: str) -> bool:
    return remote.is_remote(location) or detect(Path(location)) in ("NetCDF", "Zarr")


def _by_variable(location: str) -> dict[str, str]:
    """The archives in a folder, in the order of `CORE_VARIABLES`."""
    paths = ((name, Path(location, name + suffix)) for name in CORE_VARIABLES for suffix in (".nc", ".zarr"))
    return {name: str(path) for name, path in paths if os.path.exists(path) and _is_like_an_archive(str(path))}  # noqa: PTH110


def _is_like_an_archive(path: str) -> bool:
    """One that cannot be opened counts, so that it is refused and not passed over."""
    with suppress(InputError), refusing_damage():
        return bool(experts_in(open_container(path)))
    return True


def _read(path: str | Path) -> tuple[dict[str, Any], ProductSettings, Domain]:
    location = remote.absolute(path)
    several = {name: _open(each, each) for name, each in _by_variable(location).items()}
    archives = list(several.values()) or [_open(location, str(path))]
    try:
        with refusing_damage():
            table, domain = _describe(archives, location)
            variables = {name: _variable(archive, name) for name, archive in several.items()}
            table |= describe_variables(variables) if several else {"variable": _variable(archives[0])}
        return table, ProductSettings.model_validate(table), domain
    except InputError as error:
        raise InputError(f"{remote.redact(str(path))}: {error}") from None
    except ValidationError as error:
        raise InputError(f"{remote.redact(str(path))} cannot be a product:\n{describe_faults(error)}") from None


def _open(location: str, label: str) -> _Archive:
    try:
        with refusing_damage():
            if (Path(location).is_dir() and not is_zarr(Path(location))) or not _is_container(location):
                raise InputError(f"It is not an archive. {_LAYOUT}")
            with (file := open_container(location)).opened():
                blocks = {
                    expert: cf.read_blocks(file, ReadRequest(options=FileOptions(variable=array.name)))[0]
                    for expert, array in experts_in(file).items()
                }
            if not blocks:
                raise InputError(f"It has no forecasts. {_LAYOUT}")
            return _Archive(location, file, {expert: _checked(block) for expert, block in blocks.items()})
    except InputError as error:
        raise InputError(f"{remote.redact(label)}: {error}") from None


def _describe(archives: list[_Archive], location: str) -> tuple[dict[str, Any], Domain]:
    first, experts, schedules = archives[0], {}, []
    domain = domain_of(next(iter(first.blocks.values())))
    for expert in dict.fromkeys(expert for archive in archives for expert in archive.blocks):
        own = [archive for archive in archives if expert in archive.blocks]
        blocks = [archive.blocks[expert] for archive in own]
        schedules.append(schedule := schedule_of(blocks))
        counts = {"leads": schedule.leads, "members": min(len(block.members) for block in blocks)}
        experts[expert] = {"path": [location]} | counts | _credits(own[0].file, blocks[0].name)
    truth = next((archive.file for archive in archives if OBSERVATION in archive.file.arrays), None)
    title = first.file.attrs.get("title") if first.location == location else None
    table = {
        "title": str(title or Path(remote.redact(location)).stem),
        "domain": {"like": first.location},
        "places": _cities(domain),
        **describe_timetable(schedules),
        "experts": experts,
        TRUTH: {"path": [location]} | _credits(truth, OBSERVATION) if truth else {},
        "simulated": any(str(each.file.attrs.get("simulated")).lower() in ("true", "1", "yes") for each in archives),
    }
    return table, domain


def _checked(block: Block) -> Block:
    if block.leads is None or not len(block.leads):
        raise InputError(f"{block.name!r} has no init times and leads. Give it the dimensions init_time and lead_time.")
    starts = block.starts
    if (starts % HOUR).any() or (block.leads % HOUR).any():
        raise InputError(f"{block.name!r} has init times or leads that are not whole hours. Leave those out.")
    if not np.diff(np.sort((starts << 20) + block.leads // HOUR)).all():
        raise InputError(f"{block.name!r} has the same init time and lead twice. Keep one of them.")
    return block


def _variable(archive: _Archive, called: str | None = None) -> dict[str, Any]:
    """The observations' unit is the product's."""
    file, block = archive.file, next(iter(archive.blocks.values()))
    arrays = [array for name in (OBSERVATION, block.name) if (array := file.arrays.get(name))]
    unit = units.canonical(arrays[0].text("units") or block.units)
    standard_name = next((name for array in arrays if (name := array.text("standard_name"))), None)
    if called and CORE_VARIABLES[called].standard_name != standard_name != "precipitation_amount":
        if standard_name and standard_name not in names.usual_names(CORE_VARIABLES[called]):
            raise InputError(f"{Path(archive.location).name} holds {standard_name}. Name it for its variable.")
        standard_name = CORE_VARIABLES[called].standard_name
    if standard_name is None and not units.is_temperature(unit):
        raise InputError(f"{block.name!r} has no standard_name. Add one, such as wind_speed.")
    variable: dict[str, Any] = {"standard_name": standard_name or "air_temperature", "units": unit}
    variable["statistic"] = block.statistic or ("sum" if standard_name in names.AMOUNTS else "point")
    if block.periods is not None and np.ptp(block.periods) == 0 and block.periods[0]:
        variable["period"] = format_duration(timedelta(seconds=int(block.periods[0])))
    return variable


def _cities(domain: Domain) -> dict[str, list[float]]:
    return within(domain, INDIA_CITIES) if isinstance(domain, Grid) else {}


def _credits(file: Container, array: str) -> dict[str, str]:
    attrs = file.arrays[array].attrs
    spellings = {"licence": ("licence", "license"), "credit": ("credit", "attribution", "institution")}
    found = {
        key: next((holder[name] for holder in (attrs, file.attrs) for name in options if holder.get(name)), None)
        for key, options in spellings.items()
    }
    return {key: str(text) for key, text in found.items() if text}
