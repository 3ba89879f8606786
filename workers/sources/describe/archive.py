"""An archive, or a folder with one for each variable, as a product: all that a backtest or `init --from` needs."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from adaweather.config.product import ProductSettings
from adaweather.config.reading import FileOptions
from adaweather.config.settings import describe_faults
from adaweather.config.source import TRUTH
from adaweather.domain import Domain, Grid, within
from adaweather.errors import InputError, suggest
from adaweather.presets import INDIA_CITIES
from adaweather.variable import CORE_VARIABLES, Variable
from workers.formats import cf, remote
from workers.formats.block import HOUR, Block, ReadRequest, refusing_damage
from workers.formats.cf.container import Array, Container
from workers.formats.cf.conventions import spelled_out
from workers.formats.cf.variables import OBSERVATION, experts_in
from workers.formats.reader import detect, is_zarr, open_container
from workers.product import Product
from workers.sources.cells import domain_of
from workers.sources.describe.declaration import declare, first_text
from workers.sources.describe.folder import archives_in
from workers.sources.describe.keys import describe_timetable, describe_variables, schedule_of

_LAYOUT = (
    "An archive is NetCDF or Zarr with forecast_<expert> variables, or a folder of those with names such as "
    "temperature.nc. `adaweather inspect` shows other files."
)


def describe_archive(path: str | Path, only: Sequence[str] = (), notes: list[str] | None = None) -> dict[str, Any]:
    """The keys of the product's table in a configuration, with absolute paths.

    Of a folder it takes all variables, or `only` these. What the user should know of them goes to `notes`.
    """
    return _read(path, only, [] if notes is None else notes)[0]


def is_archive(path: str) -> bool:
    """For a local path, or the address of a Zarr store."""
    with suppress(InputError), refusing_damage():
        return bool(archives_in(path)) or (_is_container(path) and bool(experts_in(open_container(path))))
    return False


def archive_product(path: str | Path) -> Product:
    _, settings, domain = _read(path, (), [])
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", Path(path).stem).lstrip("_.-")[:64]
    return Product(name or "archive", settings, domain)


def require_variables(wanted: Iterable[str], held: Collection[str]) -> None:
    for name in wanted:
        if name not in held:
            raise InputError(f"Its forecasts have no {name}. {suggest(name, held)}")


class _Archive(NamedTuple):
    location: str
    file: Container
    blocks: dict[str, Block]
    """By expert. A target has none."""
    declaration: dict[str, Any]

    @property
    def has_truth(self) -> bool:
        return OBSERVATION in self.file.arrays


def _is_container(location: str) -> bool:
    return remote.is_remote(location) or detect(Path(location)) in ("NetCDF", "Zarr")


def _read(path: str | Path, only: Sequence[str], notes: list[str]) -> tuple[dict[str, Any], ProductSettings, Domain]:
    location, label = remote.absolute(path), remote.redact(str(path))
    in_folder = _open_folder(location, only, notes)
    archives = list(in_folder.values()) or [_open(location, label, is_in_folder=False)]
    with _naming(label):
        if not any(archive.blocks for archive in archives):
            raise InputError(f"It has no forecasts. {_LAYOUT}")
        table, domain = _describe(archives, location)
        if in_folder:
            table |= describe_variables({name: archive.declaration for name, archive in in_folder.items()})
        else:
            table["variable"] = archives[0].declaration
        settings = ProductSettings.model_validate(table)
    require_variables(only, settings.variables)
    return table, settings, domain


@contextmanager
def _naming(label: str) -> Iterator[None]:
    """Says of each refusal which file it is about."""
    try:
        with refusing_damage():
            try:
                yield
            except ValidationError as error:
                raise InputError(f"It cannot be a product:\n{describe_faults(error)}") from None
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _open_folder(location: str, only: Sequence[str], notes: list[str]) -> dict[str, _Archive]:
    """By variable, in the product's order. Empty for anything but a folder of archives."""
    paths = archives_in(location, notes)
    if not paths:
        return {}
    require_variables(only, paths)
    archives = {name: _open(paths[name], paths[name], is_in_folder=True) for name in only or paths}
    notes += [
        f"No expert forecasts {name}. Its observations are read, and it has no forecasts."
        for name, archive in archives.items()
        if not archive.blocks
    ]
    if only or all(name in CORE_VARIABLES for name in archives):
        return archives
    # Requests that name no variable get the first, so it should have forecasts that learn.
    first = max(archives, key=lambda name: (bool(archives[name].blocks), archives[name].has_truth))
    return {first: archives[first]} | archives


def _open(location: str, label: str, *, is_in_folder: bool) -> _Archive:
    with _naming(label):
        is_plain_folder = Path(location).is_dir() and not is_zarr(Path(location))
        if is_plain_folder or not _is_container(location):
            raise InputError(f"It is not an archive. {_LAYOUT}")
        file = open_container(location)
        with file.opened():
            spelled_out(file)
            forecasts = experts_in(file)
            if not (forecasts or is_in_folder):
                raise InputError(f"It has no forecasts. {_LAYOUT}")
            arrays = list(forecasts.values())
            if OBSERVATION in file.arrays:
                arrays.insert(0, file.arrays[OBSERVATION])
            # Where no array has a unit, the variable is a pure number.
            variable = Variable(name="archive", units=first_text(arrays, "units") or "1")
            blocks = {expert: _checked(_block_of(file, array, variable)) for expert, array in forecasts.items()}
            typical = next(iter(blocks.values())) if blocks else _block_of(file, arrays[0], variable)
        declaration = declare(arrays, typical, remote.redact(location), is_in_folder=is_in_folder)
        Variable.model_validate(declaration)
        return _Archive(location, file, blocks, declaration)


def _block_of(file: Container, array: Array, variable: Variable) -> Block:
    return cf.read_blocks(file, ReadRequest(variable, FileOptions(variable=array.name)))[0]


def _describe(archives: list[_Archive], location: str) -> tuple[dict[str, Any], Domain]:
    """All keys but the variables. The first archive that has forecasts gives the cells."""
    first = next(archive for archive in archives if archive.blocks)
    domain = domain_of(next(iter(first.blocks.values())))
    experts, schedules = {}, []
    for expert in dict.fromkeys(expert for archive in archives for expert in archive.blocks):
        holders = [archive for archive in archives if expert in archive.blocks]
        blocks = [archive.blocks[expert] for archive in holders]
        schedule = schedule_of(blocks)
        schedules.append(schedule)
        experts[expert] = {
            "path": [location],
            "leads": schedule.leads,
            "members": min(len(block.members) for block in blocks),
            **_credits(holders[0].file, blocks[0].name),
        }
    truth = next((archive.file for archive in archives if archive.has_truth), None)
    title = first.file.attrs.get("title") if first.location == location else None
    table = {
        "title": str(title or Path(remote.redact(location)).stem),
        "domain": {"like": first.location},
        "places": _cities(domain),
        **describe_timetable(schedules),
        "experts": experts,
        TRUTH: {"path": [location]} | _credits(truth, OBSERVATION) if truth else {},
        "simulated": any(_is_simulated(archive.file) for archive in archives),
    }
    return table, domain


def _is_simulated(file: Container) -> bool:
    return str(file.attrs.get("simulated")).lower() in ("true", "1", "yes")


def _checked(block: Block) -> Block:
    if block.leads is None or not len(block.leads):
        raise InputError(f"{block.name!r} has no init times and leads. Give it the dimensions init_time and lead_time.")
    starts = block.starts
    if (starts % HOUR).any() or (block.leads % HOUR).any():
        raise InputError(f"{block.name!r} has init times or leads that are not whole hours. Leave those out.")
    order = np.lexsort((block.leads, starts))
    if ((np.diff(starts[order]) == 0) & (np.diff(block.leads[order]) == 0)).any():
        raise InputError(f"{block.name!r} has the same init time and lead twice. Keep one of them.")
    return block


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
