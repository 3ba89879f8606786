"""Keeps each scenario physically possible, by changing which scenario has a value and not the values themselves."""

import heapq
from collections.abc import Callable

import numpy as np

from models.scenarios.drawing import arrange, rank

_FREEZING = 273.15


def consistent(variable: str, drawn: Callable[[str], np.ndarray | None]) -> np.ndarray | None:
    """`drawn` gives any variable's scenarios in K, m/s and %, or None where the run lacks it."""
    own = drawn(variable)
    if own is None:
        return None
    if variable == "dew_point" and (air := drawn("temperature")) is not None:
        return keep_under(own, air)
    if variable == "wind_gust" and (wind := drawn("wind_speed")) is not None:
        return -keep_under(-own, -wind)
    if variable == "humidity" and (air := drawn("temperature")) is not None:
        dew_point = consistent("dew_point", drawn)
        return own if dew_point is None else _in_order_of(own, vapour_pressure(dew_point) / vapour_pressure(air))
    return own


def vapour_pressure(kelvins: np.ndarray) -> np.ndarray:
    """At saturation over water, in hPa (Magnus's formula, with the WMO's constants)."""
    celsius = kelvins - _FREEZING
    return 6.112 * np.exp(17.62 * celsius / (243.12 + celsius))


def keep_under(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Values are cut off only where no order of them would do."""
    values = values.copy()
    for step in np.flatnonzero((values > limits).any(axis=1)):
        values[step] = np.minimum(_reorder(values[step], limits[step]), limits[step])
    return values


def _reorder(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """From the top, each value goes to the scenario that had the highest of those that can take it."""
    order = values.argsort(kind="stable")[::-1]
    falling, limits = values[order], limits[order]
    by_limit = limits.argsort(kind="stable")[::-1]
    able = np.maximum((-limits[by_limit]).searchsorted(-falling, "right"), np.arange(len(values)) + 1)
    waiting, heap, takers, admitted = by_limit.tolist(), list[int](), [], 0
    for count in able.tolist():
        while admitted < count:
            heapq.heappush(heap, waiting[admitted])
            admitted += 1
        takers.append(heapq.heappop(heap))
    reordered = np.empty_like(values)
    reordered[order[takers]] = falling
    return reordered


def _in_order_of(values: np.ndarray, guide: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(guide), values, arrange(np.sort(values), rank(guide)))
