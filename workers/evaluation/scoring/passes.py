"""Three passes over the cases of each tile, wherever its task runs.

Which cases to compare on, the best mixture in hindsight and what counts as cold or hot are known only at the end.
Writing each case down spares both the memory to hold them and a second reading of the forecasts.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from adaweather.store.objects import Objects
from models.hindsight import best_mixture
from workers.evaluation.scoring.cases import Cases
from workers.evaluation.scoring.panels import Patterns, has_panel
from workers.evaluation.scoring.scope import ScoringScope
from workers.evaluation.scoring.spool import get_arrays, put_arrays
from workers.evaluation.scoring.sums import Sums, sum_by

_CLIMATE_CASES = 500
"""About this many observations of a cell, evenly spread, set its deciles."""


@dataclass
class TileCases:
    """Where the cases of one variable on one tile were written down, each stream's in the order of their runs."""

    scope: ScoringScope
    cells: slice
    objects: Objects
    keys: list[str] = field(default_factory=list)
    survey_key: str = ""
    """Of each stream's and cell's best mixture `(stream, cell, expert)`, and its first and ninth decile."""

    @property
    def size(self) -> int:
        return self.cells.stop - self.cells.start

    def count_patterns(self) -> Patterns:
        return Patterns.join(map(Patterns.of, self._read()))

    def survey(self, panels: np.ndarray) -> tuple[str, np.ndarray]:
        """Returns the `survey_key`, and each stream's sum of `Cases.gram`."""
        scope, shape = self.scope, (self.scope.streams, self.size)
        scored_runs = len(scope.run_hours) - scope.first_run
        grams = np.zeros((shape[0] * shape[1], len(scope.triangle[0])))
        climate = np.full((len(grams), min(scored_runs, _CLIMATE_CASES)), np.nan, np.float32)
        for everything in self._read():
            cases = everything.where(has_panel(everything.present, panels[everything.stream]))
            rows, slots = self._rows(cases), (cases.run - scope.first_run) * climate.shape[1] // scored_runs
            grams += sum_by(rows, len(grams), cases.gram)
            climate[rows, slots] = cases.observation
        found = best_mixtures(scope, grams).reshape(*shape, -1), _deciles(climate)
        return put_arrays(self.objects, found), grams.reshape(*shape, -1).sum(axis=1)

    def add_up(self, panels: np.ndarray, mixtures: list[np.ndarray]) -> tuple[Sums, np.ndarray]:
        """The sums, and those by cell as `(cell, 2, row)`. `mixtures` are the last two yardsticks' for each stream."""
        scope = self.scope
        hindsight, deciles = get_arrays(self.objects, self.survey_key)
        own, *shared = (self._products(each) for each in (hindsight.reshape(len(deciles), -1), *mixtures))
        sums, by_cell = Sums.zeros(scope), np.zeros((self.size, 2, len(scope.rows)))
        for everything in self._read():
            compared = has_panel(everything.present, panels[everything.stream])
            if not compared.all():
                others = everything.where(~compared)
                sums.add_others(others, self._crps(others))
            if compared.any():
                cases = everything.where(compared)
                rows = self._rows(cases)
                products = own[rows], *(each[cases.stream] for each in shared)
                yardsticks = (np.einsum("ij,ij->i", cases.gram, each) for each in products)
                crps, buckets = np.column_stack([self._crps(cases), *yardsticks]), _buckets(cases, deciles[rows])
                scores = sums.add(cases, crps, buckets, scope.thresholds)
                by_cell += sum_by(cases.cell - self.cells.start, self.size, scores)
        return sums, by_cell

    def _read(self) -> Iterator[Cases]:
        return (Cases(*get_arrays(self.objects, key)) for key in self.keys)

    def _rows(self, cases: Cases) -> np.ndarray:
        return cases.stream * self.size + (cases.cell - self.cells.start)

    def _crps(self, cases: Cases) -> np.ndarray:
        """`(case, forecaster)`."""
        own = cases.gram[:, np.equal(*self.scope.triangle)]
        return np.hstack([cases.crps, np.where(cases.present, own, np.nan)])

    def _products(self, weights: np.ndarray) -> np.ndarray:
        """What the lower triangle of C is multiplied by in pᵀCp."""
        rows, columns = self.scope.triangle
        return weights.take(rows, axis=1) * weights.take(columns, axis=1) * np.where(rows == columns, 1, 2)


def best_mixtures(scope: ScoringScope, grams: np.ndarray) -> np.ndarray:
    """From lower triangles. With a = 0 and D = -2C, the loss a·p - ½ pᵀDp is pᵀCp."""
    return best_mixture(np.zeros((len(grams), len(scope.experts))), scope.unpack(-2 * grams))


def _deciles(climate: np.ndarray) -> np.ndarray:
    climate.sort(axis=1)
    counts = (~np.isnan(climate)).sum(axis=1)
    return np.take_along_axis(climate, np.stack([counts // 10, counts - 1 - counts // 10], axis=1), axis=1)


def _buckets(cases: Cases, deciles: np.ndarray) -> np.ndarray:
    """Dry days tie at zero: where they reach the first decile, they are the low bucket."""
    (low, high), observation = deciles.T, cases.observation
    return 1 - ((observation < low) | ((observation == 0) & (low == 0))) + (observation > high)
