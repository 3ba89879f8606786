"""A remote file that is read in parts, as a local one is."""

import io
import threading
from typing import Any, BinaryIO

from cachetools import LRUCache

from adaweather.errors import UnavailableError
from workers.formats.remote.addresses import redact
from workers.formats.remote.objects import get_with_version

_PAGE = 4096
_MOST_AHEAD = 512
"""The most pages that are fetched ahead."""
_MOST_CACHED = 32
"""A read of more pages is data rather than a header, and bypasses the cache."""
_pages: LRUCache[tuple["RemoteFile", int], bytes] = LRUCache(8192)
_lock = threading.Lock()


class RemoteFile:
    """Small reads share pages, and the longer they follow each other, the more is fetched ahead of them."""

    def __init__(self, url: str, size: int) -> None:
        self.url = url
        self.size = size
        self._version: str | None = None
        self._next_page: int | None = None
        """The page after the last that was fetched."""
        self._ahead = 1

    def open(self) -> BinaryIO:
        return _Reader(self)  # type: ignore[return-value]

    def read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size)
        if stop <= start:
            return b""
        numbers = range(start // _PAGE, (stop - 1) // _PAGE + 1)
        if len(numbers) > _MOST_CACHED:
            return self._fetch(start, stop)
        with _lock:
            pages = {number: _pages[self, number] for number in numbers if (self, number) in _pages}
        if lacking := [number for number in numbers if number not in pages]:
            pages |= self._fetch_pages(lacking[0], lacking[-1] + 1)
        skipped = start % _PAGE
        return b"".join(pages[number] for number in numbers)[skipped : skipped + stop - start]

    def _fetch_pages(self, first: int, end: int) -> dict[int, bytes]:
        self._ahead = min(2 * self._ahead, _MOST_AHEAD) if first == self._next_page else 1
        end = max(end, first + self._ahead)
        self._next_page = end
        data = self._fetch(first * _PAGE, min(end * _PAGE, self.size))
        pages = {first + at // _PAGE: data[at : at + _PAGE] for at in range(0, len(data), _PAGE)}
        with _lock:
            _pages.update({(self, number): page for number, page in pages.items()})
        return pages

    def _fetch(self, start: int, stop: int) -> bytes:
        data, version = get_with_version(self.url, start, stop)
        self._version = self._version or version
        if version != self._version:
            raise UnavailableError(f"{redact(self.url)} changed while it was read. Try again.")
        return data


class _Reader(io.RawIOBase):
    def __init__(self, file: RemoteFile) -> None:
        self._file = file
        self._at = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._at, io.SEEK_END: self._file.size}
        self._at = origins[whence] + offset
        return self._at

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(self._at, self._at + len(buffer))
        memoryview(buffer)[: len(data)] = data
        self._at += len(data)
        return len(data)
