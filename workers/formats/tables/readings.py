"""The readings of one variable in a sheet."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from adaweather import units as unit_table
from adaweather.errors import InputError, MissingVariableError
from adaweather.variable import CORE_VARIABLES, Variable
from workers.formats.block import HOUR
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import DATE, Sheet, map_distinct
from workers.formats.tables.request import OBSERVED, Readings, TableRequest
from workers.formats.tables.rows import describe_rows
from workers.formats.tables.times.timing import Timing
from workers.formats.tables.values import checks
from workers.formats.tables.values.choice import choose_columns, rows_of_variable
from workers.formats.tables.values.columns import Candidates, ValueColumn
from workers.formats.tables.values.declared import with_its_unit
from workers.formats.tables.values.measures import Measures, is_named
from workers.formats.tables.values.periods import with_periods
from workers.formats.tables.values.rain import as_totals, routine_reports
from workers.formats.tables.values.suitability import quantity_of

_USUAL = {variable.standard_name: variable for variable in CORE_VARIABLES.values()}
_USUAL[known.STATION_PRESSURE] = Variable(standard_name=known.STATION_PRESSURE, units="hPa")
"""By quantity, what a column is taken for where it is only looked at."""


def read_sheet(sheet: Sheet, request: TableRequest) -> Readings:
    if not sheet.sample:
        raise InputError("It has no rows below a header. Export it as a table with a row of headings.")
    request = _settled(request, sheet)
    timing = Timing(sheet, request.options, over_period=request.variable.period is not None)
    columns = choose_columns(Candidates(sheet, timing.headings, request), is_forecast=timing.is_forecast)
    cells, row_units = _cells(sheet, columns, timing, request)
    filled = pd.concat([each != "" for each in cells.values()], axis=1).any(axis=1)
    if not filled.any():
        raise MissingVariableError(
            f"Column {columns[0].heading.label!r} is empty. Export it again, or set read.variable."
        )
    frame, stations, notes = describe_rows(sheet, timing, request.options, filled.index[filled])
    request.notes.extend([*sheet.notes, *notes, *_passed_over(sheet, filled.index[filled])])
    frame = frame[frame.index.isin(filled.index)]
    cells = {column: each.loc[frame.index] for column, each in cells.items()}
    values, units = Measures(sheet, request).read(cells, row_units.loc[frame.index], frame["holds"] == "spread")
    parts = [_rows_of(column, each, frame, sheet, request) for column, each in zip(cells, values, strict=True)]
    rows = pd.concat(parts).reset_index(names="line").astype({"line": int})
    first = next(iter(cells))
    readings = Readings(
        rows,
        stations,
        units,
        first.heading.label,
        _subject_of(first),
        request.variable.standard_name,
        is_named(first, request),
        format=sheet.conventions.name,
    )
    if quantity_of(request.variable) != known.RAIN or unit_table.lookup(request.variable.units).base != "mm":
        checks.require_sea_level(readings, first.meaning, request)
        return with_periods(readings, first.meaning, request, is_by_date=timing.is_by_date)
    if sheet.conventions.has_special_reports and first.meaning.period == HOUR:
        readings.rows = routine_reports(rows, request.notes)
    return as_totals(readings, first.meaning, request, is_by_date=timing.is_by_date)


def _subject_of(column: ValueColumn) -> str:
    meaning = column.meaning
    return " ".join(str(part) for part in (meaning.name, meaning.statistic, meaning.height) if part)


def _settled(request: TableRequest, sheet: Sheet) -> TableRequest:
    """With the defaults of the sheet's format, and for whoever only looks, the variable of the column they name."""
    unset = {key: value for key, value in sheet.conventions.defaults.items() if getattr(request.options, key) is None}
    request = replace(request, options=request.options.model_copy(update=unset))
    name = request.read.variable
    if name is None:
        return request
    # The variable's own name asks for whatever column holds it, unless one is headed just so.
    if name in (request.variable.name, request.variable.standard_name) and name not in map(str.lower, sheet.texts):
        return replace(request, read=request.read.model_copy(update={"variable": None}))
    if not (name and request.is_look):
        return request
    quantity = next(iter(sheet.called(name)), Heading(0, name)).meaning.quantity
    return replace(request, variable=_USUAL.get(quantity or "", request.variable))


def _cells(
    sheet: Sheet, columns: list[ValueColumn], timing: Timing, request: TableRequest
) -> tuple[dict[ValueColumn, pd.Series], pd.Series]:
    """Those of each column in the variable's rows, and the unit that each row states, or ""."""
    element, units = sheet.role("element"), sheet.role("units")
    read = sheet.read([*(each for column in columns for each in (column.heading, *column.layers)), *timing.headings])
    cells = {column: _layered([read[each] for each in (column.heading, *column.layers)]) for column in columns}
    row_units = sheet.read([units])[units] if units else pd.Series("", read[columns[0].heading].index, object)
    if element is None:
        return cells, row_units
    elements = sheet.read([element])[element]
    ours, called = rows_of_variable(elements, request)
    if units is None:
        row_units = map_distinct(elements, partial(_unit_of, request.variable))
    return {replace(column, meaning=called.meaning): each[ours] for column, each in cells.items()}, row_units


def _unit_of(variable: Variable, element: str) -> str:
    units, scale = with_its_unit(Heading(0, element), variable).meaning.measure
    if not units:
        return ""
    return f"0.1 {units}" if scale < 1 else units


def _layered(layers: list[pd.Series]) -> pd.Series:
    """The codes of all layers of cloud in one cell."""
    if len(layers) == 1:
        return layers[0]
    return layers[0].str.cat([layer.where(layer.str.len() > 1, "") for layer in layers[1:]], " ").str.strip()


def _rows_of(
    column: ValueColumn, numbers: np.ndarray, frame: pd.DataFrame, sheet: Sheet, request: TableRequest
) -> pd.DataFrame:
    values = checks.without_flagged(pd.Series(numbers, frame.index), column, sheet, request.notes)
    if quantity_of(request.variable) == known.DIRECTION and column.observed:
        values = checks.without_calms(values, sheet, request)
    own = {"member": column.member, "holds": column.holds, "station": column.station, "expert": column.expert}
    if column.observed:
        own |= {"member": "", "holds": "values", "expert": OBSERVED}
    return frame.assign(value=values, **{key: value for key, value in own.items() if value is not None})


def _passed_over(sheet: Sheet, lines: pd.Index) -> list[str]:
    notes = []
    if short := sorted(sheet.short_lines.intersection(lines.astype(int))):
        notes.append(
            f"Line {short[0]} has fewer cells than the header ({len(short)} in all). Its last columns were taken as "
            "empty. If a cell in between was left out, its values are in the wrong columns: keep its separator."
        )
    if dated := [line for line in sheet.preamble if DATE.match(line) and re.search(r"\t-?\d", line)]:
        notes.append(f"Passed over {len(dated)} dated lines above the header.")
    if numbered := sorted(line for line, text in sheet.footnotes.items() if re.search(r"\d", text)):
        notes.append(f"Passed over line {numbered[0]} as a total or a remark ({len(numbered)} in all).")
    return notes
