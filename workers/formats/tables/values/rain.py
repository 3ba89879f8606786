"""Rain as totals over known periods, whether it comes as such, as a running total or as a rate."""

from dataclasses import replace
from datetime import timedelta

import pandas as pd

from adaweather import units as unit_table
from adaweather.errors import InputError
from adaweather.times import format_duration
from workers.formats.block import HOUR
from workers.formats.tables.headings.meaning import DAY, Meaning
from workers.formats.tables.request import Readings, TableRequest
from workers.formats.tables.values.periods import by_series, gaps_of, with_steps

_FEWEST_TO_JUDGE = 24


def as_totals(readings: Readings, meaning: Meaning, request: TableRequest, *, is_by_date: bool) -> Readings:
    rows, column = with_steps(readings.rows, request, is_by_date=is_by_date), readings.column
    readings = replace(readings, rows=rows, statistic=request.read.statistic or "sum")
    kind = request.options.rain or meaning.kind
    if kind == "rate" or unit_table.lookup(readings.units).base != "mm":
        return _from_rates(readings, request)
    # With a row a day, "daily rain" is each row's own.
    if kind == "counter" and not (meaning.period and not (gaps_of(rows.dropna(subset="value")) < meaning.period).any()):
        return replace(readings, rows=_from_counter(rows, meaning, column, request.notes))
    if meaning.period and not (request.options.rain == "total" and meaning.kind):
        return replace(readings, rows=rows.assign(period=meaning.period))
    if not (request.options.rain or request.read.period):
        _require_plain_totals(rows, column)
        if (
            rows["period"].notna().any()
            and timedelta(seconds=(step := rows["period"].median())) != request.variable.period
        ):
            request.notes.append(
                f"{column!r} was read as the total of the {_spelt(step)} before each row. Otherwise set read.period."
            )
    return readings


def routine_reports(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """An airport empties its gauge once an hour. A special report in between has the rain of part of that hour."""
    minutes = rows["time"].dt.minute
    is_routine = minutes == minutes.groupby(rows["station"]).transform(lambda own: own.mode().max())
    if left_out := (~is_routine & rows["value"].notna()).sum():
        notes.append(f"Left out the rain of {left_out} special reports, which the hourly ones include.")
    return rows[is_routine]


def _from_rates(readings: Readings, request: TableRequest) -> Readings:
    """A rate in mm or inches is per hour."""
    rows, column, period = readings.rows, readings.column, request.variable.period
    steps = rows["period"].fillna(period.total_seconds()) if period else rows["period"]
    if steps.isna().all():
        raise InputError(f"{column!r} is a rate, and these times do not say how long each lasted. Set read.period.")
    request.notes.append(f"{column!r} is a rate. It was taken to hold since the row before, which gives rough totals.")
    if unit_table.lookup(readings.units).base == "mm":
        return replace(readings, rows=rows.assign(value=rows["value"] * steps / HOUR, period=steps))
    daily = unit_table.convert(rows["value"], readings.units, "mm/day")
    return replace(readings, rows=rows.assign(value=daily * steps / DAY, period=steps), units="mm")


def _from_counter(rows: pd.DataFrame, meaning: Meaning, column: str, notes: list[str]) -> pd.DataFrame:
    """A forecast counts from the start of its run. A gauge that falls was reset, and shows what has come since."""
    if "init_time" in rows:
        return rows.assign(period=(rows["time"] - rows["init_time"]).dt.total_seconds())
    rows = rows.dropna(subset="value").drop_duplicates(["station", "time"], keep="last")
    value, before, gaps = rows["value"], by_series(rows)["value"].shift(), gaps_of(rows)
    if before.isna().all():
        raise InputError(f"{column!r} is a running total, so one row gives no rain. Give the row before it too.")
    if (falls := value < before).sum() > 2 * rows["station"].nunique() + 2 * gaps.sum() / DAY:
        raise InputError(f'{column!r} falls too often for a running total. If it is none, set table.rain = "total".')
    if meaning.period == DAY:
        resets = falls | _is_hidden_reset(rows, falls)
        unclear = (gaps >= DAY) | (resets & (gaps > 2 * gaps.median()))
    else:
        # A sensor that drops out shows 0 for a moment, and then its total again.
        resets, drops_out = falls, falls & (by_series(rows)["value"].shift(-1) >= before)
        returns = by_series(rows.assign(value=drops_out))["value"].shift(fill_value=False)
        is_corrected = falls & (value > before / 2)
        unclear = is_corrected | drops_out | returns
    notes.append(f"{column!r} is a running total. Each row gives its rise since the row before, and the first none.")
    if unclear.any():
        notes.append(f"Left out {unclear.sum()} rises of {column!r} that a reset or a gap leaves unclear.")
    return rows.assign(value=(value - before).where(~resets, value).round(6).mask(unclear), period=gaps)


def _is_hidden_reset(rows: pd.DataFrame, falls: pd.Series) -> pd.Series:
    """More rain right after the daily reset than before it hides the fall. Other days tell when it comes."""
    seconds = (rows["time"] - pd.Timestamp(0)).dt.total_seconds().round()
    usual = (seconds % DAY).where(falls).groupby(rows["station"]).transform(lambda own: own.mode().min())
    days = ((seconds - usual) / DAY).round()
    return (seconds % DAY == usual) & ~falls.groupby([rows["station"], days], dropna=False).transform("any")


def _require_plain_totals(rows: pd.DataFrame, column: str) -> None:
    """Refuses values that do not behave as the totals between one row and the next."""
    filled, step = rows.dropna(subset="value"), rows["period"].max()
    gaps = gaps_of(filled).dropna()
    if len(gaps) > 2 and gaps.min() > step and (gaps == gaps.min()).mean() > 0.7 and "init_time" not in rows:
        raise InputError(
            f"It has a row every {_spelt(step)}, but {column!r} only every {_spelt(gaps.min())}. "
            "Say in read.period what each total covers."
        )
    value, before = filled["value"], by_series(filled)["value"].shift()
    falls, is_wet = value < before, before > 0
    only_resets = not falls.any() or (filled["time"][falls].dt.hour.nunique() == 1 and step < DAY)
    stays_up = is_wet.sum() >= _FEWEST_TO_JUDGE and (value == before)[is_wet].mean() > 0.3
    if stays_up and only_resets and value[is_wet].nunique() > 2:
        raise InputError(
            f'{column!r} hardly ever falls. Set table.rain to "counter" if it is a running total, or else "total".'
        )


def _spelt(seconds: float) -> str:
    return format_duration(timedelta(seconds=seconds))
