"""Stations: who and where they are, in a table of readings or in a list of their own."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from adaweather.config.tables import Role, TableOptions
from adaweather.domain import Stations, wrap_longitude
from adaweather.errors import InputError
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import Sheet, Site, fault, map_distinct
from workers.formats.tables.layout.splitting import text_sheet, workbook_sheets
from workers.formats.tables.text.cells import as_digits, fold, tidy, words_of
from workers.formats.tables.text.decoding import decode, require_sure_names
from workers.formats.tables.text.workbooks import is_workbook
from workers.formats.tables.values.numbers import Numbers

STATION_ROLES: tuple[Role, ...] = ("station", "name", "latitude", "longitude", "elevation")
ALIAS = Heading(0, "alias")
"""Of a site, another id that it answers to."""
_METRES_PER_FOOT = 0.3048
_ALL = slice(None)
_SIDES = {
    "n": r"\b(n|north|nord|norte)\b",
    "s": r"\b((deg(rees?)?)?s|south|sud|sur|sul|zuid)\b",
    "e": r"\b(e|east|ost|est|este)\b",
    "w": r"\b((deg(rees?)?)?w|west|ouest|oeste|ovest)\b",
}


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


def noaa_ids(usaf: pd.Series, wban: pd.Series) -> pd.Series:
    """A station goes by its USAF number where that is enough, and else by USAF-WBAN."""
    is_shared = wban.groupby(usaf).transform("nunique") > 1
    return usaf.mask((is_shared | (usaf == "999999")) & (wban != ""), usaf + "-" + wban)


def describe_stations(ids: pd.Series, sheet: Sheet, numbers: Numbers) -> pd.DataFrame:
    """By id, the last name, position and height that the rows give, or else the lines above the header."""
    stations = _describe_rows(sheet, numbers, ids.index).reindex(ids.index).groupby(ids.to_numpy(), sort=False).last()
    above = {station: _describe_site(site, numbers) for station, site in sites_by_id(sheet, stations.index).items()}
    return stations.combine_first(pd.DataFrame.from_dict(above, orient="index")).reindex(stations.index)


def _describe_site(site: Site, numbers: Numbers) -> dict[str, object]:
    headings = [replace(heading, index=index) for index, heading in enumerate(site)]
    described: dict[str, object] = {"alias": site.get(ALIAS) or _cell(site, "station")}
    with suppress(InputError, IndexError):  # titles are free text, and the readings do not depend on them
        sheet = Sheet("", [], headings, [(0.0, list(site.values()))].__iter__)
        described |= _describe_rows(sheet, numbers).iloc[0].to_dict()
    return described


def sites_by_id(sheet: Sheet, ids: Iterable[str]) -> dict[str, Site]:
    """What the lines above the header say of these stations."""
    ids = list(ids)
    if len(sheet.sites) == 1 and (len(ids) == 1 or _cell(sheet.sites[0], "latitude") is None):
        return dict.fromkeys(ids, sheet.sites[0])
    listed = {station_key(_cell(site, "station") or _cell(site, "name")): site for site in sheet.sites}
    return {station: listed[station_key(station)] for station in ids if station_key(station) in listed}


def _cell(site: Site, role: Role) -> str | None:
    return next((cell for heading, cell in site.items() if (heading.ranked_role or ("",))[0] == role), None)


def _describe_rows(sheet: Sheet, numbers: Numbers, lines: pd.Index | slice = _ALL) -> pd.DataFrame:
    roles = {role: heading for role in STATION_ROLES if (heading := sheet.role(role))}
    cells = {heading: column.loc[lines] for heading, column in sheet.read(roles.values()).items()}
    columns = {}
    if heading := roles.get("name"):
        columns["name"] = cells[heading].mask(cells[heading] == "")
    if "latitude" in roles and "longitude" in roles:
        columns["latitude"] = _degrees(cells[roles["latitude"]], roles["latitude"], sheet, numbers, "ns")
        columns["longitude"] = _degrees(cells[roles["longitude"]], roles["longitude"], sheet, numbers, "ew")
    if heading := roles.get("elevation"):
        heights = pd.Series(numbers.measures(cells[heading], small=False)[0], cells[heading].index)
        scale = _METRES_PER_FOOT if {"ft", "feet"}.intersection([*heading.words, *words_of(heading.legend)]) else 1
        columns["elevation"] = (heights * scale).where((heights > -999) & (heights * scale < 9000) & (heights != 9999))
    return pd.DataFrame(columns, next((column.index for column in cells.values()), None))


def _degrees(cells: pd.Series, heading: Heading, sheet: Sheet, numbers: Numbers, sides: str) -> pd.Series:
    """The hemisphere may be in the cell, in the next column or in the heading."""
    for beside in sheet.headings[heading.index + 1 :][:1]:
        if (letters := {cell.lower() for cell in sheet.examples(beside)}) and letters <= set(sides):
            cells = (cells + sheet.read([beside])[beside].loc[cells.index]).rename(cells.name)
    degrees = pd.Series(numbers.degrees(cells, 90 if sides == "ns" else 360), cells.index)
    wording = " ".join(words_of(f"{heading.full_text} {heading.legend}"))
    counts_back = re.search(_SIDES[sides[1]], wording) and not re.search(f"{_SIDES[sides[0]]}|negative", wording)
    # Under "W", numbers that are all negative say the same thing twice.
    is_signed = (degrees.dropna() <= 0).all() and "positive" not in wording
    return degrees.where(cells.str.contains("(?i)[nsew]"), -degrees) if counts_back and not is_signed else degrees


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
    if not ({"latitude", "longitude"} <= sheet.roles.keys() and sheet.roles.keys() & {"station", "name"}):
        raise InputError(f"A list of stations needs rows with id, latitude and longitude. Found {sheet.texts[:12]}.")
    rows = _describe_rows(sheet, Numbers(sheet, None)).assign(id=_listed_ids(sheet))
    for axis in STATION_ROLES[2:4]:
        if rows[axis].isna().any():
            (cells,) = sheet.read(sheet.roles[axis][:1]).values()
            raise fault(cells, rows[axis].isna(), "is not a position. Fill it in, or remove the station.")
    rows = rows.drop_duplicates(["id", "latitude", "longitude"])
    if (repeated := rows["id"].duplicated()).any():
        raise fault(
            rows["id"].rename("id"), repeated, "is listed at two positions. Give each station an id of its own."
        )
    names = tuple(rows.get("name", rows["id"]).fillna(rows["id"]))
    require_sure_names(() if is_workbook(data) else (*rows["id"], *names), data, "Save it as UTF-8.")
    return Stations(
        ids=tuple(rows["id"]),
        names=names,
        latitude=rows["latitude"].to_numpy(),
        longitude=wrap_longitude(rows["longitude"].to_numpy()),
        elevation=rows["elevation"].to_numpy() if "elevation" in rows else None,
    )


def _listed_ids(sheet: Sheet) -> pd.Series | None:
    """From the likeliest column that has one for every station."""
    candidates = list(sheet.read(sheet.roles.get("station") or sheet.roles["name"]).values())
    ids = station_ids({"station": next((cells for cells in candidates if (cells != "").all()), candidates[0])})
    if ids is not None and str(ids.name).upper() == "USAF" and (wban := sheet.find("WBAN")):
        return noaa_ids(ids, sheet.read([wban])[wban])
    return ids
