"""From a file's bytes to its text or its spreadsheet cells."""

import bz2
import codecs
import gzip
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Iterable
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any

from adaweather.errors import InputError
from workers.readers.tables.code_pages import fitting_pages

_UTF32_MARKS = (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\u200e\u200f\ufeff]")
_PLAIN_FORMS = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_PLAIN_FORMS |= {
    ord(sign): plain for sign, plain in {"º": "°", "℃": "°C", "℉": "°F", "\u2212": "-", "\u2013": "-"}.items()
}
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


def unpack(data: bytes, name: str) -> dict[str, bytes]:
    """The files inside a zip, gzip or bzip2 file, by name, or else the file itself."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        elif re.match(rb"BZh\d1AY", data):
            data = bz2.decompress(data)
        if not data.startswith(b"PK\x03\x04") or is_workbook(data):
            return {name: data}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [inner for inner in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", inner)]
            return {inner: archive.read(inner) for inner in names}
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"It cannot be unpacked ({error}). Copy or download it again.") from None


def is_workbook(data: bytes) -> bool:
    return data.startswith(_XLS_MAGIC) or (data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data)


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text with plain line ends. Only names depend on a code page, so a doubtful one is noted, not refused."""
    encoding = _marked_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"Line {line} is not in the encoding {encoding}. Save the file as UTF-8.") from None
        text, encoding = _decode_legacy(data)
        notes.append(f"The text is not UTF-8 and was read as {encoding}. If names look wrong, set table.encoding.")
    if len(_CONTROL.findall(text[:4096])) > 8:
        raise InputError("It is not GRIB, NetCDF, Zarr, Excel or text. Save it as one of these.")
    return _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    if data.startswith(_UTF32_MARKS):
        return "utf-32"
    if data.startswith(_UTF16_MARKS):
        return "utf-16"
    for name, high_bytes in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[0:200:2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes) and data[:200].count(0) < 0.6 * len(data[:200]):
            return name
    return None


def require_sure_names(names: Iterable[str], data: bytes, cure: str) -> None:
    """Refuses names that tell stations apart, if another code page would spell them differently."""
    name = next((name for name in names if not name.isascii()), None)
    if name and not _marked_encoding(data) and len(pages := fitting_pages(data)) > 1:
        raise InputError(f"The station {name!r} may be misspelt: the text could be in {' or '.join(pages)}. {cure}")


def _decode_legacy(data: bytes) -> tuple[str, str]:
    if pages := fitting_pages(data):
        return data.decode(pages[0], errors="replace"), pages[0]
    # Keeps the UTF-8 around a stray byte.
    text = data.decode("utf-8", errors="surrogateescape")
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
    return text.translate(strays), "cp1252"


def tidy(cell: str) -> str:
    """Without padding, full-width digits, typographic minus signs or the wrappers that keep an id as text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.replace("Â°", "°").translate(_PLAIN_FORMS))
    cell = " ".join(cell.split())
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def whole(cell: str) -> str:
    """Without the ".0" that a whole number gains in a column of floats."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def as_digits(cell: str) -> str:
    """An id or a date such as 2024050112, which a spreadsheet took for a number, unless that lost digits."""
    if re.fullmatch(r"[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*", cell):
        return re.sub(r"\D", "", cell)
    if match := re.fullmatch(r"\d[.,](\d+)[eE]\+(\d\d?)", cell):
        if len(match[1]) < int(match[2]):
            raise ValueError("has lost its last digits in a spreadsheet. Export it again with this column as text.")
        cell = f"{Decimal(cell.replace(',', '.')):f}"
    return whole(cell)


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
    return {sheet.title: list(sheet.values) for sheet in visible}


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
