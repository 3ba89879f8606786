"""`quantiles.nc`: every forecast of every method, written round by round."""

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
from models.method import BODY_LEVELS, LEVELS
from workers.evaluation.feed import Round
from workers.product import Product

_BODY = LEVELS.searchsorted(BODY_LEVELS)
_CHUNK_VALUES = 2**16


class Frame(NamedTuple):
    """The coordinates of a file of forecasts, and which of the product's cells lies where in it."""

    coordinates: xr.Dataset
    dimensions: tuple[str, ...]
    cells: np.ndarray

    @classmethod
    def of_product(cls, product: Product, runs: Sequence[datetime]) -> "Frame":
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
        return cls._of(xr.Dataset(coords=coordinates), domain)

    @classmethod
    def of_archive(cls, product: Product, archive: Path, runs: Sequence[datetime]) -> "Frame":
        """The archive's own, in its order. One that names them in another way, or is remote, gets the product's."""
        ours = cls.of_product(product, runs)
        if not archive.exists():
            return ours
        names = {"init_time", "lead_time", "latitude", "longitude", *ours.dimensions}
        options: dict[str, Any] = {"engine": "zarr", "consolidated": False} if archive.is_dir() else {}
        with NETCDF_LOCK, xr.open_dataset(archive, decode_timedelta=False, **options) as file:
            if not names <= set(file.variables) or any(file[name].ndim != 1 for name in names):
                return ours
            own = xr.Dataset(coords={name: file[name].variable.load() for name in names})
        if own.init_time.dtype.kind != "M":
            own = own.assign_coords(init_time=ours.coordinates.init_time)
        return cls._of(own.drop_encoding(), product.domain)

    @classmethod
    def _of(cls, coordinates: xr.Dataset, domain: Domain) -> "Frame":
        if not isinstance(domain, Grid):
            return cls(coordinates, ("station",), np.arange(domain.size))
        rows = np.abs(coordinates.latitude.values[:, None] - domain.rows).argmin(axis=1)
        columns = np.abs(wrap_longitude(coordinates.longitude.values[:, None] - domain.columns)).argmin(axis=1)
        return cls(coordinates, ("latitude", "longitude"), rows[:, None] * len(domain.columns) + columns)

    @property
    def lead_hours(self) -> list[int]:
        lead_time = self.coordinates.lead_time
        unit = lead_time.attrs.get("units", "hours").lower()
        leads = pd.to_timedelta(lead_time.values, unit=None if lead_time.dtype.kind == "m" else unit)
        return [round(lead.total_seconds() / 3600) for lead in leads]


class QuantileFile:
    def __init__(self, array: netCDF4.Variable, frame: Frame, methods: Sequence[str]) -> None:
        self._array, self._cells, self._methods = array, frame.cells, list(methods)
        times = pd.DatetimeIndex(frame.coordinates.init_time.values, tz="UTC").round("s").to_pydatetime()
        self._runs = {time: index for index, time in enumerate(times)}
        self._leads = {lead: index for index, lead in enumerate(frame.lead_hours)}

    def write(self, round_: Round, method: str, quantiles: np.ndarray) -> None:
        """From `(cell, level)` at `LEVELS`."""
        place = self._methods.index(method), self._runs[round_.init_time], self._leads[round_.lead_hours]
        with NETCDF_LOCK:
            self._array[place] = quantiles.T[_BODY][:, self._cells]


@contextmanager
def create_quantile_file(path: Path, product: Product, frame: Frame, methods: Sequence[str]) -> Iterator[QuantileFile]:
    """What is never written reads as NaN."""
    variable = product.settings.variable
    attributes = {"title": f"Backtest of {product.name}", "simulated": str(product.settings.simulated).lower()}
    head = frame.coordinates.assign_coords(method=list(methods), level=BODY_LEVELS).assign_attrs(attributes)
    runs = min(max(_CHUNK_VALUES // (frame.cells.size * len(BODY_LEVELS)), 1), head.sizes["init_time"])
    levels = len(BODY_LEVELS) if frame.cells.size < _CHUNK_VALUES else 1
    with NETCDF_LOCK:
        head.to_netcdf(path, engine="netcdf4")
        file = netCDF4.Dataset(path, "a")
        dimensions = "method", "init_time", "lead_time", "level", *frame.dimensions
        chunks = 1, runs, 1, levels, *frame.cells.shape
        array = file.createVariable("forecast", "f4", dimensions, chunksizes=chunks, fill_value=np.nan)
        array.setncatts({"units": variable.units, "standard_name": variable.standard_name})
        array.set_auto_maskandscale(False)
    try:
        yield QuantileFile(array, frame, methods)
    finally:
        with NETCDF_LOCK:
            file.close()
