"""Arrays by row and cell, in Zarr groups that are written once and never change."""

import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any, TypeVar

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
"""Gives `(lead, cell, ...)` for the leads of a segment and some cells."""

ALL_CELLS = slice(0, 2**62)
_CACHE_BYTES = 32 * 2**20
_SECONDS = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_IN_PRODUCT_UNITS = ("members", "observation", "quantile_scale")


class ArrayStore:
    """What it returns may be cached, and is then read-only."""

    is_durable = True

    def __init__(self, objects: Objects) -> None:
        self.objects = objects
        self._groups = cached(cache_for_a_day(4096), lock=threading.Lock())(self._load_group)
        self._indexes = cached(cache_for_a_day(1024), lock=threading.Lock())(self._load_index)
        chunks = cache_for_a_day(_CACHE_BYTES, lambda chunk: chunk.nbytes + 512)
        self._cached_chunks = cached(chunks, lock=threading.Lock())(self._load_shared_chunk)

    def __reduce__(self) -> tuple[object, tuple[str]]:
        # The tasks that are sent to another process share that process's caches and connections.
        return _arrays_of_this_process, (self.objects.location,)

    def group(self, path: str) -> Group:
        return self._groups(path)

    def read(
        self, address: Address, name: str, cells: slice = ALL_CELLS, leads: Sequence[int] | None = None
    ) -> np.ndarray:
        """`(lead, cell, ...)` at these rising leads, by default the address's own, of which it must have one."""
        return gather(address, partial(self.read_segment, name), cells, leads)

    def read_segment(self, name: str, segment: Segment, cells: slice) -> np.ndarray:
        layout = self.group(segment.path).layouts[name]
        rows = slice(segment.row, segment.row + len(segment.leads))
        cells = slice(cells.start, min(cells.stop, layout.shape[1]))
        if layout.is_sharded:
            return self._read_shards(f"{segment.path}/{name}", layout, rows, cells)
        columns = list(_overlaps(cells, *_cut(layout, 1)))
        bands = []
        for band, own_rows, all_rows in _overlaps(rows, *_cut(layout, 0)):
            parts = []
            for column, own_cells, all_cells in columns:
                # A chunk that is wanted whole is seldom wanted again.
                load = self._load_chunk if all_rows and all_cells else self._shared_chunk
                parts.append(load(segment.path, name, band, column)[own_rows, own_cells])
            bands.append(np.concatenate(parts, axis=1) if parts[1:] else parts[0])
        return np.concatenate(bands) if bands[1:] else bands[0]

    def read_whole(self, path: str) -> dict[str, np.ndarray]:
        """Every array of a group, with its axes."""
        return {
            name: self.read_segment(name, Segment(path, 0, tuple(range(layout.shape[0]))), ALL_CELLS)
            if layout.shape[1:]
            else self._load(f"{path}/{name}/{layout.file_key()}", layout.decode_chunk)
            for name, layout in self.group(path).layouts.items()
        }

    def read_axes(self, path: str) -> tuple[np.ndarray, np.ndarray]:
        """Each row's time in seconds since 1970, and its lead."""
        layouts = self.group(path).layouts
        time, lead = (
            self._load(f"{path}/{name}/{layouts[name].file_key()}", layouts[name].decode_chunk)
            for name in ("time", "lead_time")
        )
        return time, lead

    def write(self, group: NewGroup, arrays: Mapping[str, np.ndarray], attributes: dict[str, Any]) -> None:
        """A whole group at once."""
        writer = GroupWriter(self, group, 0)
        writer.append(arrays)
        self.finish(group, writer.layouts, attributes)
        self.sync([group.path])

    def write_file(self, path: str, name: str, layout: Layout, place: tuple[int, int], values: np.ndarray) -> None:
        self.objects.stage(f"{path}/{name}/{layout.file_key(*place)}", layout.encode(values))

    def finish(self, group: NewGroup, layouts: dict[str, Layout], attributes: dict[str, Any]) -> None:
        """Give a group, whose tiles are written, its coordinates and metadata."""
        units = {"units": attributes["units"]}
        described = {
            name: layout.to_metadata({"coordinates": "time lead_time"} | (units if name in _IN_PRODUCT_UNITS else {}))
            for name, layout in layouts.items()
        }
        times = np.repeat([int(time.timestamp()) for time, _ in group.runs], [len(leads) for _, leads in group.runs])
        leads = np.concatenate([leads for _, leads in group.runs])
        described["time"] = self._write_axis(group.path, "time", "row", times, _SECONDS)
        described["lead_time"] = self._write_axis(group.path, "lead_time", "row", leads, {"units": "hours"})
        self._write_metadata(group.path, described, attributes)

    def write_cells(self, path: str, latitude: np.ndarray, longitude: np.ndarray) -> None:
        """Where each cell lies, for those who open the arrays themselves."""
        described = {
            "latitude": self._write_axis(path, "latitude", "cell", latitude, {"units": "degrees_north"}),
            "longitude": self._write_axis(path, "longitude", "cell", longitude, {"units": "degrees_east"}),
        }
        self._write_metadata(path, described, {})
        self.sync([path])

    def sync(self, paths: Collection[str]) -> None:
        """Finished groups may be published once this has returned."""
        if self.is_durable:
            self.objects.sync(paths)

    def delete(self, path: str) -> None:
        self.objects.delete(path)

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
        return self._cached_chunks(path, name, band, column)

    def _load_shared_chunk(self, path: str, name: str, band: int, column: int) -> np.ndarray:
        chunk = self._load_chunk(path, name, band, column)
        chunk.setflags(write=False)
        return chunk

    def _load_chunk(self, path: str, name: str, band: int, column: int) -> np.ndarray:
        layout = self.group(path).layouts[name]
        return self._load(f"{path}/{name}/{layout.file_key(band, column)}", layout.decode_chunk)

    def _read_shards(self, array: str, layout: Layout, rows: slice, cells: slice) -> np.ndarray:
        """With one request to each file, which on a bucket is what takes the time."""
        (height, width, *inner), (tall, wide) = layout.chunk, layout.chunks_in_shard
        bands, columns = _chunks_over(rows, height), _chunks_over(cells, width)
        chunks = np.empty((columns.stop - columns.start, bands.stop - bands.start, *layout.chunk), layout.dtype)
        for (down, own_bands, _), (across, own_columns, _) in product(
            _overlaps(bands, tall, bands.stop), _overlaps(columns, wide, columns.stop)
        ):
            key = f"{array}/{layout.file_key(down, across)}"
            spans = self._indexes(key, layout)[own_bands, own_columns].swapaxes(0, 1)
            first_band, first_column = max(down * tall - bands.start, 0), max(across * wide - columns.start, 0)
            self._load_chunks(key, layout, spans, chunks[first_column:, first_band:])
        by_column = chunks.reshape(len(chunks), -1, width, *inner)[:, _within(rows, height)]
        return by_column.swapaxes(0, 1).reshape(rows.stop - rows.start, -1, *inner)[:, _within(cells, width)]

    def _load_chunks(self, key: str, layout: Layout, spans: np.ndarray, into: np.ndarray) -> None:
        first, end = int(spans[0, 0, 0]), int(spans[-1, -1].sum())

        def decode(data: bytes) -> None:
            for place in np.ndindex(spans.shape[:2]):
                start, size = spans[place].tolist()
                layout.decode_chunk(memoryview(data)[start - first :][:size], into[place])

        self._load(key, decode, first, end - first)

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
        whole = {name: replace(each, chunk=each.file) for name, each in layouts.items()}
        self._finished[group.path] = Group(whole, attributes)

    def write_cells(self, path: str, latitude: np.ndarray, longitude: np.ndarray) -> None:
        """Nobody else can open these arrays."""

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
    shape = len(leads), *map(max, zip(*(part.shape[1:] for part in parts), strict=True))
    joined = np.full(shape, np.nan if parts[0].dtype.kind == "f" else 0, parts[0].dtype)
    wanted = np.array(leads)
    for segment, part in zip(segments, parts, strict=True):
        place: tuple[Any, ...] = wanted.searchsorted(segment.leads), *map(slice, part.shape[1:])
        joined[place] = part
    return joined


def _cut(layout: Layout, axis: int) -> tuple[int, int]:
    return layout.chunk[axis], layout.shape[axis]


def _overlaps(wanted: slice, size: int, end: int) -> Iterator[tuple[int, slice, bool]]:
    """Each chunk along an axis that holds some of `wanted`: its number, which part of it, and whether that is all."""
    for number in range(wanted.start // size, (wanted.stop - 1) // size + 1):
        first, last = number * size, min((number + 1) * size, end)
        start, stop = max(wanted.start, first), min(wanted.stop, last)
        yield number, slice(start - first, stop - first), (start, stop) == (first, last)


def _chunks_over(wanted: slice, size: int) -> slice:
    return slice(wanted.start // size, (wanted.stop - 1) // size + 1)


def _within(wanted: slice, size: int) -> slice:
    """Counted from the start of its first chunk."""
    return slice(wanted.start % size, wanted.start % size + wanted.stop - wanted.start)
