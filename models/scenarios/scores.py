"""Scores of scenarios, which lie along the last axis."""

import numpy as np

VARIOGRAM_LAGS = (1, 2, 4, 8)
"""The variogram score compares steps that are this many steps apart."""


def crps_and_coverage(scenarios: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The CRPS, and whether the 10-90% interval holds the observation, from 0 to 1."""
    count = scenarios.shape[-1]
    errors = np.sort(scenarios - observed[..., None])
    # The CRPS of a sample is twice the mean pinball loss of its sorted values, as quantiles at these levels.
    levels = (np.arange(count) + 0.5) / count
    slopes = np.where(errors > 0, 1 - levels, -levels)
    crps = 2 * (errors * slopes).mean(axis=-1)
    # Among n scenarios the observation has one of n + 1 places, or several where it ties with some.
    # It counts by the share of its places that lie in the interval.
    first = (errors < 0).sum(axis=-1) / (count + 1)
    last = ((errors <= 0).sum(axis=-1) + 1) / (count + 1)
    coverage = (last.clip(0.1, 0.9) - first.clip(0.1, 0.9)) / (last - first)
    return crps, coverage


def variogram(scenarios: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The variogram score of order 1/2 (Scheuerer and Hamill, 2015), for each pair of steps along the first axis."""
    scores = []
    for lag in VARIOGRAM_LAGS:
        expected = _root_of_change(scenarios, lag).mean(axis=-1)
        scores.append((expected - _root_of_change(observed, lag)) ** 2)
    return np.concatenate(scores)


def _root_of_change(values: np.ndarray, lag: int) -> np.ndarray:
    return np.sqrt(np.abs(values[lag:] - values[:-lag]))
