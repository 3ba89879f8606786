"""What a source's files offer to a product, and the reading of that in batches."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import pairwise, repeat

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
        self._product = product
        self._requests = requests
        self._offers = list(offers)
        self.problems: list[str] = []
        self.notes = [f"{offer.label}: {note}" for offer in self._offers for note in offer.notes]
        self._refused: set[int] = set()
        """The numbers of the offers that do not fit the product."""
        self._caveats: dict[str, list[str]] = defaultdict(list)
        """For each caveat, the labels of the offers that it applies to."""
        self._steps: dict[str, SourceSteps] = {}
        for name in product.settings.variables:
            placed = self._place(name) if name in requests else []
            if placed:
                self._steps[name] = SourceSteps(placed, product.settings, requests[name])
        self._index_offers()
        self._report_unused()
        for caveat, labels in self._caveats.items():
            self.notes.append(f"{_some(list(dict.fromkeys(labels)))}: {caveat}")
        for steps in self._steps.values():
            if note := omissions.incomplete_periods(steps, product.settings):
                self.notes.append(note)
        self.notes = list(dict.fromkeys(self.notes))
        self.problems = list(dict.fromkeys(self.problems))

    @property
    def variables(self) -> set[str]:
        """The variables that it holds or derives."""
        return set(self._steps)

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        if since is None and until is None:
            return dict(self._fingerprints)
        return {time: mark for time, mark in self._fingerprints.items() if (since or time) <= time <= (until or time)}

    def offers(self, times: Iterable[datetime]) -> list[FileBlocks]:
        """The offers that hold some of these times."""
        groups = dict.fromkeys(map(self._offers_at.get, times))
        numbers = dict.fromkeys(number for group in groups if group for number in group)
        return [self._offers[number] for number in numbers]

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
        """The usable blocks of a variable. Derived ones come first, so that a file's own outrank them."""
        request = self._requests[name]
        by_offers: dict[tuple[int, int], list[Block]] = defaultdict(list)
        for block, offers in derive(request, [offer.blocks for offer in self._offers]):
            by_offers[offers].append(block)
        for number, offer in enumerate(self._offers):
            if name in offer.blocks:
                by_offers[number, number] = list(offer.blocks[name])
        return [placed for offers, blocks in by_offers.items() for placed in self._fit(blocks, offers, request)]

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
        """Finds for each time on offer the offers that its fields are made of, and a fingerprint of those."""
        seconds, numbers = self._times_and_offers()
        edges = run_edges(seconds[None]) if len(seconds) else np.zeros(1, int)
        starts = seconds[edges[:-1]].tolist()
        times = list(map(datetime.fromtimestamp, starts, repeat(UTC)))
        used = tuple(numbers.tolist())
        groups = [used[start:stop] for start, stop in pairwise(edges.tolist())]
        # An archive has thousands of times and one group of offers, so each group's fingerprint is made once.
        words = [digest(offer.stamp)[:12] for offer in self._offers]
        fingerprints = {group: " ".join(words[number] for number in group) for group in set(groups)}
        self._seconds = dict(zip(times, starts, strict=True))
        self._offers_at = dict(zip(times, groups, strict=True))
        self._fingerprints = dict(zip(times, map(fingerprints.__getitem__, groups), strict=True))
        self._used = set(used)

    def _times_and_offers(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pair of a time and an offer that serves it, once: by time, and then in the order of their use."""
        count = max(1, len(self._offers))
        # A pair is one number, `time * count + offer`, since numbers are much quicker to make distinct than rows.
        all_pairs = [np.empty(0, np.int64)]
        for steps in self._steps.values():
            fields, blocks = steps.blocks_of(np.arange(len(steps.times)))
            all_pairs.append((steps.offered_times[fields, None] * count + steps.block_offers[blocks]).ravel())
        pairs, first_uses = np.unique(np.concatenate(all_pairs), return_index=True)
        return np.divmod(pairs[np.lexsort((first_uses, pairs // count))], count)

    def _report_unused(self) -> None:
        """Files of other leads or cycles are normal in a folder, and so a problem only if there are no others."""
        settings = self._product.settings
        earliest = to_seconds(settings.start) if settings.start else -np.inf
        unused = []
        for number, offer in enumerate(self._offers):
            if offer.blocks and number not in self._used and number not in self._refused:
                _, block = _first_block(offer)
                if not (block.starts < earliest).any():
                    unused.append(offer)
        if not unused:
            return
        name, block = _first_block(unused[0])
        if name in settings.variables:
            cause = omissions.unused_block(block, settings, self._requests[name])
        else:
            cause = omissions.unused_ingredient(block, name, list(self._requests.values()))
        remarks = self.notes if self._fingerprints else self.problems
        remarks.append(f"{_some([offer.label for offer in unused])}: not used. {cause}")


def _first_block(offer: FileBlocks) -> tuple[str, Block]:
    """With the name of its variable."""
    name, blocks = next(iter(offer.blocks.items()))
    return name, blocks[0]


def _some(labels: Sequence[str]) -> str:
    return labels[0] if len(labels) == 1 else f"{labels[0]} and {len(labels) - 1} more"
