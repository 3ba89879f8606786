"""Finds the arrivals that cannot be true: from the future, out of range, or far from what the other experts say."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.errors import UnavailableError
from adaweather.store.addresses import Address
from adaweather.store.arrays import ArrayStore
from adaweather.store.inputs import Input
from adaweather.times import now, to_hours
from adaweather.variable import Variable
from workers.product import Product

_RUN_AHEAD, _TRUTH_AHEAD = timedelta(days=1), timedelta(hours=1)
"""A run may be named for a later start than it had. Clocks differ."""
_SAMPLE_CELLS = 32
_LEAD_BITS = 20
_FEWEST_OBSERVATIONS = 8
"""Fewer are left to the method, which flags a wild one."""


class Doubt(NamedTuple):
    input: Input
    reason: str


def from_the_future(product: Product, arrivals: Sequence[Input]) -> Iterator[Doubt]:
    """Of a day's truth, only the hours that have not come."""
    time = now()
    for each in () if product.settings.simulated else arrivals:
        if each.source != TRUTH and each.time > time + _RUN_AHEAD:
            yield Doubt(each, "It lies in the future. Check the file's dates.")
        elif each.source == TRUTH and each.address.leads[-1] > (
            last := to_hours(time + _TRUTH_AHEAD) - to_hours(each.time)
        ):
            ahead = each.only([hour for hour in each.address.leads if hour > last])
            yield Doubt(ahead, "It lies in the future. Check the file's dates and time zone.")


def out_of_range(variable: Variable) -> str:
    """The reason alone, since a source finds these as it reads."""
    low, high = variable.valid_range
    return f"Its {variable.name} lies mostly outside {low:.5g} to {high:.5g} {variable.units}. Check its unit."


def far_from_the_experts(
    arrays: ArrayStore, product: Product, suspects: Sequence[Input], forecasts: Sequence[Input]
) -> Iterator[Doubt]:
    """It takes two other experts that agree with each other to convict one, or the truth. `forecasts` has them all."""
    middle = max(product.domain.size - _SAMPLE_CELLS, 0) // 2
    cells = slice(middle, min(middle + _SAMPLE_CELLS, product.domain.size))
    for name, variable in product.settings.variables.items():
        own, others = ([each for each in given if each.variable == name] for given in (suspects, forecasts))
        limit = variable.implausible_error
        if limit and own and len({each.source for each in others}) > 1:
            yield from _Jury(arrays, cells, variable, limit, others).judge(own)


class _Jury:
    """The experts' means at a few cells, as `(expert, valid time of a run, cell)`."""

    def __init__(
        self, arrays: ArrayStore, cells: slice, variable: Variable, limit: float, forecasts: Sequence[Input]
    ) -> None:
        self._arrays, self._cells, self._variable, self._limit = arrays, cells, variable, limit
        by_expert = defaultdict(list)
        for each in forecasts:
            by_expert[each.source].append(each)
        self._experts = list(by_expert)
        samples = [self._sample(own) for own in by_expert.values()]
        self._keys = np.unique(np.concatenate([keys for keys, _ in samples]))
        self._means = np.full((len(samples), len(self._keys), cells.stop - cells.start), np.nan, np.float32)
        for means, (keys, values) in zip(self._means, samples, strict=True):
            means[self._keys.searchsorted(keys)] = values

    def judge(self, suspects: Sequence[Input]) -> Iterator[Doubt]:
        by_source = defaultdict(list)
        for each in suspects:
            by_source[each.source].append(each)
        for source, own in by_source.items():
            keys, values = self._sample(own) if source == TRUTH else (_keys(own), None)
            # An observation meets the shortest lead for its time.
            rows = self._keys.searchsorted(keys).clip(max=len(self._keys) - 1)
            values = self._means[self._experts.index(source), rows] if values is None else values
            others = self._means[[name != source for name in self._experts]][:, rows]
            others[:, self._keys[rows] >> _LEAD_BITS != keys >> _LEAD_BITS] = np.nan
            yield from self._verdicts(own, values, others)

    def _verdicts(self, suspects: Sequence[Input], values: np.ndarray, others: np.ndarray) -> Iterator[Doubt]:
        low, high = np.fmin.reduce(others), np.fmax.reduce(others)
        known = ((~np.isnan(others)).sum(axis=0) > 1) & (high - low < self._limit) & ~np.isnan(values)
        distances = np.where(known, abs(values - (low + high) / 2), 0).sum(axis=1)
        starts = np.cumsum([0, *(len(each.address.leads) for each in suspects[:-1])])
        totals, counts = np.add.reduceat(distances, starts), np.add.reduceat(known.sum(axis=1), starts)
        fewest = _FEWEST_OBSERVATIONS if suspects[0].source == TRUTH else 1
        for index in np.flatnonzero((totals > self._limit * counts) & (counts >= fewest)):
            name, unit = self._variable.name, self._variable.units
            reason = (
                f"Its {name} lies over {self._limit:.3g} {unit} from that of the experts, which agree. Check its unit."
            )
            yield Doubt(suspects[int(index)], reason)

    def _sample(self, inputs: Sequence[Input]) -> tuple[np.ndarray, np.ndarray]:
        return _keys(inputs), np.concatenate([self._mean(each.source, each.address) for each in inputs])

    def _mean(self, source: str, address: Address) -> np.ndarray:
        """`(lead, cell)`. What cannot be read has no vote."""
        try:
            values = self._arrays.read(address, "observation" if source == TRUTH else "members", self._cells)
        except UnavailableError:
            return np.full((len(address.leads), self._cells.stop - self._cells.start), np.nan)
        return values if source == TRUTH else values[..., 0] if values.shape[2] == 1 else values.mean(axis=2)


def _keys(inputs: Sequence[Input]) -> np.ndarray:
    """For each lead of each: a number that sorts by valid time and then by lead, which for the truth is 0."""
    leads = np.concatenate([each.address.leads for each in inputs])
    starts = np.repeat([to_hours(each.time) for each in inputs], [len(each.address.leads) for each in inputs])
    return (starts + leads << _LEAD_BITS) + leads * (inputs[0].source != TRUTH)
