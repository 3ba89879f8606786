"""Scores of scenarios, which lie along the last axis."""

import numpy as np

VARIOGRAM_LAGS = (1, 2, 4, 8)
"""In steps."""


def crps_and_coverage(scenarios: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The CRPS, and whether the 10-90% interval holds the observation. One that ties counts by its share of ranks."""
    errors, count = np.sort(scenarios - observed[..., None]), scenarios.shape[-1]
    crps = 2 * (errors * ((errors > 0) - (np.arange(count) + 0.5) / count)).mean(axis=-1)
    # Among n scenarios it has one of n + 1 places.
    first, last = (errors < 0).sum(axis=-1) / (count + 1), ((errors <= 0).sum(axis=-1) + 1) / (count + 1)
    return crps, (last.clip(0.1, 0.9) - first.clip(0.1, 0.9)) / (last - first)


def variogram(scenarios: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Of order 1/2 (Scheuerer and Hamill, 2015), for each pair of steps along the first axis."""

    def roots(values: np.ndarray, lag: int) -> np.ndarray:
        return np.sqrt(np.abs(values[lag:] - values[:-lag]))

    return np.concatenate([(roots(scenarios, lag).mean(axis=-1) - roots(observed, lag)) ** 2 for lag in VARIOGRAM_LAGS])
