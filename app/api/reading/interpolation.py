"""Bilinear interpolation on a grid. Quantiles are averaged level by level, which keeps a distribution's shape."""

from typing import NamedTuple

import numpy as np

from adaweather.domain import Grid
from app.api.reading.distribution import turns_towards


class Corners(NamedTuple):
    """The four cells around a point, and the share of each."""

    cells: list[int]
    shares: list[float]


def find_corners(grid: Grid, latitude: float, longitude: float) -> Corners:
    """Beyond the outermost centres, the edge's values hold."""
    columns, width = grid.columns, len(grid.columns)
    if grid.wraps:
        columns = np.append(columns, columns[0] + 360)
    middle = (columns[0] + columns[-1]) / 2
    eastward = longitude + 360 * round((middle - longitude) / 360)
    pairs = [
        (row * width + column % width, up * across)
        for row, up in _either_side(grid.rows, latitude)
        for column, across in _either_side(columns, eastward)
    ]
    return Corners([cell for cell, _ in pairs], [share for _, share in pairs])


def _either_side(axis: np.ndarray, value: float) -> tuple[tuple[int, float], ...]:
    index, share = divmod(float(np.interp(value, axis, np.arange(len(axis)))), 1)
    return (int(index), 1 - share), (int(index) + (share > 0), share)


def interpolate(nearest: np.ndarray, corners: np.ndarray, shares: np.ndarray, circle: float | None) -> np.ndarray:
    """Tables `(lead, point, level)`, from those at the corners `(lead, point, corner, level)`.

    A corner without a forecast is left out, and a point whose nearest cell has none gets none.
    """
    if circle:
        middle = nearest.shape[-1] // 2
        corners = corners + turns_towards(corners[..., middle], nearest[..., middle, None], circle)[..., None]
    weights = np.where(np.isnan(corners[..., :1]), 0, shares[..., None])
    total = np.where(np.isnan(nearest[..., :1]), np.nan, weights.sum(axis=2))
    return ((np.nan_to_num(corners) * weights).sum(axis=2) / total).astype(np.float32)
