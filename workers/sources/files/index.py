"""What the files behind some paths hold. A file is looked into once, until it changes."""

import threading
import weakref
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import PurePath
from typing import Any, NamedTuple

from cachetools import TTLCache, cached

from adaweather.errors import UnavailableError
from workers.formats import remote
from workers.formats.block import ReadRequest, UnreadableError
from workers.formats.untrusted import Guard
from workers.product import Product
from workers.sources.files.claims import Context, is_named_for_a_variable
from workers.sources.files.downloads import Downloads
from workers.sources.files.opening import Found, read_variables
from workers.sources.files.paths import Item, Lister, has_changed
from workers.sources.fitting.field_index import FieldIndex
from workers.sources.source import FileBlocks


class _Scan(NamedTuple):
    offer: FileBlocks
    found: Found
    scratch: ExitStack
    is_final: bool
    """A file that was locked or forbidden can become readable without changing."""


class FileIndex:
    def __init__(
        self,
        product: Product,
        requests: Mapping[str, ReadRequest],
        paths: Sequence[str],
        untrusted: bool,
        max_unpacked_bytes: int | None,
    ) -> None:
        self._product = product
        self._requests = requests
        self._paths = paths
        settings = product.settings
        self._context = Context(list(settings.variables), list(settings.experts), settings.domain.like)
        self._guard = partial(Guard, untrusted=untrusted, max_unpacked_bytes=max_unpacked_bytes)
        self._lister = Lister()
        self._downloads = Downloads()
        self._lock = threading.RLock()
        self._scans: dict[Item, _Scan] = {}
        self._items: dict[int, Item] = {}
        """By the `id` of its offer, each file that has something for the product."""
        self._index_fields([])
        weakref.finalize(self, _close, self._scans, self._downloads)

    def refresh(self) -> tuple[FieldIndex, list[str], list[str]]:
        """The fields of the files as they are now, with all problems and notes."""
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
            scans = {item: self._scans[item] for item in items if item in self._scans}
            if failures and not scans:
                raise UnavailableError(failures[0])
            offers = [(item, scan.offer) for item, scan in scans.items() if scan.found.blocks]
            if [item for item, _ in offers] != list(self._items.values()):
                self._index_fields(offers)
            problems, notes = self._remarks(list(scans.values()))
            return self.fields, [*failures, *problems, *self.fields.problems], [*self.fields.notes, *notes]

    def _remarks(self, scans: list[_Scan]) -> tuple[list[str], list[str]]:
        """Files may lack some variables. One with none is a problem, unless a product of several has other files."""
        wanted = self._product.settings.variables
        problems: list[str] = []
        notes: list[str] = []
        for label, found in ((scan.offer.label, scan.found) for scan in scans):
            if faults := found.faults({name: self._requests[name] for name in wanted}):
                problems += [f"{label}: {fault}" for fault in faults]
            elif not found.blocks and not (self._items and is_named_for_a_variable(label, self._context)):
                remarks = notes if self._items and len(wanted) > 1 else problems
                remarks.append(f"{label}: {found.cause}")
        # An archive says what its variables are. In other files, one may go by a name that is not known.
        if self.fields.variables and not all(scan.found.is_archive for scan in scans if scan.found.blocks):
            held = self.fields.variables.union(*(scan.found.blocks for scan in scans))
            if lacking := ", ".join(name for name in wanted if name not in held):
                notes.append(f"Found no {lacking}. If the files use another name, give it in read.variables.")
        return problems, notes

    def fetch(self, offers: Iterable[FileBlocks]) -> None:
        """Brings back the local copies of remote files that were dropped to make room."""
        with self._lock:
            items = self._copied(offers)
            for item in items:
                self._downloads.fetch(item, keep=items)

    def bytes_to_fetch(self, offers: Iterable[FileBlocks]) -> int:
        return sum(item.size for item in self._copied(offers) if not self._downloads.has(item))

    def reads_parts(self, offer: FileBlocks) -> bool:
        """Not for a remote store, whose chunks every part would fetch again, nor for a file that is downloaded."""
        item = self._items.get(id(offer))
        scan = self._scans.get(item) if item and not remote.is_remote(item.location) else None
        return scan is not None and scan.found.format in ("NetCDF", "Zarr")

    def is_streamed(self, offer: FileBlocks) -> bool:
        item = self._items.get(id(offer))
        return item is not None and item.is_zarr and remote.is_remote(item.location)

    def _copied(self, offers: Iterable[FileBlocks]) -> list[Item]:
        return [item for offer in offers if (item := self._items.get(id(offer))) and item.is_copied]

    def _index_fields(self, offers: list[tuple[Item, FileBlocks]]) -> None:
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
        guard = self._guard()
        scratch = ExitStack()
        label = "The upload" if guard.untrusted else remote.redact(item.location)
        location = self._downloads.fetch(item) if item.is_copied else item.location
        # An upload's file may be named for its variable. Messages still must not show the server's folders.
        file_name = PurePath(item.location).name if guard.untrusted else label
        found = read_variables(location, file_name, self._requests, scratch, guard, self._context)
        if not found.blocks:
            scratch.close()
        is_final = item.is_copied or not any(isinstance(error, UnreadableError) for error in found.refusals.values())
        return _Scan(FileBlocks(label, item.stamp, found.blocks, partial(has_changed, item)), found, scratch, is_final)


@cached(TTLCache(32, ttl=600), key=lambda token, _: token, lock=threading.Lock())
def shared_index(token: str, arguments: tuple[Any, ...]) -> FileIndex:
    """One for all the copies of a source that tasks bring to this process, so that each need not scan again."""
    return FileIndex(*arguments)


def _close(scans: dict[Item, _Scan], downloads: Downloads) -> None:
    downloads.close()
    for scan in scans.values():
        scan.scratch.close()
