"""A source over files, folders, globs and addresses."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any
from uuid import uuid4

from adaweather.config.source import TRUTH
from workers.formats import remote
from workers.formats.block import ReadRequest
from workers.product import Product
from workers.sources.files.index import FileIndex, shared_index
from workers.sources.fitting.field_index import FieldIndex
from workers.sources.fitting.regridding import weights_for
from workers.sources.requests import requests_of, with_ingredients
from workers.sources.source import Fields, Source


class FileSource(Source):
    """Where files hold the same value, the later path wins, and within one path the file changed last."""

    def __init__(
        self,
        product: Product,
        name: str,
        paths: Sequence[str | Path],
        requests: Mapping[str, ReadRequest] | None = None,
        *,
        untrusted: bool = False,
        max_unpacked_bytes: int | None = None,
    ) -> None:
        super().__init__()
        settings = product.settings.sources[name]
        locations = [str(path) for path in paths]
        self.licence, self.credit = settings.licence, settings.credit
        self.is_local = not any(map(remote.is_remote, locations))
        self._product = product
        self._name = name
        self._token = uuid4().hex
        """The copies of this source that tasks bring to one process find their shared index by it."""
        requests = with_ingredients(requests or requests_of(product, name), ReadRequest.of(product, name))
        self._arguments = product, requests, locations, untrusted, max_unpacked_bytes
        self._index = FileIndex(*self._arguments)
        self._is_listed = False

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_index": None, "_is_listed": False}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        self._index = shared_index(self._token, self._arguments)

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        fields, self.problems, self.notes = self._index.refresh()
        self._is_listed = True
        return fields.available(since, until)

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        return self._read(times, cells, with_doubted=False)

    def read_with_doubted(self, times: Sequence[datetime]) -> Iterator[Fields]:
        return self._read(times, None, with_doubted=True)

    def _read(self, times: Sequence[datetime], cells: slice | None, *, with_doubted: bool) -> Iterator[Fields]:
        fields = self._current(times)
        if self.is_local:
            yield from fields.read(times, cells, self, with_doubted=with_doubted)
            return
        # The hours of a day stay together.
        days = [list(day) for _, day in groupby(sorted(times), key=datetime.date if self._name == TRUTH else None)]
        for offers, group in groupby(days, key=fields.offers):
            self._index.fetch(offers)
            yield from fields.read([time for day in group for time in day], cells, self, with_doubted=with_doubted)

    def reads_parts(self, times: Sequence[datetime]) -> bool:
        return all(map(self._index.reads_parts, self._current(times).offers(times)))

    def download_bytes(self, times: Sequence[datetime]) -> int:
        if self.is_local:
            return 0
        fields = self._current(times)
        total = self._index.bytes_to_fetch(fields.offers(times))
        leads = 1 if self._name == TRUTH else len(self._product.settings.leads)
        for offer in (offer for time in times for offer in fields.offers([time])):
            if self._index.is_streamed(offer):
                for block, *_ in offer.blocks.values():
                    points = weights_for(block.geometry, self._product.domain).window_size
                    total += 4 * leads * len(block.members) * points
        return total

    def _current(self, times: Sequence[datetime]) -> FieldIndex:
        """The fields, indexed anew if a file of these times has changed."""
        fields = self._index.fields
        if not self._is_listed or any(offer.has_changed() for offer in fields.offers(times)):
            fields, _, _ = self._index.refresh()
            self._is_listed = True
        return fields
