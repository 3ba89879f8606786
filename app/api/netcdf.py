"""Runs and maps as CF NetCDF."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.netcdf import NETCDF_LOCK
from adaweather.store.runs import Step
from adaweather.times import format_time
from app.api.distribution import Levels
from app.api.edition import Edition
from app.api.issued import Run
from app.api.regions import Region, select_region

_SECONDS = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}


class _File:
    """A file about some steps of a run in a region."""

    def __init__(self, dataset: Any, edition: Edition, run: Run, steps: Sequence[Step], region: Region) -> None:
        self.dataset, self.region = dataset, region
        self.cell_dimensions = ("latitude", "longitude") if region.is_grid else ("station",)
        dataset.setncatts(_provenance(edition, run))
        self._add_times(edition, run, steps)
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

    def data(self, name: str, inner: tuple[str, ...] = (), dtype: str = "f4", **attributes: Any) -> Any:
        """An empty variable `(lead_time, *inner, *cells)`."""
        dimensions = ("lead_time", *inner, *self.cell_dimensions)
        fill = np.nan if dtype == "f4" else None
        chunk = (*[1] * (1 + len(inner)), *self.region.cells.shape)
        variable = self.dataset.createVariable(
            name, dtype, dimensions, fill_value=fill, zlib=True, complevel=1, chunksizes=chunk
        )
        labels = [f"{dimension}_name" for dimension in inner if dimension not in self.dataset.variables]
        stations = () if self.region.is_grid else ("latitude", "longitude", "station_id", "station_name")
        variable.setncatts(attributes | {"coordinates": " ".join(["init_time", "valid_time", *labels, *stations])})
        return variable

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """From `(cell, ...)` to `(..., *cells)`."""
        return np.moveaxis(values, 0, -1).reshape(*values.shape[1:], *self.region.cells.shape)

    def _add_times(self, edition: Edition, run: Run, steps: Sequence[Step]) -> None:
        init = np.float64(run.revision.init_time.timestamp())
        valid = np.array([step.valid_time.timestamp() for step in steps])
        leads = np.array([step.lead_hours for step in steps], np.int32)
        self.axis("init_time", (), init, standard_name="forecast_reference_time", **_SECONDS)
        self.axis("lead_time", ("lead_time",), leads, standard_name="forecast_period", units="hours")
        self.axis("valid_time", ("lead_time",), valid, standard_name="time", **_SECONDS)
        if period := edition.description.variable.period:
            self.axis("valid_time_bounds", ("lead_time", "bound"), np.add.outer(valid, [-period.total_seconds(), 0]))
            self.dataset["valid_time"].bounds = "valid_time_bounds"

    def _add_cells(self) -> None:
        region = self.region
        for name, units in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
            dimension = name if region.is_grid else "station"
            self.axis(name, (dimension,), getattr(region, name), standard_name=name, units=units)
        if not region.is_grid:
            self.axis("station_id", ("station",), region.ids, standard_name="platform_id")
            self.axis("station_name", ("station",), region.names, standard_name="platform_name")


def _provenance(edition: Edition, run: Run) -> dict[str, Any]:
    description, revision = edition.description, run.revision
    sources = {**description.experts, TRUTH: description.truth}
    return {
        "Conventions": "CF-1.10",
        "title": description.title,
        "source": f"AdaWeather, method {revision.method}" + (", from simulated data" if description.simulated else ""),
        "history": f"{format_time(revision.issued_at)} issued by AdaWeather",
        "product": edition.name,
        "simulated": str(description.simulated).lower(),
        "revision": np.int32(revision.number),
        "issued_at": format_time(revision.issued_at),
        "license": "; ".join(f"{name}: {terms.licence or 'not stated'}" for name, terms in sources.items()),
        "acknowledgement": "; ".join(terms.credit for terms in sources.values() if terms.credit),
    }


@contextmanager
def _create(path: Path, edition: Edition, run: Run, steps: Sequence[Step], region: Region) -> Iterator[_File]:
    """The file appears whole, or not at all."""
    import netCDF4

    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        partial = Path(folder, "file.nc")
        with NETCDF_LOCK, netCDF4.Dataset(partial, "w") as dataset:
            yield _File(dataset, edition, run, steps, region)
        partial.replace(path)


def map_as_netcdf(
    edition: Edition, run: Run, step: Step, region: Region, name: str, values: np.ndarray, attributes: dict[str, Any]
) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.nc")
        with _create(path, edition, run, [step], region) as file:
            file.data(name, **attributes)[0] = values
        return path.read_bytes()


def write_run(path: Path, edition: Edition, run: Run, levels: Levels, units: str) -> None:
    """A step at a time, so that a large run need not fit in memory."""
    region, variable = select_region(edition.domain), edition.description.variable
    cells = region.cells.ravel()
    physical = {"standard_name": variable.standard_name, "units": units, "cell_methods": f"time: {variable.statistic}"}

    with _create(path, edition, run, run.steps, region) as file:
        file.axis("level", ("level",), levels, long_name="probability of not exceeding the forecast", units="1")
        file.axis("component_name", ("component",), run.components, long_name="what was mixed")
        file.axis("expert_name", ("expert",), run.experts, long_name="raw ensemble")
        forecast = file.data("forecast", ("level",), long_name="quantiles of the blend", **physical)
        mean = file.data("forecast_mean", long_name="mean of the blend", units=units)
        copied = [
            file.data("weights", ("component",), long_name="weight in the blend", units="1"),
            file.data("member_count", ("expert",), "i4", long_name="members that were blended", units="1"),
            file.data("rounds_learned", (), "i4", long_name="observations that had been learned", units="1"),
        ]
        for index, step in enumerate(run.steps):
            summary = file.spread_out(edition.convert(run.summarise(step, cells, levels), units))
            mean[index], forecast[index] = summary[0], summary[1:]
            for each in copied:
                each[index] = file.spread_out(run.read(step, each.name, cells, np.asarray))
