"""What the files behind some paths hold. A file is looked into once, until it changes."""

import re
import threading
import weakref
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from cachetools import TTLCache, cached

from adaweather.errors import InputError, UnavailableError
from workers.formats import remote
from workers.formats.block import Block, Request, UnreadableError
from workers.formats.reader import read_file
from workers.formats.untrusted import Guard
from workers.product import Product
from workers.sources.files.downloads import Downloads
from workers.sources.files.paths import Item, Lister, has_changed
from workers.sources.fitting.field_index import FieldIndex
from workers.sources.source import Offer


class _Scan(NamedTuple):
    outcome: Offer | str
    """Its blocks, or why it was refused."""
    scratch: ExitStack
    is_final: bool = True
    """A file that was locked or forbidden can become readable without changing."""
    format: str = ""
    problems: Sequence[str] = ()
    """Why some of its variables were refused."""


class FileIndex:
    def __init__(
        self,
        product: Product,
        requests: Mapping[str, Request],
        paths: Sequence[str],
        untrusted: bool,
        max_unpacked_bytes: int | None,
    ) -> None:
        self._product, self._requests, self._paths = product, requests, paths
        self._guard = partial(Guard, untrusted=untrusted, max_unpacked_bytes=max_unpacked_bytes)
        self._lister, self._downloads, self._lock = Lister(), Downloads(), threading.RLock()
        self._scans: dict[Item, _Scan] = {}
        self._items: dict[int, Item] = {}
        self._index_fields([])
        weakref.finalize(self, _close, self._scans, self._downloads)

    def refresh(self) -> tuple[FieldIndex, list[str]]:
        """The fields of the files as they are now, and all that had to be refused."""
        with self._lock:
            items, failures = self._list()
            for gone in self._scans.keys() - set(items):
                self._scans.pop(gone).scratch.close()
            for item in items:
                try:
                    if item not in self._scans or not self._scans[item].is_final:
                        self._scans[item] = self._scan(item)
                except UnavailableError as error:
                    failures.append(str(error))
            outcomes = [(item, self._scans[item].outcome) for item in items if item in self._scans]
            if failures and not outcomes:
                raise UnavailableError(failures[0])
            offers = [(item, outcome) for item, outcome in outcomes if isinstance(outcome, Offer)]
            if [item for item, _ in offers] != list(self._items.values()):
                self._index_fields(offers)
            refusals = [outcome for _, outcome in outcomes if isinstance(outcome, str)]
            refusals += [problem for item, _ in offers for problem in self._scans[item].problems]
            return self.fields, [*failures, *refusals, *self.fields.problems]

    def fetch(self, offers: Iterable[Offer]) -> None:
        """Brings back the local copies of remote files that were dropped to make room."""
        with self._lock:
            items = self._copied(offers)
            for item in items:
                self._downloads.fetch(item, keep=items)

    def bytes_to_fetch(self, offers: Iterable[Offer]) -> int:
        return sum(item.size for item in self._copied(offers) if not self._downloads.has(item))

    def reads_parts(self, offer: Offer) -> bool:
        """Not for a remote store, whose chunks every part would fetch again, nor for a file that is downloaded."""
        item = self._items.get(id(offer))
        scan = self._scans.get(item) if item and not remote.is_remote(item.location) else None
        return scan is not None and scan.format in ("NetCDF", "Zarr")

    def is_streamed(self, offer: Offer) -> bool:
        item = self._items.get(id(offer))
        return item is not None and item.is_zarr and remote.is_remote(item.location)

    def _copied(self, offers: Iterable[Offer]) -> list[Item]:
        return [item for offer in offers if (item := self._items.get(id(offer))) and item.is_copied]

    def _index_fields(self, offers: list[tuple[Item, Offer]]) -> None:
        self.fields = FieldIndex(self._product, self._requests, [offer for _, offer in offers])
        self._items = {id(offer): item for item, offer in offers}

    def _list(self) -> tuple[list[Item], list[str]]:
        items, failures = [], []
        for path in self._paths:
            try:
                items += self._lister.items(path)
            except UnavailableError as error:
                failures.append(str(error))
        return list(dict.fromkeys(items)), failures

    def _scan(self, item: Item) -> _Scan:
        guard, scratch = self._guard(), ExitStack()
        label = "The upload" if guard.untrusted else remote.redact(item.location)
        try:
            location = self._downloads.fetch(item) if item.is_copied else item.location
            found, refusals = {}, []
            for name, request in self._requests.items():
                try:
                    found[name] = read_file(location, request, scratch, self._guard())
                except InputError as error:
                    refusals.append(error)
            if not found:
                raise refusals[0]
            blocks = {name: with_member_in_name(found[name].blocks, label, self._requests[name]) for name in found}
            offer = Offer(label, item.stamp, blocks, partial(has_changed, item))
            return _Scan(offer, scratch, format=next(iter(found.values())).format)
        except InputError as error:
            scratch.close()
            return _Scan(f"{label}: {error}", scratch, item.is_copied or not isinstance(error, UnreadableError))


@cached(TTLCache(32, ttl=600), key=lambda token, _: token, lock=threading.Lock())
def shared_index(token: str, arguments: tuple[Any, ...]) -> FileIndex:
    """One for all the copies of a source that tasks bring to this process, so that each need not scan again."""
    return FileIndex(*arguments)


def with_member_in_name(blocks: list[Block], name: str, request: Request) -> list[Block]:
    pattern = request.options.member_in_name
    if pattern is None or any(len(block.members) > 1 for block in blocks):
        return blocks
    found = re.findall(pattern, name)
    if not found:
        raise InputError("Its name does not match read.member_in_name. Correct the name or the pattern.")
    member = int(found[-1]) if found[-1].isdecimal() else found[-1]
    return [replace(block, members=(member,), labelled=True) for block in blocks]


def _close(scans: dict[Item, _Scan], downloads: Downloads) -> None:
    downloads.close()
    for scan in scans.values():
        scan.scratch.close()
