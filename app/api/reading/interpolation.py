"""Bilinear interpolation on a grid. Quantiles are averaged level by level, which keeps a distribution's shape."""

import math
from typing import NamedTuple

import numpy as np

from adaweather.domain import Grid
from app.api.reading.distribution import turns_towards


class Corners(NamedTuple):
    """The four cells around a point, and the share of each."""

    cells: list[int]
    shares: list[float]


def find_corners(grid: Grid, latitude: float, longitude: float) -> Corners:
    """The cells around a point. Beyond the outermost centres, the edge's values hold."""
    columns = grid.columns
    column_count = len(columns)
    if grid.wraps:
        # The first column comes again, a turn further east.
        columns = np.append(columns, columns[0] + 360)
    middle = (columns[0] + columns[-1]) / 2
    longitude += 360 * round((middle - longitude) / 360)
    corners = Corners([], [])
    for row, row_share in _either_side(grid.rows, latitude):
        for column, column_share in _either_side(columns, longitude):
            corners.cells.append(row * column_count + column % column_count)
            corners.shares.append(row_share * column_share)
    return corners


def _either_side(axis: np.ndarray, value: float) -> tuple[tuple[int, float], ...]:
    """The two indices around a value, each with its share. A value on a centre has that index twice."""
    position = float(np.interp(value, axis, np.arange(len(axis))))
    share = position % 1
    return (math.floor(position), 1 - share), (math.ceil(position), share)


def interpolate(nearest: np.ndarray, corners: np.ndarray, shares: np.ndarray, circle: float | None) -> np.ndarray:
    """The tables `(lead, point, level)`, from those at the corners `(lead, point, corner, level)`.

    A corner without a forecast is left out, and a point whose nearest cell has none gets none. The result is a
    weighted mean of the corners, and so keeps their bounds.
    """
    if circle:
        # Each corner's median is brought within half a turn of the nearest cell's, so the mean takes the short way.
        median = nearest.shape[-1] // 2
        turns = turns_towards(corners[..., median], nearest[..., median, None], circle)
        corners = corners + turns[..., None]
    weights = np.where(np.isnan(corners[..., :1]), 0, shares[..., None])
    total_weight = np.where(np.isnan(nearest[..., :1]), np.nan, weights.sum(axis=2))
    weighted_sum = (np.nan_to_num(corners) * weights).sum(axis=2)
    return (weighted_sum / total_weight).astype(np.float32)
