"""The sums that the backtest of a variable ends with. Every table and figure is made from them."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from operator import methodcaller

import numpy as np
import pandas as pd

from workers.evaluation.scoring.panels import Patterns, choose_panels
from workers.evaluation.scoring.passes import TileCases, best_mixtures
from workers.evaluation.scoring.scope import BEST_BY_LEAD, ScoringScope
from workers.evaluation.scoring.sums import CrpsSums, Sums
from workers.product import Product


@dataclass(frozen=True)
class Results:
    product: Product
    scope: ScoringScope
    methods: tuple[str, ...]
    """The ranked rows, as they were asked for."""
    sums: Sums
    by_cell: np.ndarray
    """The cases and their CRPS as `(cell, 2, row)`, for `CrpsSums.of`."""

    def row(self, name: str) -> int:
        return self.scope.rows.index(name)

    @cached_property
    def expert_rows(self) -> np.ndarray:
        return len(self.scope.entrants) + np.arange(len(self.scope.experts))

    @cached_property
    def total(self) -> CrpsSums:
        return CrpsSums.of(self.sums.by_run.sum(axis=(0, 1)))

    @cached_property
    def init_times(self) -> pd.DatetimeIndex:
        return pd.to_datetime(self.scope.run_hours, unit="h", utc=True)

    @cached_property
    def scored_leads(self) -> np.ndarray:
        """The leads that have cases."""
        return self.scope.leads[CrpsSums.of(self.sums.by_run).compared_cases.any(axis=0)]

    def best_expert(self, scores: CrpsSums) -> np.ndarray:
        """The row of the best raw expert among those that have every case, or else of each lead's best."""
        means = np.nan_to_num(scores.comparable[..., self.expert_rows], nan=np.inf)
        has_one = np.isfinite(means).any(axis=-1)
        return np.where(has_one, self.expert_rows[means.argmin(axis=-1)], self.row(BEST_BY_LEAD))


def gather_results(
    product: Product, methods: tuple[str, ...], tiles: Sequence[TileCases], executor: Executor
) -> Results | None:
    """Makes the three passes over all tiles, or returns None if they have no cases.

    Tiles are added up in order, so no result depends on where they were computed.
    """
    tiles = [tile for tile in tiles if tile.keys]
    if not tiles:
        return None
    scope = tiles[0].scope
    panels = choose_panels(Patterns.join(executor.map(TileCases.count_patterns, tiles)), scope.streams)

    grams = np.zeros((scope.streams, len(scope.triangle[0])))
    surveys = executor.map(methodcaller("survey", panels), tiles)
    for tile, (survey_key, tile_grams) in zip(tiles, surveys, strict=True):
        tile.survey_key = survey_key
        grams += tile_grams
    one_mixture = best_mixtures(scope, grams)
    panel_crps = np.where(panels, grams[:, scope.diagonal], np.inf)
    best_expert = np.eye(len(scope.experts))[panel_crps.argmin(axis=1)]

    sums = Sums.zeros(scope)
    by_cell = np.zeros((product.domain.size, 2, len(scope.rows)))
    added_up = executor.map(methodcaller("add_up", panels, one_mixture, best_expert), tiles)
    for tile, (tile_sums, tile_by_cell) in zip(tiles, added_up, strict=True):
        sums.merge(tile_sums)
        by_cell[tile.cells] = tile_by_cell
    return Results(product, scope, methods, sums, by_cell)
