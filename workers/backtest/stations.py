"""A gridded blend verified at stations, which it never learns from."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from adaweather.config.product import DomainSettings
from adaweather.config.source import TruthSettings
from adaweather.domain import Grid, Stations
from adaweather.errors import InputError
from models.method import Arrays
from workers.backtest.feed import Feed, Forecasts, Truth
from workers.backtest.plan import HINDSIGHT
from workers.backtest.results import Results
from workers.backtest.scorebook import Layout, Scorebook
from workers.product import Product
from workers.sources import load_product, open_source
from workers.sources.source import TRUTH


class StationCheck:
    """Scores what is served at each station: the forecast of the cell that holds it."""

    def __init__(self, feed: Feed, observations: Path, positions: Path | None, layout: Layout, folder: Path) -> None:
        grid = feed.product.domain
        if not isinstance(grid, Grid):
            raise InputError(f"{feed.product.name!r} is verified at stations already. Leave out --stations.")
        self._feed, self._product = feed, _station_product(feed.product, observations, positions)
        self._cells = _cells_of(self._product, grid)
        if (self._cells < 0).all():
            raise InputError(f"No station of {positions or observations} lies on the grid. Check their positions.")
        self.source = open_source(self._product, TRUTH)
        times = sorted(set(feed.valid_times).intersection(self.source.available()))
        if not times or times[-1] < feed.runs[layout.first_run]:
            cure = f"{observations} has no observation at a valid time of the scored runs. Check its dates."
            raise InputError(" ".join([cure, *self.source.problems]))
        self._truths = {lead: Truth(self.source, times) for lead in feed.product.settings.leads}
        folder.mkdir()
        self._book = Scorebook(folder, slice(0, len(self._cells)), layout)

    def record(self, forecasts: Forecasts, quantiles: Arrays) -> None:
        round_, cells = forecasts.round, self._cells
        if (observation := self._truths[round_.lead_hours].at(round_.valid_time)) is not None:
            tables = [quantiles[name][cells] for name in self._book.layout.entrants]
            on_grid = np.where(cells < 0, np.float32(np.nan), observation)
            self._book.record(round_, forecasts.at(cells).sorted_members(), tables, on_grid)

    def results(self, methods: Sequence[str]) -> Results:
        methods = tuple(name for name in methods if name != HINDSIGHT)
        results = Results(self._product, self._book.layout, methods, self._feed.runs)
        results.gather([self._book])
        return results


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
