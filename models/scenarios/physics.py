"""Keeps each scenario physically possible, by changing which scenario has a value and not the values themselves."""

import heapq
from collections.abc import Callable, Collection

import numpy as np

from models.humidity import vapour_pressure
from models.scenarios.drawing import arrange, rank


class Consistent:
    """Makes each variable's scenarios once, and keeps them in `made`. `draw` gives them in K, m/s and %."""

    def __init__(
        self, variables: Collection[str], draw: Callable[[str], np.ndarray], made: dict[str, np.ndarray]
    ) -> None:
        self._variables, self._draw, self._made = variables, draw, made

    def __getitem__(self, variable: str) -> np.ndarray:
        if variable not in self._made:
            self._made[variable] = self._make(variable)
        return self._made[variable]

    def _make(self, variable: str) -> np.ndarray:
        own, has_air = self._draw(variable), "temperature" in self._variables
        if variable == "dew_point" and has_air:
            return keep_under(own, self["temperature"])
        if variable == "wind_gust" and "wind_speed" in self._variables:
            return -keep_under(-own, -self["wind_speed"])
        if variable == "humidity" and has_air and "dew_point" in self._variables:
            return _in_order_of(own, vapour_pressure(self["dew_point"]) / vapour_pressure(self["temperature"]))
        return own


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
