"""The one `issue` and the one `learn`, which the live service, replays and backtests share.

What holds for every method is settled here: the bounds, the circle, and that the variables agree with each other.
"""

from collections.abc import Mapping

import numpy as np

from models.catalogue import METHODS
from models.circle import Bearing
from models.crps import median
from models.method import Arrays, Case, Cells, Issued, Setup

_UNKNOWN = np.float32(np.nan)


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
        parts = {}
        bearings = {}
        for variable, case in cases.items():
            method = self.methods[variable]
            state = states[variable]
            of_domain = pooled.get(variable) or method.join([method.pool(state, cells)])
            if method.setup.circle:
                bearings[variable] = Bearing(case, method.setup.circle)
                parts[variable] = method, state, bearings[variable].case, of_domain
            else:
                parts[variable] = method, state, case, of_domain
        any_method = next(iter(self.methods.values()))
        forecasts = any_method.issue_together(parts, cells, as_of_day)
        for variable, bearing in bearings.items():
            forecasts[variable] = bearing.serve(forecasts[variable])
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
        """Count each observation once, and return the mask of the new and the corrected ones that are outliers.

        `previous` is what these rows have learned already. An observation that differs from it is corrected, and one
        that has become NaN is forgotten.
        """
        method = self.methods[variable]
        if method.setup.circle:
            bearing = Bearing(case, method.setup.circle)
            case = bearing.case
            issued = bearing.recall(issued)
            observation = bearing.observe(observation, issued)
            if previous is not None:
                previous = bearing.observe(previous, issued)
        has_forecast = ~np.isnan(issued.quantiles[:, 0])
        observation = _only(has_forecast, observation)

        masks = []
        if previous is not None:
            is_learned = ~np.isnan(previous)
            is_changed = is_learned & ~np.isnan(observation) & (observation != previous)
            is_withdrawn = is_learned & np.isnan(observation)
            if is_changed.any():
                old, new = _only(is_changed, previous), _only(is_changed, observation)
                masks.append(method.correct(state, case, issued, old, new))
            if is_withdrawn.any():
                method.forget(state, case, issued, _only(is_withdrawn, previous))
            observation = _only(~is_learned, observation)
        if not np.isnan(observation).all():
            masks.append(method.learn(state, case, issued, observation))

        outliers = np.zeros(case.rows, bool)
        for mask in masks:
            if mask is not None:
                outliers |= mask
        return outliers

    def _constrain(self, tables: Mapping[str, np.ndarray]) -> None:
        """Hold the tables of quantiles, in place, to their bounds and to the variables that limit them."""
        setups = {variable: self.methods[variable].setup for variable in tables}
        for variable, table in tables.items():
            _clip_to_bounds(table, setups[variable])
        # A variable that limits another has no such limit itself, so the order does not matter.
        for variable, table in tables.items():
            setup = setups[variable]
            at_most, at_least = setup.declaration.at_most, setup.declaration.at_least
            # The median lies midway between the two middle quantiles. Only they and those beyond them need to move.
            middle = table.shape[1] // 2
            if at_most is not None and at_most in tables:
                lower_half = table[:, : middle + 1]
                limit = _limit(setup, at_most, tables[at_most])
                np.minimum(lower_half, limit, out=lower_half, where=~np.isnan(limit))
            if at_least is not None and at_least in tables:
                upper_half = table[:, middle - 1 :]
                limit = _limit(setup, at_least, tables[at_least])
                np.maximum(upper_half, limit, out=upper_half, where=~np.isnan(limit))


def _only(mask: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(mask, values, _UNKNOWN)


def _clip_to_bounds(values: np.ndarray, setup: Setup) -> None:
    """In a table of quantiles, what lay beyond a bound becomes the probability of the bound."""
    minimum, maximum = setup.declaration.minimum, setup.declaration.maximum
    if minimum is not None or maximum is not None:
        np.clip(values, minimum, maximum, out=values)


def _limit(setup: Setup, other: str, other_table: np.ndarray) -> np.ndarray:
    """The other variable's median as `(row, 1)`, in this variable's unit and within its bounds."""
    limit = median(other_table)[:, None]
    if other in setup.conversions:
        factor, offset = setup.conversions[other]
        limit = limit * factor + offset
    _clip_to_bounds(limit, setup)
    return limit
