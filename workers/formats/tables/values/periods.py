"""Over what period a total, an extreme or a mean is taken. Rain may also come as a counter or as a rate."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from adaweather import units as unit_table
from adaweather.errors import InputError
from adaweather.times import format_duration
from workers.formats.block import HOUR
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.meaning import DAY, Meaning
from workers.formats.tables.request import Readings, TableRequest
from workers.formats.tables.values.suitability import quantity_of, stands_for_instant

_SERIES = ["expert", "station", "member", "holds"]
_FEWEST_TO_JUDGE = 24
_COMBINED = {"sum": "sum", "maximum": "max", "minimum": "min", "mean": "mean"}


def with_periods(readings: Readings, meaning: Meaning, request: TableRequest, *, is_by_date: bool) -> Readings:
    """With the statistic that the values are, and each row's period in seconds, or NaN where nothing tells."""
    variable, rows = request.variable, readings.rows
    is_total = quantity_of(variable) == known.RAIN and unit_table.lookup(variable.units).base == "mm"
    statistic = request.read.statistic or ("sum" if is_total else meaning.statistic)
    if statistic in (None, "point") or (statistic == "sum" and not is_total and not meaning.quantity):
        return replace(readings, statistic=request.read.statistic)
    rows = rows.dropna(subset="time").sort_values("time", kind="stable")
    steps = _steps(rows, request, is_by_date)
    if stands_for_instant(meaning, variable) and not request.read.statistic:
        if meaning.period or not (steps > HOUR).any() or "init_time" in rows:
            return readings
        if not request.read.variable:
            raise InputError(f"{readings.column!r} is a {statistic} over more than an hour. Give a file of instants.")
    rows = rows.assign(period=meaning.period or steps)
    if is_total:
        return _as_totals(replace(readings, rows=rows, statistic="sum"), meaning, steps, request)
    # A day's maximum may be that of its daytime.
    if variable.period and variable.period >= timedelta(hours=12) and not meaning.period:
        rows["period"] = rows["period"].clip(upper=variable.period.total_seconds())
    return replace(readings, rows=rows, statistic=statistic)


def routine_reports(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """An airport empties its gauge once an hour. A special report in between has the rain of part of that hour."""
    minutes = rows["time"].dt.minute
    is_routine = minutes == minutes.groupby(rows["station"]).transform(lambda own: own.mode().max())
    if left_out := (~is_routine & rows["value"].notna()).sum():
        notes.append(f"Left out the rain of {left_out} special reports, which the hourly ones include.")
    return rows[is_routine]


def by_hour(rows: pd.DataFrame, readings: Readings, notes: list[str]) -> pd.DataFrame:
    """With the periods that are shorter than an hour joined into whole hours."""
    if "period" not in rows or readings.statistic not in _COMBINED or not (is_short := rows["period"] < HOUR).any():
        return rows
    short = rows[is_short].assign(time=rows["time"].dt.ceil("h"))
    how = {"value": _COMBINED[readings.statistic], "period": "sum", "line": "last"}
    hours = short.groupby([*_SERIES, "time"], sort=False, dropna=False).agg(how).reset_index()
    is_whole = (hours["period"] - HOUR).abs() <= HOUR / 20
    if is_short.all() and not is_whole.any():
        raise InputError(f"The rows of {readings.column!r} cover no whole hour. Give those of each hour in one file.")
    if not is_whole.all():
        notes.append(f"Left out {(~is_whole).sum()} hours that the rows of {readings.column!r} cover only in part.")
    return pd.concat([rows[~is_short], hours[is_whole].assign(period=HOUR)], ignore_index=True)


def _as_totals(readings: Readings, meaning: Meaning, steps: pd.Series, request: TableRequest) -> Readings:
    rows, column, notes = readings.rows, readings.column, request.notes
    is_rate = unit_table.lookup(readings.units).base != "mm"
    kind = request.options.rain or meaning.kind or ("rate" if is_rate else None)
    if kind == "rate" or is_rate:
        if (
            (steps := steps.fillna(request.variable.period.total_seconds() if request.variable.period else np.nan))
            .isna()
            .all()
        ):
            raise InputError(f"{column!r} is a rate, and one time does not say how long it lasted. Give more rows.")
        daily = unit_table.convert(rows["value"], readings.units, "mm/day") if is_rate else 24 * rows["value"]
        notes.append(f"{column!r} is a rate. It was taken to hold since the row before, which gives only rough totals.")
        rows = rows.assign(value=daily * steps / DAY, period=steps)
        return replace(readings, rows=rows, units="mm" if is_rate else readings.units)
    if kind == "counter" and not (meaning.period and not (_gaps(rows.dropna(subset="value")) < meaning.period).any()):
        if "init_time" in rows:
            return replace(readings, rows=rows.assign(period=(rows["time"] - rows["init_time"]).dt.total_seconds()))
        notes.append(
            f"{column!r} is a running total. Each row gives its rise since the row before, so the first gives none."
        )
        return replace(readings, rows=_rises(rows, meaning, notes))
    if request.options.rain:
        return replace(readings, rows=rows.assign(period=steps))
    if not (meaning.period or request.read.period):
        _require_plain_totals(rows, steps, column)
        if steps.notna().any() and not (
            request.variable.period and (steps == request.variable.period.total_seconds()).all()
        ):
            step = format_duration(timedelta(seconds=steps.median()))
            notes.append(f"{column!r} was read as the total of the {step} before each row. Otherwise set read.period.")
    return readings


def _by_series(rows: pd.DataFrame) -> "pd.api.typing.DataFrameGroupBy":
    return rows.groupby([*_SERIES, *["init_time"] * ("init_time" in rows)], sort=False, dropna=False)


def _gaps(rows: pd.DataFrame) -> pd.Series:
    """The seconds since the time before, to the minute."""
    gaps = _by_series(rows)["time"].diff().dt.total_seconds()
    return gaps.where(gaps < 120, (gaps / 60).round() * 60).replace(0, np.nan)


def _steps(rows: pd.DataFrame, request: TableRequest, is_by_date: bool) -> pd.Series:
    if isinstance(request.read.period, timedelta):
        return pd.Series(request.read.period.total_seconds(), rows.index)
    if "init_time" in rows:
        return _steps_of_leads((rows["time"] - rows["init_time"]).dt.total_seconds())
    gaps = _gaps(rows)
    usual = gaps.groupby(rows["station"]).transform("quantile", 0.5, interpolation="lower")
    usual = usual.fillna(DAY if is_by_date else usual.min())
    # A longer gap is a missing row, unless it is the rhythm of a part of the file.
    ordered = gaps[rows["station"].sort_values(kind="stable").index]
    is_rhythm = ordered.groupby((ordered != ordered.shift()).cumsum()).transform("size").reindex(rows.index) > 2
    steps = gaps.where((gaps < usual) | is_rhythm, usual)
    return steps.clip(upper=DAY).where(usual < 28 * DAY)


def _steps_of_leads(leads: pd.Series) -> pd.Series:
    """Leads that do not follow on from the start of the run leave their period to the product."""
    distinct = np.unique(leads[leads > 0])
    if len(distinct) < 2 or 2 * distinct[0] != distinct[1]:
        return pd.Series(np.nan, leads.index)
    steps = pd.Series(np.diff(distinct, prepend=0), distinct)
    # Steps lengthen with the lead, so one that is longer than a later one spans a missing lead.
    return leads.map(steps[::-1].cummin()).fillna(distinct[0])


def _rises(rows: pd.DataFrame, meaning: Meaning, notes: list[str]) -> pd.DataFrame:
    """A counter that falls was reset, and what it shows has fallen since."""
    rows = rows.dropna(subset="value").drop_duplicates([*_SERIES, "time"], keep="last")
    value, before, after = rows["value"], *(_by_series(rows)["value"].shift(by) for by in (1, -1))
    gaps, falls = _gaps(rows), value < before
    if falls.sum() > 2 + 2 * gaps.sum() / DAY:
        raise InputError(
            'Its rain falls too often for a running total. If it is each row\'s own, set table.rain = "total".'
        )
    if meaning.period == DAY:
        resets = falls | (_is_hidden_reset(rows, falls) & (before > 0))
        unclear = (gaps >= DAY) | (resets & (gaps > 2 * gaps.median()))
    else:
        # A sensor that drops out shows 0 for a moment, and then its total again.
        resets, drops_out = falls, falls & (after >= before)
        returns = _by_series(rows.assign(value=drops_out))["value"].shift(fill_value=False)
        unclear = (falls & (value > before / 2)) | drops_out | returns
    if unclear.any():
        notes.append(f"Left out {unclear.sum()} rises of the running total that a reset or a gap leaves unclear.")
    rises = (value - before).where(~resets, value).round(6)
    return rows.assign(value=rises.mask(unclear), period=gaps)


def _is_hidden_reset(rows: pd.DataFrame, falls: pd.Series) -> pd.Series:
    """More rain right after the daily reset than before it hides the fall. Other days tell when it comes."""
    if not falls.any():
        return falls
    clock = rows["time"] - rows["time"].dt.normalize()
    usual = clock[falls].mode().iloc[0]
    days = (rows["time"] - usual).dt.round("D")
    return (clock == usual) & ~falls.groupby([rows["station"], days]).transform("any")


def _require_plain_totals(rows: pd.DataFrame, steps: pd.Series, column: str) -> None:
    """Refuses values that do not behave as the totals between one row and the next."""
    filled = rows.dropna(subset="value")
    gaps, before = _gaps(filled).dropna(), _by_series(filled)["value"].shift()
    if len(gaps) > 2 and gaps.min() > steps.max() and (gaps == gaps.min()).mean() > 0.7 and "init_time" not in rows:
        short, long = (format_duration(timedelta(seconds=seconds)) for seconds in (steps.max(), gaps.min()))
        raise InputError(
            f"It has a row every {short}, but {column!r} only every {long}. Say in read.period what each total covers."
        )
    falls, is_wet = filled["value"] < before, before > 0
    is_daily_reset = filled["time"][falls].dt.hour.nunique() <= 1 and (steps < DAY).all()
    stays_up = is_wet.sum() >= _FEWEST_TO_JUDGE and (filled["value"] == before)[is_wet].mean() > 0.3
    if stays_up and (not falls.any() or is_daily_reset) and filled["value"][is_wet].nunique() > 2:
        raise InputError(
            f'{column!r} hardly ever falls. Set table.rain to "counter" if it is a running total, or else "total".'
        )
