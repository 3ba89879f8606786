"""CF's station series in which each station has its own times, laid out again by time and station."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from adaweather.errors import InputError
from workers.formats.cf.container import Array, Container, Key, require_room


def squared(file: Container, array: Array) -> tuple[Container, Array]:
    """Contiguous, indexed and padded series on shared times. Any other layout is returned as it is."""
    clocks = [a for a in file.arrays.values() if " since " in a.text("units") and set(a.dims) == set(array.dims)]
    if len(clocks) != 1 or (found := _stations(file, clocks[0])) is None:
        return file, array
    (clock,), (dim, stations) = clocks, found
    count = next((a.shape[0] for a in file.arrays.values() if a.dims[:1] == (dim,)), 0)
    moments = clock.read()
    known = np.isfinite(moments) & np.isfinite(stations)
    if not np.isin(stations[known], np.arange(count)).all():
        raise InputError(f"Some of its readings belong to no station along {dim!r}. Write it again.")
    times, rows = np.unique(moments[known], return_inverse=True)
    require_room((len(times), count))

    @cache
    def table() -> np.ndarray:
        values = np.full((len(times), count), np.nan)
        values[rows, stations[known].astype(int)] = array.read().transpose(_order(array, clock))[known]
        return values

    square = _unpacked(array, ("time", dim), (len(times), count), lambda key: table()[key].copy())
    time = replace(_unpacked(clock, ("time",), times.shape, lambda key: times[key].copy()), name="time")
    others = {name: a for name, a in file.arrays.items() if set(a.label_dims) <= {dim}}
    return Container(others | {"time": time, array.name: square}, file.attrs), square


def _stations(file: Container, clock: Array) -> tuple[str, np.ndarray] | None:
    """The dimension of the stations, and each reading's position along it."""
    for array in file.arrays.values():
        if (array.text("sample_dimension"),) == clock.dims and len(array.dims) == 1:
            counts = np.nan_to_num(array.read()).astype(int)
            if (counts < 0).any() or counts.sum() != clock.shape[0]:
                raise InputError(f"The counts in {array.name!r} do not add up to its readings. Write it again.")
            return array.dims[0], np.repeat(np.arange(len(counts)), counts)
        if array.text("instance_dimension") and array.dims == clock.dims:
            return array.text("instance_dimension"), array.read()
        is_padded = array.text("cf_role") == "timeseries_id" and len(clock.dims) == 2
        if is_padded and len(array.label_dims) == 1 and array.dims[0] in clock.dims:
            return array.dims[0], np.indices(clock.shape)[clock.dims.index(array.dims[0])]
    return None


def _order(array: Array, like: Array) -> list[int]:
    return [array.dims.index(dim) for dim in like.dims]


def _unpacked(array: Array, dims: tuple[str, ...], shape: tuple[int, ...], fetch: Callable[[Key], np.ndarray]) -> Array:
    packing = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "bounds")
    attrs = {name: value for name, value in array.attrs.items() if name not in packing}
    return Array(array.name, dims, shape, np.dtype(float), attrs, fetch)
