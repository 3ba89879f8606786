"""Intervals for gains, which allow for the weather of one run resembling that of the next."""

import numpy as np
from scipy.special import stdtrit

from models.kernels import frozen, kernel
from workers.evaluation.scoring.sums import ratio

FEWEST_RUNS = 8
RESAMPLES = 2000
_WORDS = 2**32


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
    intervals = np.full((2, *crps.shape[1:]), np.nan)
    has_enough = scored.sum(axis=0) >= FEWEST_RUNS
    if not has_enough.any():
        return intervals
    runs = scored[:, has_enough].sum(axis=0)

    # `sums` is (lead, run, row), with each lead's scored runs first and the reference as its last row.
    order = np.argsort(~scored[:, has_enough], axis=0, kind="stable")
    sums = np.concatenate([crps, reference[..., None]], axis=-1)[order, np.flatnonzero(has_enough)].swapaxes(0, 1)
    lengths = _block_lengths(runs, run_hours[order], lead_hours[has_enough])
    blocks = np.round(runs / lengths).astype(np.int64)
    words = np.random.default_rng(0).integers(_WORDS, size=(blocks.max() + 1) * RESAMPLES, dtype=np.uint32)
    resampled = np.zeros((len(runs), RESAMPLES, sums.shape[-1]))
    _resample(frozen(sums), runs, lengths, blocks, words, resampled)

    totals = sums.sum(axis=1)
    estimate = gain(totals[:, :-1], totals[:, -1:])
    gains = gain(resampled[..., :-1], resampled[..., -1:])
    bounds = np.quantile(np.sort(gains.swapaxes(1, 2).copy()), [0.025, 0.975], axis=-1)
    # The spread of a few blocks is itself uncertain, and too small by Bessel's factor.
    widening = stdtrit(blocks - 1, 0.975) / 1.96 * np.sqrt(blocks / (blocks - 1))
    intervals[:, has_enough] = estimate + widening[:, None] * (bounds - estimate)
    return intervals


def _block_lengths(runs: np.ndarray, hours: np.ndarray, lead_hours: np.ndarray) -> np.ndarray:
    """Each lead's length of a block, in runs. `hours` is `(run, lead)`, and only a lead's first `runs` count.

    Blocks grow with the number of runs, and span the runs that start during one forecast. There are at least four.
    """
    is_past_the_end = np.arange(1, len(hours))[:, None] >= runs
    usual_gap = np.ma.median(np.ma.masked_where(is_past_the_end, np.diff(hours, axis=0)), axis=0).data
    wanted = np.maximum(np.round(runs**0.4), np.ceil(lead_hours / usual_gap))
    return np.minimum(wanted, runs // 4).astype(np.int64)


@kernel
def _resample(
    sums: np.ndarray, runs: np.ndarray, lengths: np.ndarray, blocks: np.ndarray, words: np.ndarray, totals: np.ndarray
) -> None:
    """Adds random blocks to each of `totals`, `(lead, resample, row)`. Every lead draws with the same 32-bit words.

    By Lemire's method, a word w picks the block w · n // 2³² of n. The few words that would favour some are skipped.
    """
    for lead in range(len(sums)):
        size = runs[lead]
        block_sums = np.zeros((size, sums.shape[2]))
        for run in range(size):
            for shift in range(lengths[lead]):
                for row in range(sums.shape[2]):
                    block_sums[run, row] += sums[lead, (run + shift) % size, row]
        surplus = _WORDS % size
        word = 0
        for _ in range(blocks[lead]):
            for total in totals[lead]:
                while words[word] * size % _WORDS < surplus:
                    word += 1
                block = block_sums[words[word] * size // _WORDS]
                word += 1
                for row in range(len(total)):
                    total[row] += block[row]
