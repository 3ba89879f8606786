"""A gridded blend verified at stations, which it never learns from. Each gets the forecast of its cell."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaweather.config.product import DomainSettings
from adaweather.config.source import TRUTH, TruthSettings
from adaweather.domain import Grid, Stations
from adaweather.errors import InputError
from adaweather.store.objects import Objects
from models.method import Case, Issued
from workers.evaluation.scoring.cases import RoundRows
from workers.evaluation.scoring.scope import ScoringScope
from workers.evaluation.scoring.spool import get_arrays, put_arrays
from workers.evaluation.timeline import forecast_times, hours_of, read_truth
from workers.product import Product
from workers.sources import load_product, open_source


class TileStations(NamedTuple):
    """The stations that lie in one tile, and their observations of one variable."""

    scope: ScoringScope
    stations: np.ndarray
    cells: np.ndarray
    """Each station's cell, counted from the tile's first."""
    hours: np.ndarray
    values: np.ndarray
    """`(hour, station)`."""

    def verify(
        self, init_hour: int, case: Case, issued: Sequence[Issued]
    ) -> tuple[RoundRows, Case, list[np.ndarray], np.ndarray]:
        """A run at the stations: what `score_cases` takes."""
        leads = self.scope.leads
        rows = np.arange(case.rows).reshape(len(leads), -1)[:, self.cells].ravel()
        valid_hours = init_hour + leads
        places = self.hours.searchsorted(valid_hours).clip(max=len(self.hours) - 1)
        is_observed = self.hours[places] == valid_hours
        observation = np.where(is_observed[:, None], self.values[places], np.nan)
        members = tuple(ensemble[rows] for ensemble in case.members[: len(self.scope.experts)])
        rounds = RoundRows(np.full(len(leads), init_hour), leads, self.stations)
        tables = [forecast.quantiles[rows] for forecast in issued]
        return rounds, Case(members, case.valid_day[rows]), tables, observation.ravel()


@dataclass(frozen=True)
class StationTruth:
    """The observations of one variable, put away for each tile that has stations."""

    scope: ScoringScope
    objects: Objects
    keys: dict[int, str]
    """Where each tile's arrays are, by its first cell."""

    def on(self, cells: slice) -> TileStations | None:
        key = self.keys.get(cells.start)
        return TileStations(self.scope, *get_arrays(self.objects, key)) if key else None


class StationCheck:
    """Making one checks the stations, and `stage` their observations."""

    def __init__(self, product: Product, observations: Path, positions: Path | None) -> None:
        if not isinstance(product.domain, Grid):
            raise InputError(f"{product.name!r} is verified at stations already. Leave out --stations.")
        self.product = _station_product(product, observations, positions)
        self._observations = observations
        self._cells = _cells_of(self.product, product.domain)
        if (self._cells < 0).all():
            raise InputError(f"No station of {positions or observations} lies on the grid. Check their positions.")
        self.source = open_source(self.product, TRUTH)

    def stage(
        self, scopes: dict[str, ScoringScope], tiles: Sequence[slice], objects: Objects
    ) -> dict[str, StationTruth]:
        """Puts the observations of each tile's stations where its task will find them."""
        # All variables have the same runs and leads.
        scope = next(iter(scopes.values()))
        times = forecast_times(self.source.available(), scope.run_hours[scope.first_run :], scope.leads)
        if not times:
            cure = f"{self._observations} has no observation at a valid time of the scored runs. Check its dates."
            raise InputError(" ".join([cure, *self.source.problems]))
        hours = hours_of(times)
        values = read_truth(self.source, times, np.arange(len(self._cells)))
        truths = {name: StationTruth(scope, objects, {}) for name, scope in scopes.items()}
        for tile in tiles:
            stations = np.flatnonzero((self._cells >= tile.start) & (self._cells < tile.stop))
            if len(stations):
                for name, truth in truths.items():
                    arrays = stations, self._cells[stations] - tile.start, hours, values[name][:, stations]
                    truth.keys[tile.start] = put_arrays(objects, arrays)
        return truths


def _station_product(product: Product, observations: Path, positions: Path | None) -> Product:
    domain = DomainSettings(stations=str(positions)) if positions else DomainSettings(like=str(observations))
    changes = {"domain": domain, "places": {}, "truth": TruthSettings(path=(str(observations),))}
    stations = load_product(product.name, product.settings.model_copy(update=changes))
    if not isinstance(stations.domain, Stations):
        raise InputError(f"{observations} holds a grid. Give --stations a file of observations at stations.")
    return stations


def _cells_of(stations: Product, grid: Grid) -> np.ndarray:
    """The cell of each station, or -1 for one off the grid."""
    cells = np.full(stations.domain.size, -1)
    for place in stations.places:
        with suppress(InputError):
            cells[place.cell] = grid.nearest(place.latitude, place.longitude)
    return cells
