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
Compression = Literal["none", "quick", "tight"]
_BLOSC = {"none": ("lz4", 0, blosc.NOSHUFFLE), "quick": ("lz4", 1, blosc.SHUFFLE), "tight": ("zstd", 1, blosc.SHUFFLE)}
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_CHECKSUM = {"name": "crc32c"}
_ABSENT = 2**64 - 1


@dataclass(frozen=True)
class Layout:
    """Only the first two axes, rows and cells, are cut into files."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    file: tuple[int, ...]
    """The shape of what one file holds."""
    chunk: tuple[int, ...]
    """If smaller, a file is a shard: chunks that can be read alone, a column of them at a time, and their index."""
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
        """A shard ends with these."""
        return 16 * math.prod(self.chunks_in_shard) + 4

    def file_key(self, *leading: int) -> str:
        return "c." + ".".join(map(str, (*leading, *[0] * len(self.shape))[: len(self.shape)]))

    def encode(self, values: np.ndarray) -> bytes:
        """One file."""
        if not self.is_sharded:
            return self._encode_chunk(values)
        rows, cells = self.chunk[:2]
        index, chunks, end = np.full((*self.chunks_in_shard, 2), _ABSENT, "<u8"), [], 0
        for cell, row in product(range(0, values.shape[1], cells), range(0, len(values), rows)):
            chunks.append(chunk := self._encode_chunk(values[row : row + rows, cell : cell + cells]))
            index[row // rows, cell // cells], end = (end, len(chunk)), end + len(chunk)
        return b"".join([*chunks, _sealed(index.tobytes())])

    def check(self, data: bytes) -> None:
        """One file. This and the next two raise ValueError if the bytes are not those that were written."""
        spans = self.decode_index(data[-self.index_bytes :]).reshape(-1, 2) if self.is_sharded else [(0, len(data))]
        for start, size in spans:
            if start != _ABSENT:
                self.decode_chunk(data[start : start + size])

    def decode_index(self, data: bytes) -> np.ndarray:
        """`(band, column, 2)`: the offset and size of each chunk of a shard."""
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
            "fill_value": "NaN" if math.isnan(self.fill) else False if self.dtype == "bool" else 0,
            "codecs": codecs,
            "dimension_names": self.dimensions,
            "attributes": attributes,
        }

    @classmethod
    def from_metadata(cls, array: dict[str, Any]) -> "Layout":
        """Enough to decode: a Blosc chunk names its own compressor."""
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
        arrays, attributes = group["consolidated_metadata"]["metadata"], group["attributes"]
        checksum = attributes.pop("checksum")
    except (KeyError, TypeError) as error:
        raise ValueError("it is incomplete") from error
    if checksum != _checksum(orjson.dumps([arrays, attributes])).hex():
        raise ValueError("its checksum is wrong")
    return {name: Layout.from_metadata(array) for name, array in arrays.items()}, attributes


def _checksum(data: bytes | memoryview) -> bytes:
    return google_crc32c.value(data).to_bytes(4, "little")


def _sealed(data: bytes) -> bytes:
    return data + _checksum(data)


def _unsealed(data: bytes | memoryview) -> memoryview:
    content = memoryview(data)[:-4]
    if not content or _checksum(content) != data[-4:]:
        raise ValueError("its checksum is wrong")
    return content
