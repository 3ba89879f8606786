"""Writes runs and maps as CF NetCDF."""

import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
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
from adaweather.variable import Variable
from app.api.reading.distribution import Levels
from app.api.reading.regions import Region, select_region
from app.api.reading.runs import IssuedRun, all_leads, newest_revision
from app.api.reading.views import ProductView, VariableView

Attributes = dict[str, Any]

_SECONDS = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_BAND_VALUES = 65_536
"""This many leads times cells are written at once, so that a large run need not fit in memory."""


class _File:
    """An open file about some leads of a run in a region."""

    def __init__(self, dataset: Any, revision: Revision, leads: Leads, region: Region) -> None:
        self.dataset = dataset
        self.leads = leads
        self.region = region
        self._init_seconds = np.float64(revision.init_time.timestamp())
        values_per_row = len(leads) * region.cells[0].size
        self._band_rows = min(max(1, _BAND_VALUES // values_per_row), len(region.cells))
        self.add_coordinate("init_time", (), self._init_seconds, standard_name="forecast_reference_time", **_SECONDS)
        hours = np.array(leads, "i4")
        self.add_coordinate("lead_time", ("lead_time",), hours, standard_name="forecast_period", units="hours")
        self._add_cells()

    def add_coordinate(self, name: str, dimensions: tuple[str, ...], values: Any, **attributes: Any) -> None:
        """Adds a coordinate, with any of its dimensions that are new."""
        values = np.asarray(values)
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in self.dataset.dimensions:
                self.dataset.createDimension(dimension, size)
        if values.dtype.kind == "U":
            array = self.dataset.createVariable(name, str, dimensions)
            array[...] = values.astype(object)
        else:
            array = self.dataset.createVariable(name, values.dtype, dimensions)
            array[...] = values
        array.setncatts(attributes)

    def add_valid_time(self, name: str, period: timedelta | None) -> None:
        ends = self._init_seconds + 3600.0 * np.array(self.leads)
        self.add_coordinate(name, ("lead_time",), ends, standard_name="time", **_SECONDS)
        if period:
            bounds = np.column_stack([ends - period.total_seconds(), ends])
            self.add_coordinate(f"{name}_bounds", ("lead_time", "bound"), bounds)
            self.dataset[name].bounds = f"{name}_bounds"

    def add_time_and_height(self, variable: Variable, prefix: str = "") -> list[str]:
        """Adds the coordinates that say when and how high a variable is, and returns their names.

        Variables of an instant share one valid time. One of a period has its own, since the bounds differ.
        """
        time = f"{prefix}valid_time" if variable.period else "valid_time"
        if time not in self.dataset.variables:
            self.add_valid_time(time, variable.period)
        if variable.height is None:
            return [time]
        height = f"{prefix}height"
        self.add_coordinate(height, (), float(variable.height), standard_name="height", units="m", positive="up")
        return [time, height]

    def add_array(
        self, name: str, inner: tuple[str, ...], dtype: str, coordinates: list[str], attributes: Attributes
    ) -> Any:
        """Adds an empty array `(lead_time, *inner, *cells)`. `coordinates` are those beside the cells' own."""
        cell_dimensions = ("latitude", "longitude") if self.region.is_grid else ("station",)
        array = self.dataset.createVariable(
            name,
            dtype,
            ("lead_time", *inner, *cell_dimensions),
            fill_value=np.nan if dtype == "f4" else None,
            zlib=True,
            complevel=1,
            chunksizes=(len(self.leads), *(1 for _ in inner), self._band_rows, *self.region.cells.shape[1:]),
        )
        coordinates = ["init_time", *coordinates]
        # A dimension of text has no coordinate of its own name in CF, but labels beside it.
        coordinates += [f"{dimension}_name" for dimension in inner if dimension not in self.dataset.variables]
        if not self.region.is_grid:
            coordinates += ["latitude", "longitude", "station_id", "station_name"]
        array.setncatts(attributes | {"coordinates": " ".join(coordinates)})
        return array

    def bands(self) -> Iterator[slice]:
        """Yields the grid's rows, or the stations, in bands that are written at once."""
        for start in range(0, len(self.region.cells), self._band_rows):
            yield slice(start, start + self._band_rows)

    def fill(self, array: Any, band: slice, leads: Leads, values: np.ndarray) -> None:
        """Writes a band from `(lead, cell, ...)`. At the file's other leads a number is missing, and a count is 0."""
        inner_shape = values.shape[2:]
        step_shape = (*inner_shape, *self.region.cells[band].shape)
        filled = np.full((len(self.leads), *step_shape), np.nan if array.dtype.kind == "f" else 0, array.dtype)
        filled[np.searchsorted(self.leads, leads)] = np.moveaxis(values, 1, -1).reshape(-1, *step_shape)
        all_of_inner = [slice(None) for _ in inner_shape]
        array[(slice(None), *all_of_inner, band)] = filled
        _drop_passed_bounds(array, filled)

    def _add_cells(self) -> None:
        region = self.region
        for name, units in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
            dimension = name if region.is_grid else "station"
            self.add_coordinate(name, (dimension,), getattr(region, name), standard_name=name, units=units)
        if not region.is_grid:
            self.add_coordinate("station_id", ("station",), region.ids, standard_name="platform_id")
            self.add_coordinate("station_name", ("station",), region.names, standard_name="platform_name")


def _file_attributes(product: ProductView, revision: Revision) -> Attributes:
    description = product.description
    sources = {**description.experts, TRUTH: description.truth}
    caveat = ", from simulated data" if description.simulated else ""
    return {
        "Conventions": "CF-1.10",
        "title": description.title,
        "source": f"AdaWeather, method {revision.method}{caveat}",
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


def _run_attributes(variable: VariableView, run: IssuedRun) -> Attributes:
    times = (f"{expert}: {format_time(source.init_time)}" for expert, source in run.revision.inputs.items())
    return {"calibrated": str(variable.is_calibrated(run)).lower(), "expert_init_times": "; ".join(times)}


def _bound_attributes(variable: VariableView, units: str) -> Attributes:
    """`valid_min` and `valid_max`. Readers mask what lies beyond them, so they are rounded just as the values are."""
    attributes = {}
    for key, bound in (("valid_min", variable.settings.minimum), ("valid_max", variable.settings.maximum)):
        if bound is not None:
            attributes[key] = variable.express(np.array([bound], float), units)[0]
    return attributes


def _drop_passed_bounds(array: Any, values: np.ndarray) -> None:
    """A run from before a bound was declared may pass it. The file then does not claim it, or readers would mask."""
    if "valid_min" in array.ncattrs() and (values < array.valid_min).any():
        array.delncattr("valid_min")
    if "valid_max" in array.ncattrs() and (values > array.valid_max).any():
        array.delncattr("valid_max")


def quantity_attributes(variable: VariableView, units: str) -> Attributes:
    """What CF says of an array that holds the variable itself. Without a CF name it has no `standard_name`."""
    settings = variable.settings
    attributes = {"units": units, "cell_methods": f"time: {settings.statistic}"}
    if settings.standard_name:
        attributes["standard_name"] = settings.standard_name
    return attributes | _bound_attributes(variable, units)


@contextmanager
def _create(path: Path, product: ProductView, revision: Revision, leads: Leads, region: Region) -> Iterator[_File]:
    """Opens a new file, which appears at `path` whole or not at all."""
    import netCDF4

    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        partial = Path(folder, "file.nc")
        with NETCDF_LOCK, netCDF4.Dataset(partial, "w") as dataset:
            dataset.setncatts(_file_attributes(product, revision))
            yield _File(dataset, revision, leads, region)
        partial.replace(path)


def map_as_netcdf(
    variable: VariableView, run: IssuedRun, lead: int, region: Region, name: str, values: np.ndarray, **attributes: Any
) -> bytes:
    """A file with one array, which has this name and these attributes."""
    attributes |= _run_attributes(variable, run) | variable.label
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.nc")
        with _create(path, variable.product, run.revision, (lead,), region) as file:
            coordinates = file.add_time_and_height(variable.settings)
            array = file.add_array(name, (), "f4", coordinates, attributes)
            array[0] = values
            _drop_passed_bounds(array, values)
        return path.read_bytes()


def write_runs(
    path: Path, product: ProductView, runs: Mapping[str, IssuedRun], levels: Levels, units: Mapping[str, str]
) -> None:
    """Writes the variables of one run. Where there are several, each array's name starts with its variable's."""
    region = select_region(product.domain)
    with _create(path, product, newest_revision(runs.values()), all_leads(runs.values()), region) as file:
        meaning = "probability of not exceeding the forecast"
        file.add_coordinate("level", ("level",), levels, long_name=meaning, units="1")
        prefixes = dict.fromkeys(runs, "")
        if len(runs) > 1:
            file.add_valid_time("valid_time", None)
            prefixes = _prefixes(runs)
        for name, run in runs.items():
            _write_variable(file, prefixes[name], product.variables[name], run, levels, units[name])


def plain_name(name: str) -> str:
    """A variable's name as part of an array's or a file's. One that is a `standard_name` may hold any text."""
    return re.sub(r"^[.-]|[^A-Za-z0-9_.-]", "_", name)


def _prefixes(names: Iterable[str]) -> dict[str, str]:
    """What the arrays of each variable start with. Names that differ only in their odd signs stay apart."""
    prefixes: dict[str, str] = {}
    for name in names:
        prefix = f"{plain_name(name)}_"
        while prefix in prefixes.values():
            prefix += "_"
        prefixes[name] = prefix
    return prefixes


def _write_variable(
    file: _File, prefix: str, variable: VariableView, run: IssuedRun, levels: Levels, units: str
) -> None:
    coordinates = file.add_time_and_height(variable.settings, prefix)
    component = f"{prefix}component"
    expert = f"{prefix}expert"
    file.add_coordinate(f"{component}_name", (component,), run.components, long_name="what was mixed")
    file.add_coordinate(f"{expert}_name", (expert,), run.experts, long_name="raw ensemble")

    def add(name: str, meaning: str, inner: tuple[str, ...], dtype: str, attributes: Attributes) -> Any:
        long_name = f"{variable.settings.title}: {meaning}"
        return file.add_array(prefix + name, inner, dtype, coordinates, {"long_name": long_name} | attributes)

    of_forecast = quantity_attributes(variable, units) | _run_attributes(variable, run) | {"variable": variable.name}
    of_mean = {"units": units} | _bound_attributes(variable, units)
    pure_number = {"units": "1"}
    forecast = add("forecast", "quantiles of the blend", ("level",), "f4", of_forecast)
    mean = add("forecast_mean", "mean of the blend", (), "f4", of_mean)
    copied = {
        "weights": add("weights", "weight in the blend", (component,), "f4", pure_number),
        "member_count": add("member_count", "members that were blended", (expert,), "i4", pure_number),
        "rounds_learned": add("rounds_learned", "observations that had been learned", (), "i4", pure_number),
    }
    for band in file.bands():
        cells = file.region.cells[band].ravel()
        summary = variable.express(run.summarise(run.leads, cells, levels), units)
        file.fill(mean, band, run.leads, summary[..., 0])
        file.fill(forecast, band, run.leads, summary[..., 1:])
        for name, array in copied.items():
            file.fill(array, band, run.leads, run.read(name, run.leads, cells))
