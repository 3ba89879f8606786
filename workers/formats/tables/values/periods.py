"""Over what period a total, an extreme or a mean is taken. All are in seconds."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from adaweather.errors import InputError
from workers.formats.block import HOUR
from workers.formats.tables.headings.meaning import DAY, Meaning, describe
from workers.formats.tables.request import Readings, TableRequest
from workers.formats.tables.values.declared import has_chosen_name
from workers.formats.tables.values.suitability import stands_for_instant

_SERIES = ["expert", "station", "member", "holds"]
_JOINED = {"sum": "sum", "maximum": "max", "minimum": "min", "mean": "mean"}


def with_periods(readings: Readings, meaning: Meaning, request: TableRequest, *, is_by_date: bool) -> Readings:
    """Of anything but rain: with the statistic that the values are, and each row's period."""
    variable, stated = request.variable, request.read.statistic
    if has_chosen_name(variable) and meaning.statistic == describe(variable.name).statistic != variable.statistic:
        meaning = replace(meaning, statistic=None, period=None)  # The "high" of high_water is no maximum.
    statistic = stated or meaning.statistic
    if statistic is None and has_chosen_name(variable) and variable.statistic != "point":
        return _as_declared(readings, request, is_by_date=is_by_date)
    if statistic in (None, "point"):
        return replace(readings, statistic=stated)
    rows = with_steps(readings.rows, request, is_by_date=is_by_date)
    if stands_for_instant(meaning, variable) and not stated:
        if meaning.period or not (rows["period"] > HOUR).any() or "init_time" in rows:
            return readings
        if not request.read.variable:
            raise InputError(f"{readings.column!r} is a {statistic} over more than an hour. Give a file of instants.")
    if meaning.period:
        rows["period"] = meaning.period
    elif variable.period and variable.period >= timedelta(hours=12):  # a day's maximum may be that of its daytime
        rows["period"] = rows["period"].clip(upper=variable.period.total_seconds())
    return replace(readings, rows=rows, statistic=statistic)


def _as_declared(readings: Readings, request: TableRequest, *, is_by_date: bool) -> Readings:
    """A column that names no statistic has the declared one. A meter's rows of some minutes each cover those."""
    if "init_time" in readings.rows or request.read.period or not request.variable.period:
        return readings
    rows = with_steps(readings.rows, request, is_by_date=is_by_date)
    if not rows["period"].median() < HOUR:
        return readings
    statistic = request.variable.statistic
    request.notes.append(
        f"{readings.column!r} was read as the {statistic} since the row before. Otherwise set read.period."
    )
    return replace(readings, rows=rows, statistic=statistic)


def with_steps(rows: pd.DataFrame, request: TableRequest, *, is_by_date: bool) -> pd.DataFrame:
    """In the order of time, with the period that each row would cover if it took up from the row before, or NaN."""
    rows = rows.dropna(subset="time").sort_values("time", kind="stable")
    if isinstance(request.read.period, timedelta):
        return rows.assign(period=request.read.period.total_seconds())
    if "init_time" in rows:
        return rows.assign(period=_steps_of_leads((rows["time"] - rows["init_time"]).dt.total_seconds()))
    gaps = gaps_of(rows)
    usual = gaps.groupby(rows["station"]).transform("quantile", 0.5, interpolation="lower")
    usual = usual.fillna(DAY if is_by_date else usual.min())
    # A longer gap is a missing row, unless it is the rhythm of a part of the file.
    by_station = gaps[rows["station"].sort_values(kind="stable").index]
    is_rhythm = by_station.groupby((by_station != by_station.shift()).cumsum()).transform("size") > 2
    steps = gaps.where((gaps < usual) | is_rhythm.reindex(rows.index), usual)
    return rows.assign(period=steps.clip(upper=DAY).where(usual < 28 * DAY))


def _steps_of_leads(leads: pd.Series) -> pd.Series:
    """Leads that do not follow on from the start of the run leave their period to the product."""
    distinct = np.unique(leads[leads > 0])
    if len(distinct) < 2 or 2 * distinct[0] != distinct[1]:
        return pd.Series(np.nan, leads.index)
    steps = pd.Series(np.diff(distinct, prepend=0), distinct)
    # Steps lengthen with the lead, so one that is longer than a later one spans a missing lead.
    return leads.map(steps[::-1].cummin()).fillna(distinct[0])


def by_series(rows: pd.DataFrame) -> DataFrameGroupBy:
    return rows.groupby(_SERIES + ["init_time"] * ("init_time" in rows), sort=False, dropna=False)


def gaps_of(rows: pd.DataFrame) -> pd.Series:
    """Since the time before, to the minute."""
    gaps = by_series(rows)["time"].diff().dt.total_seconds()
    return gaps.where(gaps < 120, (gaps / 60).round() * 60).replace(0, np.nan)


def by_hour(rows: pd.DataFrame, readings: Readings, notes: list[str]) -> pd.DataFrame:
    """With the periods that are shorter than an hour joined into whole hours."""
    if "period" not in rows or readings.statistic not in _JOINED or not (is_short := rows["period"] < HOUR).any():
        return rows
    short, how = rows[is_short], {"value": _JOINED[readings.statistic], "period": "sum", "line": "last"}
    ends = short["time"].dt.round("min").dt.ceil("h")
    hours = short.assign(time=ends).groupby([*_SERIES, "time"]).agg(how).reset_index()
    is_whole = (hours["period"] - HOUR).abs() <= HOUR / 20
    if is_short.all() and not is_whole.any():
        raise InputError(f"The rows of {readings.column!r} cover no whole hour. Give those of each hour in one file.")
    if not is_whole.all():
        notes.append(f"Left out {(~is_whole).sum()} hours that the rows of {readings.column!r} cover only in part.")
    return pd.concat([rows[~is_short], hours[is_whole].assign(period=HOUR)], ignore_index=True)
