"""Which steps of a run make up each lead of a product, and with what weights. Times are in seconds."""

from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from itertools import pairwise

from adaweather.variable import Variable
from workers.formats.block import HOUR

StepWeights = dict[int, float]
"""The weight of each step, by its position."""


def find_step_weights(
    variable: Variable, steps: Sequence[tuple[int, int]], leads: Iterable[int], max_gap: float = 0
) -> dict[int, StepWeights]:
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
    return {lead: weights for lead, weights in found.items() if weights}


class _Instants:
    """A time is a step, or lies linearly between the two steps around it."""

    def __init__(self, steps: Sequence[tuple[int, int]], max_gap: float) -> None:
        self._positions = {end: position for position, (_, end) in enumerate(steps)}
        self._times = sorted(self._positions)
        self._max_gap = max_gap

    def at(self, time: int) -> StepWeights:
        if time in self._positions:
            return {self._positions[time]: 1}
        index = bisect_left(self._times, time)
        if not 0 < index < len(self._times):
            return {}
        before, after = self._times[index - 1 : index + 1]
        if after - before > self._max_gap:
            return {}
        share = (time - before) / (after - before)
        return {self._positions[before]: 1 - share, self._positions[after]: share}


class _Periods:
    """A step leads from its end back to its start. A total or a mean may also be walked forward, and taken away.

    So one rule covers consecutive periods, totals since the start of a run, and buckets that are emptied. With the
    totals of 0-6 h and 0-12 h, the way from 12 h to 6 h goes back along the second and forward along the first. The
    total of 6-12 h is therefore the second less the first.
    """

    def __init__(self, steps: Sequence[tuple[int, int]], statistic: str, max_gap: float) -> None:
        adds_up = statistic in ("sum", "mean")
        self._is_mean = statistic == "mean"
        self._max_gap = max_gap if adds_up else 0
        self._lengths = [end - start for start, end in steps]
        self._ways: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)
        """From one time to another: the position of the step that joins them, and its sign."""
        for position, (start, end) in enumerate(steps):
            self._ways[end][start] = position, 1
            if adds_up:
                self._ways[start][end] = position, -1
        self._times = sorted(self._ways)

    def over(self, start: int, end: int) -> StepWeights:
        weights = self._walk(start, end) or self._share_out(start, end)
        if self._is_mean:
            # Means add up as totals do, once each is multiplied by its length.
            return {step: weight * self._lengths[step] / (end - start) for step, weight in weights.items()}
        return weights

    def _walk(self, start: int, end: int) -> StepWeights:
        """The fewest steps that join two times, by a breadth-first search. Empty if none do."""
        came_from = {end: end}
        pending = deque([end])
        while pending and start not in came_from:
            time = pending.popleft()
            ways = self._ways.get(time, {})
            for reached in [start] if start in ways else ways:
                if reached not in came_from:
                    came_from[reached] = time
                    pending.append(reached)
        if start not in came_from:
            return {}
        walked = []
        time = start
        while time != end:
            walked.append(self._ways[came_from[time]][time])
            time = came_from[time]
        return dict(reversed(walked))

    def _share_out(self, start: int, end: int) -> StepWeights:
        """For a period that begins or ends within a step, which is taken to be even in time."""
        first = bisect_right(self._times, start) - 1
        last = bisect_left(self._times, end)
        if not self._max_gap or first < 0 or last == len(self._times):
            return {}
        weights: StepWeights = defaultdict(float)
        for before, after in pairwise(self._times[first : last + 1]):
            share = (min(after, end) - max(before, start)) / (after - before)
            part = self._walk(before, after)
            if not part or (share < 1 and after - before > self._max_gap):
                return {}
            for step, sign in part.items():
                weights[step] += share * sign
        return {step: weight for step, weight in weights.items() if weight}
