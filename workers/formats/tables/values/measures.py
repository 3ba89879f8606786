"""The numbers in the columns of a variable, all in one unit."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from adaweather import units as unit_table
from adaweather.errors import InputError, MissingVariableError
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.units import TENTHS, Measure, is_same_unit, parse_measure, parse_unit
from workers.formats.tables.layout.sheet import Sheet, fault
from workers.formats.tables.request import TableRequest
from workers.formats.tables.values.columns import ValueColumn
from workers.formats.tables.values.declared import bears_its_name, spelling_of
from workers.formats.tables.values.numbers import Numbers
from workers.formats.tables.values.suitability import quantity_of
from workers.formats.tables.values.words import spell_out

_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999]
_RECORDS = {
    known.TEMPERATURE: (70, "degC"), known.DEW_POINT: (70, "degC"), known.HUMIDITY: (110, "%"), known.CLOUD: (110, "%"),
    known.WIND_SPEED: (90, "m/s"), known.GUST: (90, "m/s"), known.DIRECTION: (360, "degree"),
    known.PRESSURE: (1100, "hPa"), known.RAIN: (900, "mm"),
}  # fmt: skip
"""Nines beyond these mean "missing". Within them they are readings, as 999.9 hPa is."""
_EVIDENT: dict[str, list[tuple[str, float, float]]] = {
    # The unit that a median in this range can only be in.
    known.HUMIDITY: [("%", 1.5, 105)],
    known.CLOUD: [("%", 10.5, 100)],
    known.DIRECTION: [("degree", 37, 360)],
    known.PRESSURE: [("inHg", 15, 33), ("kPa", 60, 110), ("hPa", 820, 1100), ("Pa", 60000, 110000)],
}
_WORDS_OF_FAMILIES = {"direction": known.DIRECTION, "amount": known.RAIN}
"""Any direction may be a point of the compass, and any amount a trace."""
_OF_MERCURY = {"in": "inHg", "mm": "mmHg"}
_UNITS_IN_TITLE = (
    re.compile(r"[(\[]([^()\[\]]{2,}|[CFK%])[)\]]"),
    re.compile(r"° ?[CF]\b|\b(?:deg(?:rees?)? ?[CF]|celsius|fahrenheit|kelvin)\b", re.IGNORECASE),
    re.compile(r"\bin (mm|inches|knots|m/s|km/h|mph|hPa|oktas)\b"),
)


def is_named(column: ValueColumn, request: TableRequest) -> bool:
    """Whether the column, or the setting that chose it, says what it holds."""
    return bool(column.meaning.name or request.read.variable) or bears_its_name(column.heading, request.variable)


class Measures:
    def __init__(self, sheet: Sheet, request: TableRequest) -> None:
        self._sheet = sheet
        self._request = request
        self._quantity = quantity_of(request.variable)
        self._numbers = Numbers(sheet, request.options)
        self._choices = unit_table.convertible(request.variable.units)
        if request.takes_any_unit:
            self._choices = unit_table.convertible("K")  # Only these are plain to see in a title.
        elif self._quantity == known.RAIN:
            self._choices = list(
                dict.fromkeys([*self._choices, *unit_table.convertible("mm"), "mm/day", "mm/h", "in/h", "mm/s"])
            )

    def read(
        self, columns: Mapping[ValueColumn, pd.Series], row_units: pd.Series, spread_rows: pd.Series
    ) -> tuple[list[np.ndarray], str]:
        """The values of each column, and their unit."""
        shared = next((each.heading.meaning.measure for each in columns if each.heading.meaning.measure.units), None)
        common, found = None, []
        for column, cells in columns.items():
            values, units = self._measured(column, cells, row_units, shared)
            is_spread = spread_rows.to_numpy() | (column.holds == "spread")
            # A spread that names no unit is in that of its mean, which comes first.
            for difference in (False, True):
                for stated in dict.fromkeys(units[~np.isnan(values) & (is_spread == difference)]):
                    rows = (units == stated) & (is_spread == difference)
                    unit = stated or (common if difference else None) or self._evident(column, values[rows])
                    common = common or self._checked(unit, column)
                    values[rows] = unit_table.convert(
                        values[rows], self._checked(unit, column), common, difference=difference
                    )
            found.append(values)
        return found, common or self._request.variable.units

    def _measured(
        self, column: ValueColumn, cells: pd.Series, row_units: pd.Series, fallback: Measure | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values, and the unit that is stated for each, or ""."""
        spelt_like = _WORDS_OF_FAMILIES.get(self._request.variable.family, self._quantity)
        cells = spell_out(cells, column.heading, spelt_like, self._numbers, self._request.notes)
        numbers, units = self._numbers.measures(cells, small=self._request.variable.is_temperature)
        measure, is_bare = self._measure(column, fallback), units == ""
        scales = np.where(is_bare, measure.scale, 1.0)
        for stated in filter(None, row_units.unique()):
            rows, own = is_bare & (row_units == stated).to_numpy(), parse_measure(stated)
            units[rows], scales[rows] = own.units or stated, own.scale
        units[units == ""] = measure.units or ""
        is_nines = np.isin(np.abs(numbers), _NINES)
        if (wrong := (scales < 1) & (numbers % 1 > 0) & ~is_nines).any():
            raise fault(cells, wrong, 'has decimals, but its column is in tenths. Set read.units, such as "1 degC".')
        values = np.where(scales < 1, numbers / 10, numbers * scales)
        for unit in set(units[is_nines]):
            rows = is_nines & (units == unit)
            values[rows] = np.where(self._are_codes(values[rows], unit), np.nan, values[rows])
        if self._quantity == known.CLOUD:
            self._leave_out_obscured(values, units, column)
        return values, units

    def _measure(self, column: ValueColumn, fallback: Measure | None) -> Measure:
        """The setting gives the unit, and leaves the scale to the file unless it has one of its own."""
        own = column.heading.meaning.measure
        may_be_angle = self._request.variable.units == "degree"
        if own.units == "degree" and not may_be_angle:  # Of which scale?
            own, fallback = Measure(), None
        stated = own if own.units else fallback or self._titled(column)
        if not (setting := self._request.read.units):
            return stated
        if re.match(r"1 \D", setting):
            return Measure(setting[2:])
        given = parse_measure(setting)
        return given if given.scale != 1 else Measure(setting, stated.scale)

    def _titled(self, column: ValueColumn) -> Measure:
        if stated := self._sheet.stated("units?"):
            return parse_measure(stated)
        legends = [heading.legend for heading in self._sheet.headings if heading.legend]
        lines = [line for line in self._sheet.preamble if not line.endswith(tuple(legends))]
        found = {Measure(unit, 0.1 if TENTHS.search(line) else 1) for line in lines for unit in self._units_in(line)}
        if len({measure.scale for measure in found}) > 1:
            label = column.heading.label
            raise InputError(f"The lines above the header speak of tenths. Add its own unit to the heading {label!r}.")
        return found.pop() if len(found) == 1 else Measure(None, min((each.scale for each in found), default=1))

    def _units_in(self, line: str) -> set[str]:
        found = {parse_unit(text) for pattern in _UNITS_IN_TITLE for text in pattern.findall(TENTHS.sub("", line))}
        return {unit for unit in self._choices if unit in found}

    def _are_codes(self, nines: np.ndarray, units: str) -> np.ndarray:
        """Which of these numbers stand for "missing". Within a declared range they are readings, as 999.9 kW is."""
        are_codes = (nines <= -99) | (nines > self._record(units))
        variable = self._request.variable
        units = self._spelt(units) or variable.units
        if self._quantity in _RECORDS or units not in unit_table.convertible(variable.units):
            return are_codes
        low, high = variable.valid_range
        values = unit_table.convert(nines, units, variable.units)
        is_limited = np.isfinite(np.where(nines < 0, low, high))
        return are_codes & ~(is_limited & (values >= low) & (values <= high))

    def _record(self, units: str) -> float:
        record, its_units = _RECORDS.get(self._quantity or "", (np.inf, ""))
        units = self._spelt(units)
        if units in unit_table.convertible(its_units):
            return unit_table.convert(float(record), its_units, units)
        return 1100 if self._quantity == known.PRESSURE else 998 if its_units else 999.5

    def _leave_out_obscured(self, values: np.ndarray, units: np.ndarray, column: ValueColumn) -> None:
        in_oktas = np.isin(units, [unit for unit in set(units) if self._spelt(unit) == "okta"])
        if (obscured := in_oktas & np.isin(values, (9, -1))).any():
            self._request.notes.append(
                f"Left out {obscured.sum()} readings of {column.heading.label!r} that see no sky."
            )
            values[obscured] = np.nan

    def _evident(self, column: ValueColumn, values: np.ndarray) -> str:
        """The unit of a column that names none."""
        if declared := self._declared_unit(column):
            return declared
        low, middle, high = np.nanpercentile(values, [0, 50, 100])
        are_whole = not (values % 1).any()
        # No air is this hot in °C or °F, but whole numbers could be tenths of either.
        is_temperature = self._request.variable.is_temperature
        ranges = [("K", 180.0, 340.0)] if is_temperature and not are_whole else _EVIDENT.get(self._quantity or "", [])
        typical = middle if is_temperature or self._quantity == known.PRESSURE else high
        for unit, least, most in ranges:
            if least < typical <= most:
                self._request.notes.append(f"The table names no unit; its values can only be in {unit}.")
                return unit
        if not values.any() and self._quantity in (known.RAIN, known.WIND_SPEED, known.GUST, known.CLOUD):
            return self._request.variable.units
        tenths = ', with "0.1 " before it for tenths' if are_whole else ""
        raise self._refusal(column)(
            f"Column {column.heading.label!r} names no unit, and runs from {low:g} to {high:g}. "
            f"Set read.units to one of {', '.join(self._choices)}{tenths}, or add the unit to its heading in brackets."
        )

    def _declared_unit(self, column: ValueColumn) -> str | None:
        """A column with a declared name has the declared unit, unless its quantity comes in many, as the wind does."""
        variable = self._request.variable
        if self._quantity in _RECORDS:
            return None
        if variable.units == "1":
            return "1"
        if not (bears_its_name(column.heading, variable) or spelling_of(column.meaning, variable)):
            return None
        note = f"{column.heading.label!r} names no unit, and was read in {variable.units}. Otherwise set read.units."
        self._request.notes.append(note)
        return variable.units

    def _refusal(self, column: ValueColumn) -> type[InputError]:
        """A column such as "value" may well be another variable of the product."""
        return InputError if is_named(column, self._request) else MissingVariableError

    def _spelt(self, stated: str) -> str:
        unit = parse_unit(stated) or unit_table.canonical(stated)
        declared = self._request.variable.units
        if unit_table.UNITS.keys().isdisjoint((unit, declared)) and is_same_unit(unit, declared):
            return declared
        return _OF_MERCURY.get(unit, unit) if self._quantity == known.PRESSURE else unit

    def _checked(self, stated: str, column: ValueColumn) -> str:
        unit = self._spelt(stated)
        if unit not in self._choices and not self._request.takes_any_unit:
            raise self._refusal(column)(
                f"Column {column.heading.label!r} is in {stated!r}, which does not convert to "
                f"{self._request.variable.units}. Choose another with read.variable, or correct it with read.units. "
                "If the column is right, correct the variable's own units."
            )
        return unit
