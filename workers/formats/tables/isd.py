"""NOAA's Integrated Surface Database: fixed width, its CSV export, and ISD-Lite."""

import re
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from adaweather.errors import InputError
from workers.formats.tables.dialects import drop_failed
from workers.formats.tables.generic import read_sheet
from workers.formats.tables.headings import Heading
from workers.formats.tables.request import Readings, Request
from workers.formats.tables.sheet import Row, Sheet
from workers.formats.tables.splitting import text_sheet


class _Element(NamedTuple):
    units: str
    characters: slice
    """Tenths, followed by a quality code."""
    csv_column: str
    lite_column: int


_ELEMENTS = {
    "air_temperature": _Element("degC", slice(87, 92), "TMP", 4),
    "dew_point_temperature": _Element("degC", slice(93, 98), "DEW", 5),
    "wind_speed": _Element("m/s", slice(65, 69), "WND", 8),
}
_RECORD = re.compile(r"^\d{4}\w{6}\d{17}.[-+]\d{5}[-+]\d{6}.{5}[-+]\d{4}.{36}[-+]\d{4}.[-+]\d{4}.", re.MULTILINE)
_LITE_RECORD = re.compile(r"\s*\d{4}( \d\d){3}( +-?\d+){8} *\n")
_CSV_CELL = re.compile(r"[-+]\d{4},\w\b")
_HEADINGS = ("station", "time", "latitude", "longitude", "elevation", "name", "value", "flag")


def read_isd(text: str, name: str, request: Request) -> Readings | None:
    """None if the text is no kind of ISD."""
    head = text[:20_000]
    if _RECORD.search(head):
        rows = _fixed_width_rows(text, request)
    elif _LITE_RECORD.match(head + "\n"):
        rows = _lite_rows(text, name, request)
    elif re.search(r"\bTMP\b", head, re.IGNORECASE) and _CSV_CELL.search(head):
        rows = _csv_rows(text_sheet(text, request.options), request)
    else:
        return None
    sheet = Sheet("", [], [Heading(*pair) for pair in enumerate(_HEADINGS)], rows.__iter__)
    options = request.options.model_copy(update={"time_zone": "UTC"})
    readings = read_sheet(sheet, Request(options, request.variable, None, _element(request).units, request.notes))
    drop_failed(readings, readings.rows["line"].map({line: cells[-1] for line, cells in rows}), request)
    _shorten_ids(readings)
    readings.format, readings.column = "ISD", _element(request).csv_column
    return readings


def _element(request: Request) -> _Element:
    variable = request.variable
    if variable.standard_name not in _ELEMENTS or variable.statistic != "point":
        raise InputError(f"ISD files are read only for instant values of {', '.join(_ELEMENTS)}. Use another source.")
    return _ELEMENTS[variable.standard_name]


def _scaled(digits: str, divisor: int, missing: int = 9999) -> str:
    """Anything but digits passes, to be refused with its line number."""
    if not re.fullmatch(r"[-+]?\d+", digits):
        return digits
    return "NA" if abs(int(digits)) == missing else f"{int(digits) / divisor:.4f}"


def _fixed_width_rows(text: str, request: Request) -> list[Row]:
    where, broken = _element(request).characters, []
    rows: list[Row] = []
    for line, record in enumerate(map(str.strip, text.split("\n")), 1):
        if _RECORD.match(record):
            place = [_scaled(record[28:34], 1000, 99999), _scaled(record[34:41], 1000, 999999), record[46:51]]
            value = [_scaled(record[where], 10), record[where.stop]]
            rows.append((line, [record[4:15], record[15:27], *place, "", *value]))
        elif record:
            broken.append(line)
    if broken:
        request.notes.append(f"Left out {len(broken)} lines that are not whole ISD records, first line {broken[0]}.")
    return rows


def _lite_rows(text: str, name: str, request: Request) -> list[Row]:
    column, named = _element(request).lite_column, re.match(r"\w{6}-\d{5}", PurePath(name).name)
    station = request.options.station or (named[0].replace("-", "") if named else "")
    rows: list[Row] = []
    for line, record in enumerate(text.split("\n"), 1):
        if len(cells := record.split()) == 12:
            rows.append((line, [station, "".join(cells[:4]), "", "", "", "", _scaled(cells[column], 10), ""]))
        elif cells:
            raise InputError(f"Line {line} is not a whole ISD-Lite record. Download the file again.")
    return rows


def _csv_rows(sheet: Sheet, request: Request) -> list[Row]:
    wanted = ("STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME", _element(request).csv_column)
    for name in (*wanted[:2], wanted[-1]):
        sheet.require(name, "ISD")
    headings = {name: heading for name in wanted if (heading := sheet.find(name))}
    cells = sheet.read(headings.values())
    frame = pd.DataFrame({name: cells[headings[name]] if name in headings else "" for name in wanted})
    rows = []
    for line, *described, packed in frame.itertuples():
        tenths, flag = f",{packed}".split(",")[-2:] if "," in packed else (packed and f"{packed} (no code)", "")
        rows.append((line, [*described, _scaled(tenths, 10), flag]))
    return rows


def _shorten_ids(readings: Readings) -> None:
    """A station goes by its USAF number where that is enough, and also answers to USAF-WBAN."""
    stations = readings.stations
    padded = pd.Series([name.zfill(11) if len(name) > 8 else name for name in stations.index], stations.index)
    usaf, wban = padded.str[:6], padded.str[6:]
    full = (usaf + "-" + wban).where(wban != "", padded)
    ids = usaf.mask(usaf.duplicated(keep=False) | (usaf == "999999") | (wban == ""), full)
    readings.rows["station"] = readings.rows["station"].map(ids)
    readings.stations = stations.assign(station_alias=full).rename(index=ids)
