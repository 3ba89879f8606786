"""What the files of some programs leave unsaid, written out as CF would have it."""

import re
from dataclasses import replace

import numpy as np

from workers.formats.cf.container import Array, Container, Key
from workers.formats.cf.variables import is_in_archive, is_verif

_WRF_RAIN = ("RAINC", "RAINNC", "RAINSH")
_LIMITS = ("valid_min", "valid_max", "valid_range")
_SAMPLED_SIDE = 24
_MANY = 0.1


def spelled_out(file: Container) -> None:
    """Changes the file's arrays in place. Doing so twice changes nothing more."""
    for array in list(file.arrays.values()):
        if "scale_factor" in array.attrs and is_in_archive(file, array):
            _settle_limits(file, array)
    if is_verif(file):
        _verif(file)
    if {"RAINC", "RAINNC"} <= file.arrays.keys():
        file.arrays.setdefault("precipitation", _wrf_rain(file))


def _settle_limits(file: Container, array: Array) -> None:
    """Turns valid limits into floats where they are whole numbers, and yet not packed.

    Packed limits have the array's own type, and unpacked ones are floats. A script that writes `valid_max = 20` gives
    neither. Such limits are unpacked if many values fit them only so, and the reader must not mask those values.
    """
    limits = {key: np.asarray(array.attrs[key]) for key in _LIMITS if key in array.attrs}
    unclear = {key: limit for key, limit in limits.items() if limit.dtype.kind == "i" and limit.dtype != array.dtype}
    if not unclear or array.dtype.kind not in "iu":
        return
    as_floats = {key: limit.astype(float) for key, limit in unclear.items()}
    unpacked = replace(array, attrs=array.attrs | as_floats)
    values = unpacked.read(tuple(slice(_SAMPLED_SIDE) for _ in array.dims))
    values = values[~np.isnan(values)]
    fit_only_unpacked = _within(values, unpacked) & ~_within(values, array)
    if fit_only_unpacked.sum() > _MANY * len(values):
        file.arrays[array.name] = unpacked


def _within(values: np.ndarray, array: Array) -> np.ndarray:
    low, high = array.valid_limits()
    return (values >= (-np.inf if low is None else low)) & (values <= (np.inf if high is None else high))


def _verif(file: Container) -> None:
    shared = {name: str(file.attrs[name]) for name in ("units", "standard_name") if name in file.attrs}
    if "units" in shared:
        shared["units"] = re.sub(r"[$^{}]|\\circ|\bo(?=[CF]\$?$)", "", shared["units"])
    defaults = dict.fromkeys(("fcst", "obs", "ensemble"), shared)
    defaults |= {"time": {"units": "seconds since 1970-01-01"}, "leadtime": {"units": "hours"}}
    for name in defaults.keys() & file.arrays.keys():
        file.arrays[name] = replace(file.arrays[name], attrs=defaults[name] | file.arrays[name].attrs)


def _wrf_rain(file: Container) -> Array:
    """WRF keeps each scheme's total since the start apart, and may count the buckets of it that it has emptied."""
    bucket = max(0.0, float(file.attrs.get("BUCKET_MM", 0)))
    weights = dict.fromkeys(_WRF_RAIN, 1.0) | {f"I_{name}": bucket for name in _WRF_RAIN if bucket}
    parts = [(file.arrays[name], weight) for name, weight in weights.items() if name in file.arrays]

    def fetch(key: Key) -> np.ndarray:
        return np.sum([weight * array.read(key).astype(float) for array, weight in parts], axis=0)

    attrs = {"units": "mm", "cell_methods": "time: sum", "period": "run"}
    return replace(parts[0][0], name="precipitation", dtype=np.dtype(float), attrs=attrs, fetch=fetch, unwritten=None)
