"""An archive that is filled piece by piece, and appears under its name only when it is whole."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr
import zarr

from adaweather.errors import InputError


class ArchiveVariable(NamedTuple):
    """A float32 variable, stored in one chunk for each time and lead of a grid, or each run or day of stations."""

    sizes: dict[str, int]
    attributes: dict[str, str]

    @property
    def chunks(self) -> tuple[int, ...]:
        if "station" in self.sizes:
            return tuple(min(size, {"init_time": 1, "time": 24}.get(name, size)) for name, size in self.sizes.items())
        return tuple(1 if name.endswith("time") else size for name, size in self.sizes.items())


def simulated_attributes(title: str, seed: int) -> dict[str, str]:
    return {
        "title": title,
        "simulated": "true",
        "source": f"adaweather simulate, seed {seed}",
        "comment": "Invented weather and invented ensembles. They prove nothing about skill on real forecasts.",
    }


@contextmanager
def create_archive(out: Path, frame: xr.Dataset, layouts: dict[str, ArchiveVariable]) -> Iterator[dict[str, Any]]:
    """Write `frame`, and yield an array to assign to for each layout. What is never assigned reads as NaN."""
    _check_replaceable(out)
    out.parent.mkdir(parents=True, exist_ok=True)
    create = _create_zarr if out.suffix.lower() == ".zarr" else _create_netcdf
    with TemporaryDirectory(dir=out.parent, prefix=".") as folder:
        draft = Path(folder) / "draft"
        with create(draft, frame, layouts) as arrays:
            yield arrays
        if out.is_dir():
            shutil.rmtree(out)
        draft.replace(out)


def _check_replaceable(out: Path) -> None:
    if not out.exists():
        return
    try:
        if out.is_dir():
            simulated = zarr.open_group(out, mode="r").attrs.get("simulated")
        else:
            with netCDF4.Dataset(out) as old:
                simulated = getattr(old, "simulated", None)
    except (OSError, ValueError):
        simulated = None
    if simulated != "true":
        raise InputError(f"{out} exists and is not a simulated archive. Choose another name, such as simulated.nc.")


@contextmanager
def _create_netcdf(path: Path, frame: xr.Dataset, layouts: dict[str, ArchiveVariable]) -> Iterator[dict[str, Any]]:
    frame.to_netcdf(path, engine="netcdf4")
    with netCDF4.Dataset(path, "a") as file:
        for name, layout in layouts.items():
            for dimension, size in layout.sizes.items():
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            array = file.createVariable(name, "f4", tuple(layout.sizes), chunksizes=layout.chunks, fill_value=np.nan)
            array.setncatts(layout.attributes)
            array.set_var_chunk_cache(size=0)
        yield file.variables


@contextmanager
def _create_zarr(path: Path, frame: xr.Dataset, layouts: dict[str, ArchiveVariable]) -> Iterator[dict[str, Any]]:
    frame.to_zarr(path, consolidated=False, zarr_format=3)
    group = zarr.open_group(path, mode="a")
    yield {
        name: group.create_array(
            name,
            shape=tuple(layout.sizes.values()),
            chunks=layout.chunks,
            dtype="float32",
            fill_value=np.nan,
            dimension_names=tuple(layout.sizes),
            attributes=dict(layout.attributes),
        )
        for name, layout in layouts.items()
    }
