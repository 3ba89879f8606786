"""Feeds that are Zarr stores. The shared reader finds their dimensions, units and grid."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np
from cachetools import LRUCache

from adaweather.errors import InputError, MissingVariableError, UnavailableError
from workers.formats import cf, remote
from workers.formats.block import HOUR, Block, ReadRequest, refusing_damage, to_seconds, to_time
from workers.formats.cf.container import Container
from workers.formats.cf.zarr_file import ZarrFile
from workers.formats.digests import digest
from workers.formats.remote.zarr_store import RemoteStore
from workers.product import Product
from workers.sources.feeds.feed import Feed
from workers.sources.feeds.slots import in_one_box, in_spans, select, with_kept_coordinates
from workers.sources.fitting.derived import ingredients_of
from workers.sources.fitting.regridding import weights_for
from workers.sources.requests import with_defaults, with_ingredients
from workers.sources.source import Fields, FileBlocks

Arrays = dict[str, dict[str, str | None]]
"""By variable, the arrays that may hold it, the best first. Each has its documented unit, in case it states none."""
ERA5_ARRAYS: Arrays = {
    "temperature": {"2m_temperature": "K"},
    "dew_point": {"2m_dewpoint_temperature": "K"},
    "cloud_cover": {"total_cloud_cover": "1"},
    "wind_speed": {"10m_wind_speed": "m/s"},
    "eastward_wind": {"10m_u_component_of_wind": "m/s"},
    "northward_wind": {"10m_v_component_of_wind": "m/s"},
    "wind_gust": {"10m_wind_gust_since_previous_post_processing": "m/s"},
    "pressure": {"mean_sea_level_pressure": "Pa"},
    "precipitation": {f"total_precipitation_{hours}hr": "m" for hours in (6, 12, 24)},
}


class FeedStore(NamedTuple):
    label: str
    file: Container
    blocks: dict[str, list[Block]]
    """By variable."""

    @property
    def first(self) -> Block:
        return next(iter(self.blocks.values()))[0]


class Chunks(NamedTuple):
    """As the provider documents them."""

    leads: int = 1
    side: int | None = None
    """In grid points, or None for the whole globe."""
    value_bytes: float = 2.8
    """After compression: an estimate."""


class StoreFeed(Feed):
    """Offers the times along a store's axis."""

    arrays: ClassVar[Arrays] = ERA5_ARRAYS
    """The reader looks for any other variable by its usual names."""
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
        one_run = block.leads[: np.argmax(block.starts != block.starts[0]) or None]
        return len(set(np.flatnonzero(np.isin(one_run / HOUR, leads)) // self.chunks.leads)) * self.chunks.leads

    def _forget(self) -> None:
        self._opened: LRUCache[str, FeedStore] = LRUCache(64)

    def _addresses(self, since: datetime, until: datetime) -> Sequence[str]:
        """The stores that may hold these times."""
        return self.addresses

    def _connect(self, address: str) -> Any:
        return RemoteStore(address)

    def _blocks(self, file: Container, request: ReadRequest) -> list[Block]:
        variable = request.variable
        known = self.arrays.get(variable.name, {}) if variable.statistic in ("point", "sum") else {}
        present = [name for name in known if name in file.arrays]
        for name in filter(known.get, present):
            file.arrays[name].attrs.setdefault("units", known[name])
        return cf.read_blocks(file, with_defaults(request, variable=next(iter(present), None)))

    def _variables_in(self, file: Container) -> dict[str, list[Block]]:
        """With the ingredients of those that it lacks. It may lack some, but not all."""
        found: dict[str, list[Block]] = {}
        refusals: dict[str, InputError] = {}
        pending = [name for name in self._product.settings.variables if name in self._requests]
        for name in pending:
            try:
                found[name] = self._blocks(file, self._requests[name])
            except InputError as error:
                refusals[name] = error
                pending += [each for each in ingredients_of(self._requests[name]) if each not in pending]
        if not found:
            raise next(iter(refusals.values()))
        self.problems += [str(error) for error in refusals.values() if not isinstance(error, MissingVariableError)]
        return found

    def _fingerprints(self, store: FeedStore, times: list[datetime]) -> dict[datetime, str]:
        """Of those times along its axis that are written."""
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
        offers = [offer for store in self._stores_of(time) if (offer := self._offer(store, time, leads)).blocks]
        blocks = [block for offer in offers for each in offer.blocks.values() for block in each]
        published = set().union(*(self._served(block, leads) for block in blocks))
        expected, problems = {lead: 0 for lead in leads if self.is_truth or lead in published}, len(self.problems)
        members: dict[str, dict[int, int]] = defaultdict(expected.copy)
        for fields in self._fields(offers, time, leads, cells):
            for lead in leads if self.is_truth else fields.leads.tolist():
                members[fields.variable][lead] = max(members[fields.variable].get(lead, 0), fields.values.shape[1])
            yield fields
        held = {name for offer in offers for name in offer.blocks if name in self._product.settings.variables}
        found = {name: members[name] for name in self._requests if name in held or name in members} or {"": expected}
        gaps = self._describe_gaps(time, found, max((len(block.members) for block in blocks), default=1))
        if self._is_filling(time):
            self.problems += [f"{gap} It will be tried again." for gap in gaps]
        elif len(self.problems) == problems:
            self.notes += gaps

    def _offer(self, store: FeedStore, time: datetime, leads: Sequence[int]) -> FileBlocks:
        parts = {
            name: [part for block in blocks if len((part := self._part(name, block, time, leads)).valid_times)]
            for name, blocks in store.blocks.items()
        }
        return FileBlocks(store.label, store.label, {name: blocks for name, blocks in parts.items() if blocks})

    def _part(self, name: str, block: Block, time: datetime, leads: Sequence[int]) -> Block:
        """The slots that the fields of a time can be made of."""
        before, period = to_seconds(time) - block.starts, self._requests[name].variable.period
        keep = (before >= 0) & (before < (period.total_seconds() if period and self.is_truth else 1))
        if block.leads is not None:
            reach, last = self._product.settings.max_gap.total_seconds(), HOUR * max(leads, default=-1)
            later = block.leads[keep & (block.leads >= last) & (block.leads <= last + reach)]
            keep &= block.leads <= (later.min() if len(later) else last)
        part = select(block, keep)
        return in_spans(part if self.chunks.side else in_one_box(part), self.chunks.leads)
