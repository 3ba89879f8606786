"""One variable of an issued run, read at points or as maps."""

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
from app.api.reading.blocks import Reduce, by_block, by_slice, chunk_cells, in_order
from app.api.reading.caching import Cache, leave_event_loop
from app.api.reading.distribution import Levels, mean_and_quantiles

_BULK_VALUES = 32_768
"""The leads times cells that are read at once, where many are wanted."""
_LABELS = {"weights": "components", "member_count": "experts"}


class Span(NamedTuple):
    """Includes its ends, and is open where one is None."""

    since: datetime | None
    until: datetime | None

    def holds(self, time: datetime) -> bool:
        return (self.since or time) <= time <= (self.until or time)


class IssuedCells(NamedTuple):
    """Each array is `(lead, cell, ...)`."""

    quantiles: np.ndarray
    weights: np.ndarray
    member_count: np.ndarray
    rounds_learned: np.ndarray


class IssuedRun:
    def __init__(self, revision: Revision, circle: float | None, arrays: ArrayStore, cache: Cache) -> None:
        self.revision, self.leads, self.circle = revision, revision.leads, circle
        self._arrays, self._cache = arrays, cache
        self._key = str(revision.address.to_json())
        groups = [arrays.group(segment.path) for segment in sorted(revision.address.segments, key=lambda s: s.leads)]
        self.levels: Levels = tuple(groups[0].attributes["levels"])
        self.components, self.experts = (
            tuple(dict.fromkeys(label for group in groups for label in group.attributes[name]))
            for name in _LABELS.values()
        )
        counted_on = {name: set(leads) for name, leads in revision.expected.items()}
        self.expected = {lead: tuple(name for name in counted_on if lead in counted_on[name]) for lead in self.leads}
        self._cells = groups[0].layouts["weights"].shape[1]
        self._block_cells = chunk_cells(arrays, revision.address, "weights")
        self._bulk_blocks = max(1, _BULK_VALUES // (self._block_cells * len(self.leads)))
        self.is_preloaded = False
        self._has_learned: bool | None = None

    def choose_leads(self, wanted: Sequence[int] | None = None, span: Span | None = None) -> Leads:
        """Those of `wanted`, or of all, that are valid within a span."""
        if absent := [lead for lead in wanted or () if lead not in self.expected]:
            offered = ", ".join(map(str, self.leads))
            raise InputError(f"This run has no lead of {absent[0]} hours. Choose from: {offered}.")
        leads = tuple(sorted(set(wanted))) if wanted else self.leads
        return tuple(lead for lead in leads if span.holds(valid_time(self.revision.init_time, lead))) if span else leads

    def at(self, cells: Sequence[int], leads: Leads) -> IssuedCells:
        """All that is known of a few cells, through the cache."""
        rows = self._rows(leads)
        if len(cells) == 1:
            number, offset = divmod(cells[0], self._block_cells)
            return IssuedCells(*[array[rows, offset : offset + 1] for array in self._block(number)])
        wanted = np.asarray(cells)
        blocks = by_block(wanted, self._block_cells)
        parts = [[array[:, offsets][rows] for array in self._block(number)] for number, offsets in blocks]
        return IssuedCells(*(in_order(list(arrays), wanted) for arrays in zip(*parts, strict=True)))

    def read(self, name: str, leads: Leads, cells: np.ndarray, reduce: Reduce = np.asarray) -> np.ndarray:
        """What `reduce` makes of one array. Many cells are cheaper this way than by `at`."""
        return in_order([reduce(part) for part in self._parts(name, leads, cells)], cells)

    def summarise(self, leads: Leads, cells: np.ndarray, levels: Levels) -> np.ndarray:
        """`(lead, cell, 1 + level)`: the mean, then the quantiles."""
        summarise = partial(mean_and_quantiles, levels=self.levels, wanted=levels, circle=self.circle)
        return self.read("quantiles", leads, cells, summarise)

    def has_learned(self) -> bool:
        """Whether any cell had learned from an observation when this was issued."""
        if self._has_learned is None:
            leave_event_loop()
            parts = self._parts("rounds_learned", self.leads, np.arange(self._cells))
            self._has_learned = any(part.any() for part in parts)
        return self._has_learned

    def preload(self, budget_bytes: float) -> None:
        """Read the whole run now if it fits, so that no request waits for it."""
        width = len(self.levels) + len(self.components) + len(self.experts)
        if 4 * self._cells * len(self.leads) * width < budget_bytes:
            self._block_cells *= self._bulk_blocks
            self.is_preloaded = True
            for number in range(-(-self._cells // self._block_cells)):
                self._block(number)
            self.has_learned()

    def _rows(self, leads: Leads) -> slice | np.ndarray:
        return slice(None) if len(leads) == len(self.leads) else np.searchsorted(self.leads, leads)

    def _parts(self, name: str, leads: Leads, cells: np.ndarray) -> Iterator[np.ndarray]:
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

        return self._cache.get((self._key, self._block_cells, number), load)

    def _read_stored(self, name: str, cells: slice, leads: Leads) -> np.ndarray:
        if name == "quantiles":
            return read_quantiles(self._arrays, self.revision.address, cells, leads)
        return gather(self.revision.address, partial(self._read_segment, name), cells, leads)

    def _read_segment(self, name: str, segment: Segment, cells: slice) -> np.ndarray:
        """With the run's labels on the last axis: a segment from before an expert joined has fewer."""
        values = self._arrays.read_segment(name, segment, cells)
        if name not in _LABELS:
            return values
        labels, own = getattr(self, _LABELS[name]), self._arrays.group(segment.path).attributes[_LABELS[name]]
        if tuple(own) == labels:
            return values
        widened = np.zeros((*values.shape[:2], len(labels)), values.dtype)
        widened[..., [labels.index(label) for label in own]] = values
        return widened


def mixed(components: Sequence[str], weights: Sequence[float]) -> dict[str, float]:
    """The components that had a part in a forecast, with their weights."""
    found = dict(zip(components, weights, strict=True))
    return found if min(weights) > 0 else {name: weight for name, weight in found.items() if weight > 0}


def plain_weights(weights: np.ndarray) -> np.ndarray:
    """Float64, without the digits that float32 never had."""
    return weights.astype(float).round(8)


def all_leads(runs: Iterable[IssuedRun | Revision]) -> Leads:
    """Those that any of a run's variables has."""
    return tuple(sorted({lead for run in runs for lead in run.leads}))
