"""`quantiles.nc`: every forecast of every method, written as the tiles hand them in."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from adaweather.domain import Domain, Grid, wrap_longitude
from adaweather.netcdf import NETCDF_LOCK
from adaweather.store.objects import Objects
from models.method import BODY_LEVELS, LEVELS
from workers.evaluation.scoring.spool import get_arrays
from workers.product import Product

_BODY = LEVELS.searchsorted(BODY_LEVELS)
_CHUNK_VALUES = 2**16


class FileAxes(NamedTuple):
    """The coordinates of a file of forecasts, and which of the product's cells lies where in it."""

    coordinates: xr.Dataset
    dimensions: tuple[str, ...]
    cells: np.ndarray

    @classmethod
    def _of_product(cls, product: Product, runs: Sequence[datetime]) -> "FileAxes":
        domain = product.domain
        coordinates: dict[str, Any] = {
            "init_time": pd.DatetimeIndex(runs).tz_localize(None),
            "lead_time": ("lead_time", np.array(product.settings.leads, np.int32), {"units": "hours"}),
        }
        north, east = {"units": "degrees_north"}, {"units": "degrees_east"}
        if isinstance(domain, Grid):
            coordinates["latitude"] = "latitude", domain.rows, north
            coordinates["longitude"] = "longitude", domain.columns, east
        else:
            coordinates["station"] = list(domain.ids)
            coordinates["latitude"] = "station", domain.latitude, north
            coordinates["longitude"] = "station", domain.longitude, east
        return cls._placed(xr.Dataset(coords=coordinates), domain)

    @classmethod
    def of(cls, product: Product, runs: Sequence[datetime], archive: Path | None) -> "FileAxes":
        """The archive's own, in its order. One that names them in another way, or is remote, gets the product's."""
        ours = cls._of_product(product, runs)
        if not (archive and archive.exists()):
            return ours
        names = {"init_time", "lead_time", "latitude", "longitude", *ours.dimensions}
        options: dict[str, Any] = {"engine": "zarr", "consolidated": False} if archive.is_dir() else {}
        with NETCDF_LOCK, xr.open_dataset(archive, decode_timedelta=False, **options) as file:
            if not names <= set(file.variables) or any(file[name].ndim != 1 for name in names):
                return ours
            own = xr.Dataset(coords={name: file[name].variable.load() for name in names})
        if "station" in names and not _same_places(own, ours.coordinates):
            return ours
        if own.init_time.dtype.kind != "M":
            own = own.assign_coords(init_time=ours.coordinates.init_time)
        return cls._placed(own.drop_encoding(), product.domain)

    @classmethod
    def _placed(cls, coordinates: xr.Dataset, domain: Domain) -> "FileAxes":
        if not isinstance(domain, Grid):
            return cls(coordinates, ("station",), np.arange(domain.size))
        rows = np.abs(coordinates.latitude.values[:, None] - domain.rows).argmin(axis=1)
        columns = np.abs(wrap_longitude(coordinates.longitude.values[:, None] - domain.columns)).argmin(axis=1)
        return cls(coordinates, ("latitude", "longitude"), rows[:, None] * len(domain.columns) + columns)

    @property
    def init_hours(self) -> np.ndarray:
        return np.round((self.coordinates.init_time.values - np.datetime64(0, "s")) / np.timedelta64(1, "h"))

    @property
    def lead_hours(self) -> np.ndarray:
        lead_time = self.coordinates.lead_time
        unit = lead_time.attrs.get("units", "hours").lower()
        leads = pd.to_timedelta(lead_time.values, unit=None if lead_time.dtype.kind == "m" else unit)
        return np.round(leads.total_seconds().to_numpy() / 3600)


def _same_places(one: xr.Dataset, other: xr.Dataset) -> bool:
    """The files of a folder need not list the same stations in the same order."""
    return one.sizes["station"] == other.sizes["station"] and all(
        (np.abs(wrap_longitude(one[name].values - other[name].values)) < 1e-3).all()
        for name in ("latitude", "longitude")
    )


def for_file(init_hour: int, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What a tile spools of a run's tables."""
    return np.array([init_hour]), quantiles[None].take(_BODY, axis=-1)


class QuantileFile:
    def __init__(self, array: netCDF4.Variable, axes: FileAxes, methods: Sequence[str], leads: Sequence[int]) -> None:
        self._array, self._cells, self._methods = array, axes.cells, list(methods)
        self._runs, self._leads = pd.Index(axes.init_hours), pd.Index(leads)
        self._own_leads = self._leads.get_indexer(axes.lead_hours)

    def move_in(self, method: str, cells: slice, objects: Objects, keys: Sequence[str]) -> None:
        """Write a tile's spooled forecasts, and delete them."""
        own = (self._cells >= cells.start) & (self._cells < cells.stop)
        rows = np.nonzero(own)[0]
        band = slice(rows.min(), rows.max() + 1) if len(rows) else slice(0)
        for key in keys:
            init_hours, tables = get_arrays(objects, key)
            runs = self._runs.get_indexer(init_hours)
            if (kept := runs >= 0).any() and len(rows):
                tables = tables.reshape(len(runs), len(self._leads), -1, len(_BODY)).swapaxes(2, 3)
                values = tables[np.ix_(kept, self._own_leads)][..., self._cells[own] - cells.start]
                values[:, self._own_leads < 0] = np.nan
                self._write(
                    (self._methods.index(method), runs[kept], slice(None), slice(None), band), own[band], values
                )
            objects.delete(key)

    def _write(self, place: tuple[Any, ...], own: np.ndarray, values: np.ndarray) -> None:
        """A tile may share its first and last row of a grid with another."""
        with NETCDF_LOCK:
            if own.all():
                block = values.reshape(*values.shape[:3], *own.shape)
            else:
                block = self._array[place]
                block[..., own] = values
            self._array[place] = block


@contextmanager
def create_quantile_file(
    path: Path, product: Product, axes: FileAxes, methods: Sequence[str]
) -> Iterator[QuantileFile]:
    """For the product's first variable. What is never written reads as NaN."""
    variable = product.settings.variable
    attributes = {"title": f"Backtest of {product.name}", "simulated": str(product.settings.simulated).lower()}
    head = axes.coordinates.assign_coords(method=list(methods), level=BODY_LEVELS).assign_attrs(attributes)
    dimensions = "method", "init_time", "lead_time", "level", *axes.dimensions
    with NETCDF_LOCK:
        head.to_netcdf(path, engine="netcdf4")
        file = netCDF4.Dataset(path, "a")
        chunks = _chunks(head.sizes["init_time"], head.sizes["lead_time"], *axes.cells.shape)
        array = file.createVariable("forecast", "f4", dimensions, chunksizes=chunks, fill_value=np.nan)
        array.setncatts({"units": variable.units, "standard_name": variable.standard_name})
        array.set_auto_maskandscale(False)
        array.set_var_chunk_cache(16 * _CHUNK_VALUES)
    try:
        yield QuantileFile(array, axes, methods, product.settings.leads)
    finally:
        with NETCDF_LOCK:
            file.close()


def _chunks(runs: int, leads: int, rows: int, *columns: int) -> tuple[int, ...]:
    """Whole rows of cells as tiles have them, with as many leads, then rows, then runs as fit."""
    room, sizes = _CHUNK_VALUES // (len(_BODY) * math.prod(columns)), []
    for size in (leads, rows, runs):
        sizes.append(max(min(room, size), 1))
        room //= size
    return 1, sizes[2], sizes[0], len(_BODY), sizes[1], *columns
