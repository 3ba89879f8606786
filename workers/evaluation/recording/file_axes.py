"""The coordinates in which forecasts are saved."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from adaweather.domain import Domain, Grid, wrap_longitude
from adaweather.netcdf import NETCDF_LOCK
from workers.product import Product


class FileAxes(NamedTuple):
    """The coordinates of a file of forecasts, and which of the product's cells lies where in it."""

    coordinates: xr.Dataset
    dimensions: tuple[str, ...]
    """The dimensions of the cells: `station`, or `latitude` and `longitude`."""
    cells: np.ndarray
    """Along those dimensions, the number that each cell has in the product."""

    @classmethod
    def _of_product(cls, product: Product, runs: Sequence[datetime]) -> "FileAxes":
        domain = product.domain
        coordinates: dict[str, Any] = {
            "init_time": pd.DatetimeIndex(runs).tz_localize(None),
            "lead_time": ("lead_time", np.array(product.settings.leads, np.int32), {"units": "hours"}),
        }
        north = {"units": "degrees_north"}
        east = {"units": "degrees_east"}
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
        """The archive's coordinates, in its order. If it names them in another way or is remote, the product's."""
        ours = cls._of_product(product, runs)
        if not (archive and archive.exists()):
            return ours
        names = {"init_time", "lead_time", "latitude", "longitude", *ours.dimensions}
        options: dict[str, Any] = {"engine": "zarr", "consolidated": False} if archive.is_dir() else {}
        with NETCDF_LOCK, xr.open_dataset(archive, decode_timedelta=False, **options) as file:
            if not names <= set(file.variables) or any(file[name].ndim != 1 for name in names):
                return ours
            theirs = xr.Dataset(coords={name: file[name].variable.load() for name in names})
        if "station" in names and not _same_places(theirs, ours.coordinates):
            return ours
        if theirs.init_time.dtype.kind != "M":
            theirs = theirs.assign_coords(init_time=ours.coordinates.init_time)
        return cls._placed(theirs.drop_encoding(), product.domain)

    @classmethod
    def _placed(cls, coordinates: xr.Dataset, domain: Domain) -> "FileAxes":
        if not isinstance(domain, Grid):
            return cls(coordinates, ("station",), np.arange(domain.size))
        # Each of the file's latitudes and longitudes stands for the nearest one of the grid.
        rows = np.abs(coordinates.latitude.values[:, None] - domain.rows).argmin(axis=1)
        columns = np.abs(wrap_longitude(coordinates.longitude.values[:, None] - domain.columns)).argmin(axis=1)
        return cls(coordinates, ("latitude", "longitude"), rows[:, None] * len(domain.columns) + columns)

    @property
    def init_hours(self) -> np.ndarray:
        return np.round((self.coordinates.init_time.values - np.datetime64(0, "s")) / np.timedelta64(1, "h"))

    @property
    def lead_hours(self) -> np.ndarray:
        lead_time = self.coordinates.lead_time
        is_decoded = lead_time.dtype.kind == "m"
        unit = None if is_decoded else lead_time.attrs.get("units", "hours").lower()
        leads = pd.to_timedelta(lead_time.values, unit=unit)
        return np.round(leads.total_seconds().to_numpy() / 3600)


def _same_places(one: xr.Dataset, other: xr.Dataset) -> bool:
    """The files of a folder need not list the same stations in the same order."""
    return one.sizes["station"] == other.sizes["station"] and all(
        (np.abs(wrap_longitude(one[name].values - other[name].values)) < 1e-3).all()
        for name in ("latitude", "longitude")
    )
