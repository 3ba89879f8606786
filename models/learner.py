"""The one `issue` and the one `learn`, which the live service, replays and backtests share.

What holds for every method is settled here: the bounds, the circle, and that the variables agree with each other.
"""

from collections.abc import Mapping

import numpy as np

from models.catalogue import METHODS
from models.circle import Bearing
from models.crps import median
from models.method import Arrays, Case, Cells, Issued, Setup

LIMITS = (("dew_point", "temperature", np.minimum), ("wind_gust", "wind_speed", np.maximum))
"""The first variable of each gives way to the second."""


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
        parts, bearings = {}, {}
        for variable, case in cases.items():
            method, state = self.methods[variable], states[variable]
            shared = pooled.get(variable) or method.join([method.pool(state, cells)])
            if method.setup.circle:
                bearings[variable] = Bearing(case, method.setup.circle)
            parts[variable] = method, state, bearings[variable].case if variable in bearings else case, shared
        forecasts = next(iter(self.methods.values())).issue_together(parts, cells, as_of_day)
        forecasts |= {variable: bearing.serve(forecasts[variable]) for variable, bearing in bearings.items()}
        self._constrain({variable: issued.quantiles for variable, issued in forecasts.items()})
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
        """Count each observation once, and return the mask of the new and the corrected ones that look wild.

        `previous` is what these rows have learned already: one that differs from it is corrected, and one that is
        now NaN is forgotten.
        """
        method, nothing = self.methods[variable], np.float32(np.nan)
        if method.setup.circle:
            bearing = Bearing(case, method.setup.circle)
            case, issued = bearing.case, bearing.recall(issued)
            observation = bearing.observe(observation, issued)
            previous = None if previous is None else bearing.observe(previous, issued)
        observation = np.where(np.isnan(issued.quantiles[:, 0]), nothing, observation)
        flags = []
        if previous is not None:
            known = ~np.isnan(previous)
            changed = known & ~np.isnan(observation) & (observation != previous)
            if changed.any():
                old, new = np.where(changed, previous, nothing), np.where(changed, observation, nothing)
                flags.append(method.correct(state, case, issued, old, new))
            if (withdrawn := known & np.isnan(observation)).any():
                method.forget(state, case, issued, np.where(withdrawn, previous, nothing))
            observation = np.where(known, nothing, observation)
        if not np.isnan(observation).all():
            flags.append(method.learn(state, case, issued, observation))
        return np.any([np.zeros(case.rows, bool), *(each for each in flags if each is not None)], axis=0)

    def _constrain(self, tables: Mapping[str, np.ndarray]) -> None:
        """In place. What lies beyond a bound becomes mass on it."""
        for variable, table in tables.items():
            setup = self.methods[variable].setup
            if setup.lower_bound is not None or setup.upper_bound is not None:
                np.clip(table, setup.lower_bound, setup.upper_bound, out=table)
        for variable, other, keep in LIMITS:
            if variable in tables and other in tables:
                own, its = self.methods[variable].setup, self.methods[other].setup
                limit = (median(tables[other])[:, None] * its.unit + (its.zero - own.zero)) / own.unit
                _limit_median(tables[variable], limit, keep)


def _limit_median(table: np.ndarray, limit: np.ndarray, keep: np.ufunc) -> None:
    """Bring the median to the limit, by moving only the quantiles that must move with it."""
    middle = table.shape[1] // 2
    part = table[:, : middle + 1] if keep is np.minimum else table[:, middle - 1 :]
    keep(part, limit, out=part, where=~np.isnan(limit))
