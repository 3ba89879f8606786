"""Forecasts as CoverageJSON. It has no axis for quantiles, so each is a parameter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaweather.store.runs import Step
from adaweather.times import format_time
from app.api.edition import Edition
from app.api.edr.vocabulary import CRS84, Parameter
from app.api.issued import Run
from app.api.regions import Region

_REFERENCING = [
    {"coordinates": ["x", "y"], "system": {"type": "GeographicCRS", "id": CRS84}},
    {"coordinates": ["t"], "system": {"type": "TemporalRS", "calendar": "Gregorian"}},
]


@dataclass(frozen=True)
class Extract:
    """Some steps and parameters of a run."""

    edition: Edition
    run: Run
    steps: Sequence[Step]
    parameters: Sequence[Parameter]
    units: str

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
        """Float32 `(parameter, step, cell)`."""
        levels = tuple(parameter.level for parameter in self.parameters if parameter.level)
        columns = [1 + levels.index(parameter.level) if parameter.level else 0 for parameter in self.parameters]
        by_step = [self.run.summarise(step, cells, levels)[:, columns].T for step in self.steps]
        return self.edition.convert(np.stack(by_step, axis=1), self.units).astype(np.float32)

    def _series(self, cell: int, values: np.ndarray) -> dict[str, Any]:
        domain, stations = self.edition.domain, self.edition.places.stations
        x, y = domain.longitude.item(cell), domain.latitude.item(cell)
        station = {"adaweather:station": {"id": stations[cell].id, "name": stations[cell].name}} if stations else {}
        return self._coverage("PointSeries", [x], [y], ["t"], values) | station

    def _coverage(self, kind: str, x: list, y: list, axis_names: list[str], values: np.ndarray) -> dict[str, Any]:
        times = [format_time(step.valid_time) for step in self.steps]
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
        description, revision = self.edition.description, self.run.revision
        return {
            "parameters": {
                parameter.name: parameter.describe(description.variable, self.units, multilingual=True)
                for parameter in self.parameters
            },
            "adaweather:init_time": format_time(revision.init_time),
            "adaweather:revision": revision.number,
            "adaweather:simulated": description.simulated,
        }
