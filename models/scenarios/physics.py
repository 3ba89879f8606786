"""Keeps each scenario physically possible, by changing which scenario has a value and not the values themselves."""

import heapq
from collections.abc import Callable, Mapping

import numpy as np

from models.declaration import Declaration
from models.humidity import vapour_pressure
from models.scenarios.drawing import arrange, rank


class Consistent:
    """The scenarios of a run's variables, in which none passes its `at_most` or `at_least`.

    `draw` gives one variable's scenarios in its base unit, such as K or m/s, so that two variables can be compared.
    Each variable is made once, when it is first asked for, and is kept in `made`.
    """

    def __init__(
        self, variables: Mapping[str, Declaration], draw: Callable[[str], np.ndarray], made: dict[str, np.ndarray]
    ) -> None:
        self._variables = variables
        self._draw = draw
        self._made = made

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def _make(self, name: str) -> np.ndarray:
        values = self._draw(name)
        # A declaration cannot say that one variable follows from two others, so this tie goes by the reserved names.
        if name == "humidity" and self._variables.keys() >= {"temperature", "dew_point"}:
            implied = vapour_pressure(self["dew_point"]) / vapour_pressure(self["temperature"])
            values = _in_order_of(values, implied)
        ceilings = self._limits(self._variables[name].at_most)
        floors = self._limits(self._variables[name].at_least)
        if floors is not None:
            values = -keep_under(-values, -floors)
        if ceilings is not None:
            values = keep_under(values, ceilings)
        if floors is not None and ceilings is not None:
            # Changing places for the ceilings may have left a value under its floor.
            values = np.where(values < floors, floors, values)
        return values

    def _limits(self, name: str | None) -> np.ndarray | None:
        """A variable that the run lacks limits nothing."""
        if name is None or name not in self._variables:
            return None
        return self[name]


def keep_under(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Reorders each step's values so that none is above its scenario's limit. Where no order will do, they are cut."""
    values = values.copy()
    for step in np.flatnonzero((values > limits).any(axis=1)):
        values[step] = np.minimum(_reorder(values[step], limits[step]), limits[step])
    return values


def _reorder(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Hands out one step's values from the highest down, and disturbs their order no more than it must.

    Of the scenarios that are still without a value and whose limit allows it, the one that had the highest gets it.
    """
    # In this function a scenario's number is its place in the falling order of the values.
    order = values.argsort(kind="stable")[::-1]
    falling = values[order]
    limits = limits[order]
    by_limit = limits.argsort(kind="stable")[::-1]
    allowed_counts = (-limits[by_limit]).searchsorted(-falling, "right")
    # The n-th value needs n candidates. Where too few limits allow it, the next highest limit has to do.
    candidate_counts = np.maximum(allowed_counts, np.arange(len(values)) + 1)

    queue = by_limit.tolist()
    admitted = 0
    candidates: list[int] = []
    takers = []
    for count in candidate_counts.tolist():
        while admitted < count:
            heapq.heappush(candidates, queue[admitted])
            admitted += 1
        takers.append(heapq.heappop(candidates))
    reordered = np.empty_like(values)
    reordered[order[takers]] = falling
    return reordered


def _in_order_of(values: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """Gives the values the ranks of the guide, at the steps at which the guide is known."""
    return np.where(np.isnan(guide), values, arrange(np.sort(values), rank(guide)))
