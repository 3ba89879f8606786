"""Sums over some cases of a scorebook. Those of two sets of cases add up to those of both."""

import numpy as np
from scipy.sparse import csc_array

from models.method import Arrays
from workers.evaluation.marks import CERTAIN, CHANCES, INSIDE, PIT, PIT_BINS
from workers.evaluation.scorebook import Layout

CHANCE_BINS = 10


def sum_cases(cases: np.ndarray, crps: np.ndarray, deciles: np.ndarray, runs: int) -> Arrays:
    """Cases and CRPS by run, cell and bucket, each `(..., 2, row)`; and each row's CRPS on each other row's cases."""
    has = ~np.isnan(crps)
    scores = np.stack([has, np.where(has, crps, 0)], axis=1)
    low, high = deciles[cases["cell"]].T
    # Dry days tie at zero: where they reach the first decile, they are the low bucket.
    is_low = (cases["observation"] < low) | ((cases["observation"] == 0) & (low == 0))
    return {
        "by_run": sum_by(cases["run"], runs, scores),
        "by_cell": sum_by(cases["cell"], len(deciles), scores),
        "by_bucket": sum_by(1 - is_low + (cases["observation"] > high), 3, scores),
        "paired": scores[:, 0].T @ scores[:, 1],
        "fair_crps": np.nansum(cases["fair_crps"], axis=0, dtype=np.float64),
    }


def sum_marks(cases: np.ndarray, layout: Layout) -> Arrays:
    """Counts by bin of the PIT and by interval, and for each bin of each threshold's chance four sums."""
    shape = len(layout.forecasters), len(layout.thresholds), 4, CHANCE_BINS
    sums = {"pit": np.zeros((shape[0], PIT_BINS)), "inside": np.zeros((shape[0], 3)), "chances": np.zeros(shape)}
    events = (cases["observation"] > np.array(layout.thresholds, np.float32)[:, None]).astype(np.float64)
    has = ~np.isnan(cases["crps"].T)
    for row, all_marks in enumerate(np.ascontiguousarray(cases["marks"].transpose(1, 2, 0), np.intp)):
        own = slice(None) if has[row].all() else has[row]
        marks = all_marks[:, own]
        sums["pit"][row] = np.bincount(marks[PIT], minlength=PIT_BINS)
        sums["inside"][row] = np.bincount(marks[INSIDE], minlength=3)
        for index, (stored, event) in enumerate(zip(marks[CHANCES:], events[:, own], strict=True)):
            chance, bins = stored / CERTAIN, np.minimum(stored * CHANCE_BINS // CERTAIN, CHANCE_BINS - 1)
            terms = None, chance, event, (chance - event) ** 2
            sums["chances"][row, index] = [np.bincount(bins, term, CHANCE_BINS) for term in terms]
    return sums


def sum_by(groups: np.ndarray, size: int, values: np.ndarray) -> np.ndarray:
    """Float64 sums of `(case, ...)` for each of `size` groups."""
    count, width = len(groups), int(np.prod(values.shape[1:]))
    members = csc_array((np.ones(count), np.ascontiguousarray(groups), np.arange(count + 1)), shape=(size, count))
    return (members @ values.reshape(count, width)).reshape(size, *values.shape[1:])
