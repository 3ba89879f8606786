"""NOAA's Integrated Surface Database: fixed width, its CSV export, and ISD-Lite."""

import re
from pathlib import PurePath

import pandas as pd

from adaweather.config.tables import TableOptions
from adaweather.errors import InputError
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import Conventions, Row, Sheet
from workers.formats.tables.layout.splitting import text_sheet
from workers.formats.tables.stations import ALIAS, noaa_ids
from workers.formats.tables.text.cells import as_digits

FAILED_CHECKS = ("2", "3", "6", "7")
"""NOAA's quality codes for a suspect or erroneous value."""

_RECORD = re.compile(r"^\d{4}\w{6}\d{17}.[-+]\d{5}[-+]\d{6}.{5}[-+]\d{4}.{36}[-+]\d{4}.[-+]\d{4}.", re.MULTILINE)
_LITE_RECORD = re.compile(r"\s*\d{4}( \d\d){3}( +-?\d+){8} *\n")
_CSV_CELL = re.compile(r"[-+]\d{4},\w\b")
_PLACE = ("station", "time", "latitude", "longitude", "elevation", "name")
_MANDATORY = {
    # What it is, its group, and where it lies in that. A quality code follows it.
    "TMP": ("temperature (0.1 degC)", "TMP", slice(0, 5)),
    "DEW": ("dew point (0.1 degC)", "DEW", slice(0, 5)),
    "SLP": ("mslp (0.1 hPa)", "SLP", slice(0, 5)),
    "WND direction": ("wind direction (deg)", "WND", slice(0, 3)),
    "WND": ("wind (0.1 m/s)", "WND", slice(5, 9)),
    "OC1": ("gust (0.1 m/s)", "OC1", slice(0, 4)),
}
_RAIN_HOURS = (1, 3, 6, 12, 24)
_MEANINGS = {name: meaning for name, (meaning, _, _) in _MANDATORY.items()} | {"GF1": "cloud (okta)"}
_MEANINGS |= {f"AA {hours}h": f"rain {hours}h (0.1 mm)" for hours in _RAIN_HOURS}
_LITE = ("TMP", "DEW", "SLP", "WND direction", "WND", "GF1", "AA 1h", "AA 6h")
_RAIN_GROUPS = ("AA1", "AA2", "AA3", "AA4")
_GROUPS = ("WND", "TMP", "DEW", "SLP", "OC1", "GF1", *_RAIN_GROUPS)
_ADDITIONAL = re.compile(r"(AA[1-4](?=\d{6})|OC1(?=\d{4})|GF1(?=\d{4}))(?=(.{5,8}))")


def sheet_of(text: str, name: str, options: TableOptions) -> Sheet | None:
    head, notes = text[:20_000], list[str]()
    if _RECORD.search(head):
        rows = _fixed_width_rows(text, notes)
    elif _LITE_RECORD.match(head + "\n"):
        rows = _lite_rows(text, name, options)
    elif re.search(r"\bTMP\b", head, re.IGNORECASE) and _CSV_CELL.search(head):
        rows = _csv_rows(text_sheet(text, options))
    else:
        return None
    columns = [(name, "") for name in _PLACE]
    for name, meaning in _MEANINGS.items():
        columns += [(name, meaning), (f"{name} quality", re.sub(r"\(.*", "flag", meaning))]
    headings = [Heading(index, text, documented=meaning) for index, (text, meaning) in enumerate(columns)]
    sites = [{Heading(0, "station"): short, ALIAS: full} for short, full in _shorten_ids(rows).items()]
    conventions = Conventions("ISD", {"time_zone": "UTC"}, "UTC", FAILED_CHECKS, has_special_reports=True)
    return Sheet("", [], headings, rows.__iter__, sites=sites, conventions=conventions, notes=notes)


def _readings(groups: dict[str, str]) -> list[str]:
    """The value and the quality code of each of `_MEANINGS`."""
    cells = []
    for _, name, where in _MANDATORY.values():
        group = groups.get(name, "")
        cells += [group[where], group[where.stop : where.stop + 1]]
    if groups.get("WND", "")[4:5] == "C":
        cells[8] = "0"
    cloud = groups.get("GF1", "")
    cells += [cloud[:2] if cloud[:2] < "10" else "", cloud[4:5]]
    # Its hours, its depth, a condition (2 is a trace, and 9 nothing special) and its quality.
    rain = {group[:2]: group for name in _RAIN_GROUPS if (group := groups.get(name, "")) and group[6:7] in "1239"}
    for hours in _RAIN_HOURS:
        group = rain.get(f"{hours:02}", "")
        cells += [group[2:6], group[7:8]]
    return cells


def _thousandths(digits: str) -> str:
    return "NA" if set(digits[1:]) == {"9"} else f"{int(digits) / 1000:.3f}"


def _fixed_width_rows(text: str, notes: list[str]) -> list[Row]:
    rows: list[Row] = []
    broken = []
    for line, record in enumerate(map(str.strip, text.split("\n")), 1):
        if _RECORD.match(record):
            groups = dict(_ADDITIONAL.findall(re.split("REM|EQD", record[105:], maxsplit=1)[0]))
            groups |= {"WND": record[60:70], "TMP": record[87:93], "DEW": record[93:99], "SLP": record[99:105]}
            place = [_thousandths(record[28:34]), _thousandths(record[34:41]), record[46:51], ""]
            rows.append((line, [record[4:15], record[15:27], *place, *_readings(groups)]))
        elif record:
            broken.append(line)
    if broken:
        notes.append(f"Left out {len(broken)} lines that are not whole ISD records, first line {broken[0]}.")
    return rows


def _lite_rows(text: str, name: str, options: TableOptions) -> list[Row]:
    named = re.match(r"\w{6}-\d{5}", PurePath(name).name)
    station = options.station or (named[0].replace("-", "") if named else "")
    rows: list[Row] = []
    for line, record in enumerate(text.split("\n"), 1):
        if len(cells := record.split()) == 12:
            values = dict(zip(_LITE, cells[4:], strict=True))
            if len(values["GF1"]) > 1:
                values["GF1"] = ""  # Codes from 10 up are not oktas.
            readings = [cell for name in _MEANINGS for cell in (values.get(name, ""), "")]
            rows.append((line, [station, "".join(cells[:4]), "", "", "", "", *readings]))
        elif cells:
            raise InputError(f"Line {line} is not a whole ISD-Lite record. Download the file again.")
    return rows


def _csv_rows(sheet: Sheet) -> list[Row]:
    wanted = ("STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME", *_GROUPS)
    for name in wanted[:2]:
        sheet.require(name, "ISD")
    headings = {name: heading for name in wanted if (heading := sheet.find(name))}
    cells = sheet.read(headings.values())
    frame = pd.DataFrame({name: cells[headings[name]] if name in headings else "" for name in wanted})
    rows = []
    for line, *row in frame.itertuples():
        if not re.fullmatch(r"([-+]\d{4},\w)?", row[7]):
            raise InputError(f"Line {line}, column 'TMP': {row[7]!r} is not as ISD writes it. Download the file again.")
        groups = {name: cell.replace(",", "") for name, cell in zip(_GROUPS, row[6:], strict=True)}
        rows.append((line, [*row[:6], *_readings(groups)]))
    return rows


def _shorten_ids(rows: list[Row]) -> dict[str, str]:
    """Gives the rows the ids that stations go by, and returns the USAF-WBAN that each also answers to."""
    try:
        ids = {name: as_digits(name) for name in {cells[0] for _, cells in rows}}
    except ValueError as error:
        raise InputError(f"The id of a station {error}") from None
    padded = pd.Series({name: id_.zfill(11) if len(id_) > 8 else id_ for name, id_ in ids.items()}, dtype=str)
    usaf, wban = padded.str[:6], padded.str[6:]
    is_pair = padded.str.fullmatch(r"\w{6}\d{5}")
    short, full = noaa_ids(usaf, wban).where(is_pair, padded).to_dict(), (usaf + "-" + wban).where(is_pair, padded)
    for _, cells in rows:
        cells[0] = short[cells[0]]
    return {short[name]: alias for name, alias in full.items()}
