"""The continuous ranked probability score, CRPS(F, y) = E|X - y| - ½ E|X - X'|."""

import numpy as np

from models.kernels import frozen, kernel, summing_kernel
from models.method import LEVELS


def ensemble_crps(members: np.ndarray, observation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plain and the fair CRPS of `(cell, member)` in the layout of `Case.members`, as float64 `(cell,)`.

    The plain score is that of the members' step function. The fair one estimates the score of an endless
    ensemble, and for one member is the absolute error too. Both are NaN without members or observation.
    """
    scores = np.full((2, len(members)), np.nan)
    _score_ensembles(frozen(members, np.float32), _one_per_row(observation, members), scores)
    return scores[0], scores[1]


def quantile_crps(quantiles: np.ndarray, observation: np.ndarray, levels: np.ndarray = LEVELS) -> np.ndarray:
    """The exact CRPS of a served table `(cell, level)`, as float64 `(cell,)`, NaN where an input is.

    The quantile function is linear between the levels, and flat beyond the first and the last.
    """
    if quantiles.shape[1:] != levels.shape:
        raise ValueError(f"Expected quantiles of shape (cell, {len(levels)}), got {quantiles.shape}.")
    scores = np.empty(len(quantiles))
    _score_tables(frozen(quantiles, np.float32), _one_per_row(observation, quantiles), frozen(levels), scores)
    return scores


def _one_per_row(observation: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if np.shape(observation) != rows.shape[:1]:
        raise ValueError(f"Expected one observation for each of {len(rows)} cells, got {np.shape(observation)}.")
    return frozen(observation)


@summing_kernel
def _score_ensembles(members: np.ndarray, observation: np.ndarray, scores: np.ndarray) -> None:
    for cell in range(len(members)):
        count = members.shape[1]
        while count and np.isnan(members[cell, count - 1]):
            count -= 1
        error = spread = 0.0
        for rank in range(count):
            departure = members[cell, rank] - observation[cell]
            error += abs(departure)
            spread += departure * np.int32(2 * rank + 1 - count)  # sums to ½ Σ|x - x'| over all pairs
        if count:
            scores[0, cell] = (error - spread / count) / count
            scores[1, cell] = (error - spread / max(count - 1, 1)) / count


@kernel
def _score_tables(quantiles: np.ndarray, observation: np.ndarray, levels: np.ndarray, scores: np.ndarray) -> None:
    """With d(τ) = q(τ) - y, the score is ∫ |d| - (2τ - 1) d dτ."""
    for cell in range(len(quantiles)):
        high = quantiles[cell, 0] - observation[cell]
        total = levels[0] * (abs(high) - (levels[0] - 1) * high)
        for index in range(1, len(levels)):
            low, high = high, quantiles[cell, index] - observation[cell]
            start, end = levels[index - 1], levels[index]
            size = (low * low + high * high) / abs(high - low) if low * high < 0 else abs(low + high)
            moment = low * (2 * start + end - 1.5) + high * (start + 2 * end - 1.5)
            total += (end - start) * (size / 2 - moment * (1 / 3))
        scores[cell] = total + (1 - levels[-1]) * (abs(high) - levels[-1] * high)
