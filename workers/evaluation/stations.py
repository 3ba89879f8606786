"""A gridded blend verified at stations, which it never learns from."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from adaweather.config.product import DomainSettings
from adaweather.config.source import TRUTH, TruthSettings
from adaweather.domain import Grid, Stations
from adaweather.errors import InputError
from workers.evaluation.evaluation import Examiner
from workers.evaluation.feed import History, Round, Truth
from workers.evaluation.plan import HINDSIGHT
from workers.evaluation.results import Results
from workers.evaluation.scorebook import Layout, Scorebook
from workers.evaluation.tile import Outcome
from workers.product import Product
from workers.sources import load_product, open_source


class StationCheck:
    """Scores what is served at each station: the forecast of the cell that holds it."""

    def __init__(self, history: History, observations: Path, positions: Path | None, first_run: int) -> None:
        product, grid = history.product, history.product.domain
        if not isinstance(grid, Grid):
            raise InputError(f"{product.name!r} is verified at stations already. Leave out --stations.")
        self._history, self._product = history, _station_product(product, observations, positions)
        self._cells = _cells_of(self._product, grid)
        self.watched = np.unique(self._cells[self._cells >= 0])
        if not len(self.watched):
            raise InputError(f"No station of {positions or observations} lies on the grid. Check their positions.")
        self.source = open_source(self._product, TRUTH)
        wanted = {each.valid_time for each in history.rounds(first_run=first_run)}
        self._times = sorted(wanted.intersection(self.source.available()))
        if not self._times:
            cure = f"{observations} has no observation at a valid time of the scored runs. Check its dates."
            raise InputError(" ".join([cure, *self.source.problems]))

    def begin(self, layout: Layout, folder: Path) -> None:
        self._truths = {lead: Truth(self.source, self._times) for lead in self._product.settings.leads}
        self._book = Scorebook(Path(mkdtemp(dir=folder)), slice(0, len(self._cells)), layout)

    def record(self, round_: Round, outcome: Outcome) -> None:
        if (observation := self._truths[round_.lead_hours].at(round_.valid_time)) is not None:
            rows = outcome.cells.searchsorted(self._cells)
            tables = [outcome.quantiles[name][rows] for name in self._book.layout.entrants]
            on_grid = np.where(self._cells < 0, np.float32(np.nan), observation)
            self._book.record(round_, {name: each[rows] for name, each in outcome.members.items()}, tables, on_grid)

    def results(self, methods: Sequence[str]) -> Results:
        methods, runs = tuple(name for name in methods if name != HINDSIGHT), self._history.runs
        results, examiner = Results(self._product, self._book.layout, methods, runs), Examiner(self._book, len(runs))
        results.gather(lambda job: [job(examiner)])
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
