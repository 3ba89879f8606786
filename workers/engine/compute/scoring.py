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
    """The sums of each place's own cell, by that cell."""
    patches: dict[int, np.ndarray]
    """On a grid, the sums over the patch around each place, by the place's cell."""

    @classmethod
    def of_tile(cls, tile: Tile, by_cell: np.ndarray) -> "ScoreSums":
        """`by_cell` is `(round, cell, measure)`."""
        of_places = by_cell[:, tile.places - tile.cells.start].swapaxes(0, 1)
        return cls(
            domain=by_cell.sum(axis=1, dtype=float),
            places=dict(zip(tile.places.tolist(), of_places, strict=True)),
            patches={cell: by_cell[:, part].sum(axis=1, dtype=float) for cell, part in tile.patches.items()},
        )

    @classmethod
    def of_domain(cls, tiles: Sequence["ScoreSums"]) -> "ScoreSums":
        places: dict[int, np.ndarray] = {}
        patches: dict[int, np.ndarray] = {}
        for tile in tiles:
            places |= tile.places
            for cell, part in tile.patches.items():
                patches[cell] = patches.get(cell, 0) + part
        return cls(np.sum([tile.domain for tile in tiles], axis=0), places, patches)


def score_rounds(
    case: Case, quantiles: np.ndarray, observation: np.ndarray, outliers: np.ndarray, circle: float | None
) -> np.ndarray:
    """The score sums of the served table and of each expert, as `(row, measure)`.

    They are zero where a row has no forecast or no observation.
    """
    blend_crps = quantile_crps(quantiles, observation, circle=circle)
    is_scored = ~np.isnan(blend_crps)
    observation = unwrap(observation, quantiles, circle)
    inside_80 = _is_inside(quantiles, observation, tail=0.1)
    inside_98 = _is_inside(quantiles, observation, tail=0.01)
    blend = BlendSums(is_scored, np.where(is_scored, blend_crps, 0), inside_80, inside_98, outliers)
    experts = []
    for members in case.members:
        plain_crps, fair_crps = ensemble_crps(members, observation, circle)
        # The blend's score is summed again beside each expert's, so that the two are compared on the same cases.
        has_both = is_scored & ~np.isnan(plain_crps)
        experts.append(ExpertSums(has_both, *np.where(has_both, [plain_crps, fair_crps, blend_crps], 0)))
    return stack_score_sums(blend, experts)


def _is_inside(quantiles: np.ndarray, observation: np.ndarray, tail: float) -> np.ndarray:
    """Whether an observation lies in the central range that leaves out this much on each side, or on its ends."""
    return (_quantile(quantiles, tail) <= observation) & (observation <= _quantile(quantiles, 1 - tail))


def _quantile(quantiles: np.ndarray, level: float) -> np.ndarray:
    """Interpolates linearly between the two nearest of `LEVELS`."""
    above = int(LEVELS.searchsorted(level))
    below = above - 1
    share = (level - LEVELS[below]) / (LEVELS[above] - LEVELS[below])
    return quantiles[:, below] + share * (quantiles[:, above] - quantiles[:, below])
