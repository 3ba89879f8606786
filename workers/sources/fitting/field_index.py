"""What a source's files offer to a product, and the reading of that in batches."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import compress

import numpy as np

from adaweather.errors import InputError
from workers.formats.block import Block, Request, refusing_damage, to_seconds, to_time
from workers.formats.digests import digest
from workers.product import Product
from workers.sources.fitting.assembly import Assembler, Stack, equal_rows, take
from workers.sources.fitting.members import DRAWN_MEMBERS
from workers.sources.fitting.regridding import Regridder
from workers.sources.fitting.slots import usable_slots, why_unused
from workers.sources.fitting.steps import Placed, Steps, run_edges
from workers.sources.source import FIELDS_VALUES, Fields, Offer, Source


class FieldIndex:
    """Later offers outrank earlier ones. What had to be refused is in `problems`, and caveats are in `notes`."""

    def __init__(self, product: Product, requests: Mapping[str, Request], offers: Iterable[Offer]) -> None:
        self._product, self._requests, self._offers = product, requests, list(offers)
        self.problems: list[str] = []
        self.notes = [f"{offer.label}: {note}" for offer in self._offers for note in offer.notes]
        self._refused: set[int] = set()
        placed = {name: self._place(name) for name in product.settings.variables if name in requests}
        self._steps = {name: Steps(each, product.settings, requests[name]) for name, each in placed.items() if each}
        self._offers_at = self._index_offers()
        words = [digest(offer.stamp)[:12] for offer in self._offers]
        marks = {numbers: " ".join(words[each] for each in numbers) for numbers in set(self._offers_at.values())}
        self._fingerprints = {datetime.fromtimestamp(t, UTC): marks[each] for t, each in self._offers_at.items()}
        self._report_unused()

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        if since is None and until is None:
            return dict(self._fingerprints)
        return {time: mark for time, mark in self._fingerprints.items() if (since or time) <= time <= (until or time)}

    def offers(self, times: Iterable[datetime]) -> list[Offer]:
        """Those that hold some of these times."""
        groups = dict.fromkeys(self._offers_at.get(round(time.timestamp()), ()) for time in times)
        return [self._offers[number] for number in dict.fromkeys(number for group in groups for number in group)]

    def read(
        self, times: Sequence[datetime], cells: slice | None, source: Source, leads: Collection[int] | None = None
    ) -> Iterator[Fields]:
        """As `Source.read`, for which it reports to `source`. `leads` narrows an expert's."""
        seconds = np.array([time.timestamp() for time in times]).round().astype(np.int64)
        readings = [
            _Reading(name, steps, seconds, leads, Regridder(self._product, steps.request, cells), self._offers, source)
            for name, steps in self._steps.items()
        ]
        for first, last in _batches(readings):
            fields = (each for reading in readings for each in reading.between(first, last))
            yield from fields if first == last else sorted(fields, key=lambda each: each.time)
        for reading in readings:
            reading.assembler.report_masked()

    def _place(self, name: str) -> list[Placed]:
        placed = []
        for number, offer in enumerate(self._offers):
            placed += self._fit(offer.blocks.get(name, ()), (number, number), self._requests[name])
        return placed

    def _fit(self, blocks: Sequence[Block], offers: tuple[int, int], request: Request) -> list[Placed]:
        try:
            with refusing_damage():
                slots = usable_slots(blocks, self._product, request)
        except InputError as error:
            self.problems.append(f"{self._offers[offers[0]].label}: {error}")
            self._refused.update(offers)
            return []
        return [Placed(block, offers, each) for block, each in zip(blocks, slots, strict=True) if len(each.run)]

    def _index_offers(self) -> dict[int, tuple[int, ...]]:
        """For each time on offer, the offers that its fields are made of, in the order of their use."""
        keys, count = [np.empty(0, np.int64)], max(1, len(self._offers))
        for steps in self._steps.values():
            fields, blocks = steps.blocks_of(np.arange(len(steps.times)))
            keys.append((steps.offered_times[fields, None] * count + steps.block_offers[blocks]).ravel())
        pairs, firsts = np.unique(np.concatenate(keys), return_index=True)
        times, numbers = np.divmod(pairs[np.lexsort((firsts, pairs // count))], count)
        found: dict[int, tuple[int, ...]] = defaultdict(tuple)
        for time, number in zip(times.tolist(), numbers.tolist(), strict=True):
            found[time] += (number,)
        return dict(found)

    def _report_unused(self) -> None:
        """Files of other leads or cycles are normal in a folder, unless there are no others."""
        settings = self._product.settings
        used = self._refused.union(*set(self._offers_at.values()))
        earliest = to_seconds(settings.start) if settings.start else -np.inf
        unused = [
            (offer, name, block)
            for number, offer in enumerate(self._offers)
            if number not in used
            for name, (block, *_) in list(offer.blocks.items())[:1]
            if not (block.starts < earliest).any()
        ]
        if unused:
            (offer, name, block), others = unused[0], f" and {len(unused) - 1} more" * (len(unused) > 1)
            cause = why_unused(block, settings, self._requests[name])
            (self.notes if self._fingerprints else self.problems).append(f"{offer.label}{others}: not used. {cause}")


class _Reading:
    """The wanted fields of one variable."""

    def __init__(
        self,
        name: str,
        steps: Steps,
        seconds: np.ndarray,
        leads: Collection[int] | None,
        regridder: Regridder,
        offers: Sequence[Offer],
        source: Source,
    ) -> None:
        self._name, self._steps, self._is_whole = name, steps, regridder.cells is None
        self.assembler = Assembler(steps, offers, regridder, source)
        wanted = np.isin(steps.offered_times, seconds)
        if leads is not None and not steps.request.is_truth:
            wanted &= np.isin(steps.leads, list(leads))
        self._fields = np.flatnonzero(wanted)
        self.times = steps.times[self._fields]
        fields, blocks = steps.blocks_of(self._fields)
        used, which = np.unique(blocks, return_inverse=True)
        members = np.array([_most_members(steps.blocks[number]) for number in used.tolist()])[which]
        self.sizes = np.bincount(self._fields.searchsorted(fields), members) * regridder.size
        """How many values each takes to make."""

    def between(self, first: int, last: int) -> Iterator[Fields]:
        rows = slice(self.times.searchsorted(first), self.times.searchsorted(last, side="right"))
        for piece in _pieces(self.sizes[rows], FIELDS_VALUES if self._is_whole else np.inf):
            parts = (each for stack in self.assembler.load(self._fields[rows][piece]) for each in self._by_run(stack))
            yield from sorted(parts, key=lambda each: (each.time, each.leads[0]))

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
