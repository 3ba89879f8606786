"""Which files of a folder are archives that each hold one variable."""

from contextlib import suppress
from pathlib import Path

from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES, USUAL_VARIABLES
from workers.formats import names, remote
from workers.formats.block import refusing_damage
from workers.formats.cf.container import Container
from workers.formats.cf.levels import scalar_height
from workers.formats.cf.variables import OBSERVATION, experts_in, statistic
from workers.formats.reader import is_zarr, open_container
from workers.sources.describe.declaration import first_text
from workers.sources.files.claims import ARCHIVE_SUFFIXES, is_dated, variable_name_of


def archives_in(location: str, notes: list[str] | None = None) -> dict[str, str]:
    """By variable, the path of its archive: the usual variables in their order, and then the others by name.

    Empty for anything but a folder of archives. A file that cannot be opened counts, so that it is refused later.
    """
    paths = _candidates(location)
    files = {name: _opened(path) for name, path in paths.items()}
    forecasts = {name: file for name, file in files.items() if file and experts_in(file)}
    is_core_damaged = any(file is None and name in CORE_VARIABLES for name, file in files.items())
    if not is_core_damaged and (not forecasts or _are_split_by_expert(forecasts)):
        return {}
    archives = {}
    for name, file in files.items():
        if file is None or name in forecasts or _is_target(file):
            archives[name] = str(paths[name])
        elif notes is not None:
            notes.append(
                f"Left out {paths[name]}: it has neither forecasts nor observations with init_time and lead_time."
            )
    return archives


def _candidates(location: str) -> dict[str, Path]:
    """By variable, the files that are named as archives are."""
    folder = Path(location)
    paths = []
    with suppress(OSError):
        if not remote.is_remote(location) and folder.is_dir() and not is_zarr(folder):
            paths = [path for path in sorted(folder.iterdir()) if path.suffix in ARCHIVE_SUFFIXES]
    by_name = {variable_name_of(path.name): path for path in paths if path.name[0] != "." and not is_dated(path.name)}
    order = dict.fromkeys([*CORE_VARIABLES, *USUAL_VARIABLES, *by_name])
    return {name: by_name[name] for name in order if name in by_name}


def _opened(path: Path) -> Container | None:
    with suppress(InputError), refusing_damage():
        return open_container(path)
    return None


def _is_target(file: Container) -> bool:
    return {OBSERVATION, "init_time", "lead_time"} <= file.arrays.keys()


def _are_split_by_expert(forecasts: dict[str, Container]) -> bool:
    """Whether files such as `gfs.nc` and `ifs.nc`, or a lone `toulouse.nc`, all hold one core variable."""
    if any(name in USUAL_VARIABLES for name in forecasts):
        return False
    experts = [expert for file in forecasts.values() for expert in experts_in(file)]
    held = {_core_variable_in(file) for file in forecasts.values()}
    return len(set(experts)) == len(experts) and len(held) == 1 and None not in held


def _core_variable_in(file: Container) -> str | None:
    arrays = list(experts_in(file).values())
    standard_name = first_text(arrays, "standard_name")
    with suppress(InputError), refusing_damage():
        height, stated = scalar_height(file), statistic(file, arrays[0])
        for name, variable in CORE_VARIABLES.items():
            is_at_height = height is None or names.is_at_height(variable, height)
            if names.is_quantity(standard_name, variable) and is_at_height and stated in (None, variable.statistic):
                return name
    return None
