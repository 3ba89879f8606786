"""Feeds that are Zarr stores. The shared reader finds their dimensions, units and grid."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, ClassVar, NamedTuple

import numpy as np
from cachetools import LRUCache

from adaweather.errors import InputError, UnavailableError
from workers.formats import cf, remote
from workers.formats.block import HOUR, Block, refusing_damage, to_seconds, to_time
from workers.formats.cf.container import Container
from workers.formats.cf.zarr_file import ZarrFile
from workers.formats.digests import digest
from workers.formats.remote.zarr_store import RemoteStore
from workers.product import Product
from workers.sources.catalogue import Offer
from workers.sources.feeds.feed import Feed
from workers.sources.feeds.slots import in_one_box, in_spans, select
from workers.sources.regridding import weights_for
from workers.sources.source import Field

ERA5_NAMES = {"air_temperature": "2m_temperature", "dew_point_temperature": "2m_dewpoint_temperature"}


class Store(NamedTuple):
    label: str
    file: Container
    blocks: list[Block]


class Chunks(NamedTuple):
    """As the provider documents them."""

    leads: int = 1
    side: int | None = None
    """In grid points, or None for the whole globe."""
    value_bytes: float = 2.8
    """After compression: an estimate."""


class StoreFeed(Feed):
    """Offers the times along a store's axis."""

    variables: ClassVar[dict[str, str]] = ERA5_NAMES
    """By standard name. The reader looks for any other by its usual names."""
    units: ClassVar[dict[str, str]] = dict.fromkeys(ERA5_NAMES.values(), "K") | {"10m_wind_speed": "m/s"}
    """As documented, for the arrays that state none."""
    chunks: ClassVar[Chunks] = Chunks()
    is_rewritten: ClassVar[bool] = False
    """Whether a store changes, and so has to be opened anew at each poll."""

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, name, paths)
        variable, options = product.settings.variable, self._request.options
        if variable.statistic == "point" and not options.variable:
            self._set_defaults(variable=self.variables.get(variable.standard_name))

    def download_bytes(self, times: Sequence[datetime]) -> int:
        if not times:
            return 0
        block, chunks = self._stores_of(max(times))[0].blocks[0], self.chunks
        points = block.geometry.size
        if chunks.side:
            side = math.sqrt(weights_for(block.geometry, self._product.domain).window_size)
            points = min(points, round((side + chunks.side) ** 2))
        leads = sum(self._leads_fetched(block, self._leads(time)) for time in times)
        return round(leads * len(block.members) * points * chunks.value_bytes)

    def _leads_fetched(self, block: Block, leads: Sequence[int]) -> int:
        if block.leads is None or self.chunks.leads == 1:
            return len(leads)
        one_run = block.leads[: np.argmax(block.starts != block.starts[0]) or None]
        return len(set(np.flatnonzero(np.isin(one_run / HOUR, leads)) // self.chunks.leads)) * self.chunks.leads

    def _set_defaults(self, **defaults: Any) -> None:
        """For the settings in `read` that the user has left open."""
        options = self._request.options
        unset = {key: value for key, value in defaults.items() if getattr(options, key) is None}
        self._request = replace(self._request, options=options.model_copy(update=unset))

    def _forget(self) -> None:
        self._opened: LRUCache[str, Store] = LRUCache(64)

    def _addresses(self, since: datetime, until: datetime) -> Sequence[str]:
        """The stores that may hold these times."""
        return self.addresses

    def _connect(self, address: str) -> Any:
        return RemoteStore(address)

    def _blocks(self, file: Container) -> list[Block]:
        for name in file.arrays.keys() & self.units.keys():
            file.arrays[name].attrs.setdefault("units", self.units[name])
        return cf.read_blocks(file, self._request)

    def _fingerprints(self, store: Store, times: list[datetime]) -> dict[datetime, str]:
        """Of those times along its axis that are written."""
        return dict.fromkeys(times, digest(store.label))

    def _is_filling(self, time: datetime) -> bool:
        """Whether a gap may be filled without the fingerprint changing, and so has to be tried again."""
        return False

    def _store(self, address: str) -> Store:
        if address not in self._opened:
            label = remote.redact(address)
            try:
                with refusing_damage():
                    file = ZarrFile(self._connect(address))
                    self._opened[address] = Store(label, file, self._blocks(file))
            except InputError as error:
                raise InputError(f"{label}: {error}") from None
        return self._opened[address]

    def _stores_of(self, time: datetime) -> list[Store]:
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
            seconds = np.unique(np.concatenate([block.starts for block in store.blocks]))
            hours = self._request.hours if self.is_truth else self._product.settings.cycles
            usable = np.isin(seconds % 86400 / HOUR, list(hours or ()))
            usable &= (seconds >= since.timestamp()) & (seconds <= until.timestamp())
            times = [time for time in map(to_time, seconds[usable]) if self._is_wanted(time)]
            offered |= self._fingerprints(store, times)
            if times and (leads := store.blocks[0].leads) is not None:
                self._note_unpublished(times[-1], set(leads / HOUR))
        return offered

    def _read(self, time: datetime, leads: list[int]) -> Iterator[Field]:
        parts = (
            (store.label, self._part(block, time, leads)) for store in self._stores_of(time) for block in store.blocks
        )
        offers = [Offer(label, label, [block]) for label, block in parts if len(block.valid_times)]
        blocks = [offer.blocks[0] for offer in offers]
        published = {lead for block in blocks if block.leads is not None for lead in (block.leads / HOUR).tolist()}
        members, problems = {lead: 0 for lead in leads if self.is_truth or lead in published}, len(self.problems)
        for field in self._fields(offers, time, leads):
            members[field.lead_hours] = len(field.values)
            yield field
        gaps = self._describe_gaps(time, members, max((len(block.members) for block in blocks), default=0))
        if gaps and self._is_filling(time):
            self.problems.append(f"{gaps} It will be tried again.")
        elif gaps and len(self.problems) == problems:
            self.notes.append(gaps)

    def _part(self, block: Block, time: datetime, leads: list[int]) -> Block:
        keep = block.starts == to_seconds(time)
        if block.leads is not None:
            keep &= block.leads <= HOUR * max(leads, default=-1)
        part = select(block, keep)
        return in_spans(part if self.chunks.side else in_one_box(part), self.chunks.leads)
