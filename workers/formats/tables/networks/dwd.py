"""The German weather service: the files of its climate data centre (CDC), and its current reports (POI)."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath

from adaweather.config.tables import TableOptions
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import Row, Sheet, Site
from workers.formats.tables.layout.splitting import text_sheet
from workers.formats.tables.text.decoding import decode

CDC = {
    "tt(_tu|_10|_ter|_std)?": "temperature (degC)", "td(_10|_std)?": "dew point (degC)",
    "rf(_tu|_10|_ter|_std)": "rh (%)", "f|ff(_10)?": "wind (m/s)", "d|dd(_10)?": "wind direction (deg)",
    "fx_10|fx_911": "gust (m/s)", "p": "mslp (hPa)", "p0|pp_10|p_std": "station pressure (hPa)",
    "v_n": "cloud (okta)", "r1": "rain 1h (mm)", "rws_10": "rain 10min (mm)", "rsk?": "rain 24h (mm)",
    "tmk": "mean temperature 24h (degC)", "txk": "max temperature 24h (degC)", "tnk": "min temperature 24h (degC)",
    "fm": "mean wind 24h (m/s)", "fx": "max gust 24h (m/s)", "upm": "mean rh 24h (%)", "nm": "mean cloud 24h (okta)",
}  # fmt: skip
POI = {
    r"temperatur \(2m\)": "temperature (degC)", r"taupunkttemperatur \(2m\)": "dew point (degC)",
    "relative feuchte": "rh (%)", "wolkenbedeckung": "cloud (%)", "windgeschwindigkeit": "wind (km/h)",
    r"windboen \(letzte stunde\)": "gust (km/h)", "windrichtung": "wind direction (deg)",
    r"druck \(auf meereshoehe\)": "mslp (hPa)", r"niederschlag \(letzte stunde\)": "rain 1h (mm)",
    r"niederschlag \(letzte (\d+) stunden\)": r"rain \1h (mm)",
    r"(max|min)imumtemperatur \(letzte 12 stunden, 2m\)": r"\1 temperature 12h (degC)",
}  # fmt: skip
_GEOGRAPHY = {
    "Stations_id": "station", "Stationsname": "name", "Geogr.Breite": "latitude", "Geogr.Laenge": "longitude",
    "Stationshoehe": "elevation",
}  # fmt: skip


def products(files: dict[str, bytes]) -> dict[str, bytes]:
    """The readings among the files of a zip."""
    return {name: data for name, data in files.items() if PurePath(name).name.startswith("produkt_")}


def sites(files: dict[str, bytes]) -> list[Site]:
    """From the history of each station's sites that comes in its zip, the latest."""
    found = []
    for name, data in files.items():
        if PurePath(name).name.startswith("Metadaten_Geographie") and name.endswith(".txt"):
            sheet = text_sheet(decode(data, None, []), TableOptions())
            latest = zip(sheet.texts, sheet.sample[-1] if sheet.sample else (), strict=False)
            found.append({Heading(0, _GEOGRAPHY[text]): cell for text, cell in latest if text in _GEOGRAPHY})
    return found


def note_old_times(sheet: Sheet) -> None:
    if any(cell.startswith("1") for cell in sheet.examples(sheet.require("MESS_DATUM", "DWD"))):
        sheet.notes.append("Some DWD series before 2000 are in MEZ, not UTC: see the station's metadata.")


def below_poi_header(sheet: Sheet) -> Sheet:
    """Current reports have three header rows: English, the station and the units, and German."""
    cells = [cell for heading in sheet.headings for cell in (*heading.above, heading.text, *heading.below)]
    lines = [*sheet.preamble, *("\t".join(row) for row in (cells, *sheet.sample[:2]))]
    if not any("surface observations" in line.casefold().split("\t") for line in lines):
        return sheet
    units = (cell for line in lines if "grad c" in line.casefold() for cell in line.split("\t"))
    station = next((cell for cell in units if re.fullmatch(r"[A-Z\d]\d{3}[\d_]?", cell)), "")
    headings, start = [Heading(heading.index, heading.text) for heading in sheet.headings], 0.0
    for line, row in sheet.rows():
        if any(cell.strip().casefold() == "datum" for cell in row):
            headings, start = [Heading(index, cell.strip()) for index, cell in enumerate(row)], line
            break

    def rows() -> Iterator[Row]:
        return (row for row in sheet.rows() if row[0] > start)

    return replace(sheet, preamble=[], headings=headings, rows=rows, station=station.rstrip("_"), footnotes={})
