"""What the other columns say against a reading."""

import re

import numpy as np
import pandas as pd

from adaweather import units as unit_table
from adaweather.errors import InputError
from adaweather.variable import Variable
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.headings.meaning import Meaning, describe
from workers.formats.tables.layout.sheet import Sheet, map_distinct
from workers.formats.tables.request import Readings, TableRequest
from workers.formats.tables.text.cells import whole
from workers.formats.tables.values.columns import ValueColumn
from workers.formats.tables.values.suitability import best, quantity_of

_FAILED = re.compile(r"suspect|bad|wrong|erroneous|error|invalid|fail(ed)?|rejected|doubtful", re.IGNORECASE)
_LOWEST_USUAL_HPA = 990
_STANDARD_HPA = 1013.25


def without_flagged(values: pd.Series, column: ValueColumn, sheet: Sheet, notes: list[str]) -> pd.Series:
    for flag in _flags(column.heading, sheet):
        codes = sheet.read([flag])[flag].loc[values.index]
        fails = map_distinct(
            codes, lambda code: whole(code) in sheet.conventions.failed or bool(_FAILED.fullmatch(code))
        )
        if (failed := fails.astype(bool) & values.notna()).any():
            notes.append(f"Left out {failed.sum()} readings that {flag.label!r} marks as suspect or erroneous.")
            values = values.mask(failed)
    return values


def without_calms(directions: pd.Series, sheet: Sheet, request: TableRequest) -> pd.Series:
    """Reports write a calm as no wind from 0°, which is not north."""
    wind = Variable(standard_name="wind_speed", height=request.variable.height)
    for speed in best(sheet.headings, wind)[:1]:
        is_still = sheet.read([speed])[speed].loc[directions.index].str.fullmatch(r"(?i)0+([.,]0*)?( \D+)?|calm")
        if (calm := is_still & (directions == 0)).any():
            request.notes.append(f"Left out {calm.sum()} directions of 0 in a calm.")
            return directions.mask(calm)
    return directions


def require_sea_level(readings: Readings, meaning: Meaning, request: TableRequest) -> None:
    """A bare "pressure" passes only if its values are nearer to those at sea level than to the station's own."""
    if request.read.variable or not meaning.quantity == quantity_of(request.variable) == known.PRESSURE:
        return
    if meaning.rank < known.UNSPECIFIED:
        if re.search("alti|qnh", meaning.name):
            request.notes.append(f"{readings.column!r} is an altimeter setting, which only nears sea-level pressure.")
        return
    typical = unit_table.convert(readings.rows.groupby("station")["value"].median(), readings.units, "hPa")
    heights = readings.stations.reindex(typical.index, columns=["elevation"])["elevation"].astype(float)
    halfway = _STANDARD_HPA * (1 + np.exp(-heights / 8300)) / 2
    if (low := typical < halfway.where(heights > 50, _LOWEST_USUAL_HPA)).any():
        raise InputError(
            f"{readings.column!r} is about {typical[low].iloc[0]:.0f} hPa, so it seems to be the pressure at the "
            "station, not at sea level. If it is reduced, say so in its heading or name it in read.variable."
        )
    request.notes.append(f"{readings.column!r} was read as reduced to sea level, which its heading does not say.")


def _flags(heading: Heading, sheet: Sheet) -> list[Heading]:
    """Those that name its quantity, or name none and follow it."""
    subjects = {_subject(meaning) for meaning in (heading.meaning, describe(heading.text))}
    return [
        flag
        for flag in sheet.headings
        if flag.meaning.is_flag
        and flag != heading
        and flag.above == heading.above
        and (_subject(flag.meaning) in subjects if flag.meaning.name else flag.index == heading.index + 1)
    ]


def _subject(meaning: Meaning) -> tuple[object, ...]:
    return meaning.quantity or meaning.name, meaning.statistic, meaning.period, meaning.kind, meaning.height
