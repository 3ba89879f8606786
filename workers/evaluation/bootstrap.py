"""Intervals for gains, which allow for the weather of one run resembling that of the next."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from scipy.special import stdtrit

from workers.evaluation.results import ratio

FEWEST_RUNS = 8
RESAMPLES = 2000


def gain(crps: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """By how many percent a CRPS lies below another."""
    return 100 * (1 - ratio(crps, reference))


def runs_during(init_times: Sequence[datetime], lead_hours: int) -> float:
    """How many runs usually start during one forecast."""
    gaps = np.diff([time.timestamp() for time in init_times])
    return float(3600 * lead_hours / np.median(gaps)) if len(gaps) else 0


def block_length(runs: int, overlap: float = 1) -> int:
    """Grows with the number of runs, and spans the `overlap` runs that start during one forecast."""
    return max(1, min(max(round(runs**0.4), math.ceil(overlap)), runs // 4))


def gain_interval(crps: np.ndarray, reference: np.ndarray, overlap: float = 1) -> np.ndarray:
    """The 95% interval `(2, row)` of the gain of sums `(run, row)` over sums `(run,)`, or NaN for too few runs.

    A circular block bootstrap. Runs are drawn whole, with all their cells and leads, and alike for both sides.
    """
    runs = len(reference)
    if runs < FEWEST_RUNS:
        return np.full((2, crps.shape[1]), np.nan)
    length = block_length(runs, overlap)
    sums = np.column_stack([crps, reference])
    blocks = np.sum([np.roll(sums, -shift, axis=0) for shift in range(length)], axis=0)
    count, random = round(runs / length), np.random.default_rng(0)
    drawn = np.zeros((RESAMPLES, sums.shape[1]))
    for _ in range(count):
        drawn += blocks[random.integers(runs, size=RESAMPLES)]
    estimate = gain(crps.sum(axis=0), reference.sum())
    low, high = np.quantile(gain(drawn[:, :-1], drawn[:, -1:]), [0.025, 0.975], axis=0)
    # The spread of a few blocks is itself uncertain, and too small by Bessel's factor.
    widening = stdtrit(count - 1, 0.975) / 1.96 * math.sqrt(count / (count - 1))
    return estimate + widening * (np.array([low, high]) - estimate)
