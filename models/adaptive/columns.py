"""Arrays `(row, column)` that are stored column by column, since NumPy is slow along a short axis."""

from collections.abc import Iterable

import numpy as np


def stack(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Side by side."""
    return np.concatenate([part.T for part in parts]).T


def weigh(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of each row, as `(row, 1)`."""
    return np.add.reduce(values * weights, axis=1, keepdims=True)
