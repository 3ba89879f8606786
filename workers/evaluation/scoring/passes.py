"""Three passes over the cases of each tile, wherever its task runs.

Which cases to compare on, the best mixture in hindsight and what counts as an extreme are known only at the end.
Writing each case down spares both the memory to hold them and a second reading of the forecasts.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from adaweather.store.objects import Objects
from adaweather.variable import Variable
from models.hindsight import best_mixture
from workers.evaluation.scoring.cases import Cases
from workers.evaluation.scoring.panels import Patterns, has_panel
from workers.evaluation.scoring.scope import ScoringScope
from workers.evaluation.scoring.spool import get_arrays, put_arrays
from workers.evaluation.scoring.sums import HIGH, LOW, NORMAL, Sums, sum_by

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
    """Where the second pass left the best mixtures `(stream, cell, expert)` and the deciles `(stream * cell, 2)`."""

    @property
    def size(self) -> int:
        return self.cells.stop - self.cells.start

    def count_patterns(self) -> Patterns:
        """The first pass finds which experts the cases have, from which the panels are chosen."""
        return Patterns.join(map(Patterns.of, self._read()))

    def survey(self, panels: np.ndarray) -> tuple[str, np.ndarray]:
        """The second pass finds the best mixture, and the first and the ninth decile, of each stream and cell.

        Returns the `survey_key`, and each stream's sum of `Cases.gram`.
        """
        scope = self.scope
        scored_runs = len(scope.run_hours) - scope.first_run
        slot_count = min(scored_runs, _CLIMATE_CASES)
        grams = np.zeros((scope.streams * self.size, len(scope.triangle[0])))
        climate = np.full((len(grams), slot_count), np.nan, np.float32)
        for part in self._read():
            cases = part.where(has_panel(part.present, panels[part.stream]))
            rows = self._rows(cases)
            grams += sum_by(rows, len(grams), cases.gram)
            # In a long history, neighbouring runs share a slot, and the last of them stays.
            slots = (cases.run - scope.first_run) * slot_count // scored_runs
            climate[rows, slots] = cases.observation
        mixtures = best_mixtures(scope, grams).reshape(scope.streams, self.size, -1)
        key = put_arrays(self.objects, [mixtures, _deciles(climate)])
        return key, grams.reshape(scope.streams, self.size, -1).sum(axis=1)

    def add_up(self, panels: np.ndarray, one_mixture: np.ndarray, best_expert: np.ndarray) -> tuple[Sums, np.ndarray]:
        """The third pass scores the yardsticks, and returns the sums, with those by cell as `(cell, 2, row)`.

        The two yardsticks that are the same in all cells come as weights `(stream, expert)`.
        """
        scope = self.scope
        hindsight, deciles = get_arrays(self.objects, self.survey_key)
        hindsight_factors = self._factors(hindsight.reshape(len(deciles), -1))
        one_mixture_factors = self._factors(one_mixture)
        best_expert_factors = self._factors(best_expert)
        sums = Sums.zeros(scope)
        by_cell = np.zeros((self.size, 2, len(scope.rows)))
        for part in self._read():
            compared = has_panel(part.present, panels[part.stream])
            if not compared.all():
                others = part.where(~compared)
                sums.add_others(others, self._crps(others))
            if compared.any():
                cases = part.where(compared)
                rows = self._rows(cases)
                # These are in the order of `YARDSTICKS`.
                factors = hindsight_factors[rows], one_mixture_factors[cases.stream], best_expert_factors[cases.stream]
                yardstick_crps = [np.einsum("ij,ij->i", cases.gram, factor) for factor in factors]
                crps = np.column_stack([self._crps(cases), *yardstick_crps])
                buckets = _buckets(cases.observation, deciles[rows], scope.variable)
                scores = sums.add(cases, crps, buckets, scope.thresholds)
                by_cell += sum_by(cases.cell - self.cells.start, self.size, scores)
        return sums, by_cell

    def _read(self) -> Iterator[Cases]:
        return (Cases(*get_arrays(self.objects, key)) for key in self.keys)

    def _rows(self, cases: Cases) -> np.ndarray:
        """Each case's row in an array that has the tile's cells stream by stream."""
        return cases.stream * self.size + (cases.cell - self.cells.start)

    def _crps(self, cases: Cases) -> np.ndarray:
        """The CRPS as `(case, forecaster)`, with NaN for an absent expert."""
        expert_crps = cases.gram[:, self.scope.diagonal]
        return np.hstack([cases.crps, np.where(cases.present, expert_crps, np.nan)])

    def _factors(self, weights: np.ndarray) -> np.ndarray:
        """What the lower triangle of C is multiplied by in pᵀCp. An entry off the diagonal counts for its twin too."""
        one, other = self.scope.triangle
        return weights.take(one, axis=1) * weights.take(other, axis=1) * np.where(self.scope.diagonal, 1, 2)


def best_mixtures(scope: ScoringScope, grams: np.ndarray) -> np.ndarray:
    """The p that minimises pᵀCp, for each lower triangle of a C. With a = 0 and D = -2C, a·p - ½ pᵀDp is that loss."""
    return best_mixture(np.zeros((len(grams), len(scope.experts))), scope.unpack(-2 * grams))


def _deciles(climate: np.ndarray) -> np.ndarray:
    """The first and the ninth decile of each row, which may have NaNs. Sorts the rows in place."""
    climate.sort(axis=1)
    counts = (~np.isnan(climate)).sum(axis=1)
    tenth = counts // 10
    return np.take_along_axis(climate, np.stack([tenth, counts - 1 - tenth], axis=1), axis=1)


def _buckets(observation: np.ndarray, deciles: np.ndarray, variable: Variable) -> np.ndarray:
    """Whether each observation is `LOW`, `NORMAL` or `HIGH` for its cell and stream.

    Observations tie on a bound, as dry days do, and may reach a decile. All of them count as beyond it.
    """
    first, ninth = deciles.T
    is_low = observation < first
    is_high = observation > ninth
    if variable.minimum is not None:
        is_low |= observation <= np.float32(variable.minimum)
    if variable.maximum is not None:
        is_high |= observation >= np.float32(variable.maximum)
    return np.select([is_low, is_high], [LOW, HIGH], NORMAL)
