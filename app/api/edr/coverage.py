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
from app.api.reading.runs import IssuedRun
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
    """By variable. One that the run lacks is null."""
    leads: Leads
    parameters: Sequence[Parameter]
    units: Mapping[str, str]
    """Of each variable that has a parameter here."""

    @property
    def revision(self) -> Revision:
        return max((run.revision for run in self.runs.values()), key=lambda each: each.number)

    def point(self, cell: int) -> dict[str, Any]:
        return self._series(cell, self._read(np.array([cell]))[..., 0]) | self._heading()

    def points(self, cells: np.ndarray) -> dict[str, Any]:
        values = self._read(cells)
        coverages = [self._series(cell, values[..., index]) for index, cell in enumerate(cells.tolist())]
        collection = {"type": "CoverageCollection", "domainType": "PointSeries", "referencing": _REFERENCING}
        return collection | self._heading() | {"coverages": coverages}

    def grid(self, region: Region, wanted: np.ndarray) -> dict[str, Any]:
        """Null in the cells that are not wanted."""
        values = np.where(wanted.ravel(), self._read(region.cells.ravel()), np.float32(np.nan))
        shaped = values.reshape(*values.shape[:2], *region.cells.shape)
        axes = region.longitude.tolist(), region.latitude.tolist()
        return self._coverage("Grid", *axes, ["t", "y", "x"], shaped) | self._heading()

    def _read(self, cells: np.ndarray) -> np.ndarray:
        """Float32 `(parameter, lead, cell)`."""
        values = np.full((len(self.parameters), len(self.leads), len(cells)), np.nan, np.float32)
        for name, run in self._chosen_runs().items():
            own = {index: each.level for index, each in enumerate(self.parameters) if each.variable.name == name}
            levels = tuple(filter(None, own.values()))
            if leads := tuple(lead for lead in self.leads if lead in run.expected):
                summary = self.product.variables[name].express(run.summarise(leads, cells, levels), self.units[name])
                rows = np.searchsorted(self.leads, leads)
                for index, level in own.items():
                    values[index, rows] = summary[..., 1 + levels.index(level) if level else 0]
        return values

    def _chosen_runs(self) -> dict[str, IssuedRun]:
        return {name: run for name, run in self.runs.items() if name in self.units}

    def _series(self, cell: int, values: np.ndarray) -> dict[str, Any]:
        domain, stations = self.product.domain, self.product.places.stations
        x, y = domain.longitude.item(cell), domain.latitude.item(cell)
        station = {"adaweather:station": {"id": stations[cell].id, "name": stations[cell].name}} if stations else {}
        return self._coverage("PointSeries", [x], [y], ["t"], values) | station

    def _coverage(self, kind: str, x: list, y: list, axis_names: list[str], values: np.ndarray) -> dict[str, Any]:
        times = stamp_leads(self.revision.init_time, self.leads)
        axes = {"x": {"values": x}, "y": {"values": y}, "t": {"values": times}}
        array = {"type": "NdArray", "dataType": "float", "axisNames": axis_names, "shape": values.shape[1:]}
        return {
            "type": "Coverage",
            "domain": {"type": "Domain", "domainType": kind, "axes": axes, "referencing": _REFERENCING},
            "ranges": {
                parameter.name: array | {"values": each.ravel()}
                for parameter, each in zip(self.parameters, values, strict=True)
            },
        }

    def _heading(self) -> dict[str, Any]:
        revision, runs = self.revision, self._chosen_runs()
        return {
            "parameters": {
                each.name: each.describe(self.units[each.variable.name], multilingual=True) for each in self.parameters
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
                name: {expert: format_time(each.init_time) for expert, each in run.revision.inputs.items()}
                for name, run in runs.items()
            },
        }
