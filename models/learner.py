"""The one `issue` and the one `learn`, which the live service, replays and backtests share."""

from collections.abc import Mapping

import numpy as np

from models.catalogue import METHODS
from models.method import Arrays, Case, Cells, Issued, Setup


class Learner:
    """One method for each variable of a product. It holds no state."""

    def __init__(self, method: str, setups: Mapping[str, Setup]) -> None:
        self.method = method
        self.methods = {variable: METHODS[method].build(setup) for variable, setup in setups.items()}

    def issue(
        self,
        states: Mapping[str, Arrays],
        cases: Mapping[str, Case],
        pooled: Mapping[str, Arrays],
        cells: Cells,
        as_of_day: float,
    ) -> dict[str, Issued]:
        """The forecast of each variable in `cases`, with all its leads.

        `pooled` spans all tiles, and may be empty where this tile is the whole domain.
        """
        forecasts = {}
        for variable, case in cases.items():
            method, state = self.methods[variable], states[variable]
            shared = pooled.get(variable) or method.join([method.pool(state, cells)])
            forecasts[variable] = issued = method.issue(state, case, shared)
            if (bound := method.setup.lower_bound) is not None:
                np.maximum(issued.quantiles, bound, out=issued.quantiles)
        return forecasts

    def learn(
        self,
        variable: str,
        state: Arrays,
        case: Case,
        issued: Issued,
        observation: np.ndarray,
        previous: np.ndarray | None = None,
    ) -> np.ndarray:
        """Count each observation once, and return the mask of the new ones that look wild.

        `previous` is what these rows have learned already: one that differs from it is corrected.
        """
        method, nothing = self.methods[variable], np.float32(np.nan)
        observation = np.where(np.isnan(issued.quantiles[:, 0]), nothing, observation)
        if previous is not None:
            known = ~np.isnan(previous)
            changed = known & ~np.isnan(observation) & (observation != previous)
            if changed.any():
                old, new = np.where(changed, previous, nothing), np.where(changed, observation, nothing)
                method.correct(state, case, issued, old, new)
            observation = np.where(known, nothing, observation)
        wild = None if np.isnan(observation).all() else method.learn(state, case, issued, observation)
        return np.zeros(case.rows, bool) if wild is None else wild
