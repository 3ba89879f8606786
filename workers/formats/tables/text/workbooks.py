"""The cells of an Excel workbook."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta
from typing import Any

from adaweather.errors import InputError

_MOST_CELLS = 30_000_000
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith(_XLS_MAGIC) or (data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data)


def read_workbook(data: bytes) -> dict[str, list[list[str]]]:
    """The cells of each visible sheet, as text."""
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = _read_xls(data) if data.startswith(_XLS_MAGIC) else _read_xlsx(data)
    except Exception as error:  # both libraries let whatever their parsers meet escape
        raise InputError(
            f"The workbook cannot be opened ({error}). Save it again as .xlsx or CSV, with no password."
        ) from None
    return {title: [[_as_text(cell) for cell in row] for row in rows] for title, rows in sheets.items()}


def _read_xlsx(data: bytes) -> dict[str, list[Any]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in visible:
        sheet.reset_dimensions()  # some programs state a size that cuts rows off
    return {sheet.title: list(_within_limit(sheet.values)) for sheet in visible}


def _within_limit(rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    """A cell far to the right costs a few bytes in the file, and all the empty ones before it in memory."""
    cells = 0
    for row in rows:
        if (cells := cells + len(row) + 1) > _MOST_CELLS:
            raise ValueError(f"a sheet spans over {_MOST_CELLS:,} cells")
        yield row


def _read_xls(data: bytes) -> dict[str, list[Any]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return timedelta(days=cell.value) if cell.value <= 1 else stamp
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    visible = [sheet for sheet in book.sheets() if not sheet.visibility]
    return {sheet.name: [[value(cell) for cell in row] for row in sheet.get_rows()] for sheet in visible}


def _as_text(cell: Any) -> str:
    match cell:
        case None:
            return ""
        case datetime():
            # A time that was filled down by formula drifts by milliseconds.
            return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
        case time():
            return _as_text(timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second))
        case timedelta():
            return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
        case float() if cell.is_integer():
            return str(int(cell))
    return str(cell)
