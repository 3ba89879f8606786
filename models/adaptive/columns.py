"""Helpers for arrays `(row, column)`. These lie column by column in memory, since NumPy is slow along a short axis."""

from collections.abc import Iterable, Sequence

import numpy as np


def stack(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Puts tables side by side."""
    return np.concatenate([part.T for part in parts]).T


def unstack(table: np.ndarray) -> np.ndarray:
    """The columns of a table, each as `(row, 1)`, to iterate over."""
    return table.T[:, :, None]


def weigh(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of each row, as `(row, 1)`."""
    return np.add.reduce(values * weights, axis=1, keepdims=True)


def clip(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """As `np.clip`, whose overhead shows on the few rows of a station."""
    return np.minimum(np.maximum(values, low), high)


def select(table: np.ndarray, names: Sequence[str], wanted: Sequence[str], missing: float = 0.0) -> np.ndarray:
    """The `wanted` columns of a table whose last axis has these `names`. One that it lacks is filled with `missing`."""
    if names == wanted:
        return table
    selected = np.full((*table.shape[:-1], len(wanted)), missing, table.dtype, order="F")
    places = {name: place for place, name in enumerate(names)}
    for column, name in enumerate(wanted):
        if name in places:
            selected[..., column] = table[..., places[name]]
    return selected
