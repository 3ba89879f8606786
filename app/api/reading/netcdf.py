"""Runs and maps as CF NetCDF."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.netcdf import NETCDF_LOCK
from adaweather.store.addresses import Leads
from adaweather.store.runs import Revision
from adaweather.times import format_time
from app.api.reading.distribution import Levels
from app.api.reading.regions import Region, select_region
from app.api.reading.runs import IssuedRun, all_leads
from app.api.reading.views import ProductView, VariableView

_SECONDS = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_BAND_VALUES = 65_536
"""The leads times cells that are written at once, so that a large run need not fit in memory."""


class _File:
    """A file about some leads of a run in a region."""

    def __init__(self, dataset: Any, revision: Revision, leads: Leads, region: Region) -> None:
        self.dataset, self.leads, self.region = dataset, leads, region
        self._init = np.float64(revision.init_time.timestamp())
        self._band = min(max(1, _BAND_VALUES // (len(leads) * region.cells[0].size)), len(region.cells))
        self.axis("init_time", (), self._init, standard_name="forecast_reference_time", **_SECONDS)
        self.axis("lead_time", ("lead_time",), np.array(leads, "i4"), standard_name="forecast_period", units="hours")
        self._add_cells()

    def axis(self, name: str, dimensions: tuple[str, ...], values: Any, **attributes: Any) -> None:
        values = np.asarray(values)
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in self.dataset.dimensions:
                self.dataset.createDimension(dimension, size)
        text = values.dtype.kind == "U"
        variable = self.dataset.createVariable(name, str if text else values.dtype, dimensions)
        variable[...] = values.astype(object) if text else values
        variable.setncatts(attributes)

    def valid_time(self, name: str, period: timedelta | None) -> None:
        valid = self._init + 3600.0 * np.array(self.leads)
        self.axis(name, ("lead_time",), valid, standard_name="time", **_SECONDS)
        if period:
            self.axis(f"{name}_bounds", ("lead_time", "bound"), np.add.outer(valid, [-period.total_seconds(), 0]))
            self.dataset[name].bounds = f"{name}_bounds"

    def data(
        self, name: str, inner: tuple[str, ...] = (), dtype: str = "f4", time: str = "valid_time", **attributes: Any
    ) -> Any:
        """An empty variable `(lead_time, *inner, *cells)`."""
        dimensions = ("lead_time", *inner, *(("latitude", "longitude") if self.region.is_grid else ("station",)))
        fill = np.nan if dtype == "f4" else None
        chunk = (len(self.leads), *[1] * len(inner), self._band, *self.region.cells.shape[1:])
        variable = self.dataset.createVariable(
            name, dtype, dimensions, fill_value=fill, zlib=True, complevel=1, chunksizes=chunk
        )
        labels = [f"{dimension}_name" for dimension in inner if dimension not in self.dataset.variables]
        stations = () if self.region.is_grid else ("latitude", "longitude", "station_id", "station_name")
        variable.setncatts(attributes | {"coordinates": " ".join(["init_time", time, *labels, *stations])})
        return variable

    def bands(self) -> Iterator[slice]:
        """Of a grid's rows, or of the stations."""
        return (slice(start, start + self._band) for start in range(0, len(self.region.cells), self._band))

    def fill(self, variable: Any, band: slice, leads: Leads, values: np.ndarray) -> None:
        """From `(lead, cell, ...)`. At the file's other leads it is missing, or counts 0."""
        values = np.moveaxis(values, 1, -1)
        shape = len(self.leads), *values.shape[1:-1], *self.region.cells[band].shape
        filled = np.full(shape, np.nan if variable.dtype.kind == "f" else 0, variable.dtype)
        filled[np.searchsorted(self.leads, leads)] = values.reshape(-1, *shape[1:])
        variable[(slice(None),) * (values.ndim - 1) + (band,)] = filled

    def _add_cells(self) -> None:
        region = self.region
        for name, units in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
            dimension = name if region.is_grid else "station"
            self.axis(name, (dimension,), getattr(region, name), standard_name=name, units=units)
        if not region.is_grid:
            self.axis("station_id", ("station",), region.ids, standard_name="platform_id")
            self.axis("station_name", ("station",), region.names, standard_name="platform_name")


def _provenance(product: ProductView, revision: Revision) -> dict[str, Any]:
    description = product.description
    sources = {**description.experts, TRUTH: description.truth}
    return {
        "Conventions": "CF-1.10",
        "title": description.title,
        "source": f"AdaWeather, method {revision.method}" + (", from simulated data" if description.simulated else ""),
        "history": f"{format_time(revision.issued_at)} issued by AdaWeather",
        "product": product.name,
        "simulated": str(description.simulated).lower(),
        "revision": np.int32(revision.number),
        "refreshed": str(revision.refreshed).lower(),
        "withdrawn": str(revision.withdrawn).lower(),
        "issued_at": format_time(revision.issued_at),
        "license": "; ".join(f"{name}: {terms.licence or 'not stated'}" for name, terms in sources.items()),
        "acknowledgement": "; ".join(terms.credit for terms in sources.values() if terms.credit),
    }


def _making(variable: VariableView, run: IssuedRun) -> dict[str, str]:
    times = (f"{name}: {format_time(each.init_time)}" for name, each in run.revision.inputs.items())
    return {"calibrated": str(variable.is_calibrated(run)).lower(), "expert_init_times": "; ".join(times)}


@contextmanager
def _create(path: Path, product: ProductView, revision: Revision, leads: Leads, region: Region) -> Iterator[_File]:
    """The file appears whole, or not at all."""
    import netCDF4

    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        partial = Path(folder, "file.nc")
        with NETCDF_LOCK, netCDF4.Dataset(partial, "w") as dataset:
            dataset.setncatts(_provenance(product, revision))
            yield _File(dataset, revision, leads, region)
        partial.replace(path)


def map_as_netcdf(
    variable: VariableView, run: IssuedRun, lead: int, region: Region, name: str, values: np.ndarray, **attributes: Any
) -> bytes:
    attributes |= _making(variable, run) | variable.label
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.nc")
        with _create(path, variable.product, run.revision, (lead,), region) as file:
            file.valid_time("valid_time", variable.settings.period)
            file.data(name, **attributes)[0] = values
        return path.read_bytes()


def write_runs(
    path: Path, product: ProductView, runs: Mapping[str, IssuedRun], levels: Levels, units: Mapping[str, str]
) -> None:
    """The variables of one run. Where there are several, each array's name starts with its variable's."""
    revision = max((run.revision for run in runs.values()), key=lambda each: each.number)
    with _create(path, product, revision, all_leads(runs.values()), select_region(product.domain)) as file:
        file.axis("level", ("level",), levels, long_name="probability of not exceeding the forecast", units="1")
        if len(runs) > 1:
            file.valid_time("valid_time", None)
        for name, run in runs.items():
            _write_variable(file, f"{name}_" if len(runs) > 1 else "", product.variables[name], run, units[name])


def _write_variable(file: _File, prefix: str, variable: VariableView, run: IssuedRun, units: str) -> None:
    settings, levels = variable.settings, tuple(file.dataset["level"][:].tolist())
    time = f"{prefix}valid_time" if settings.period else "valid_time"
    if time not in file.dataset.variables:
        file.valid_time(time, settings.period)
    component, expert = f"{prefix}component", f"{prefix}expert"
    file.axis(f"{component}_name", (component,), run.components, long_name="what was mixed")
    file.axis(f"{expert}_name", (expert,), run.experts, long_name="raw ensemble")

    def data(name: str, meaning: str, *inner: str, dtype: str = "f4", **attributes: str) -> Any:
        return file.data(prefix + name, inner, dtype, time, long_name=meaning, **({"units": "1"} | attributes))

    forecast = data("forecast", "quantiles of the blend", "level", units=units)
    forecast.setncatts({"standard_name": settings.standard_name, "cell_methods": f"time: {settings.statistic}"})
    forecast.setncatts(_making(variable, run))
    mean = data("forecast_mean", "mean of the blend", units=units)
    copied = {
        "weights": data("weights", "weight in the blend", component),
        "member_count": data("member_count", "members that were blended", expert, dtype="i4"),
        "rounds_learned": data("rounds_learned", "observations that had been learned", dtype="i4"),
    }
    for band in file.bands():
        cells = file.region.cells[band].ravel()
        summary = variable.express(run.summarise(run.leads, cells, levels), units)
        file.fill(mean, band, run.leads, summary[..., 0])
        file.fill(forecast, band, run.leads, summary[..., 1:])
        for name, each in copied.items():
            file.fill(each, band, run.leads, run.read(name, run.leads, cells))
