"""Reads the fields of all variables, in batches of runs that fit in memory."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress

import numpy as np

from workers.formats.block import HOUR, Block, to_time
from workers.product import Product
from workers.sources.fitting.assembly import Assembler
from workers.sources.fitting.members import DRAWN_MEMBERS, fill_gaps
from workers.sources.fitting.regridding import Regridder
from workers.sources.fitting.stacks import Stack, equal_rows, take, without_those_in
from workers.sources.fitting.steps import SourceSteps, run_edges
from workers.sources.source import FIELDS_VALUES, Fields, FileBlocks, Source

_BETWEEN_RUNS = 1 << 20
"""Stretches init times so far that, on the clock of `_clock`, no run's leads come near those of the next."""


def read_fields(
    product: Product,
    variables: Mapping[str, SourceSteps],
    offers: Sequence[FileBlocks],
    seconds: np.ndarray,
    leads: Collection[int] | None,
    cells: slice | None,
    source: Source,
    *,
    with_doubted: bool,
) -> Iterator[Fields]:
    """The fields that are on offer at the times in `seconds`, in the order of time."""
    readers = []
    for steps in variables.values():
        wanted = np.isin(steps.offered_times, seconds)
        if leads is not None and not steps.request.is_truth:
            wanted &= np.isin(steps.leads, list(leads))
        regridder = Regridder(product, steps.request, cells, with_doubted=with_doubted)
        assembler = Assembler(steps, offers, regridder, source)
        readers.append(_VariableReader(steps, np.flatnonzero(wanted), regridder, assembler))
    for first, last in _batches(readers):
        batch = (fields for reader in readers for fields in reader.between(first, last))
        # A batch of one run may be larger than memory, and is in order as it is.
        yield from batch if first == last else sorted(batch, key=lambda fields: fields.time)
    for reader in readers:
        reader.assembler.report_masked()


class _VariableReader:
    """Reads the wanted fields of one variable, which are given by their numbers in `steps`."""

    def __init__(self, steps: SourceSteps, fields: np.ndarray, regridder: Regridder, assembler: Assembler) -> None:
        self._steps = steps
        self._fields = fields
        self._variable = steps.request.variable
        self._is_whole = regridder.cells is None
        self.assembler = assembler
        self.times = steps.times[fields]

        field_of_slot, block_of_slot = steps.blocks_of(fields)
        used_blocks = np.flatnonzero(np.bincount(block_of_slot)).tolist()
        members = np.zeros(len(steps.blocks))
        members[used_blocks] = [_most_members(steps.blocks[number]) for number in used_blocks]
        self.sizes = np.bincount(fields.searchsorted(field_of_slot), members[block_of_slot]) * regridder.size
        """How many values each field takes to make."""

        # Experts that share an archive's axis of leads have NaN between their own steps.
        in_archive = any(steps.blocks[number].in_archive for number in used_blocks)
        self._max_gap = steps.max_gap if in_archive and self._variable.statistic == "point" else 0

    def between(self, first: int, last: int) -> Iterator[Fields]:
        """The fields of the runs from `first` to `last`, inclusive."""
        rows = slice(self.times.searchsorted(first), self.times.searchsorted(last, side="right"))
        for piece in _pieces(self.sizes[rows], FIELDS_VALUES if self._is_whole else np.inf):
            sound, unchecked = self._load(self._fields[rows], piece)
            found = [fields for stack in sound for fields in self._by_run(stack, is_doubted=False)]
            for stack in without_those_in(sound, unchecked):
                found += self._by_run(stack, is_doubted=True)
            yield from sorted(found, key=lambda fields: (fields.time, fields.leads[0]))

    def _load(self, fields: np.ndarray, piece: slice) -> tuple[list[Stack], list[Stack]]:
        """As `Assembler.load` for this piece of the fields, with gaps filled from the fields around it."""
        if not self._max_gap:
            return self.assembler.load(fields[piece])
        clock = self._clock(fields)
        is_near = (clock >= clock[piece.start] - self._max_gap) & (clock <= clock[piece.stop - 1] + self._max_gap)
        sound, unchecked = self.assembler.load(fields[is_near])
        return self._filled(sound, fields[piece]), self._filled(unchecked, fields[piece])

    def _filled(self, stacks: list[Stack], wanted: np.ndarray) -> list[Stack]:
        filled = []
        for numbers, ensemble, values in stacks:
            rows = np.flatnonzero(np.isin(numbers, wanted))
            if len(rows):
                without_gaps = fill_gaps(values, self._clock(numbers), self._max_gap, self._variable)
                filled.append(Stack(numbers[rows], ensemble, take(without_gaps, rows)))
        return filled

    def _clock(self, fields: np.ndarray) -> np.ndarray:
        """Seconds that rise with the lead, and leap from one run to the next."""
        return self._steps.times[fields] * _BETWEEN_RUNS + self._steps.leads[fields] * HOUR

    def _by_run(self, stack: Stack, *, is_doubted: bool) -> Iterator[Fields]:
        """Cuts a stack into runs, and leaves out the leads and members that have no value."""
        name, labels = self._variable.name, stack.ensemble.labels
        times = self._steps.times[stack.numbers]
        leads = self._steps.leads[stack.numbers]
        values = np.ascontiguousarray(stack.values, np.float32)
        # A part of the cells cannot tell whether a member has values elsewhere.
        known = _known_members(values) if self._is_whole else np.ones(values.shape[:2], bool)
        edges = run_edges(times[None])
        are_full = np.logical_and.reduceat(known.all(axis=1), edges[:-1]).tolist()
        for start, stop, is_full in zip(edges[:-1].tolist(), edges[1:].tolist(), are_full, strict=True):
            time = to_time(times[start])
            if is_full:
                yield Fields(name, time, leads[start:stop], values[start:stop], labels, is_doubted)
                continue
            for alike in equal_rows(known[start:stop]):
                rows = start + alike
                members = known[rows[0]]
                if members.any():
                    known_values = take(values, rows).compress(members, axis=1)
                    yield Fields(name, time, leads[rows], known_values, tuple(compress(labels, members)), is_doubted)


def _most_members(block: Block) -> int:
    return len(block.members) if block.holds == "values" else DRAWN_MEMBERS


def _known_members(values: np.ndarray) -> np.ndarray:
    """`(field, member)`: whether it has any value. Most show that in their first cell."""
    known = ~np.isnan(values[..., 0])
    if not known.all():
        known[~known] = ~np.isnan(values[~known]).all(axis=-1)
    return known


def _batches(readers: Sequence[_VariableReader]) -> Iterator[tuple[int, int]]:
    """The first and last time of runs that are small enough to be read together."""
    if not readers:
        return
    times, time_of_field = np.unique(np.concatenate([reader.times for reader in readers]), return_inverse=True)
    sizes = np.bincount(time_of_field, np.concatenate([reader.sizes for reader in readers]))
    for piece in _pieces(sizes, FIELDS_VALUES / 2):
        yield times[piece.start], times[piece.stop - 1]


def _pieces(sizes: np.ndarray, most: float) -> Iterator[slice]:
    """Cuts a list of sizes into slices. Each has as many items as add up to `most`, and at least one."""
    ends = np.cumsum(sizes)
    start = 0
    while start < len(sizes):
        limit = ends[start] - sizes[start] + most
        stop = max(start + 1, int(ends.searchsorted(limit, side="right")))
        yield slice(start, stop)
        start = stop
