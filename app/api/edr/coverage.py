"""Forecasts as CoverageJSON. It has no axis for quantiles, so each is a parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaweather.store.addresses import Leads
from adaweather.store.runs import Revision
from adaweather.times import format_time
from app.api.edr.vocabulary import CRS84, Parameter
from app.api.reading.regions import Region
from app.api.reading.runs import IssuedRun, newest_revision
from app.api.reading.views import ProductView
from app.api.web.responses import stamp_leads

_REFERENCING = [
    {"coordinates": ["x", "y"], "system": {"type": "GeographicCRS", "id": CRS84}},
    {"coordinates": ["t"], "system": {"type": "TemporalRS", "calendar": "Gregorian"}},
]


@dataclass(frozen=True)
class Extract:
    """Some leads and parameters of a run."""

    product: ProductView
    runs: Mapping[str, IssuedRun]
    """The run, by variable. A variable that it lacks is served as null."""
    leads: Leads
    parameters: Sequence[Parameter]
    units: Mapping[str, str]
    """The unit of each variable that has a parameter here."""

    @property
    def revision(self) -> Revision:
        return newest_revision(self.runs.values())

    def point(self, cell: int) -> dict[str, Any]:
        return self._series(cell, self._read(np.array([cell]))[..., 0]) | self._heading()

    def points(self, cells: np.ndarray) -> dict[str, Any]:
        values = self._read(cells)
        coverages = [self._series(cell, values[..., index]) for index, cell in enumerate(cells.tolist())]
        collection = {"type": "CoverageCollection", "domainType": "PointSeries", "referencing": _REFERENCING}
        return collection | self._heading() | {"coverages": coverages}

    def grid(self, region: Region, wanted: np.ndarray) -> dict[str, Any]:
        """The region as a grid, which is null in the cells that are not wanted."""
        values = np.where(wanted.ravel(), self._read(region.cells.ravel()), np.float32(np.nan))
        values = values.reshape(len(self.parameters), len(self.leads), *region.cells.shape)
        coverage = self._coverage("Grid", region.longitude.tolist(), region.latitude.tolist(), ["t", "y", "x"], values)
        return coverage | self._heading()

    def _read(self, cells: np.ndarray) -> np.ndarray:
        """The values as float32 `(parameter, lead, cell)`."""
        values = np.full((len(self.parameters), len(self.leads), len(cells)), np.nan, np.float32)
        for name, run in self._chosen_runs().items():
            leads = tuple(lead for lead in self.leads if lead in run.expected)
            if not leads:
                continue
            level_of = {
                index: parameter.level
                for index, parameter in enumerate(self.parameters)
                if parameter.variable.name == name
            }
            levels = tuple(level for level in level_of.values() if level is not None)
            summary = self.product.variables[name].express(run.summarise(leads, cells, levels), self.units[name])
            rows = np.searchsorted(self.leads, leads)
            for index, level in level_of.items():
                column = 0 if level is None else 1 + levels.index(level)
                values[index, rows] = summary[..., column]
        return values

    def _chosen_runs(self) -> dict[str, IssuedRun]:
        return {name: run for name, run in self.runs.items() if name in self.units}

    def _series(self, cell: int, values: np.ndarray) -> dict[str, Any]:
        domain = self.product.domain
        x, y = domain.longitude.item(cell), domain.latitude.item(cell)
        series = self._coverage("PointSeries", [x], [y], ["t"], values)
        stations = self.product.places.stations
        if stations:
            series["adaweather:station"] = {"id": stations[cell].id, "name": stations[cell].name}
        return series

    def _coverage(self, kind: str, x: list, y: list, axis_names: list[str], values: np.ndarray) -> dict[str, Any]:
        times = stamp_leads(self.revision.init_time, self.leads)
        axes = {"x": {"values": x}, "y": {"values": y}, "t": {"values": times}}
        array = {"type": "NdArray", "dataType": "float", "axisNames": axis_names, "shape": values.shape[1:]}
        return {
            "type": "Coverage",
            "domain": {"type": "Domain", "domainType": kind, "axes": axes, "referencing": _REFERENCING},
            "ranges": {
                parameter.name: array | {"values": of_parameter.ravel()}
                for parameter, of_parameter in zip(self.parameters, values, strict=True)
            },
        }

    def _heading(self) -> dict[str, Any]:
        """The members that describe the parameters and the run, which a collection of coverages has only once."""
        revision = self.revision
        runs = self._chosen_runs()
        return {
            "parameters": {
                parameter.name: parameter.describe(self.units[parameter.variable.name], multilingual=True)
                for parameter in self.parameters
            },
            "adaweather:init_time": format_time(revision.init_time),
            "adaweather:revision": revision.number,
            "adaweather:simulated": self.product.description.simulated,
            "adaweather:refreshed": revision.refreshed,
            "adaweather:withdrawn": revision.withdrawn,
            "adaweather:calibrated": {
                name: self.product.variables[name].is_calibrated(run) for name, run in runs.items()
            },
            "adaweather:expert_init_times": {
                name: {expert: format_time(source.init_time) for expert, source in run.revision.inputs.items()}
                for name, run in runs.items()
            },
        }
