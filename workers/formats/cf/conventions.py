"""What the files of some programs leave unsaid, written out as CF would have it."""

import re
from dataclasses import replace

import numpy as np

from workers.formats.cf.container import Array, Container, Key
from workers.formats.cf.variables import is_verif

_WRF_RAIN = ("RAINC", "RAINNC", "RAINSH")


def spelled_out(file: Container) -> None:
    if is_verif(file):
        _verif(file)
    if {"RAINC", "RAINNC"} <= file.arrays.keys():
        file.arrays.setdefault("precipitation", _wrf_rain(file))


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
