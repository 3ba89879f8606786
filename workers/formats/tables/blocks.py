"""From one reading a row to blocks."""

import re
from collections.abc import Callable
from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd

from adaweather.errors import InputError, MissingVariableError
from workers.formats import names
from workers.formats.block import Block, Member, ReadRequest
from workers.formats.cf.container import require_room
from workers.formats.geometry import Window
from workers.formats.geometry.sites import Sites
from workers.formats.tables.request import OBSERVED, Readings
from workers.formats.tables.values.periods import by_hour


def to_blocks(readings: Readings, request: ReadRequest, notes: list[str], spend: Callable[[int], None]) -> list[Block]:
    """Those of the request's role: one, or an ensemble's mean and its spread. `spend` is told their bytes."""
    rows = readings.rows.dropna(subset=["value", "time"])
    if rows.empty:
        raise MissingVariableError(
            f"Every value of {readings.column!r} is missing. Export it again, or set read.variable."
        )
    rows = _of_role(rows, request)
    if silent := list(pd.Index(readings.rows["station"].unique()).difference(rows["station"].unique())):
        notes.append(f"{readings.column!r} has no value at {names.listing(silent)}.")
    is_observed = rows["expert"].iloc[0] == OBSERVED
    rows = rows.drop(columns="init_time", errors="ignore") if is_observed else _with_leads(rows)
    rows = _distinct(rows, request.table.duplicates or ("refuse" if readings.format == "table" else "last"), notes)
    if request.role and is_observed and not request.options.period:
        rows = by_hour(rows, readings, notes)
    stations = readings.stations.reindex(
        readings.rows["station"].unique(), columns=["name", "alias", "latitude", "longitude", "elevation"]
    )
    sites, heights = _sites(stations), stations["elevation"].to_numpy(float)[None, None]
    blocks = []
    for holds, own in rows.groupby("holds", sort=False):
        slots, members, values = _spread(own, stations.index, spend)
        blocks.append(
            Block(
                name=readings.column,
                units=readings.units,
                geometry=sites,
                valid_times=slots["time"].to_numpy("datetime64[s]").astype(np.int64),
                leads=None if is_observed else slots["lead"].to_numpy(np.int64),
                members=members if holds in ("values", "quantiles") and not is_observed else (None,),
                load=partial(_load, values),
                holds=request.options.holds or holds,
                statistic=readings.statistic,
                periods=_periods(slots, request),
                labelled=holds in ("values", "quantiles") and not is_observed,
                heights=None if np.isnan(heights).all() else partial(_load_heights, heights),
                standard_name=readings.standard_name if readings.is_named else None,
                subject=readings.subject,
                in_archive=True,
                is_whole_file=not readings.is_named,
                notes=tuple(dict.fromkeys(notes)),
            )
        )
    return blocks


def _of_role(rows: pd.DataFrame, request: ReadRequest) -> pd.DataFrame:
    experts = {re.sub(r"[^\w.-]", "_", name).casefold(): name for name in rows["expert"].unique() if name != OBSERVED}
    if request.is_truth or (request.role is None and not experts):
        if not (is_observed := rows["expert"] == OBSERVED).any():
            raise InputError("It holds forecasts and no observations. Ingest it as a forecast.")
        return rows[is_observed]
    if not experts:
        raise InputError("It holds observations and no forecast. Ingest it as truth.")
    role = next(iter(experts)) if request.role is None or len(experts) == 1 else request.role.casefold()
    if role not in experts:
        raise InputError(
            f"It has no forecast of {request.role}, only of {names.listing(list(experts.values()))}. "
            "Give the expert one of these names, or name its column in read.variable."
        )
    return rows[rows["expert"] == experts[role]]


def _with_leads(rows: pd.DataFrame) -> pd.DataFrame:
    leads = rows["time"] - rows["init_time"]
    if (wrong := (leads < timedelta(0)) | (leads % timedelta(hours=1) != timedelta(0))).any():
        raise InputError(
            f"Line {rows['line'][wrong].iloc[0]} is not valid a whole number of hours after its run starts. "
            "Check its two times and their zones."
        )
    return rows.assign(lead=leads.dt.total_seconds())


def _distinct(rows: pd.DataFrame, rule: str, notes: list[str]) -> pd.DataFrame:
    key = [name for name in ("station", "init_time", "time", "member", "holds", "period") if name in rows]
    if not rows.duplicated(key).any():
        return rows
    different = rows.drop_duplicates([*key, "value"])
    clashes = different[different.duplicated(key, keep=False)]
    if len(clashes) and rule == "refuse":
        (_, first), (_, second) = clashes[clashes.groupby(key, sort=False).ngroup() == 0].head(2).iterrows()
        raise InputError(
            f"Lines {first['line']} and {second['line']} give {first['value']:g} and {second['value']:g} for the same "
            f"station and time ({first['time']:%Y-%m-%d %H:%M}). If a column tells them apart, name it in "
            'table.columns. Otherwise set table.duplicates to "first" or "last".'
        )
    if len(clashes):
        notes.append(f"{len(clashes)} readings differ from another of the same time; the {rule} was kept.")
    return rows.drop_duplicates(key, keep="first" if rule == "first" else "last")


def _spread(
    rows: pd.DataFrame, stations: pd.Index, spend: Callable[[int], None]
) -> tuple[pd.DataFrame, tuple[Member, ...], np.ndarray]:
    """The slots, the members, and the values by slot, member and station."""
    slots = rows.groupby([name for name in ("init_time", "time", "lead", "period") if name in rows], dropna=False)
    labels = rows["member"]
    if all(str(member).isdecimal() and len(str(member)) < 10 for member in labels.unique()):
        labels = labels.astype(int)
    codes, members = pd.factorize(labels.infer_objects(), sort=True)
    shape = slots.ngroups, len(members), len(stations)
    require_room(shape)
    spend(8 * int(np.prod(shape)))
    values = np.full(shape, np.nan)
    values[slots.ngroup(), codes, stations.get_indexer(rows["station"])] = rows["value"]
    return slots.size().index.to_frame(index=False), tuple(members.tolist()), values


def _periods(slots: pd.DataFrame, request: ReadRequest) -> np.ndarray | None:
    """Where nothing tells a period, it is the product's."""
    if "period" not in slots or slots["period"].isna().all():
        return None
    period = request.variable.period
    return slots["period"].fillna(period.total_seconds() if period else slots["period"].min()).to_numpy(np.int64)


def _sites(stations: pd.DataFrame) -> Sites:
    latitude, longitude = (stations[axis].to_numpy(float) for axis in ("latitude", "longitude"))
    names, aliases = ([text if isinstance(text, str) else "" for text in stations[key]] for key in ("name", "alias"))
    return Sites((len(stations),), list(stations.index), latitude, longitude, names, aliases)


def _load(values: np.ndarray, slots: np.ndarray, window: Window) -> np.ndarray:
    return np.concatenate([values[slots, :, part] for (part,) in window], axis=-1)


def _load_heights(heights: np.ndarray, slots: np.ndarray, window: Window) -> np.ndarray:
    return _load(heights, np.zeros_like(slots), window)
