"""Which steps of a run make up each lead of a product, and with what weights. Times are in seconds."""

from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from itertools import pairwise

from adaweather.variable import Variable
from workers.formats.block import HOUR

Recipe = dict[int, float]
"""The weight of each step, by its position."""


def find_recipes(
    variable: Variable, steps: Sequence[tuple[int, int]], leads: Iterable[int], max_gap: float = 0
) -> dict[int, Recipe]:
    """By lead in hours, for those that can be made. A step is the start and end of a period, or an instant twice.

    Only steps that are at most `max_gap` apart are interpolated between, or shared out.
    """
    if variable.statistic == "point" or not variable.period:
        instants = _Instants(steps, max_gap if variable.statistic == "point" else 0)
        found = {lead: instants.at(lead * HOUR) for lead in leads}
    else:
        period = round(variable.period.total_seconds())
        periods = _Periods(steps, variable.statistic, max_gap)
        found = {lead: periods.over(lead * HOUR - period, lead * HOUR) for lead in leads}
    return {lead: recipe for lead, recipe in found.items() if recipe}


class _Instants:
    def __init__(self, steps: Sequence[tuple[int, int]], max_gap: float) -> None:
        self._positions = {end: position for position, (_, end) in enumerate(steps)}
        self._times, self._max_gap = sorted(self._positions), max_gap

    def at(self, time: int) -> Recipe:
        if time in self._positions:
            return {self._positions[time]: 1}
        index = bisect_left(self._times, time)
        if not 0 < index < len(self._times):
            return {}
        before, after = self._times[index - 1 : index + 1]
        share = (time - before) / (after - before)
        is_near = after - before <= self._max_gap
        return {self._positions[before]: 1 - share, self._positions[after]: share} if is_near else {}


class _Periods:
    """A step leads from its end back to its start. A total or a mean may also be walked forward, and taken away.

    So one rule covers consecutive periods, totals since the start of a run, and buckets that are emptied.
    """

    def __init__(self, steps: Sequence[tuple[int, int]], statistic: str, max_gap: float) -> None:
        self._is_mean, adds_up = statistic == "mean", statistic in ("sum", "mean")
        self._max_gap = max_gap if adds_up else 0
        self._lengths = [end - start for start, end in steps]
        self._ways: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)
        for position, (start, end) in enumerate(steps):
            self._ways[end][start] = position, 1
            if adds_up:
                self._ways[start][end] = position, -1
        self._times = sorted(self._ways)

    def over(self, start: int, end: int) -> Recipe:
        recipe = self._walk(start, end) or self._share_out(start, end)
        if self._is_mean:
            return {step: weight * self._lengths[step] / (end - start) for step, weight in recipe.items()}
        return recipe

    def _walk(self, start: int, end: int) -> Recipe:
        """The fewest steps that join two times."""
        came_from, pending = {end: end}, deque([end])
        while pending and start not in came_from:
            time = pending.popleft()
            ways = self._ways.get(time, {})
            for reached in [start] if start in ways else ways:
                if reached not in came_from:
                    came_from[reached] = time
                    pending.append(reached)
        walked, time = [], start
        while came_from.get(time, time) != time:
            walked.append(self._ways[came_from[time]][time])
            time = came_from[time]
        return dict(reversed(walked))

    def _share_out(self, start: int, end: int) -> Recipe:
        """Evenly in time, between the two steps around each end."""
        first, last = bisect_right(self._times, start) - 1, bisect_left(self._times, end)
        if not self._max_gap or first < 0 or last == len(self._times):
            return {}
        recipe: Recipe = defaultdict(float)
        for before, after in pairwise(self._times[first : last + 1]):
            share, part = (min(after, end) - max(before, start)) / (after - before), self._walk(before, after)
            if not part or (share < 1 and after - before > self._max_gap):
                return {}
            for step, sign in part.items():
                recipe[step] += share * sign
        return {step: weight for step, weight in recipe.items() if weight}
