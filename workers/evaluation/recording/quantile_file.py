"""`quantiles.nc`: every forecast of every method, written as the tiles hand them in."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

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
"""The file has only these evenly spaced levels of a table."""
_CHUNK_VALUES = 2**16


def for_file(init_hour: int, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What a tile spools of a run's tables."""
    return np.array([init_hour]), quantiles[None].take(_BODY, axis=-1)


class QuantileFile:
    """An open file, whose runs, leads and cells may lie in another order than the product's."""

    def __init__(self, array: netCDF4.Variable, axes: FileAxes, methods: Sequence[str], leads: Sequence[int]) -> None:
        self._array = array
        self._cells = axes.cells
        self._methods = list(methods)
        self._runs = pd.Index(axes.init_hours)
        self._product_leads = len(leads)
        self._lead_indices = pd.Index(leads).get_indexer(axes.lead_hours)
        """Where each of the file's leads is among the product's, or -1 if it is not there."""

    def move_in(self, method: str, cells: slice, objects: Objects, keys: Sequence[str]) -> None:
        """Write a tile's spooled forecasts, and delete them."""
        in_tile = (self._cells >= cells.start) & (self._cells < cells.stop)
        for key in keys:
            init_hours, tables = get_arrays(objects, key)
            runs = self._runs.get_indexer(init_hours)
            is_in_file = runs >= 0
            if is_in_file.any() and in_tile.any():
                # The file's order is (run, lead, level, cell).
                tables = tables.reshape(len(runs), self._product_leads, -1, len(_BODY)).swapaxes(2, 3)
                values = tables[np.ix_(is_in_file, self._lead_indices)][..., self._cells[in_tile] - cells.start]
                values[:, self._lead_indices < 0] = np.nan
                self._write(method, runs[is_in_file], in_tile, values)
            objects.delete(key)

    def _write(self, method: str, runs: np.ndarray, in_tile: np.ndarray, values: np.ndarray) -> None:
        """Writes the band of rows, or of stations, that holds the tile's cells."""
        rows = np.nonzero(in_tile)[0]
        band = slice(rows.min(), rows.max() + 1)
        place = self._methods.index(method), runs, slice(None), slice(None), band
        in_band = in_tile[band]
        with NETCDF_LOCK:
            if in_band.all():
                block = values.reshape(*values.shape[:3], *in_band.shape)
            else:
                # The tile shares its first or its last row with another, whose values must stay.
                block = self._array[place]
                block[..., in_band] = values
            self._array[place] = block


@contextmanager
def create_quantile_file(
    path: Path, product: Product, axes: FileAxes, methods: Sequence[str]
) -> Iterator[QuantileFile]:
    """Creates the file for the product's first variable. What is never written reads as NaN."""
    variable = product.settings.variable
    attributes = {"title": f"Backtest of {product.name}", "simulated": str(product.settings.simulated).lower()}
    head = axes.coordinates.assign_coords(method=list(methods), level=BODY_LEVELS).assign_attrs(attributes)
    dimensions = "method", "init_time", "lead_time", "level", *axes.dimensions
    with NETCDF_LOCK:
        head.to_netcdf(path, engine="netcdf4")
        file = netCDF4.Dataset(path, "a")
        chunks = _chunks(head.sizes["init_time"], head.sizes["lead_time"], *axes.cells.shape)
        array = file.createVariable("forecast", "f4", dimensions, chunksizes=chunks, fill_value=np.nan)
        array.setncatts({"units": variable.units, "long_name": variable.title})
        if variable.standard_name:
            array.setncattr("standard_name", variable.standard_name)
        array.set_auto_maskandscale(False)
        array.set_var_chunk_cache(16 * _CHUNK_VALUES)
    try:
        yield QuantileFile(array, axes, methods, product.settings.leads)
    finally:
        with NETCDF_LOCK:
            file.close()


def _chunks(runs: int, leads: int, rows: int, *columns: int) -> tuple[int, ...]:
    """A chunk has whole rows of cells, as tiles do. It takes as many leads as fit, then rows, and then runs."""
    room = _CHUNK_VALUES // (len(_BODY) * math.prod(columns))
    chunk_leads = max(min(room, leads), 1)
    chunk_rows = max(min(room // leads, rows), 1)
    chunk_runs = max(min(room // leads // rows, runs), 1)
    return 1, chunk_runs, chunk_leads, len(_BODY), chunk_rows, *columns
