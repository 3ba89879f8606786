"""Finds the arrivals that cannot be true: from the future, out of range, or far from what the other experts say."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.errors import UnavailableError
from adaweather.store.arrays import ArrayStore
from adaweather.store.inputs import Input
from adaweather.times import now, to_hours
from adaweather.variable import Variable
from workers.product import Product

_RUN_AHEAD = timedelta(days=1)
"""A run may be named for a later start than it had."""
_TRUTH_AHEAD = timedelta(hours=1)
"""A station's clock may be fast."""
_SAMPLE_CELLS = 32
"""Sources are compared on this many cells in the middle of the domain, which is enough to show a wrong unit."""
_FEWEST_OBSERVATIONS = 8
"""A day with fewer comparable observations is left to the method, which flags an outlier."""
_KEYS_IN_HOUR = 2**20
"""This is more than any lead."""


class Doubt(NamedTuple):
    input: Input
    reason: str


def from_the_future(product: Product, arrivals: Sequence[Input]) -> Iterator[Doubt]:
    """Of a day's truth, only the hours that have not come are doubted."""
    if product.settings.simulated:
        return
    time = now()
    for arrival in arrivals:
        if arrival.source != TRUTH:
            if arrival.time > time + _RUN_AHEAD:
                yield Doubt(arrival, "It lies in the future. Check the file's dates.")
            continue
        last_hour = to_hours(time + _TRUTH_AHEAD) - to_hours(arrival.time)
        if arrival.address.leads[-1] > last_hour:
            ahead = arrival.only([hour for hour in arrival.address.leads if hour > last_hour])
            yield Doubt(ahead, "It lies in the future. Check the file's dates and time zone.")


def out_of_range(variable: Variable) -> str:
    """Gives only the reason, since a source finds such fields itself as it reads."""
    low, high = variable.valid_range
    return f"Its {variable.name} lies mostly outside {low:.5g} to {high:.5g} {variable.units}. Check its unit."


def far_from_the_experts(
    arrays: ArrayStore, product: Product, suspects: Sequence[Input], forecasts: Sequence[Input]
) -> Iterator[Doubt]:
    """It takes two other experts that agree with each other to convict an expert or the truth.

    `forecasts` has the runs of all experts, the suspects' included. A variable that declares no `implausible_error`
    is never judged, since nothing else says how far is too far.
    """
    first_cell = max(product.domain.size - _SAMPLE_CELLS, 0) // 2
    cells = slice(first_cell, min(first_cell + _SAMPLE_CELLS, product.domain.size))
    for name, variable in product.settings.variables.items():
        suspects_by_source = _by_source(suspects, name)
        forecasts_by_expert = _by_source(forecasts, name)
        if variable.implausible_error and suspects_by_source and len(forecasts_by_expert) > 1:
            jury = _Jury(arrays, cells, variable, variable.implausible_error, forecasts_by_expert)
            for source, of_source in suspects_by_source.items():
                yield from jury.judge(source, of_source)


def _by_source(inputs: Sequence[Input], variable: str) -> dict[str, list[Input]]:
    by_source = defaultdict(list)
    for each in inputs:
        if each.variable == variable:
            by_source[each.source].append(each)
    return by_source


class _Jury:
    """Compares sources with the experts' ensemble means of one variable, at a few cells."""

    def __init__(
        self, arrays: ArrayStore, cells: slice, variable: Variable, limit: float, forecasts: dict[str, list[Input]]
    ) -> None:
        self._arrays = arrays
        self._cells = cells
        self._variable = variable
        self._limit = limit
        self._experts = list(forecasts)
        keys = [_keys(of_expert) for of_expert in forecasts.values()]
        self._keys = np.unique(np.concatenate(keys))
        self._means = np.full((len(forecasts), len(self._keys), cells.stop - cells.start), np.nan, np.float32)
        """They are `(expert, key, cell)`."""
        for number, of_expert in enumerate(forecasts.values()):
            self._means[number, self._keys.searchsorted(keys[number])] = self._read_means(of_expert)

    def judge(self, source: str, suspects: Sequence[Input]) -> Iterator[Doubt]:
        keys = _keys(suspects)
        # A forecast finds its own key. An observation finds the shortest lead for its time, if there is any.
        rows = self._keys.searchsorted(keys).clip(max=len(self._keys) - 1)
        is_other_time = self._keys[rows] // _KEYS_IN_HOUR != keys // _KEYS_IN_HOUR
        values = self._read_means(suspects) if source == TRUTH else self._means[self._experts.index(source), rows]
        others = self._means[[expert != source for expert in self._experts]][:, rows]
        others[:, is_other_time] = np.nan

        distances, is_compared = self._distances(values, others)
        starts = np.cumsum([0, *(len(suspect.address.leads) for suspect in suspects[:-1])])
        totals = np.add.reduceat(distances.sum(axis=1), starts)
        counts = np.add.reduceat(is_compared.sum(axis=1), starts)
        fewest = _FEWEST_OBSERVATIONS if source == TRUTH else 1
        is_far_on_average = (totals > self._limit * counts) & (counts >= fewest)
        reason = (
            f"Its {self._variable.name} lies over {self._limit:.3g} {self._variable.units} "
            "from that of the experts, which agree. Check its unit."
        )
        for index in np.flatnonzero(is_far_on_average).tolist():
            yield Doubt(suspects[index], reason)

    def _distances(self, values: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each value lies from the middle of the others, and whether those agree. If not, the distance is 0."""
        circle = self._variable.circle
        if circle:
            # As angles from one of the others, directions on both sides of north lie close together.
            reference = np.fmax.reduce(others)
            values = _shortest_turn(values - reference, circle)
            others = _shortest_turn(others - reference, circle)
        lowest = np.fmin.reduce(others)
        highest = np.fmax.reduce(others)
        are_several = (~np.isnan(others)).sum(axis=0) > 1
        is_compared = are_several & (highest - lowest < self._limit) & ~np.isnan(values)
        return np.where(is_compared, abs(values - (lowest + highest) / 2), 0), is_compared

    def _read_means(self, inputs: Sequence[Input]) -> np.ndarray:
        """Returns `(key, cell)`, in the order of `_keys(inputs)`."""
        return np.concatenate([self._read_mean(each) for each in inputs])

    def _read_mean(self, field: Input) -> np.ndarray:
        try:
            if field.source == TRUTH:
                return self._arrays.read(field.address, "observation", self._cells)
            members = self._arrays.read(field.address, "members", self._cells)
        except UnavailableError:
            # What cannot be read has no vote.
            return np.full((len(field.address.leads), self._cells.stop - self._cells.start), np.nan)
        if members.shape[2] == 1:
            return members[..., 0]
        circle = self._variable.circle
        if circle:
            return members[..., 0] + _shortest_turn(members - members[..., :1], circle).mean(axis=2)
        return members.mean(axis=2)


def _shortest_turn(angles: np.ndarray, circle: float) -> np.ndarray:
    return angles - circle * np.round(angles / circle)


def _keys(inputs: Sequence[Input]) -> np.ndarray:
    """For each lead of each input of one source, a number that sorts by valid time and then by lead."""
    leads = np.concatenate([each.address.leads for each in inputs])
    starts = np.repeat([to_hours(each.time) for each in inputs], [len(each.address.leads) for each in inputs])
    keys = (starts + leads) * _KEYS_IN_HOUR
    # The truth's "leads" are the hours of its day. It counts as a lead of 0.
    if inputs[0].source == TRUTH:
        return keys
    return keys + leads
