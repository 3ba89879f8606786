"""The declared encoding of every stored array: Zarr 3, Blosc, and a CRC-32C on each chunk.

Chunks are coded here and not through `zarr`, which reads a lost chunk as its fill value and says nothing.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Literal

import google_crc32c
import numpy as np
import orjson
from numcodecs import blosc

# Callers already run one tile on each core, and Blosc's own threads share a global lock.
blosc.use_threads = False

_FORMAT = 2
"""Groups name the format in which their encoding last changed. That may be older than the database's."""
Compression = Literal["none", "quick", "tight"]
_BLOSC = {"none": ("lz4", 0, blosc.NOSHUFFLE), "quick": ("lz4", 1, blosc.SHUFFLE), "tight": ("zstd", 1, blosc.SHUFFLE)}
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_CHECKSUM = {"name": "crc32c"}
_CHECKSUM_BYTES = 4
_INDEX_ENTRY_BYTES = 16
"""A shard's index has two 64-bit numbers for each chunk: its offset and its size."""
_ABSENT = 2**64 - 1
"""Zarr's index has this in both places for a chunk that was not written."""


@dataclass(frozen=True)
class Layout:
    """How an array is stored. Only its first two axes, the rows and the cells, are cut into files and chunks."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    file: tuple[int, ...]
    """The shape of what one file holds."""
    chunk: tuple[int, ...]
    """If this is smaller, a file is a shard: chunks that can be read alone, column by column, and then their index."""
    dtype: str
    compression: Compression = "quick"

    @property
    def is_sharded(self) -> bool:
        return self.chunk != self.file

    @cached_property
    def chunks_in_shard(self) -> tuple[int, int]:
        return self.file[0] // self.chunk[0], self.file[1] // self.chunk[1]

    @property
    def fill(self) -> float:
        return math.nan if self.dtype.startswith("float") else 0

    @property
    def index_bytes(self) -> int:
        """The size of the index, with which a shard ends."""
        return _INDEX_ENTRY_BYTES * math.prod(self.chunks_in_shard) + _CHECKSUM_BYTES

    def file_key(self, *leading: int) -> str:
        """The name of a file, such as "c.2.1.0", from its place along the first axes. All other axes have one file."""
        place = [*leading, *[0] * (len(self.shape) - len(leading))]
        return "c." + ".".join(map(str, place))

    def encode(self, values: np.ndarray) -> bytes:
        """Encode the values of one file."""
        if not self.is_sharded:
            return self._encode_chunk(values)
        rows, cells = self.chunk[:2]
        index = np.full((*self.chunks_in_shard, 2), _ABSENT, "<u8")
        chunks = []
        offset = 0
        for cell, row in product(range(0, values.shape[1], cells), range(0, len(values), rows)):
            chunk = self._encode_chunk(values[row : row + rows, cell : cell + cells])
            chunks.append(chunk)
            index[row // rows, cell // cells] = offset, len(chunk)
            offset += len(chunk)
        return b"".join([*chunks, _sealed(index.tobytes())])

    def check(self, data: bytes) -> None:
        """Decode one file whole. All decoding raises ValueError if the bytes are not those that were written."""
        if not self.is_sharded:
            self.decode_chunk(data)
            return
        for offset, size in self.decode_index(data[-self.index_bytes :]).reshape(-1, 2):
            if offset != _ABSENT:
                self.decode_chunk(data[offset : offset + size])

    def decode_index(self, data: bytes) -> np.ndarray:
        """Decode a shard's index to `(band, column, 2)`: the offset and size of each chunk."""
        return np.frombuffer(_unsealed(data), "<u8").reshape(*self.chunks_in_shard, 2)

    def decode_chunk(self, data: bytes | memoryview, into: np.ndarray | None = None) -> np.ndarray:
        values = np.empty(self.chunk, self.dtype) if into is None else into
        blosc.decompress(_unsealed(data), values)
        return values

    def _encode_chunk(self, values: np.ndarray) -> bytes:
        """A chunk at the edge of the array is filled out to the full size."""
        if values.shape != self.chunk:
            filled = np.full(self.chunk, self.fill, self.dtype)
            filled[tuple(map(slice, values.shape))] = values
            values = filled
        name, level, shuffle = _BLOSC[self.compression]
        return _sealed(blosc.compress(np.ascontiguousarray(values, self.dtype), name.encode(), level, shuffle))

    def to_metadata(self, attributes: dict[str, Any]) -> dict[str, Any]:
        """The array's `zarr.json`, by which any Zarr reader can decode it."""
        name, level, shuffle = _BLOSC[self.compression]
        compression = {"cname": name, "clevel": level, "shuffle": "shuffle" if shuffle else "noshuffle"}
        compression |= {"blocksize": 0, "typesize": np.dtype(self.dtype).itemsize}
        codecs = [_BYTES, {"name": "blosc", "configuration": compression}, _CHECKSUM]
        if self.is_sharded:
            shard = {"chunk_shape": self.chunk, "codecs": codecs, "index_codecs": [_BYTES, _CHECKSUM]}
            codecs = [{"name": "sharding_indexed", "configuration": shard | {"index_location": "end"}}]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.file}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": self._fill_as_json(),
            "codecs": codecs,
            "dimension_names": self.dimensions,
            "attributes": attributes,
        }

    def _fill_as_json(self) -> str | int:
        if self.dtype == "bool":
            return False
        return "NaN" if math.isnan(self.fill) else 0

    @classmethod
    def from_metadata(cls, array: dict[str, Any]) -> "Layout":
        """The layout lacks its compression, which decoding does not need: a Blosc chunk names its own compressor."""
        shard = array["codecs"][0]["configuration"].get("chunk_shape")
        file = tuple(array["chunk_grid"]["configuration"]["chunk_shape"])
        chunk = tuple(shard) if shard else file
        return cls(tuple(array["dimension_names"]), tuple(array["shape"]), file, chunk, array["data_type"])


def encode_group(arrays: dict[str, dict[str, Any]], attributes: dict[str, Any]) -> bytes:
    """A group's `zarr.json`, which holds that of its arrays too, and a checksum of both."""
    attributes = attributes | {"adaweather_format": _FORMAT}
    return orjson.dumps(
        {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": attributes | {"checksum": _checksum(orjson.dumps([arrays, attributes])).hex()},
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
        }
    )


def decode_group(data: bytes) -> tuple[dict[str, Layout], dict[str, Any]]:
    """The layout of each array, and the group's attributes. Raises ValueError if they are damaged."""
    try:
        group = orjson.loads(data)
        arrays = group["consolidated_metadata"]["metadata"]
        attributes = group["attributes"]
        checksum = attributes.pop("checksum")
    except (KeyError, TypeError) as error:
        raise ValueError("it is incomplete") from error
    if checksum != _checksum(orjson.dumps([arrays, attributes])).hex():
        raise ValueError("its checksum is wrong")
    return {name: Layout.from_metadata(array) for name, array in arrays.items()}, attributes


def _checksum(data: bytes | memoryview) -> bytes:
    return google_crc32c.value(data).to_bytes(_CHECKSUM_BYTES, "little")


def _sealed(data: bytes) -> bytes:
    return data + _checksum(data)


def _unsealed(data: bytes | memoryview) -> memoryview:
    """The content before the checksum, once it is found to match."""
    content = memoryview(data)[:-_CHECKSUM_BYTES]
    if not content or _checksum(content) != data[-_CHECKSUM_BYTES:]:
        raise ValueError("its checksum is wrong")
    return content
