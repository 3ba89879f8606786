"""A Zarr store over remote objects, so that chunks share their retries and their silence about credentials."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from adaweather.errors import InputError
from workers.formats.remote import objects
from workers.formats.remote.addresses import join, redact
from workers.formats.remote.failures import AbsentError


class RemoteStore(Store):
    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, url: str, config: objects.Config = None) -> None:
        super().__init__(read_only=True)
        self._url, self._config = url, config

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other._url == self._url

    def __hash__(self) -> int:
        return hash(self._url)

    def __repr__(self) -> str:
        return redact(self._url)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        try:
            return prototype.buffer.from_bytes(await asyncio.to_thread(self._get, join(self._url, key), byte_range))
        except AbsentError:
            return None

    def _get(self, url: str, byte_range: ByteRequest | None) -> bytes:
        match byte_range:
            case RangeByteRequest(start, end):
                return objects.get(url, start, end, config=self._config)
            case OffsetByteRequest(offset):
                return objects.get(url, offset, config=self._config)
            case SuffixByteRequest(suffix):
                return objects.get(url, -suffix, config=self._config)
        return objects.get(url, config=self._config)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return list(await asyncio.gather(*(self.get(key, prototype, byte_range) for key, byte_range in key_ranges)))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(objects.head, join(self._url, key), config=self._config) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        if self._url.startswith("http"):
            raise InputError("A Zarr store on a web server needs consolidated metadata. Run zarr.consolidate_metadata.")
        entries, folders = await asyncio.to_thread(objects.children, join(self._url, prefix), config=self._config)
        for url in (*(entry.url for entry in entries), *folders):
            yield url.rpartition("/")[2]

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for entry in await asyncio.to_thread(objects.listing, join(self._url, prefix), config=self._config):
            yield entry.url.removeprefix(join(self._url, ""))

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()
