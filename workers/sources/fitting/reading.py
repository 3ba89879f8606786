"""Reads the fields of all variables, in batches of runs that fit in memory."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress

import numpy as np

from workers.formats.block import HOUR, Block, to_time
from workers.product import Product
from workers.sources.fitting.assembly import Assembler, Stack, equal_rows, take
from workers.sources.fitting.members import DRAWN_MEMBERS, fill_gaps
from workers.sources.fitting.regridding import Regridder
from workers.sources.fitting.steps import SourceSteps, run_edges
from workers.sources.source import FIELDS_VALUES, Fields, FileBlocks, Source


def read_fields(
    product: Product,
    variables: Mapping[str, SourceSteps],
    offers: Sequence[FileBlocks],
    seconds: np.ndarray,
    leads: Collection[int] | None,
    cells: slice | None,
    source: Source,
) -> Iterator[Fields]:
    readings = []
    for steps in variables.values():
        wanted = np.isin(steps.offered_times, seconds)
        if leads is not None and not steps.request.is_truth:
            wanted &= np.isin(steps.leads, list(leads))
        regridder = Regridder(product, steps.request, cells, source.wrong_fields)
        assembler = Assembler(steps, offers, regridder, source)
        readings.append(_Reading(steps, np.flatnonzero(wanted), regridder, assembler))
    for first, last in _batches(readings):
        fields = (each for reading in readings for each in reading.between(first, last))
        yield from fields if first == last else sorted(fields, key=lambda each: each.time)
    for reading in readings:
        reading.assembler.report_masked()


class _Reading:
    """The wanted fields of one variable."""

    def __init__(self, steps: SourceSteps, fields: np.ndarray, regridder: Regridder, assembler: Assembler) -> None:
        self._steps, self._fields, self.assembler = steps, fields, assembler
        self._name, self._is_whole = steps.request.variable.name, regridder.cells is None
        self.times = steps.times[self._fields]
        fields, blocks = steps.blocks_of(self._fields)
        members = np.zeros(len(steps.blocks))
        used = np.flatnonzero(np.bincount(blocks)).tolist()
        members[used] = [_most_members(steps.blocks[number]) for number in used]
        # Experts that share an axis of leads have NaN between their own steps.
        is_padded = steps.request.variable.statistic == "point" and any(steps.blocks[at].in_archive for at in used)
        self._max_gap = steps.max_gap * is_padded
        self.sizes = np.bincount(self._fields.searchsorted(fields), members[blocks]) * regridder.size
        """How many values each takes to make."""

    def between(self, first: int, last: int) -> Iterator[Fields]:
        rows = slice(self.times.searchsorted(first), self.times.searchsorted(last, side="right"))
        for piece in _pieces(self.sizes[rows], FIELDS_VALUES if self._is_whole else np.inf):
            parts = (each for stack in self._load(self._fields[rows], piece) for each in self._by_run(stack))
            yield from sorted(parts, key=lambda each: (each.time, each.leads[0]))

    def _load(self, fields: np.ndarray, piece: slice) -> list[Stack]:
        if not self._max_gap:
            return self.assembler.load(fields[piece])
        clock = self._clock(fields)
        near = (clock >= clock[piece.start] - self._max_gap) & (clock <= clock[piece.stop - 1] + self._max_gap)
        stacks = []
        for numbers, ensemble, values in self.assembler.load(fields[near]):
            filled = fill_gaps(values, self._clock(numbers), self._max_gap, self._steps.request.variable)
            if len(own := np.flatnonzero(np.isin(numbers, fields[piece]))):
                stacks.append(Stack(numbers[own], ensemble, take(filled, own)))
        return stacks

    def _clock(self, fields: np.ndarray) -> np.ndarray:
        """Seconds that rise with the lead, and leap from one run to the next."""
        return (self._steps.times[fields] << 20) + self._steps.leads[fields] * HOUR

    def _by_run(self, stack: Stack) -> Iterator[Fields]:
        times, leads = self._steps.times[stack.numbers], self._steps.leads[stack.numbers]
        values, labels = np.ascontiguousarray(stack.values, np.float32), stack.ensemble.labels
        known = _known_members(values) if self._is_whole else np.ones(values.shape[:2], bool)
        edges = run_edges(times[None])
        are_full = np.logical_and.reduceat(known.all(axis=1), edges[:-1]).tolist()
        for start, stop, is_full in zip(edges[:-1].tolist(), edges[1:].tolist(), are_full, strict=True):
            time = to_time(times[start])
            if is_full:
                yield Fields(self._name, time, leads[start:stop], values[start:stop], labels)
                continue
            for rows in (start + each for each in equal_rows(known[start:stop])):
                if (members := known[rows[0]]).any():
                    own = tuple(compress(labels, members))
                    yield Fields(self._name, time, leads[rows], take(values, rows).compress(members, axis=1), own)


def _most_members(block: Block) -> int:
    return len(block.members) if block.holds == "values" else DRAWN_MEMBERS


def _known_members(values: np.ndarray) -> np.ndarray:
    """`(field, member)`: whether it has any value. Most show that in their first cell."""
    known = ~np.isnan(values[..., 0])
    if not known.all():
        known[~known] = ~np.isnan(values[~known]).all(axis=-1)
    return known


def _batches(readings: Sequence[_Reading]) -> Iterator[tuple[int, int]]:
    """The first and last time of runs that are small enough to be read together."""
    if readings:
        times, which = np.unique(np.concatenate([reading.times for reading in readings]), return_inverse=True)
        sizes = np.bincount(which, np.concatenate([reading.sizes for reading in readings]))
        yield from ((times[piece.start], times[piece.stop - 1]) for piece in _pieces(sizes, FIELDS_VALUES / 2))


def _pieces(sizes: np.ndarray, most: float) -> Iterator[slice]:
    """Each has one item, or as many as fit."""
    ends, start = np.cumsum(sizes), 0
    while start < len(sizes):
        stop = max(start + 1, int(ends.searchsorted(ends[start] - sizes[start] + most, side="right")))
        yield slice(start, stop)
        start = stop
