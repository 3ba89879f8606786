"""Arrays by row and cell, in Zarr groups that are written once and never change.

An array is cut into bands of rows and columns of cells. One band of one column is a chunk, which is compressed and
checked by itself. A file holds one chunk, or is a shard that holds several.
"""

import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
import orjson
from cachetools import cached

from adaweather.caches import cache_for_a_day
from adaweather.store.addresses import Address, Segment
from adaweather.store.groups import Group, GroupWriter, NewGroup
from adaweather.store.objects import DamagedObjectError, Objects, open_objects
from adaweather.store.zarr_format import Layout, decode_group, encode_group

Decoded = TypeVar("Decoded")
SegmentReader = Callable[[Segment, slice], np.ndarray]
"""Such a function gives `(lead, cell, ...)` for the leads of a segment and some cells."""

ALL_CELLS = slice(0, 2**62)
AXES = ("time", "lead_time")
"""These two arrays of a group label its rows."""
_CACHE_BYTES = 32 * 2**20
_CACHE_ENTRY_BYTES = 512
"""A cached chunk takes about this much beside its values. It is a round guess."""
_SECONDS = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_IN_PRODUCT_UNITS = ("members", "observation", "quantile_scale")


class ArrayStore:
    """Reads and writes groups. An array that it returns may come from its cache, and is then read-only."""

    is_durable = True

    def __init__(self, objects: Objects) -> None:
        self.objects = objects
        self._groups = cached(cache_for_a_day(4096), lock=threading.Lock())(self._load_group)
        self._indexes = cached(cache_for_a_day(1024), lock=threading.Lock())(self._load_index)
        chunks = cache_for_a_day(_CACHE_BYTES, lambda chunk: chunk.nbytes + _CACHE_ENTRY_BYTES)
        self._cached_chunks = cached(chunks, lock=threading.Lock())(self._load_shared_chunk)

    def __reduce__(self) -> tuple[object, tuple[str]]:
        # The tasks that are sent to another process share that process's caches and connections.
        return _arrays_of_this_process, (self.objects.location,)

    def group(self, path: str) -> Group:
        return self._groups(path)

    def read(
        self, address: Address, name: str, cells: slice = ALL_CELLS, leads: Sequence[int] | None = None
    ) -> np.ndarray:
        """Read `(lead, cell, ...)` at rising leads, by default all of the address. It must have one of them."""
        return gather(address, partial(self.read_segment, name), cells, leads)

    def read_segment(self, name: str, segment: Segment, cells: slice) -> np.ndarray:
        layout = self.group(segment.path).layouts[name]
        rows = slice(segment.row, segment.row + len(segment.leads))
        cells = slice(cells.start, min(cells.stop, layout.shape[1]))
        if layout.is_sharded:
            return self._read_shards(f"{segment.path}/{name}", layout, rows, cells)
        columns = list(_overlaps(cells, layout.chunk[1], layout.shape[1]))
        bands = []
        for band in _overlaps(rows, layout.chunk[0], layout.shape[0]):
            parts = []
            for column in columns:
                # A chunk that is wanted whole is seldom wanted again, and would only push others out of the cache.
                load = self._load_chunk if band.is_whole and column.is_whole else self._shared_chunk
                chunk = load(segment.path, name, band.number, column.number)
                parts.append(chunk[band.part, column.part])
            bands.append(_concatenate(parts, axis=1))
        return _concatenate(bands, axis=0)

    def read_whole(self, path: str) -> dict[str, np.ndarray]:
        """Read every array of a group, its axes too."""
        arrays = {}
        for name, layout in self.group(path).layouts.items():
            if len(layout.shape) == 1:
                arrays[name] = self._read_axis(path, name)
            else:
                all_rows = Segment(path, 0, tuple(range(layout.shape[0])))
                arrays[name] = self.read_segment(name, all_rows, ALL_CELLS)
        return arrays

    def read_axes(self, path: str) -> tuple[np.ndarray, np.ndarray]:
        """Read each row's time in seconds since 1970, and its lead."""
        return self._read_axis(path, "time"), self._read_axis(path, "lead_time")

    def write(self, group: NewGroup, arrays: Mapping[str, np.ndarray], attributes: dict[str, Any]) -> None:
        """Write a whole group at once, and wait until it is on the disk."""
        writer = GroupWriter(self, group, 0)
        writer.append(arrays)
        self.finish(group, writer.layouts, attributes)
        self.sync([group.path])

    def write_file(self, path: str, name: str, layout: Layout, place: tuple[int, int], values: np.ndarray) -> None:
        self.objects.stage(f"{path}/{name}/{layout.file_key(*place)}", layout.encode(values))

    def finish(self, group: NewGroup, layouts: dict[str, Layout], attributes: dict[str, Any]) -> None:
        """Give a group, whose tiles are written, its coordinates and metadata."""
        described = {}
        for name, layout in layouts.items():
            array_attributes = {"coordinates": " ".join(AXES)}
            if name in _IN_PRODUCT_UNITS:
                array_attributes["units"] = attributes["units"]
            described[name] = layout.to_metadata(array_attributes)
        times = np.repeat([int(time.timestamp()) for time, _ in group.runs], [len(leads) for _, leads in group.runs])
        leads = np.concatenate([leads for _, leads in group.runs])
        described["time"] = self._write_axis(group.path, "time", "row", times, _SECONDS)
        described["lead_time"] = self._write_axis(group.path, "lead_time", "row", leads, {"units": "hours"})
        self._write_metadata(group.path, described, attributes)

    def write_cells(self, path: str, latitude: np.ndarray, longitude: np.ndarray) -> None:
        """Write where each cell lies, for those who open the arrays themselves."""
        described = {
            "latitude": self._write_axis(path, "latitude", "cell", latitude, {"units": "degrees_north"}),
            "longitude": self._write_axis(path, "longitude", "cell", longitude, {"units": "degrees_east"}),
        }
        self._write_metadata(path, described, {})
        self.sync([path])

    def sync(self, paths: Collection[str]) -> None:
        """Wait until finished groups are on the disk. They may be published once this has returned."""
        if self.is_durable:
            self.objects.sync(paths)

    def delete(self, path: str) -> None:
        self.objects.delete(path)

    def _read_axis(self, path: str, name: str) -> np.ndarray:
        layout = self.group(path).layouts[name]
        return self._load(f"{path}/{name}/{layout.file_key()}", layout.decode_chunk)

    def _write_axis(self, path: str, name: str, dimension: str, values: np.ndarray, attributes: dict) -> dict:
        layout = Layout((dimension,), values.shape, values.shape, values.shape, values.dtype.name)
        self.objects.stage(f"{path}/{name}/{layout.file_key()}", layout.encode(values))
        return layout.to_metadata(attributes)

    def _write_metadata(self, path: str, arrays: dict[str, dict[str, Any]], attributes: dict[str, Any]) -> None:
        for name, metadata in arrays.items():
            self.objects.stage(f"{path}/{name}/zarr.json", orjson.dumps(metadata))
        self.objects.stage(f"{path}/zarr.json", encode_group(arrays, attributes))

    def _load_group(self, path: str) -> Group:
        return Group(*self._load(f"{path}/zarr.json", decode_group))

    def _shared_chunk(self, path: str, name: str, band: int, column: int) -> np.ndarray:
        """A chunk through the cache, which hands the same array to every caller."""
        return self._cached_chunks(path, name, band, column)

    def _load_shared_chunk(self, path: str, name: str, band: int, column: int) -> np.ndarray:
        chunk = self._load_chunk(path, name, band, column)
        chunk.setflags(write=False)
        return chunk

    def _load_chunk(self, path: str, name: str, band: int, column: int) -> np.ndarray:
        layout = self.group(path).layouts[name]
        return self._load(f"{path}/{name}/{layout.file_key(band, column)}", layout.decode_chunk)

    def _read_shards(self, array: str, layout: Layout, rows: slice, cells: slice) -> np.ndarray:
        """Read with one request to each file, since on a bucket the requests are what takes the time."""
        chunk_rows, chunk_cells, *inner = layout.chunk
        shard_bands, shard_columns = layout.chunks_in_shard
        bands = _chunks_over(rows, chunk_rows)
        columns = _chunks_over(cells, chunk_cells)
        # These are `(column, band, row, cell, ...)`: column by column, as the chunks lie in a shard.
        chunks = np.empty((columns.stop - columns.start, bands.stop - bands.start, *layout.chunk), layout.dtype)
        shards = product(_overlaps(bands, shard_bands, bands.stop), _overlaps(columns, shard_columns, columns.stop))
        for down, across in shards:
            key = f"{array}/{layout.file_key(down.number, across.number)}"
            spans = self._indexes(key, layout)[down.part, across.part].swapaxes(0, 1)
            first_band = max(down.number * shard_bands - bands.start, 0)
            first_column = max(across.number * shard_columns - columns.start, 0)
            self._load_chunks(key, layout, spans, chunks[first_column:, first_band:])
        by_column = chunks.reshape(len(chunks), -1, chunk_cells, *inner)[:, _within(rows, chunk_rows)]
        by_row = by_column.swapaxes(0, 1).reshape(rows.stop - rows.start, -1, *inner)
        return by_row[:, _within(cells, chunk_cells)]

    def _load_chunks(self, key: str, layout: Layout, spans: np.ndarray, into: np.ndarray) -> None:
        """Fetch one range of a shard and decode its chunks. `spans` is `(column, band, 2)`: their offsets and sizes."""
        first_byte = int(spans[0, 0, 0])
        end_byte = int(spans[-1, -1].sum())

        def decode(data: bytes) -> None:
            for place in np.ndindex(spans.shape[:2]):
                offset, size = spans[place].tolist()
                start = offset - first_byte
                layout.decode_chunk(memoryview(data)[start : start + size], into[place])

        self._load(key, decode, first_byte, end_byte - first_byte)

    def _load_index(self, key: str, layout: Layout) -> np.ndarray:
        return self._load(key, layout.decode_index, -layout.index_bytes)

    def _load(self, key: str, decode: Callable[[bytes], Decoded], *span: int) -> Decoded:
        try:
            return decode(self.objects.get(key, *span))
        except ValueError as error:
            raise DamagedObjectError(
                f"{key} in the array store is damaged: {error}. Restore it from a backup.", key
            ) from None


class ArraysInMemory(ArrayStore):
    """Keeps the very arrays that are handed over, and hands them out again, for work that ends with its process."""

    is_durable = False

    def __init__(self, objects: Objects) -> None:
        super().__init__(objects)
        self._finished: dict[str, Group] = {}
        self._files: dict[str, dict[tuple[str, int, int], np.ndarray]] = {}

    def group(self, path: str) -> Group:
        return self._finished[path]

    def write_file(self, path: str, name: str, layout: Layout, place: tuple[int, int], values: np.ndarray) -> None:
        self._files.setdefault(path, {})[name, *place] = values

    def finish(self, group: NewGroup, layouts: dict[str, Layout], attributes: dict[str, Any]) -> None:
        unsharded = {name: replace(layout, chunk=layout.file) for name, layout in layouts.items()}
        self._finished[group.path] = Group(unsharded, attributes)

    def write_cells(self, path: str, latitude: np.ndarray, longitude: np.ndarray) -> None:
        """Nothing is written, since nobody else can open these arrays."""

    def delete(self, path: str) -> None:
        self._finished.pop(path, None)
        self._files.pop(path, None)

    def _load_chunk(self, path: str, name: str, band: int, column: int) -> np.ndarray:
        return self._files[path][name, band, column]

    _shared_chunk = _load_chunk


@cache
def _arrays_of_this_process(location: str) -> ArrayStore:
    return ArrayStore(open_objects(location))


def gather(address: Address, read: SegmentReader, cells: slice, leads: Sequence[int] | None = None) -> np.ndarray:
    """Join the segments that hold some of `leads`. Absent leads, and what a narrow segment lacks, are NaN or 0."""
    leads = address.leads if leads is None else tuple(leads)
    segments = address.only(leads).segments
    if len(segments) == 1 and segments[0].leads == leads:
        return read(segments[0], cells)
    parts = [read(segment, cells) for segment in segments]
    widest = [max(sizes) for sizes in zip(*(part.shape[1:] for part in parts), strict=True)]
    dtype = parts[0].dtype
    joined = np.full((len(leads), *widest), np.nan if dtype.kind == "f" else 0, dtype)
    wanted = np.array(leads)
    for segment, part in zip(segments, parts, strict=True):
        rows = wanted.searchsorted(segment.leads)
        place: tuple[Any, ...] = rows, *(slice(size) for size in part.shape[1:])
        joined[place] = part
    return joined


def _concatenate(parts: list[np.ndarray], axis: int) -> np.ndarray:
    """A single part is handed on without a copy."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)


class _Overlap(NamedTuple):
    """What one piece of an axis holds of a range that is wanted."""

    number: int
    part: slice
    """It is counted from the start of the piece."""
    is_whole: bool


def _overlaps(wanted: slice, size: int, end: int) -> Iterator[_Overlap]:
    """Cut an axis of length `end` into pieces of `size`, and yield those that hold some of `wanted`."""
    for number in range(wanted.start // size, (wanted.stop - 1) // size + 1):
        piece_start = number * size
        piece_stop = min(piece_start + size, end)
        start = max(wanted.start, piece_start)
        stop = min(wanted.stop, piece_stop)
        is_whole = start == piece_start and stop == piece_stop
        yield _Overlap(number, slice(start - piece_start, stop - piece_start), is_whole)


def _chunks_over(wanted: slice, size: int) -> slice:
    """The numbers of the chunks that hold some of a range."""
    return slice(wanted.start // size, (wanted.stop - 1) // size + 1)


def _within(wanted: slice, size: int) -> slice:
    """The same range, counted from the start of its first chunk."""
    return slice(wanted.start % size, wanted.start % size + wanted.stop - wanted.start)
