"""Which columns of a sheet hold the variable, and in which unit."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adaweather import units as unit_table
from adaweather.errors import InputError
from workers.formats.tables.headings import TENTHS, Heading, names_of, parse_unit
from workers.formats.tables.numbers import Numbers
from workers.formats.tables.request import Request
from workers.formats.tables.sheet import Sheet, map_distinct

_SENTINELS = [-99999, -9999.9, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, 9999, 9999.9, 99999, 999.9]
_UNITS_IN_TITLE = (
    re.compile(r"[(\[](.+?)[)\]]"),
    re.compile(r"° ?[CF]\b|\b(?:deg(?:rees?)? ?[CF]|celsius|fahrenheit|kelvin)\b", re.IGNORECASE),
)


@dataclass(frozen=True)
class ValueColumn:
    heading: Heading
    observed: bool = False
    member: str | float | None = None
    """A float is the level of a quantile."""
    station: str | None = None
    expert: str | None = None


def choose_columns(sheet: Sheet, taken: Sequence[Heading], request: Request, is_forecast: bool) -> list[ValueColumn]:
    """Among the columns that play no role."""
    if request.column and not sheet.role("element"):
        heading = sheet.require(request.column, "read.variable or --variable")
        return [ValueColumn(heading, observed=not is_forecast or heading.is_observed)]
    roles = {*taken, *(heading for headings in sheet.roles.values() for heading in headings)}
    free = [heading for heading in sheet.headings if heading.text and heading not in roles]
    names, is_screen_level = names_of(request.variable), request.variable.is_temperature
    named = [h for h in free if h.quantity in names and not (is_screen_level and h.is_at_ten_metres)]
    plain = [heading for heading in free if not heading.quantity and heading.words]
    if is_forecast:
        forecasts = _ensemble(free, named, names) or _single((named, plain), lambda heading: not heading.is_observed)
        forecasts = forecasts or _column_per_expert(free, names, request)
        observed = _single((named, plain), lambda heading: heading.is_observed, observed=True)
        chosen = forecasts + observed if forecasts else []
    else:
        chosen = _single((named, plain), lambda heading: not heading.is_forecast, observed=True)
        if any(heading.member(names) for heading in free) or (named + plain and not chosen):
            raise InputError("It holds forecasts, but does not say when their runs started. Add an init_time column.")
        chosen = chosen or _column_per_station(sheet, free)
    if not chosen:
        variable = request.variable
        wanted = variable.standard_name + ("" if variable.statistic == "point" else f" ({variable.statistic})")
        found = [heading.text for heading in free][:12]
        raise InputError(f"No column is {wanted}: found {found}. Choose one with read.variable or --variable.")
    return chosen


def _single(
    tiers: Sequence[list[Heading]], fits: Callable[[Heading], bool], *, observed: bool = False
) -> list[ValueColumn]:
    """The one fitting column of the first tier that has any."""
    headings = next(filter(None, (list(filter(fits, tier)) for tier in tiers)), [])
    in_several_units = len({heading.units for heading in headings} - {None}) == len(headings)
    if len(headings) > 1 and not (in_several_units and len({heading.quantity for heading in headings}) == 1):
        texts = [heading.text for heading in headings]
        raise InputError(f"Each of {texts} could be the variable. Choose one with read.variable or --variable.")
    return [ValueColumn(heading, observed) for heading in headings[:1]]


def _ensemble(free: list[Heading], named: list[Heading], names: set[str]) -> list[ValueColumn]:
    members = [ValueColumn(heading, member=member) for heading in free if (member := heading.member(names))]
    if members:
        # Open-Meteo heads member 0 with the bare name of the variable.
        first = members[0].heading
        bare = [heading for heading in named if first.text.startswith(f"{heading.outside_brackets}_member")]
        return [ValueColumn(heading, member="control") for heading in bare] + members
    levels = {heading: level for heading in free if (level := heading.level(names)) is not None}
    scale = 100 if max(levels.values(), default=0) > 1 else 1
    return [ValueColumn(heading, member=level / scale) for heading, level in levels.items() if len(levels) > 1]


def _column_per_expert(free: list[Heading], names: set[str], request: Request) -> list[ValueColumn]:
    """Headed like "gfs (K)", "forecast_ifs" or "temperature ifs"."""
    columns = []
    for heading in free:
        name = heading.without_quantity(names)
        is_marked = heading.is_forecast or name != heading.without_quantity(set())
        fits = heading.units in unit_table.convertible(request.variable.units) or (is_marked and not heading.units)
        if fits and name and not (heading.is_observed or Heading(0, name).is_weather):
            columns.append(ValueColumn(heading, expert=name))
    return columns if len(columns) > 1 else []


def _column_per_station(sheet: Sheet, free: list[Heading]) -> list[ValueColumn]:
    if sheet.role("station") or sheet.role("name") or any(heading.is_weather for heading in free):
        return []
    numeric = [heading for heading in free if any(re.match(r"[-+]?\d", cell) for cell in sheet.examples(heading))]
    return [ValueColumn(heading, observed=True, station=heading.outside_brackets) for heading in numeric]


def rows_of_variable(elements: pd.Series, request: Request) -> pd.Series:
    """In a table with one row for each quantity, the rows of ours."""
    names = names_of(request.variable)

    def is_ours(cell: str) -> bool:
        heading = Heading(0, cell)
        return heading.is_called(request.column) if request.column else heading.quantity in names

    ours = map_distinct(elements, is_ours).astype(bool)
    if not ours.any():
        raise InputError(
            f"No row is {request.column or request.variable.standard_name}: column {elements.name!r} has "
            f"{list(elements.unique()[:12])}. Choose one with read.variable or --variable."
        )
    return ours


def read_values(
    sheet: Sheet, columns: dict[Heading, pd.Series], row_units: pd.Series | None, request: Request
) -> tuple[list[np.ndarray], str]:
    """The values of each column, all in one unit, and that unit."""
    numbers, small = Numbers(sheet, request.options), request.variable.is_temperature
    fallback = next((heading.units for heading in columns if heading.units), None) or _titled_unit(sheet, request)
    measured = []
    for heading, cells in columns.items():
        values, units = numbers.measures(cells, small=small)
        if heading.is_in_tenths or (not heading.units and _is_titled_in_tenths(sheet, heading, request)):
            values = np.where(np.isin(values, _SENTINELS) & (np.abs(values) > 900), np.nan, values / 10)
        else:
            values[np.isin(values, [*_SENTINELS, 999] if small else _SENTINELS)] = np.nan
        if row_units is not None:
            units = np.where(units == "", row_units.to_numpy(object), units)
        units[units == ""] = request.units or heading.units or fallback or ""
        measured.append((heading, values, units))
    common = None
    for heading, values, units in measured:
        for stated in dict.fromkeys(units[~np.isnan(values)]):
            rows = units == stated
            unit = _checked(stated or _evident_unit(heading, values[rows], request), heading, request)
            common = common or unit
            values[rows] = unit_table.convert(values[rows], unit, common)
    return [values for _, values, _ in measured], common or request.variable.units


def _titled_unit(sheet: Sheet, request: Request) -> str | None:
    if stated := sheet.stated("units?"):
        return parse_unit(TENTHS.sub("", stated))
    found = {unit for line in sheet.preamble for unit in _units_in(line, request)}
    return found.pop() if len(found) == 1 else None


def _units_in(line: str, request: Request) -> set[str | None]:
    found = {parse_unit(text) for pattern in _UNITS_IN_TITLE for text in pattern.findall(TENTHS.sub("", line))}
    return found.intersection(unit_table.convertible(request.variable.units))


def _is_titled_in_tenths(sheet: Sheet, heading: Heading, request: Request) -> bool:
    stated = sheet.stated("units?")
    lines = [stated] if stated else [line for line in sheet.preamble if _units_in(line, request)]
    answers = {bool(TENTHS.search(line)) for line in lines}
    if len(answers) > 1:
        raise InputError(
            f"The lines above the header speak of tenths. Add its own unit to the heading {heading.text!r}."
        )
    return True in answers


def _evident_unit(heading: Heading, values: np.ndarray, request: Request) -> str:
    low, middle, high = np.nanpercentile(values, [0, 50, 100])
    # No air is this hot in °C or °F, but whole numbers could be tenths of either.
    if request.variable.is_temperature and 180 < middle < 340 and np.nanmax(values % 1) > 0:
        request.notes.append("The table names no unit; its values can only be kelvin.")
        return "K"
    choices = ", ".join(unit_table.convertible(request.variable.units))
    raise InputError(
        f"Column {heading.text!r} names no unit, and runs from {low:g} to {high:g}. "
        f"Set read.units to one of {choices}, or add the unit to its heading in brackets."
    )


def _checked(stated: str, heading: Heading, request: Request) -> str:
    unit, wanted = parse_unit(stated) or unit_table.canonical(stated), request.variable.units
    if unit not in unit_table.convertible(wanted):
        raise InputError(
            f"Column {heading.text!r} is in {stated!r}, which does not convert to {wanted}. "
            "Choose another with read.variable, or correct the unit with read.units."
        )
    return unit
