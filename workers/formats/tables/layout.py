"""From one reading a row to the archive layout."""

import re
from datetime import timedelta

import numpy as np
import pandas as pd
import xarray as xr

from adaweather.errors import InputError
from workers.formats.cf.container import require_room
from workers.formats.tables.request import OBSERVED, Readings, Request


def to_dataset(readings: Readings, request: Request) -> xr.Dataset:
    rows = readings.rows.dropna(subset=["value", "time"])
    if rows.empty:
        raise InputError(f"Every value of {readings.column!r} is missing. Export it again, or set read.variable.")
    stations = readings.stations.reindex(readings.rows["station"].unique()).dropna(axis=1, how="all")
    attributes = {"units": readings.units, "standard_name": request.variable.standard_name, "column": readings.column}
    arrays = {}
    for expert, own in rows.groupby("expert", sort=False):
        if expert == OBSERVED:
            observed = _distinct(own, ["station", "time"], readings, request)
            arrays["observation"] = _spread(observed, ["time"], stations.index).assign_attrs(holds="values")
        else:
            name = re.sub(r"[^\w.-]", "_", str(expert))
            runs = _with_leads(_distinct(own, ["station", "init_time", "time", "member"], readings, request))
            array = _spread(runs, ["init_time", "lead_time", "member"], stations.index)
            arrays[f"forecast_{name}"] = array.rename(member=f"member_{name}").assign_attrs(holds=readings.holds)
    dataset = xr.Dataset({name: array.assign_attrs(attributes) for name, array in arrays.items()})
    for label, column in stations.items():
        is_text = str(label).startswith("station_")
        dataset.coords[label] = ("station", column.fillna("").to_numpy(str) if is_text else column.to_numpy(float))
    return dataset.assign_attrs(format=readings.format, notes=list(dict.fromkeys(request.notes)))


def _distinct(rows: pd.DataFrame, key: list[str], readings: Readings, request: Request) -> pd.DataFrame:
    rule = request.options.duplicates or ("refuse" if readings.format == "table" else "last")
    different = rows.drop_duplicates([*key, "value"])
    clashes = different[different.duplicated(key, keep=False)].sort_values(key, kind="stable")
    if len(clashes) and rule == "refuse":
        first, second = clashes.iloc[0], clashes.iloc[1]
        raise InputError(
            f"Lines {first['line']} and {second['line']} give {first['value']:g} and {second['value']:g} for the same "
            f"station and time ({first['time']:%Y-%m-%d %H:%M}). If a column tells them apart, name it in "
            'table.columns. Otherwise set table.duplicates to "first" or "last".'
        )
    if len(clashes):
        request.notes.append(f"{len(clashes)} readings differ from another of the same time; the {rule} was kept.")
    return rows.drop_duplicates(key, keep="first" if rule == "first" else "last")


def _with_leads(rows: pd.DataFrame) -> pd.DataFrame:
    leads = rows["time"] - rows["init_time"]
    if (wrong := (leads < timedelta(0)) | (leads % timedelta(hours=1) != timedelta(0))).any():
        raise InputError(
            f"Line {rows['line'][wrong].iloc[0]} is not valid a whole number of hours after its run starts. "
            "Check its two times and their zones."
        )
    members = rows["member"]
    if all(str(member).isdigit() for member in members.unique()):
        members = members.astype(int)
    return rows.assign(lead_time=leads, member=members.infer_objects())


def _spread(rows: pd.DataFrame, dimensions: list[str], stations: pd.Index) -> xr.DataArray:
    codes, labels = zip(*(pd.factorize(rows[name], sort=True) for name in dimensions), strict=True)
    shape = (*map(len, labels), len(stations))
    require_room(shape)
    values = np.full(shape, np.nan)
    values[(*codes, stations.get_indexer(rows["station"]))] = rows["value"]
    coordinates = {name: _coordinate(index) for name, index in zip(dimensions, labels, strict=True)}
    return xr.DataArray(values, coordinates | {"station": stations.to_numpy(str)}, (*dimensions, "station"))


def _coordinate(index: pd.Index) -> np.ndarray:
    if index.dtype.kind in "mM":
        return index.as_unit("ns").to_numpy()
    return index.to_numpy(str if index.dtype.kind == "O" else None)
