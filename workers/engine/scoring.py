"""The scores of one round, cell by cell."""

import numpy as np

from adaweather.tally import BlendSums, ExpertSums, make_tally
from models.crps import ensemble_crps, quantile_crps
from models.method import LEVELS, Case


def score_round(case: Case, quantiles: np.ndarray, observation: np.ndarray, wild: np.ndarray) -> np.ndarray:
    """The tally of the served table and of each expert, zero where a cell has no forecast or no observation."""
    crps = quantile_crps(quantiles, observation)

    def inside(tail: float) -> np.ndarray:
        return (_quantile(quantiles, tail) <= observation) & (observation <= _quantile(quantiles, 1 - tail))

    blend = BlendSums(~np.isnan(crps), _or_zero(crps), inside(0.1), inside(0.01), wild)
    experts = []
    for members in case.members:
        plain, fair = ensemble_crps(members, observation)
        scored = ~np.isnan(plain + crps)
        experts.append(ExpertSums(scored, *(np.where(scored, each, 0) for each in (plain, fair, crps))))
    return make_tally(blend, experts)


def _quantile(quantiles: np.ndarray, level: float) -> np.ndarray:
    above = int(LEVELS.searchsorted(level))
    share = (level - LEVELS[above - 1]) / (LEVELS[above] - LEVELS[above - 1])
    return quantiles[:, above - 1] + share * (quantiles[:, above] - quantiles[:, above - 1])


def _or_zero(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), 0, values)
