"""Numbers as people write them."""

import math
import re

import numpy as np
import pandas as pd

from adaweather.config.tables import TableOptions
from workers.formats.tables.headings.units import parse_unit
from workers.formats.tables.layout.sheet import Sheet, map_distinct

_MISSING = re.compile(
    r"[-—/.*?_x ]*|m[mq]?|n[./]?[ad]\.?|-?nan|null|none|nil|missing|no ?data|<na>|#.*|[-+]?inf(inity)?"
)
_NUMBER = re.compile(r"([-+]?) ?(\d[\d.,' ]*?|[.,]\d+)(e[-+]?\d+)?(-?) ?([^\d\s.,].*)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_PLAIN_DECIMAL = re.compile(r"[-+]?\d+([.,])(\d{1,2}|\d{4,})")
_POSITION = re.compile(r"([nsew]?) ?(\d+(?:[.,]\d+)?)[°:d ]*(?:(\d+(?:[.,]\d+)?)['\u2032:m ]*)?"
                       r"(?:(\d+(?:[.,]\d+)?)[\"'\u2032 ]*)?([nsew]?)")  # fmt: skip


class Numbers:
    """Reads the numeric columns of one sheet."""

    def __init__(self, sheet: Sheet, options: TableOptions | None) -> None:
        """A list of stations has no `options`, so its messages name none."""
        self._has_options, options = options is not None, options or TableOptions()
        marks = {match[1] for cells in sheet.sample for cell in cells if (match := _PLAIN_DECIMAL.fullmatch(cell))}
        self._decimal = options.decimal or (marks.pop() if len(marks) == 1 else None)
        self._missing = {str(mark).casefold() for mark in options.missing}
        self._missing_numbers = [float(mark) for mark in self._missing if re.fullmatch(r"-?\d+(\.\d+)?", mark)]

    def measures(self, cells: pd.Series, *, small: bool) -> tuple[np.ndarray, np.ndarray]:
        """The values, and the unit written after each (or ""). `small` values never reach a thousand."""
        pairs = map_distinct(cells, lambda cell: self._measure(cell.casefold(), small))
        values = np.array([value for value, _ in pairs], float)
        values[np.isin(values, self._missing_numbers)] = np.nan
        return values, np.array([unit for _, unit in pairs], object)

    def is_missing(self, cell: str) -> bool:
        """Of a cell in lower case."""
        return cell in self._missing or bool(_MISSING.fullmatch(cell))

    def degrees(self, cells: pd.Series, limit: float) -> np.ndarray:
        """Latitudes or longitudes, decimal or as 28°35'N."""

        def parse(cell: str) -> float:
            value = self._degrees(cell.casefold())
            if abs(value) > limit and abs(value) < 999:
                raise ValueError(f"lies beyond {limit:g}°. Are latitude and longitude swapped?")
            return value if abs(value) < 999 else math.nan

        return map_distinct(cells, parse).to_numpy(float)

    def _degrees(self, cell: str) -> float:
        match = _POSITION.fullmatch(cell.lstrip("-")) if len(cell) < 40 else None
        if not match or not re.search(r"[°: ]|^[nsew]|[nsew]$", cell):
            return self._measure(cell, small=True)[0]
        parts = [float((part or "0").replace(",", ".")) for part in match.group(2, 3, 4)]
        negative = cell.startswith("-") or (match[1] or match[5]) in ("s", "w")
        return (-1 if negative else 1) * (parts[0] + parts[1] / 60 + parts[2] / 3600)

    def _measure(self, cell: str, small: bool) -> tuple[float, str]:
        if self.is_missing(cell):
            return math.nan, ""
        if cell.startswith("(") and cell.endswith(")"):
            raise ValueError("is in brackets, which may mean negative or doubtful. Write it as a plain number.")
        match = _NUMBER.fullmatch(cell)
        unit = parse_unit(match[5]) if match and match[5] not in (None, "°") else ""
        digits = self._plain(match[2], small) if match else ""
        if not match or not re.fullmatch(r"\d+\.?\d*|\.\d+", digits) or unit is None:
            cure = "list it in table.missing" if self._has_options else "leave it empty"
            raise ValueError(f"is not a number. Correct it, or {cure}.")
        value = float((match[1] or match[4]) + digits + (match[3] or ""))
        return (value if math.isfinite(value) else math.nan), unit or ""

    def _plain(self, digits: str, small: bool) -> str:
        grouped = _GROUPED.fullmatch(digits)
        if grouped and re.fullmatch(r"\d+[.,]\d{3}", digits):
            if not small and self._decimal is None and grouped[1] == ",":
                cure = 'Set table.decimal to "," or "."' if self._has_options else "Write it without a comma"
                raise ValueError(f"may have a decimal comma or a thousands mark. {cure}.")
            if small or self._decimal in (None, grouped[1]):
                grouped = None
        return (digits.replace(grouped[1], "") if grouped else digits).replace(",", ".")
