"""Stations: who and where they are, in a table of readings or in a list of their own."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from adaweather.config.tables import Role, TableOptions
from adaweather.domain import Stations, wrap_longitude
from adaweather.errors import InputError
from workers.formats.tables.cells import as_digits, tidy
from workers.formats.tables.decoding import decode, require_sure_names
from workers.formats.tables.headings import fold
from workers.formats.tables.numbers import Numbers
from workers.formats.tables.sheet import Sheet, fault, map_distinct
from workers.formats.tables.splitting import text_sheet, workbook_sheets
from workers.formats.tables.workbooks import is_workbook

STATION_ROLES: tuple[Role, ...] = ("station", "name", "latitude", "longitude", "elevation")
_METRES_PER_FOOT = 0.3048


def station_key(name: object) -> str:
    """The same for two spellings of one id. Spreadsheets drop leading zeros, and add ".0"."""
    text = fold(tidy(str(name))).rstrip(".")
    match = re.fullmatch(r"0*(\d+)(?:\.0)?", re.sub(r"^(\d{6})-(\d{5})$", r"\1\2", text))
    return match[1] if match else text


def station_ids(cells: dict[Role, pd.Series]) -> pd.Series | None:
    """Each row's station: its id, else its name, else its position if there are several."""
    ids = cells.get("station", cells.get("name"))
    if ids is None:
        if "latitude" not in cells or "longitude" not in cells:
            return None
        positions = cells["latitude"] + " " + cells["longitude"]
        return positions if positions.nunique() > 1 else None
    if (ids == "").any():
        raise fault(ids, ids == "", "is empty. Give every row its station.")
    ids = map_distinct(ids, as_digits)
    preferred = sorted(ids.unique(), key=lambda name: name.endswith("."))
    spellings = {station_key(name): name for name in reversed(preferred)}
    return ids.map({name: spellings[station_key(name)] for name in ids.unique()}).astype(object)


def describe_stations(ids: pd.Series, cells: dict[Role, pd.Series], sheet: Sheet, numbers: Numbers) -> pd.DataFrame:
    """By id, the last name, position and height that the rows give."""
    return _describe_rows(cells, sheet, numbers).reindex(ids.index).groupby(ids.to_numpy(), sort=False).last()


def _describe_rows(cells: dict[Role, pd.Series], sheet: Sheet, numbers: Numbers) -> pd.DataFrame:
    columns = {}
    if "name" in cells:
        columns["station_name"] = cells["name"].mask(cells["name"] == "")
    if "latitude" in cells and "longitude" in cells:
        index = cells["latitude"].index
        columns["latitude"] = pd.Series(numbers.degrees(cells["latitude"], 90), index)
        columns["longitude"] = pd.Series(numbers.degrees(cells["longitude"], 360), index)
    if heading := sheet.role("elevation"):
        heights = pd.Series(numbers.measures(cells["elevation"], small=False)[0], cells["elevation"].index)
        scale = _METRES_PER_FOOT if {"ft", "feet"}.intersection(heading.words) else 1
        columns["elevation"] = (heights * scale).where((heights > -999) & (heights * scale < 9000) & (heights != 9999))
    return pd.DataFrame(columns)


def read_stations(path: str | Path) -> Stations:
    """A list of stations, as text or Excel, with an id or a name, latitude and longitude, and maybe elevation."""
    try:
        return _parse_stations(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the list of stations {path}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse_stations(data: bytes) -> Stations:
    options = TableOptions()
    sheets = workbook_sheets(data, options) if is_workbook(data) else [text_sheet(decode(data, None, []), options)]
    sheet = next((sheet for sheet in sheets if sheet.role("latitude")), sheets[0])
    if sheet.find("id"):
        sheet = replace(sheet, named={"station": "id"})
    roles = {role: heading for role in STATION_ROLES if (heading := sheet.role(role))}
    if not ({"latitude", "longitude"} <= roles.keys() and roles.keys() & {"station", "name"}):
        raise InputError(f"A list of stations needs rows with id, latitude and longitude. Found {sheet.texts[:12]}.")
    by_heading = sheet.read(roles.values())
    cells = {role: by_heading[heading] for role, heading in roles.items()}
    rows = _describe_rows(cells, sheet, Numbers(sheet, options)).assign(id=station_ids(cells))
    for axis in STATION_ROLES[2:4]:
        if rows[axis].isna().any():
            raise fault(cells[axis], rows[axis].isna(), "is not a position. Fill it in, or remove the station.")
    rows = rows.drop_duplicates(["id", "latitude", "longitude"])
    if (repeated := rows["id"].duplicated()).any():
        raise fault(rows["id"], repeated, "is listed at two positions. Give each station an id of its own.")
    names = tuple(rows.get("station_name", rows["id"]).fillna(rows["id"]))
    require_sure_names(() if is_workbook(data) else (*rows["id"], *names), data, "Save it as UTF-8.")
    return Stations(
        ids=tuple(rows["id"]),
        names=names,
        latitude=rows["latitude"].to_numpy(),
        longitude=wrap_longitude(rows["longitude"].to_numpy()),
        elevation=rows["elevation"].to_numpy() if "elevation" in rows else None,
    )
