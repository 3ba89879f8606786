"""Zarr 2 and 3, in a folder or at an address."""

import base64
import dataclasses
import struct
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from adaweather import units
from adaweather.errors import InputError
from workers.formats import names, remote
from workers.formats.cf.container import Array, Container, Key
from workers.formats.remote.zarr_store import RemoteStore


class ZarrFile(Container):
    def __init__(self, location: Any) -> None:
        """`location` is a path, a URL or a Zarr store."""
        url = location if isinstance(location, str) and remote.is_remote(location) else None
        on_disk = not url and isinstance(location, str | Path)
        store = RemoteStore(url) if url else Path(location) if on_disk else location
        with warnings.catch_warnings(action="ignore"):
            # On disk the arrays' own metadata are at hand, and an append may have left the summary behind.
            group = zarr.open_group(store, mode="r", use_consolidated=False if on_disk else None)
            arrays = {name: _array(name, array) for name, array in sorted(group.arrays())}
        super().__init__(arrays, dict(group.attrs))


def _array(name: str, array: Any) -> Array:
    attrs, metadata = dict(array.attrs), array.metadata
    if "pickle" in repr(metadata.to_dict() | {"attributes": None}).lower():
        raise InputError(
            f"Its array {name!r} is pickled, and unpickling can run any code. Store it as text or numbers."
        )
    dims = getattr(metadata, "dimension_names", None) or attrs.get("_ARRAY_DIMENSIONS")
    dims = tuple(dims or (f"{name}_{axis}" for axis in range(array.ndim)))
    if isinstance(fill := attrs.get("_FillValue"), str) and len(fill) == 12:
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(fill))[0]
    # Version 2 has one field for both the mark of missing values and the content of absent chunks. A plain 0
    # there is the library's default and no mark.
    fill = metadata.fill_value
    packed = "add_offset" in attrs or "scale_factor" in attrs
    unwritten = fill if metadata.zarr_format == 2 and array.dtype.kind in "fiu" and (fill or packed) else None
    marks = [attrs.get("_FillValue", unwritten), attrs.get("missing_value")]
    disguised = array.dtype.kind in "fiu" and (fill is None or not (np.isnan(fill) or fill in marks))
    guarded = disguised and array.ndim > 1 and _is_never_zero(name, attrs)
    fetch = partial(_fetch_written, name, array) if guarded else partial(_fetch, array)
    return Array(name, dims, array.shape, array.dtype, attrs, fetch, unwritten, array.chunks)


def _is_never_zero(name: str, attrs: dict[str, Any]) -> bool:
    """Writers leave out chunks that hold only zeros, so an absent chunk of rain or of heights is no fault."""
    is_temperature = units.is_temperature(str(attrs.get("units", ""))) or names.is_temperature(name)
    return is_temperature or name in ("u10m", "v10m") or bool(attrs.get("add_offset"))


def _fetch(array: Any, key: Key) -> np.ndarray:
    return np.asarray(array[key or ...])


def _fetch_written(name: str, array: Any, key: Key) -> np.ndarray:
    """An absent chunk reads as the fill value, which may look like weather. With another fill value it shows."""
    values = _fetch(array, key)
    fill = array.metadata.fill_value or 0
    if (values == fill).any():
        metadata = dataclasses.replace(array.metadata, fill_value=array.dtype.type(fill == 0))
        twin = zarr.Array(zarr.AsyncArray(metadata, array.store_path))
        if not np.array_equal(values, _fetch(twin, key), equal_nan=True):
            raise InputError(f"A chunk of {name!r} is absent: lost or not yet written. Write or fetch it again.")
    return values
