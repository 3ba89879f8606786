"""Intervals for gains, which allow for the weather of one run resembling that of the next."""

import numpy as np
from scipy.special import stdtrit

from models.kernels import frozen, kernel
from workers.evaluation.scoring.sums import ratio

FEWEST_RUNS = 8
RESAMPLES = 2000


def gain(crps: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """By how many percent a CRPS lies below another."""
    return 100 * (1 - ratio(crps, reference))


def gain_intervals(
    crps: np.ndarray, reference: np.ndarray, scored: np.ndarray, run_hours: np.ndarray, lead_hours: np.ndarray
) -> np.ndarray:
    """The 95% intervals `(2, lead, row)` of the gains of sums `(run, lead, row)` over sums `(run, lead)`.

    A circular block bootstrap over the runs that each lead has `scored`, or NaN for too few. Runs are drawn whole,
    with all their cells, and alike for both sides.
    """
    intervals, runs = np.full((2, *crps.shape[1:]), np.nan), scored.sum(axis=0)
    if not (enough := runs >= FEWEST_RUNS).any():
        return intervals
    runs, order = runs[enough], np.argsort(~scored[:, enough], axis=0, kind="stable")
    sums = np.concatenate([crps, reference[..., None]], axis=-1)[order, np.flatnonzero(enough)].swapaxes(0, 1)
    lengths = _block_lengths(runs, run_hours[order], lead_hours[enough])
    counts, drawn = np.round(runs / lengths).astype(np.int64), np.zeros((len(runs), RESAMPLES, sums.shape[-1]))
    words = np.random.default_rng(0).integers(2**32, size=(counts.max() + 1) * RESAMPLES, dtype=np.uint32)
    _resample(frozen(sums), runs, lengths, counts, words, drawn)
    totals = sums.sum(axis=1)
    estimate, gains = gain(totals[:, :-1], totals[:, -1:]), gain(drawn[..., :-1], drawn[..., -1:])
    bounds = np.quantile(np.sort(gains.swapaxes(1, 2).copy()), [0.025, 0.975], axis=-1)
    # The spread of a few blocks is itself uncertain, and too small by Bessel's factor.
    widening = stdtrit(counts - 1, 0.975) / 1.96 * np.sqrt(counts / (counts - 1))
    intervals[:, enough] = estimate + widening[:, None] * (bounds - estimate)
    return intervals


def _block_lengths(runs: np.ndarray, hours: np.ndarray, lead_hours: np.ndarray) -> np.ndarray:
    """They grow with the number of runs, and span those that usually start during one forecast.

    Each lead's first `runs` of `hours`, which is `(run, lead)`, are its own.
    """
    gaps = np.diff(hours, axis=0)
    usual = np.ma.median(np.ma.masked_where(np.arange(1, len(hours))[:, None] >= runs, gaps), axis=0).data
    return np.minimum(np.maximum(np.round(runs**0.4), np.ceil(lead_hours / usual)), runs // 4).astype(np.int64)


@kernel
def _resample(
    sums: np.ndarray, runs: np.ndarray, lengths: np.ndarray, counts: np.ndarray, words: np.ndarray, drawn: np.ndarray
) -> None:
    """Every lead picks its blocks with the same random words, by Lemire's method."""
    for lead in range(len(sums)):
        size, word = runs[lead], 0
        blocks, uneven = np.zeros((size, sums.shape[2])), 2**32 % size
        for run in range(size):
            for shift in range(lengths[lead]):
                for row in range(sums.shape[2]):
                    blocks[run, row] += sums[lead, (run + shift) % size, row]
        for _ in range(counts[lead]):
            for total in drawn[lead]:
                while (words[word] * size) & 0xFFFFFFFF < uneven:
                    word += 1
                block = blocks[words[word] * size >> 32]
                word += 1
                for row in range(len(total)):
                    total[row] += block[row]
