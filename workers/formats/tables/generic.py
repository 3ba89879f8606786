"""Readings from any sheet whose headings say what its columns are."""

import pandas as pd

from adaweather.config.tables import Role
from adaweather.errors import InputError
from workers.formats.names import NO_MEMBER
from workers.formats.tables.headings import Heading
from workers.formats.tables.numbers import Numbers
from workers.formats.tables.request import OBSERVED, Readings, Request
from workers.formats.tables.sheet import STATION_KEY, Sheet, fault, map_distinct
from workers.formats.tables.stations import STATION_ROLES, describe_stations, station_ids
from workers.formats.tables.timing import Timing
from workers.formats.tables.values import choose_columns, read_values, rows_of_variable

NAMELESS_EXPERT = "table"
_ROW_ROLES: tuple[Role, ...] = (*STATION_ROLES, "member", "quantile", "expert", "element", "units")


def read_sheet(sheet: Sheet, request: Request, default_station: str = "") -> Readings:
    if not sheet.sample:
        raise InputError("It has no rows below a header. Export it as a table with a row of headings.")
    timing = Timing(sheet, request)
    columns = choose_columns(sheet, timing.headings, request, timing.is_forecast)
    roles = {role: heading for role in _ROW_ROLES if (heading := sheet.role(role))}
    cells = sheet.read([*timing.headings, *roles.values(), *(column.heading for column in columns)])
    if "element" in roles:
        ours = rows_of_variable(cells[roles["element"]], request)
        cells = {heading: column[ours] for heading, column in cells.items()}
    filled = pd.concat([cells[column.heading] != "" for column in columns], axis=1).any(axis=1)
    if not filled.any():
        raise InputError(f"Column {columns[0].heading.text!r} is empty. Export it again, or set read.variable.")
    cells = {heading: column[filled] for heading, column in cells.items()}
    if short := sorted(sheet.short_lines.intersection(filled.index[filled].astype(int))):
        request.notes.append(
            f"Line {short[0]} has fewer cells than the header ({len(short)} in all). Its last columns were taken as "
            "empty. If a cell in between was left out, its values are in the wrong columns: keep its separator."
        )
    by_role = {role: cells[heading] for role, heading in roles.items()}

    stated = request.options.station or sheet.stated(STATION_KEY) or default_station
    ids = station_ids(by_role)
    if ids is None and columns[0].station is None and not stated:
        _note_lone_series(sheet, [*cells], request)
    rows = pd.DataFrame({"station": stated if ids is None else ids}, filled.index[filled])
    numbers = Numbers(sheet, request.options)
    rows["member"] = _members(by_role, numbers) if timing.is_forecast else ""
    rows["expert"] = by_role.get("expert", NAMELESS_EXPERT)
    rows = rows.join(timing.read(cells, rows.groupby(["station", "member", "expert"]).ngroup()))

    value_cells = {column.heading: cells[column.heading] for column in columns}
    values, units = read_values(sheet, value_cells, _row_units(by_role), request)
    parts = []
    for column, column_values in zip(columns, values, strict=True):
        fixed = {
            "member": column.member,
            "station": column.station,
            "expert": OBSERVED if column.observed else column.expert,
        }
        parts.append(rows.assign(value=column_values, **{key: v for key, v in fixed.items() if v is not None}))
    stations = describe_stations(rows["station"], by_role, sheet, numbers)
    holds = "quantiles" if "quantile" in roles or isinstance(columns[0].member, float) else "values"
    return Readings(
        pd.concat(parts).reset_index(names="line").astype({"line": int}),
        stations,
        units,
        columns[0].heading.text,
        holds,
    )


def _note_lone_series(sheet: Sheet, used: list[Heading], request: Request) -> None:
    for heading in sheet.headings:
        examples = sheet.examples(heading)
        is_text = len(examples) == len(sheet.sample) and all(cell[0].isalpha() for cell in examples)
        if heading not in used and is_text and len(set(examples)) > 1:
            request.notes.append(
                f"All rows were read as one station's. If {heading.text!r} names stations, set table.columns.station."
            )
            return


def _members(cells: dict[Role, pd.Series], numbers: Numbers) -> pd.Series | str:
    if "member" in cells and (wrong := cells["member"].map(NO_MEMBER.fullmatch).notna()).any():
        raise fault(cells["member"], wrong, "is a statistic of the ensemble, not a member. Leave those rows out.")
    if "quantile" not in cells:
        return cells.get("member", "0")
    levels = pd.Series(numbers.measures(cells["quantile"].str.rstrip("% "), small=True)[0], cells["quantile"].index)
    if (wrong := ~levels.between(0, 100)).any():
        raise fault(cells["quantile"], wrong, "is not a level. Write the median as 0.5 or 50.")
    return levels / 100 if levels.max() > 1 else levels


def _row_units(cells: dict[Role, pd.Series]) -> pd.Series | None:
    if "units" in cells or "element" not in cells:
        return cells.get("units")
    return map_distinct(cells["element"], lambda cell: Heading(0, cell).units or "")
