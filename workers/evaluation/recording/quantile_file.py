"""`quantiles.nc`: every forecast of every method, written as the tiles hand them in."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd

from adaweather.netcdf import NETCDF_LOCK
from adaweather.store.objects import Objects
from models.method import BODY_LEVELS, LEVELS
from workers.evaluation.recording.file_axes import FileAxes
from workers.evaluation.scoring.spool import get_arrays
from workers.product import Product

_BODY = LEVELS.searchsorted(BODY_LEVELS)
_CHUNK_VALUES = 2**16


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
