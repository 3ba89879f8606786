"""What the newest observations say of the hours ahead.

An error is taken to last as in an autoregression: it fades exponentially with the hours since it, whatever the lead.
The regression gets it at two rates of fading, and so can fit one in between. The spans in hours are guesses.
"""

import numpy as np

from models.adaptive.columns import stack
from models.method import Arrays

LATEST_ROUND = "latest"
"""The state's array with each row's newest error, the consensus that made it, and its size in error scales."""
LARGEST_SIZE = 4
"""In error scales, the most that the size of one error counts."""
LEAD_HOURS = 48
"""In the means of recent errors, the weight of an error falls by a factor of e for this much more lead."""
NEARBY_HOURS = 3
"""A run's consensus is trusted between its leads for about this long either side of each."""
_FOREVER_HOURS = 1e7
"""Stands for no observation. Unlike infinity, it can be subtracted from itself."""


def start_latest(rows: int) -> Arrays:
    return {LATEST_ROUND: np.full((rows, 3), np.nan, np.float32)}


def note_latest(
    state: Arrays,
    error: np.ndarray,
    centre: np.ndarray,
    error_scale: np.ndarray,
    is_trusted: np.ndarray,
    is_newest: np.ndarray,
) -> None:
    """Keeps a round, in place, in the rows where it is the newest. One that is not trusted leaves them empty."""
    size = np.minimum(abs(error) / error_scale, LARGEST_SIZE)
    columns = np.where(is_trusted, stack([error, centre, size]), np.nan)
    np.copyto(state[LATEST_ROUND], columns, where=is_newest[:, None])


def fresh_predictors(
    state: Arrays, centre: np.ndarray, valid_day: np.ndarray, leads: np.ndarray, as_of_day: float
) -> tuple[Arrays, Arrays]:
    """The predictors of the shift and of the stretch. They are 0 in a row that is no later than the newest observation.

    `centre` is this run's consensus, with NaN where it has none.
    """
    # Arrays are `(lead, cell)` here. Each lead holds the newest observation that has verified it.
    errors, past_centres, sizes = state[LATEST_ROUND].T.reshape(3, len(leads), -1)
    clock = state["clock"].reshape(errors.shape)
    valid_hour = 24 * valid_day.reshape(errors.shape)
    is_known = ~np.isnan(errors) & (clock <= as_of_day + 1e-6)
    observed_hour = np.where(is_known, 24 * clock, -_FOREVER_HOURS)
    errors = np.where(is_known, errors, 0)
    excess_sizes = np.where(is_known, sizes - 1, 0)

    # Several leads may have been verified by the freshest observation. The small penalty picks the shortest.
    extra_lead = (leads - leads[0])[:, None]
    freshest_lead = (observed_hour - 1e-4 * extra_lead).argmax(axis=0)
    freshest = freshest_lead, np.arange(len(freshest_lead))
    freshest_hour = observed_hour[freshest]
    hours_since = valid_hour - freshest_hour
    hours_since[hours_since < 0.01] = _FOREVER_HOURS

    # The freshest error was made by an earlier run. Adding the change between the runs makes it this run's error.
    lead_in_this_run = freshest_hour - valid_hour[0] + leads[0]
    change = _change_between_runs(past_centres[freshest], centre.reshape(errors.shape), leads, lead_in_this_run)
    freshest_error = errors[freshest] + change

    ages = freshest_hour - observed_hour
    last_hours = np.exp(-ages / 4 - extra_lead / LEAD_HOURS)
    last_hours = last_hours / last_hours.sum(axis=0)
    last_day = np.exp(-ages / 24 - extra_lead / LEAD_HOURS)
    last_day = last_day / (last_day.sum(axis=0) + 1)  # The 1 shrinks the mean of a few observations toward 0.

    for_2_hours = _fading(hours_since, 2)
    for_8_hours = _fading(hours_since, 8)
    for_a_day = _fading(hours_since, 24)
    shift = {
        "freshest error, for 2 h": freshest_error * for_2_hours,
        "freshest error, for 8 h": freshest_error * for_8_hours,
        "errors of the last hours": (last_hours * errors).sum(axis=0) * for_8_hours,
        "errors of the last day": (last_day * errors).sum(axis=0) * for_a_day,
        "change since the last run": change * for_8_hours**2,
    }
    stretch = {
        "freshness, for 2 h": for_2_hours,
        "freshness, for 8 h": for_8_hours,
        "error sizes of the last hours": (last_hours * excess_sizes).sum(axis=0) * for_8_hours,
        "error sizes of the last day": (last_day * excess_sizes).sum(axis=0) * for_a_day,
    }
    return _as_columns(shift), _as_columns(stretch)


def _fading(hours: np.ndarray, span: float) -> np.ndarray:
    # The cap avoids an underflow.
    return np.exp(np.maximum(-hours / span, -30))


def _as_columns(predictors: Arrays) -> Arrays:
    return {name: values.reshape(-1, 1) for name, values in predictors.items()}


def _change_between_runs(
    verified_centre: np.ndarray, centres: np.ndarray, leads: np.ndarray, lead: np.ndarray
) -> np.ndarray | float:
    """The consensus that was verified, less this run's at the same time, which is at `lead` in each cell.

    This run's is interpolated or extrapolated from two leads. The change fades to 0 unless one of them is nearby.
    """
    if len(leads) < 2:
        return 0.0
    cells = np.arange(len(lead))
    later = leads[1:-1].searchsorted(lead) + 1
    earlier = later - 1
    since = lead - leads[earlier]
    until = leads[later] - lead
    this_centre = (until * centres[earlier, cells] + since * centres[later, cells]) / (since + until)
    squared_distance = np.minimum(since**2, until**2) / NEARBY_HOURS**2
    change = (verified_centre - this_centre) * np.exp(-np.minimum(squared_distance, 100))
    return np.where(np.isnan(change), 0, change)
