"""A source over files, folders, globs and addresses. A file is looked into once, until it changes."""

import re
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from adaweather.config.reading import FileOptions
from adaweather.errors import InputError, UnavailableError
from workers.product import Product
from workers.readers import remote
from workers.readers.block import Block, Request
from workers.readers.formats import read_file
from workers.readers.untrusted import Guard
from workers.sources.catalogue import Catalogue, Offer
from workers.sources.downloads import Downloads
from workers.sources.listing import Item, Lister, file_stamp
from workers.sources.regridding import weights_for
from workers.sources.source import TRUTH, Field, Source


class _Scan(NamedTuple):
    outcome: Offer | str
    """Its blocks, or why it was refused."""
    scratch: ExitStack


class FileSource(Source):
    """Where files hold the same value, the later path wins, and within one path the file changed last."""

    def __init__(
        self,
        product: Product,
        name: str,
        paths: Sequence[str | Path],
        options: FileOptions | None = None,
        *,
        untrusted: bool = False,
        max_unpacked_bytes: int | None = None,
    ) -> None:
        super().__init__()
        settings = product.settings.truth if name == TRUTH else product.settings.experts[name]
        self.licence, self.credit = settings.licence, settings.credit
        self._product, self._name, self._paths = product, name, [str(path) for path in paths]
        self.is_local = not any(map(remote.is_remote, self._paths))
        self._request = replace(Request.of(product, name), options=options or settings.read)
        self._untrusted, self._limit = untrusted, max_unpacked_bytes
        self._lister, self._downloads, self._lock = Lister(), Downloads(), threading.RLock()
        self._scans: dict[Item, _Scan] = {}
        self._items: dict[str, Item] = {}
        self._listed: list[Item] = []
        self._catalogue: Catalogue | None = None
        weakref.finalize(self, _close, self._scans, self._downloads)

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        return self._refresh().available(since, until)

    def read(self, times: Sequence[datetime], leads: Sequence[int] | None = None) -> Iterator[Field]:
        catalogue = self._current(times)
        if self.is_local:
            yield from catalogue.read(times, leads, self)
            return
        for _, group in groupby(sorted(times), key=lambda time: self._files_of(catalogue, [time])):
            together = list(group)
            items = self._files_of(catalogue, together)
            with self._lock:
                for item in filter(_is_downloaded, items):
                    self._downloads.fetch(item, keep=items)
            yield from catalogue.read(together, leads, self)

    def download_bytes(self, times: Sequence[datetime]) -> int:
        if self.is_local:
            return 0
        catalogue, total = self._current(times), 0
        for offer in catalogue.offers(times):
            item = self._items[offer.stamp]
            if _is_downloaded(item):
                total += 0 if self._downloads.has(item) else item.size
            elif remote.is_remote(item.location):
                fields = sum(offer in catalogue.offers([time]) for time in times)
                fields *= 1 if self._name == TRUTH else len(self._product.settings.leads)
                block = offer.blocks[0]
                total += 4 * fields * len(block.members) * weights_for(block.geometry, self._product.domain).window_size
        return total

    def _files_of(self, catalogue: Catalogue, times: Sequence[datetime]) -> list[Item]:
        return [self._items[offer.stamp] for offer in catalogue.offers(times) if offer.stamp in self._items]

    def _current(self, times: Sequence[datetime]) -> Catalogue:
        """The catalogue, made anew if a file of these times has changed: its old layout would be misread."""
        with self._lock:
            if self._catalogue is None or any(map(_has_changed, self._files_of(self._catalogue, times))):
                return self._refresh()
            return self._catalogue

    def _refresh(self) -> Catalogue:
        with self._lock:
            items, failures = self._list()
            for item in items:
                try:
                    self._scans[item] = self._scans.get(item) or self._scan(item)
                except UnavailableError as error:
                    failures.append(str(error))
            items = [item for item in items if item in self._scans]
            if failures and not items:
                raise UnavailableError(failures[0])
            outcomes = [self._scans[item].outcome for item in items]
            if self._catalogue is None or items != self._listed:
                for gone in self._scans.keys() - set(items):
                    self._scans.pop(gone).scratch.close()
                offers = [outcome for outcome in outcomes if isinstance(outcome, Offer)]
                self._catalogue = Catalogue(self._product, self._name, offers, self._request)
                self._listed, self._items = items, {item.stamp: item for item in items}
            refusals = [outcome for outcome in outcomes if isinstance(outcome, str)]
            self.problems = [*failures, *refusals, *self._catalogue.problems]
            self.notes = list(self._catalogue.notes)
            self._forget_passing_faults(items)
            return self._catalogue

    def _forget_passing_faults(self, items: list[Item]) -> None:
        """A file that was locked or unreadable can become readable without changing, so it is tried again."""
        for item in items:
            outcome = self._scans[item].outcome
            if isinstance(outcome, str) and ("cannot be opened" in outcome or "HDF error" in outcome):
                self._scans.pop(item).scratch.close()
                self._listed = []

    def _list(self) -> tuple[list[Item], list[str]]:
        items, failures = [], []
        for path in self._paths:
            try:
                items += self._lister.items(path)
            except UnavailableError as error:
                failures.append(str(error))
        return list(dict.fromkeys(items)), failures

    def _scan(self, item: Item) -> _Scan:
        label = "The upload" if self._untrusted else remote.redact(item.location)
        guard, scratch = Guard(untrusted=self._untrusted, max_unpacked_bytes=self._limit), ExitStack()
        try:
            location = self._downloads.fetch(item) if _is_downloaded(item) else item.location
            blocks = read_file(location, self._request, scratch, guard).blocks
            return _Scan(Offer(label, item.stamp, self._with_member_from_name(blocks, label)), scratch)
        except InputError as error:
            scratch.close()
            return _Scan(f"{label}: {error}", scratch)

    def _with_member_from_name(self, blocks: list[Block], label: str) -> list[Block]:
        pattern = self._request.options.member_in_name
        if pattern is None or any(len(block.members) > 1 for block in blocks):
            return blocks
        found = re.findall(pattern, label)
        if not found:
            raise InputError("Its name does not match read.member_in_name. Correct the name or the pattern.")
        member = int(found[-1]) if found[-1].isdecimal() else found[-1]
        return [replace(block, members=(member,), labelled=True) for block in blocks]


def _is_downloaded(item: Item) -> bool:
    return remote.is_remote(item.location) and not item.is_zarr


def _has_changed(item: Item) -> bool:
    if item.is_zarr or remote.is_remote(item.location):
        return False
    try:
        return file_stamp(item.location, Path(item.location).stat()) != item.stamp
    except OSError:
        return True


def _close(scans: dict[Item, _Scan], downloads: Downloads) -> None:
    downloads.close()
    for scan in scans.values():
        scan.scratch.close()
