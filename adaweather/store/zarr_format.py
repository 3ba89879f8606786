"""The declared encoding of every stored array: Zarr 3, Blosc LZ4, and a CRC-32C on each chunk.

Chunks are coded here and not through `zarr`, which reads a lost chunk as its fill value and says nothing.
"""

import math
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
import orjson
from numcodecs import blosc

from adaweather.store.schema import FORMAT_VERSION

_LEVEL = 3
# Callers already run one tile on each core, and Blosc's own threads share a global lock.
blosc.use_threads = False


@dataclass(frozen=True)
class Layout:
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: str

    def chunk_key(self, *leading: int) -> str:
        """Only the leading axes are cut into chunks."""
        return "c." + ".".join(map(str, (*leading, *[0] * len(self.shape))[: len(self.shape)]))

    @property
    def fill(self) -> float:
        return math.nan if self.dtype.startswith("float") else 0

    def encode(self, values: np.ndarray) -> bytes:
        """A chunk at the edge of the array is filled out to the full size."""
        if values.shape != self.chunk:
            filled = np.full(self.chunk, self.fill, self.dtype)
            filled[tuple(map(slice, values.shape))] = values
            values = filled
        packed = blosc.compress(np.ascontiguousarray(values, self.dtype), b"lz4", _LEVEL, blosc.SHUFFLE)
        return packed + _checksum(packed)

    def decode(self, data: bytes) -> np.ndarray:
        """Raises ValueError if the bytes are not those that were written."""
        packed = data[:-4]
        if not packed or _checksum(packed) != data[-4:]:
            raise ValueError("its checksum is wrong")
        values = np.empty(self.chunk, self.dtype)
        blosc.decompress(packed, values)
        return values

    def to_metadata(self, attributes: dict[str, Any]) -> dict[str, Any]:
        compression = {"cname": "lz4", "clevel": _LEVEL, "shuffle": "shuffle", "blocksize": 0}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunk}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if math.isnan(self.fill) else False if self.dtype == "bool" else 0,
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": compression | {"typesize": np.dtype(self.dtype).itemsize}},
                {"name": "crc32c"},
            ],
            "dimension_names": self.dimensions,
            "attributes": attributes,
        }


def encode_group(arrays: dict[str, dict[str, Any]], attributes: dict[str, Any]) -> bytes:
    """A group's `zarr.json`, which holds that of its arrays too, and a checksum of both."""
    attributes = attributes | {"adaweather_format": FORMAT_VERSION}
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
    layouts = {
        name: Layout(
            tuple(array["dimension_names"]),
            tuple(array["shape"]),
            tuple(array["chunk_grid"]["configuration"]["chunk_shape"]),
            array["data_type"],
        )
        for name, array in arrays.items()
    }
    return layouts, attributes


def _checksum(data: bytes) -> bytes:
    return google_crc32c.value(data).to_bytes(4, "little")
