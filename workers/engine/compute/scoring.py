"""The service's scores of some rounds: cell by cell, and summed up for the domain and its places."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaweather.score_sums import BlendSums, ExpertSums, stack_score_sums
from models.crps import ensemble_crps, quantile_crps, unwrap
from models.method import LEVELS, Case
from workers.engine.compute.tiles import Tile


class ScoreSums(NamedTuple):
    """Each array is `(round, measure)`."""

    domain: np.ndarray
    places: dict[int, np.ndarray]
    patches: dict[int, np.ndarray]
    """Both by the cell of the place."""

    @classmethod
    def of_tile(cls, tile: Tile, tally: np.ndarray) -> "ScoreSums":
        """From `(round, cell, measure)`."""
        own = tally[:, tile.places - tile.cells.start].swapaxes(0, 1)
        patches = {cell: tally[:, part].sum(axis=1, dtype=float) for cell, part in tile.patches.items()}
        return cls(tally.sum(axis=1, dtype=float), dict(zip(tile.places.tolist(), own, strict=True)), patches)

    @classmethod
    def of_domain(cls, tiles: Sequence["ScoreSums"]) -> "ScoreSums":
        patches: dict[int, np.ndarray] = {}
        for cell, part in (each for tile in tiles for each in tile.patches.items()):
            patches[cell] = patches.get(cell, 0) + part
        places = {cell: own for tile in tiles for cell, own in tile.places.items()}
        return cls(np.sum([tile.domain for tile in tiles], axis=0), places, patches)


def score_rounds(
    case: Case, quantiles: np.ndarray, observation: np.ndarray, outliers: np.ndarray, circle: float | None
) -> np.ndarray:
    """The tally of the served table and of each expert, zero where a row has no forecast or no observation."""
    crps, observation = quantile_crps(quantiles, observation, circle=circle), unwrap(observation, quantiles, circle)

    def inside(tail: float) -> np.ndarray:
        return (_quantile(quantiles, tail) <= observation) & (observation <= _quantile(quantiles, 1 - tail))

    blend = BlendSums(~np.isnan(crps), np.where(np.isnan(crps), 0, crps), inside(0.1), inside(0.01), outliers)
    experts = []
    for members in case.members:
        plain, fair = ensemble_crps(members, observation, circle)
        scored = ~np.isnan(plain + crps)
        experts.append(ExpertSums(scored, *np.where(scored, [plain, fair, crps], 0)))
    return stack_score_sums(blend, experts)


def _quantile(quantiles: np.ndarray, level: float) -> np.ndarray:
    above = int(LEVELS.searchsorted(level))
    share = (level - LEVELS[above - 1]) / (LEVELS[above] - LEVELS[above - 1])
    return quantiles[:, above - 1] + share * (quantiles[:, above] - quantiles[:, above - 1])
