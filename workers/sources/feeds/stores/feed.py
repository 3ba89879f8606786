"""What the feeds of Zarr stores share. The reader of files finds their dimensions, units and grid."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np
from cachetools import LRUCache

from adaweather.errors import InputError, MissingVariableError, UnavailableError
from workers.formats import remote
from workers.formats.block import HOUR, Block, ReadRequest, refusing_damage, to_seconds, to_time
from workers.formats.cf.container import Container
from workers.formats.cf.zarr_file import ZarrFile
from workers.formats.digests import digest
from workers.formats.remote.zarr_store import RemoteStore
from workers.product import Product
from workers.sources.feeds.feed import Feed
from workers.sources.feeds.stores.arrays import ERA5_ARRAYS, Arrays, read_array
from workers.sources.feeds.stores.slots import in_one_box, in_spans, select, with_kept_coordinates
from workers.sources.fitting.derived import ingredients_of
from workers.sources.fitting.regridding import weights_for
from workers.sources.requests import with_ingredients
from workers.sources.source import Fields, FileBlocks


class FeedStore(NamedTuple):
    label: str
    file: Container
    blocks: dict[str, list[Block]]
    """By variable."""

    @property
    def first(self) -> Block:
        return next(iter(self.blocks.values()))[0]


class Chunks(NamedTuple):
    """The size of a store's chunks, as the provider documents it."""

    leads: int = 1
    side: int | None = None
    """In grid points, or None for the whole globe."""
    value_bytes: float = 2.8
    """After compression: an estimate."""


class StoreFeed(Feed):
    """Offers the times along a store's axis."""

    arrays: ClassVar[Arrays] = ERA5_ARRAYS
    """The usual variables that the provider documents."""
    chunks: ClassVar[Chunks] = Chunks()
    is_rewritten: ClassVar[bool] = False
    """Whether a store changes, and so has to be opened anew at each poll."""

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, name, paths)
        self._requests = with_ingredients(self._requests, ReadRequest.of(product, name))

    def download_bytes(self, times: Sequence[datetime]) -> int:
        if not times:
            return 0
        store, chunks = self._stores_of(max(times))[0], self.chunks
        block = store.first
        points = block.geometry.size
        if chunks.side:
            side = math.sqrt(weights_for(block.geometry, self._product.domain).window_size)
            points = min(points, round((side + chunks.side) ** 2))
        leads = sum(self._leads_fetched(block, self._leads(time)) for time in times)
        return round(len(store.blocks) * leads * len(block.members) * points * chunks.value_bytes)

    def _leads_fetched(self, block: Block, leads: Sequence[int]) -> int:
        if block.leads is None or self.chunks.leads == 1:
            return len(leads)
        one_run = block.leads[block.starts == block.starts[0]]
        chunks = set(np.flatnonzero(np.isin(one_run / HOUR, leads)) // self.chunks.leads)
        return len(chunks) * self.chunks.leads

    def _forget(self) -> None:
        self._opened: LRUCache[str, FeedStore] = LRUCache(64)

    def _addresses(self, since: datetime, until: datetime) -> Sequence[str]:
        """The stores that may hold these times."""
        return self.addresses

    def _connect(self, address: str) -> Any:
        return RemoteStore(address)

    def _blocks(self, file: Container, request: ReadRequest) -> list[Block]:
        return read_array(file, request, self.arrays)

    def _variables_in(self, file: Container) -> dict[str, list[Block]]:
        """The blocks of each variable, or else of its ingredients. A store may lack some variables, but not all."""
        blocks: dict[str, list[Block]] = {}
        refusals: dict[str, InputError] = {}
        pending = [name for name in self._product.settings.variables if name in self._requests]
        for name in pending:  # Ingredients join the list on the way.
            try:
                blocks[name] = self._blocks(file, self._requests[name])
            except InputError as error:
                refusals[name] = error
                pending += [each for each in ingredients_of(self._requests[name]) if each not in pending]
        self.lacks = [name for name in self._product.settings.variables if not self._can_give(name, blocks)]
        if not blocks:
            raise next(iter(refusals.values()))
        self.problems += [str(error) for error in refusals.values() if not isinstance(error, MissingVariableError)]
        return blocks

    def _can_give(self, name: str, blocks: dict[str, list[Block]]) -> bool:
        ingredients = ingredients_of(self._requests[name]) if name in self._requests else ()
        return name in blocks or (bool(ingredients) and all(ingredient in blocks for ingredient in ingredients))

    def _variables_at(self, time: datetime, lead: int) -> set[str]:
        names = set()
        for store in self._stores_of(time):
            if self.is_truth or self._served(store.first, [lead]):
                names |= {name for name in self._product.settings.variables if self._can_give(name, store.blocks)}
        return {name for name in names if self._fits_into(name, lead)}

    def _fits_into(self, name: str, lead: int) -> bool:
        """A daily maximum has no value in a run's first day."""
        variable = self._product.settings.variables[name]
        return self.is_truth or variable.period_hours(step=0) <= lead

    def _fingerprints(self, store: FeedStore, times: list[datetime]) -> dict[datetime, str]:
        """The fingerprints of those of these times that are written."""
        return dict.fromkeys(times, digest(store.label))

    def _is_filling(self, time: datetime) -> bool:
        """Whether a gap may be filled without the fingerprint changing, and so has to be tried again."""
        return False

    def _store(self, address: str) -> FeedStore:
        if address not in self._opened:
            label = remote.redact(address)
            try:
                with refusing_damage():
                    file = with_kept_coordinates(ZarrFile(self._connect(address)))
                    self._opened[address] = FeedStore(label, file, self._variables_in(file))
            except InputError as error:
                raise InputError(f"{label}: {error}") from None
        return self._opened[address]

    def _stores_of(self, time: datetime) -> list[FeedStore]:
        return [self._store(address) for address in self._addresses(time, time)]

    def _require_answer(self, time: datetime) -> None:
        self._opened.clear()
        try:
            self._stores_of(time)
        except InputError as error:
            raise UnavailableError(str(error)) from None

    def _offered(self, since: datetime, until: datetime) -> dict[datetime, str]:
        if self.is_rewritten:
            self._opened.clear()
        offered: dict[datetime, str] = {}
        for store in map(self._store, self._addresses(since, until)):
            seconds = np.unique(np.concatenate([block.starts for block in next(iter(store.blocks.values()))]))
            hours = next(iter(self._requests.values())).hours if self.is_truth else range(24)
            usable = np.isin(seconds % 86400 / HOUR, list(hours or ()))
            usable &= (seconds >= since.timestamp()) & (seconds <= until.timestamp())
            times = [time for time in map(to_time, seconds[usable]) if self._is_wanted(time)]
            offered |= self._fingerprints(store, times)
            if times and store.first.leads is not None:
                self._note_unpublished(times[-1], self._served(store.first, self._leads(times[-1])))
        return offered

    def _served(self, block: Block, leads: Sequence[int]) -> set[int]:
        """The leads that lie on a block's steps, or between them."""
        steps = np.unique([] if block.leads is None else block.leads // HOUR).tolist()
        gap = self._product.settings.max_gap.total_seconds() / HOUR
        between = (range(before, after) for before, after in pairwise(steps) if after - before <= gap)
        return set(leads) & set(steps).union(*between)

    def _read(self, time: datetime, leads: Sequence[int], cells: slice | None) -> Iterator[Fields]:
        offers = [self._offer(store, time, leads) for store in self._stores_of(time)]
        offers = [offer for offer in offers if offer.blocks]
        problems_before = len(self.problems)
        members: dict[str, dict[int, int]] = defaultdict(dict)
        for fields in self._fields(offers, time, leads, cells):
            by_lead = members[fields.variable]
            for lead in leads if self.is_truth else fields.leads.tolist():
                by_lead[lead] = max(by_lead.get(lead, 0), fields.values.shape[1])
            yield fields
        gaps = self._gaps(time, leads, offers, members)
        if self._is_filling(time):
            self.problems += [f"{gap} It will be tried again." for gap in gaps]
        elif len(self.problems) == problems_before:
            self.notes += gaps

    def _gaps(
        self, time: datetime, leads: Sequence[int], offers: list[FileBlocks], members: dict[str, dict[int, int]]
    ) -> list[str]:
        """Holds the members that were read, by variable and lead, against what the store's axes promise."""
        blocks = [block for offer in offers for of_variable in offer.blocks.values() for block in of_variable]
        published = set().union(*(self._served(block, leads) for block in blocks))
        expected = [lead for lead in leads if self.is_truth or lead in published]
        counts = {}
        for name in self._product.settings.variables:
            if name in members or any(name in offer.blocks for offer in offers):
                counts[name] = {lead: 0 for lead in expected if self._fits_into(name, lead)} | members.get(name, {})
        size = max((len(block.members) for block in blocks), default=1)
        # A time without any variable is one gap, which names none.
        return self._describe_gaps(time, counts or {"": dict.fromkeys(expected, 0)}, size)

    def _offer(self, store: FeedStore, time: datetime, leads: Sequence[int]) -> FileBlocks:
        parts = {}
        for name, blocks in store.blocks.items():
            selected = (self._part(name, block, time, leads) for block in blocks)
            if filled := [part for part in selected if len(part.valid_times)]:
                parts[name] = filled
        return FileBlocks(store.label, store.label, parts)

    def _part(self, name: str, block: Block, time: datetime, leads: Sequence[int]) -> Block:
        """The slots that the fields of a time can be made of."""
        age = to_seconds(time) - block.starts
        period = self._requests[name].variable.period
        # The truth over a period is put together from the hours before its end.
        keep = (age >= 0) & (age < period.total_seconds()) if period and self.is_truth else age == 0
        if block.leads is not None:
            # The last lead may be interpolated, and so needs the next step.
            last = HOUR * max(leads, default=-1)
            reach = self._product.settings.max_gap.total_seconds()
            later = block.leads[keep & (block.leads >= last) & (block.leads <= last + reach)]
            keep &= block.leads <= (later.min() if len(later) else last)
        part = select(block, keep)
        return in_spans(part if self.chunks.side else in_one_box(part), self.chunks.leads)
