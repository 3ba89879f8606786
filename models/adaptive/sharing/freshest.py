"""What the newest observations say of the hours ahead. It fades with the hours since them, whatever the lead."""

import numpy as np

from models.method import Arrays

LATEST_ROUND = "latest"
"""The state's entry with each row's newest error, the consensus that made it, and its size in widths."""
_NEVER = 1e7


def start_latest(rows: int) -> Arrays:
    return {LATEST_ROUND: np.full((rows, 3), np.nan, np.float32)}


def fresh_predictors(
    state: Arrays, centre: np.ndarray, valid_day: np.ndarray, leads: np.ndarray, as_of_day: float
) -> Arrays:
    """Each is `(row, 1)`, and 0 for a row that is valid no later than the newest observation.

    `centre` is this run's consensus, with NaN where it has none.
    """
    errors, centres, misses = state[LATEST_ROUND].T.reshape(3, len(leads), -1)
    clock, valid = state["clock"].reshape(errors.shape), 24 * valid_day.reshape(errors.shape)
    known = ~np.isnan(errors) & (clock <= as_of_day + 1e-6)
    times, ahead = np.where(known, 24 * clock, -_NEVER), (leads - leads[0])[:, None]
    errors, misses = np.where(known, errors, 0), np.where(known, misses - 1, 0)
    newest = (times - 1e-4 * ahead).argmax(axis=0), np.arange(times.shape[1])  # the shortest lead wins a tie
    gap = valid - times[newest]
    gap[gap < 0.01] = _NEVER

    ages = times[newest] - times
    hours, day = (np.exp(-ages / span - ahead / 48) for span in (4, 24))
    hours, day = hours / hours.sum(axis=0), day / (day.sum(axis=0) + 1)
    change = _change(centres[newest], centre.reshape(errors.shape), leads, times[newest] - valid[0] + leads[0])
    error = errors[newest] + change
    brief, short, long = (np.exp(np.maximum(-gap / span, -30)) for span in (2, 8, 24))
    columns = {
        "freshest error, for 2 h": error * brief,
        "freshest error, for 8 h": error * short,
        "errors of the last hours": (hours * errors).sum(axis=0) * short,
        "errors of the last day": (day * errors).sum(axis=0) * long,
        "change since the last run": change * short**2,
        "freshness, for 2 h": brief,
        "freshness, for 8 h": short,
        "misses of the last hours": (hours * misses).sum(axis=0) * short,
        "misses of the last day": (day * misses).sum(axis=0) * long,
    }
    return {name: column.reshape(-1, 1) for name, column in columns.items()}


def _change(then: np.ndarray, centres: np.ndarray, leads: np.ndarray, lead: np.ndarray) -> np.ndarray | float:
    """The consensus that was verified, less this run's at the same `lead`. It is 0 unless this run has one nearby."""
    if len(leads) < 2:
        return 0.0
    later, cells = leads[1:-1].searchsorted(lead) + 1, np.arange(len(lead))
    since, until = lead - leads[later - 1], leads[later] - lead
    now = (until * centres[later - 1, cells] + since * centres[later, cells]) / (since + until)
    change = (then - now) * np.exp(-np.minimum(np.minimum(since**2, until**2) / 9, 100))
    return np.where(np.isnan(change), 0, change)
