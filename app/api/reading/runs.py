"""One variable of an issued run, read at points or as maps."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from adaweather.errors import InputError
from adaweather.store.addresses import Leads, Segment
from adaweather.store.arrays import ArrayStore, gather
from adaweather.store.forecast_arrays import read_quantiles
from adaweather.store.runs import Revision
from adaweather.times import valid_time
from adaweather.variable import Variable
from app.api.reading.blocks import Reduce, by_block, by_slice, chunk_cells, in_order
from app.api.reading.caching import Cache, leave_event_loop
from app.api.reading.distribution import Levels, mean_and_quantiles

_BULK_VALUES = 32_768
"""This many leads times cells are read at once, where many are wanted."""
_BYTES_PER_VALUE = 4
FLOAT32_SLACK = 1e-6
"""Two numbers within this share of each other may be the same one, kept with float32's seven digits."""


class Span(NamedTuple):
    """A span of time. It includes its ends, and is open where one is None."""

    since: datetime | None
    until: datetime | None

    def holds(self, time: datetime) -> bool:
        return (self.since or time) <= time <= (self.until or time)


class IssuedCells(NamedTuple):
    """What was issued for some cells. Each array is `(lead, cell, ...)`, and has its stored name."""

    quantiles: np.ndarray
    weights: np.ndarray
    member_count: np.ndarray
    rounds_learned: np.ndarray


class IssuedRun:
    """One revision of one variable. Its quantiles are in the variable's unit, just as they were issued."""

    def __init__(self, revision: Revision, variable: Variable, arrays: ArrayStore, cache: Cache) -> None:
        self.revision = revision
        self.variable = variable
        self.leads = revision.leads
        self.circle = variable.circle
        self._arrays = arrays
        self._cache = cache
        self._cache_key = str(revision.address.to_json())

        segments = sorted(revision.address.segments, key=lambda segment: segment.leads)
        groups = [arrays.group(segment.path) for segment in segments]
        self.levels: Levels = tuple(groups[0].attributes["levels"])
        self.components = _distinct(group.attributes["components"] for group in groups)
        self.experts = _distinct(group.attributes["experts"] for group in groups)
        self.expected = _expected_experts(revision)
        """For each of the run's leads, the experts that were counted on."""

        self._cell_count = groups[0].layouts["weights"].shape[1]
        self._block_cells = chunk_cells(arrays, revision.address, "weights")
        self._bulk_blocks = max(1, _BULK_VALUES // (self._block_cells * len(self.leads)))
        self.is_preloaded = False
        self._has_learned: bool | None = None

    def choose_leads(self, wanted: Sequence[int] | None = None, span: Span | None = None) -> Leads:
        """The wanted leads, or by default all, that are valid within the span."""
        leads = self.leads
        if wanted:
            absent = [lead for lead in wanted if lead not in self.expected]
            if absent:
                offered = ", ".join(map(str, self.leads))
                raise InputError(f"This run has no lead of {absent[0]} hours. Choose from: {offered}.")
            leads = tuple(sorted(set(wanted)))
        if span is None:
            return leads
        return tuple(lead for lead in leads if span.holds(valid_time(self.revision.init_time, lead)))

    def at(self, cells: Sequence[int], leads: Leads) -> IssuedCells:
        """All that was issued for a few cells, read through the cache."""
        rows = self._rows(leads)
        if len(cells) == 1:
            number, offset = divmod(cells[0], self._block_cells)
            return IssuedCells(*[array[rows, offset : offset + 1] for array in self._block(number)])
        wanted = np.asarray(cells)
        blocks = [
            [array[:, offsets][rows] for array in self._block(number)]
            for number, offsets in by_block(wanted, self._block_cells)
        ]
        parts_by_array = zip(*blocks, strict=True)
        return IssuedCells(*(in_order(list(parts), wanted) for parts in parts_by_array))

    def read(self, name: str, leads: Leads, cells: np.ndarray, reduce: Reduce = np.asarray) -> np.ndarray:
        """What `reduce` makes of one array. Many cells are cheaper this way than by `at`."""
        return in_order([reduce(part) for part in self._parts(name, leads, cells)], cells)

    def summarise(self, leads: Leads, cells: np.ndarray, levels: Levels) -> np.ndarray:
        """`(lead, cell, 1 + level)`: the mean, then the quantiles."""
        summarise = partial(mean_and_quantiles, levels=self.levels, wanted=levels, circle=self.circle)
        return self.onto_bounds(self.read("quantiles", leads, cells, summarise))

    def onto_bounds(self, values: np.ndarray) -> np.ndarray:
        """Moves the values that only rounding has taken past a bound. In float32, 273.15 K lies below 0 °C.

        Values further out stay, since they belong to a run from before the bound was declared, which never changes.
        """
        minimum, maximum = self.variable.minimum, self.variable.maximum
        # Float32 holds a bound of 0 exactly.
        if minimum:
            is_just_below = (values < minimum) & (values >= minimum - FLOAT32_SLACK * abs(minimum))
            values = np.where(is_just_below, minimum, values)
        if maximum:
            is_just_above = (values > maximum) & (values <= maximum + FLOAT32_SLACK * abs(maximum))
            values = np.where(is_just_above, maximum, values)
        return values

    def has_learned(self) -> bool:
        """Whether any cell had learned from an observation when this run was issued."""
        if self._has_learned is None:
            leave_event_loop()
            parts = self._parts("rounds_learned", self.leads, np.arange(self._cell_count))
            self._has_learned = any(part.any() for part in parts)
        return self._has_learned

    def preload(self, budget_bytes: float) -> None:
        """Reads the whole run into the cache if it fits, so that no request waits for it."""
        values_per_step = len(self.levels) + len(self.components) + len(self.experts)
        if _BYTES_PER_VALUE * self._cell_count * len(self.leads) * values_per_step >= budget_bytes:
            return
        # Every cell is wanted, so a few large reads beat many small ones.
        self._block_cells *= self._bulk_blocks
        self.is_preloaded = True
        for number in range(math.ceil(self._cell_count / self._block_cells)):
            self._block(number)
        self.has_learned()

    def _rows(self, leads: Leads) -> slice | np.ndarray:
        if len(leads) == len(self.leads):
            return slice(None)
        return np.searchsorted(self.leads, leads)

    def _parts(self, name: str, leads: Leads, cells: np.ndarray) -> Iterator[np.ndarray]:
        """Yields one array for some of the cells at a time, in rising order of the cells."""
        if self.is_preloaded:
            rows = np.searchsorted(self.leads, leads)[:, None]
            for number, offsets in by_block(cells, self._block_cells):
                yield getattr(self._block(number), name)[rows, offsets]
        else:
            for part, offsets in by_slice(cells, self._block_cells, self._bulk_blocks):
                yield self._read_stored(name, part, leads)[:, offsets]

    def _block(self, number: int) -> IssuedCells:
        def load() -> IssuedCells:
            cells = slice(number * self._block_cells, (number + 1) * self._block_cells)
            return IssuedCells(*(self._read_stored(name, cells, self.leads) for name in IssuedCells._fields))

        return self._cache.get((self._cache_key, self._block_cells, number), load)

    def _read_stored(self, name: str, cells: slice, leads: Leads) -> np.ndarray:
        address = self.revision.address
        if name == "quantiles":
            return read_quantiles(self._arrays, address, cells, leads)
        return gather(address, partial(self._read_segment, name), cells, leads)

    def _read_segment(self, name: str, segment: Segment, cells: slice) -> np.ndarray:
        values = self._arrays.read_segment(name, segment, cells)
        attributes = self._arrays.group(segment.path).attributes
        if name == "weights":
            return _relabelled(values, attributes["components"], self.components)
        if name == "member_count":
            return _relabelled(values, attributes["experts"], self.experts)
        return values


def _distinct(label_lists: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(label for labels in label_lists for label in labels))


def _expected_experts(revision: Revision) -> dict[int, tuple[str, ...]]:
    leads_of = {expert: set(leads) for expert, leads in revision.expected.items()}
    return {lead: tuple(expert for expert in leads_of if lead in leads_of[expert]) for lead in revision.leads}


def _relabelled(values: np.ndarray, stored_labels: Sequence[str], labels: tuple[str, ...]) -> np.ndarray:
    """Gives the last axis all of the run's labels. A segment from before an expert joined has 0 for that expert."""
    if tuple(stored_labels) == labels:
        return values
    widened = np.zeros((*values.shape[:2], len(labels)), values.dtype)
    widened[..., [labels.index(label) for label in stored_labels]] = values
    return widened


def mixed(components: Sequence[str], weights: Sequence[float]) -> dict[str, float]:
    """The components that had a part in a forecast, with their weights."""
    by_component = dict(zip(components, weights, strict=True))
    if min(weights) > 0:
        return by_component
    return {name: weight for name, weight in by_component.items() if weight > 0}


def plain_weights(weights: np.ndarray) -> np.ndarray:
    """The weights as float64, without the digits that float32 never had."""
    return weights.astype(float).round(8)


def all_leads(runs: Iterable[IssuedRun | Revision]) -> Leads:
    """The leads that any of a run's variables has."""
    return tuple(sorted({lead for run in runs for lead in run.leads}))


def newest_revision(runs: Iterable[IssuedRun]) -> Revision:
    """The revision that speaks for a whole run. Its variables are revised apart, so their numbers may differ."""
    return max((run.revision for run in runs), key=lambda revision: revision.number)
