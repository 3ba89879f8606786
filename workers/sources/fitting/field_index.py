"""What a source's files offer to a product, and the reading of that in batches."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import islice, pairwise, repeat

import numpy as np

from adaweather.errors import InputError
from workers.formats.block import Block, ReadRequest, refusing_damage, to_seconds
from workers.formats.digests import digest
from workers.product import Product
from workers.sources.fitting import omissions
from workers.sources.fitting.derived import derive
from workers.sources.fitting.periods import doubt_period
from workers.sources.fitting.reading import read_fields
from workers.sources.fitting.slots import usable_slots
from workers.sources.fitting.steps import NONE, Placed, SourceSteps, run_edges
from workers.sources.source import Fields, FileBlocks, Source


class FieldIndex:
    """Later offers outrank earlier ones. What had to be refused is in `problems`, and caveats are in `notes`."""

    def __init__(self, product: Product, requests: Mapping[str, ReadRequest], offers: Iterable[FileBlocks]) -> None:
        self._product, self._requests, self._offers = product, requests, list(offers)
        self.problems: list[str] = []
        self.notes = [f"{offer.label}: {note}" for offer in self._offers for note in offer.notes]
        self._refused: set[int] = set()
        self._caveats: dict[str, list[str]] = defaultdict(list)
        placed = {name: self._place(name) for name in product.settings.variables if name in requests}
        self._steps = {
            name: SourceSteps(each, product.settings, requests[name]) for name, each in placed.items() if each
        }
        self._index_offers()
        self._report_unused()
        self.notes += [f"{_some(list(dict.fromkeys(labels)))}: {caveat}" for caveat, labels in self._caveats.items()]
        self.notes += filter(
            None, (omissions.incomplete_periods(each, product.settings) for each in self._steps.values())
        )
        self.notes, self.problems = list(dict.fromkeys(self.notes)), list(dict.fromkeys(self.problems))

    @property
    def variables(self) -> set[str]:
        """Those that it holds or derives."""
        return set(self._steps)

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        if since is None and until is None:
            return dict(self._fingerprints)
        return {time: mark for time, mark in self._fingerprints.items() if (since or time) <= time <= (until or time)}

    def offers(self, times: Iterable[datetime]) -> list[FileBlocks]:
        """Those that hold some of these times."""
        groups = dict.fromkeys(map(self._offers_at.get, times))
        return [self._offers[number] for number in dict.fromkeys(n for group in groups for n in group or ())]

    def read(
        self,
        times: Sequence[datetime],
        cells: slice | None,
        source: Source,
        leads: Collection[int] | None = None,
        *,
        with_doubted: bool = False,
    ) -> Iterator[Fields]:
        """As `Source.read`, for which it reports to `source`. `leads` narrows an expert's."""
        seconds = np.array([self._seconds.get(time, NONE) for time in times], np.int64)
        return read_fields(
            self._product, self._steps, self._offers, seconds, leads, cells, source, with_doubted=with_doubted
        )

    def _place(self, name: str) -> list[Placed]:
        request, derived = self._requests[name], defaultdict(list)
        for block, offers in derive(request, [offer.blocks for offer in self._offers]):
            derived[offers].append(block)
        own = {(at, at): offer.blocks[name] for at, offer in enumerate(self._offers) if name in offer.blocks}
        return [each for offers, blocks in (derived | own).items() for each in self._fit(blocks, offers, request)]

    def _fit(self, blocks: Sequence[Block], offers: tuple[int, int], request: ReadRequest) -> list[Placed]:
        try:
            with refusing_damage():
                slots = usable_slots(blocks, self._product, request)
        except InputError as error:
            self.problems.append(f"{self._offers[offers[0]].label}: {error}")
            self._refused.update(offers)
            return []
        caveats = [omissions.between_hours(blocks, request)]
        for block in blocks[:1]:
            caveats += [omissions.other_stations(block, self._product.domain), doubt_period(block, request)]
        for caveat in filter(None, caveats):
            self._caveats[caveat].append(self._offers[offers[0]].label)
        return [Placed(block, offers, each) for block, each in zip(blocks, slots, strict=True) if len(each.run)]

    def _index_offers(self) -> None:
        """For each time on offer, the offers that its fields are made of, in the order of their use."""
        keys, count = [np.empty(0, np.int64)], max(1, len(self._offers))
        for steps in self._steps.values():
            fields, blocks = steps.blocks_of(np.arange(len(steps.times)))
            keys.append((steps.offered_times[fields, None] * count + steps.block_offers[blocks]).ravel())
        pairs, firsts = np.unique(np.concatenate(keys), return_index=True)
        seconds, numbers = np.divmod(pairs[np.lexsort((firsts, pairs // count))], count)
        edges = run_edges(seconds[None]) if len(seconds) else np.zeros(1, int)
        listed, starts = tuple(numbers.tolist()), seconds[edges[:-1]].tolist()
        times = list(map(datetime.fromtimestamp, starts, repeat(UTC)))
        groups = [listed[start:stop] for start, stop in pairwise(edges.tolist())]
        words = [digest(offer.stamp)[:12] for offer in self._offers]
        marks = {group: " ".join(words[number] for number in group) for group in set(groups)}
        self._seconds, self._offers_at = dict(zip(times, starts, strict=True)), dict(zip(times, groups, strict=True))
        self._fingerprints = dict(zip(times, map(marks.__getitem__, groups), strict=True))
        self._used = set(listed)

    def _report_unused(self) -> None:
        """Files of other leads or cycles are normal in a folder, unless there are no others."""
        settings = self._product.settings
        earliest = to_seconds(settings.start) if settings.start else -np.inf
        unused = [
            (offer.label, name, block)
            for number, offer in enumerate(self._offers)
            if number not in self._used and number not in self._refused
            for name, (block, *_) in islice(offer.blocks.items(), 1)
            if not (block.starts < earliest).any()
        ]
        if not unused:
            return
        labels, (name, *_), (block, *_) = zip(*unused, strict=True)
        if name in settings.variables:
            cause = omissions.unused_block(block, settings, self._requests[name])
        else:
            cause = omissions.unused_ingredient(block, name, list(self._requests.values()))
        (self.notes if self._fingerprints else self.problems).append(f"{_some(labels)}: not used. {cause}")


def _some(labels: Sequence[str]) -> str:
    return labels[0] + f" and {len(labels) - 1} more" * (len(labels) > 1)
