"""The tables of known networks and tools, whose documentation settles what their headings leave open."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from adaweather.config.tables import parse_zone
from adaweather.errors import InputError
from workers.formats.tables.cells import whole
from workers.formats.tables.generic import read_sheet
from workers.formats.tables.headings import Heading, names_of
from workers.formats.tables.request import Readings, Request
from workers.formats.tables.shapes import straighten
from workers.formats.tables.sheet import Row, Sheet
from workers.formats.tables.splitting import text_sheet
from workers.formats.tables.stations import station_key

FAILED_CHECKS = ["2", "3", "6", "7"]
"""NOAA's quality codes for a suspect or erroneous value."""


@dataclass(frozen=True)
class Network:
    name: str
    signature: tuple[str, ...]
    """Headings that all of its files have."""
    columns: dict[str, dict[str, str]]
    """By standard name, the headings of instant values and their units."""
    flag: str | None = None
    """The heading of a column's quality code."""


_GHCNH = {
    "air_temperature": {"temperature": "degC"},
    "dew_point_temperature": {"dew_point_temperature": "degC"},
    "wind_speed": {"wind_speed": "m/s"},
}
_DWD = {
    "air_temperature": dict.fromkeys(("TT_TU", "TT_10", "TT_TER", "TT_STD", "TT"), "degC"),
    "dew_point_temperature": dict.fromkeys(("TD", "TD_10", "TD_STD"), "degC"),
    "wind_speed": dict.fromkeys(("F", "FF", "FF_10"), "m/s"),
}
_DWD_POI = {
    "air_temperature": {"Temperatur (2m)": "degC"},
    "dew_point_temperature": {"Taupunkttemperatur (2m)": "degC"},
    "wind_speed": {"Windgeschwindigkeit": "km/h"},
}
_IEM = {
    "air_temperature": {"tmpf": "degF", "tmpc": "degC"},
    "dew_point_temperature": {"dwpf": "degF", "dwpc": "degC"},
    "wind_speed": {"sknt": "kt", "sped": "mph"},
}
_NETWORKS = (
    Network("GHCN-hourly", ("temperature_Quality_Code",), _GHCNH, flag="{}_Quality_Code"),
    Network("DWD CDC", ("STATIONS_ID", "MESS_DATUM"), _DWD),
    Network("DWD POI", ("Datum", "Uhrzeit (UTC)", "Wolkenbedeckung"), _DWD_POI),
    *(Network("IEM ASOS", ("station", "valid", name), _IEM) for names in _IEM.values() for name in names),
)


def read_any_sheet(sheet: Sheet, request: Request, default_station: str = "") -> Readings:
    sheet = _below_poi_header(sheet)
    for network in _NETWORKS:
        if all(any(heading.is_called(name) for heading in sheet.headings) for name in network.signature):
            return _read_network(network, sheet, request)
    headed = {text.casefold() for text in sheet.texts}
    if headed & {"date", "unixtime"} and headed & {"leadtime", "offset"} and headed & {"obs", "fcst"}:
        return _read_verif(sheet, request)
    return read_sheet(straighten(sheet, request.notes), request, default_station)


def _with_defaults(request: Request, **defaults: Any) -> Request:
    unset = {key: value for key, value in defaults.items() if getattr(request.options, key) is None}
    return replace(request, options=request.options.model_copy(update=unset))


def _read_network(network: Network, sheet: Sheet, request: Request) -> Readings:
    variable = request.variable
    offered = network.columns.get(variable.standard_name, {}) if variable.statistic == "point" else {}
    column = request.column or next((name for name in offered if sheet.find(name)), None)
    if column is None:
        raise InputError(
            f"This {network.name} file has no {variable.standard_name} ({variable.statistic}) that is known by name: "
            f"found {sheet.texts[:12]}. Choose a column with read.variable, and give read.units."
        )
    units = {name.casefold(): unit for names in network.columns.values() for name, unit in names.items()}
    request = replace(request, column=column, units=request.units or units.get(column.casefold()))
    # IEM names the zone that was asked for in a comment.
    zones = (match[1] for line in sheet.preamble if (match := re.search(r"Time Zone\s*->\s*(\S+)", line)))
    zone = next(filter(parse_zone, zones), "UTC")
    request = _with_defaults(request, time_zone=zone, date_order="dmy" if network.name == "DWD POI" else None)
    readings = read_sheet(sheet, request)
    if network.flag and (flag := sheet.find(network.flag.format(column))):
        drop_failed(readings, readings.rows["line"].map(sheet.read([flag])[flag]), request)
    if network.name == "DWD CDC" and readings.rows["time"].min().year < 2000:
        request.notes.append("Some DWD series before 2000 are in MEZ, not UTC: see the station's metadata.")
    return replace(readings, format=network.name)


def drop_failed(readings: Readings, codes: pd.Series, request: Request) -> None:
    failed = codes.map(whole).isin(FAILED_CHECKS).to_numpy() & readings.rows["value"].notna()
    if failed.any():
        request.notes.append(f"Left out {failed.sum()} readings that NOAA flags as suspect or erroneous.")
        readings.rows = readings.rows[~failed]


def _below_poi_header(sheet: Sheet) -> Sheet:
    """DWD's current reports have three header rows: English, the station and the units, and German."""
    lines = [*sheet.preamble, *("\t".join(cells) for cells in (sheet.texts, *sheet.sample[:2]))]
    if not any("surface observations" in line.casefold().split("\t") for line in lines):
        return sheet
    units = (cell for line in lines if "grad c" in line.casefold() for cell in line.split("\t"))
    station = next((cell for cell in units if re.fullmatch(r"[A-Z\d]\d{3}[\d_]?", cell)), "")
    headings, start = sheet.headings, 0.0
    for line, cells in sheet.rows():
        if any(cell.strip().casefold() == "datum" for cell in cells):
            headings, start = [Heading(index, cell.strip()) for index, cell in enumerate(cells)], line
            break

    def rows() -> Iterator[Row]:
        return (row for row in sheet.rows() if row[0] > start)

    return Sheet(sheet.title, [f"station: {station.rstrip('_')}"], headings, rows, sheet.named)


def _read_verif(sheet: Sheet, request: Request) -> Readings:
    stated = Heading(0, sheet.stated("variable") or "")
    if stated.is_weather and stated.quantity not in names_of(request.variable) and not request.column:
        raise InputError(f"It holds {stated.text!r}. If that is {request.variable.standard_name}, set read.variable.")
    if request.column and stated.is_called(request.column):
        request = replace(request, column=None)
    # Here p10 is the probability of at most 10, not a percentile.
    headings = [replace(h, text="") if re.fullmatch(r"p-?[\d.]+", h.text.lower()) else h for h in sheet.headings]
    start = sheet.find("unixtime") or sheet.require("date", "verif")
    lead = sheet.find("leadtime") or sheet.require("offset", "verif")
    named = {"init_time": start.text, "lead": lead.text, **sheet.named}
    readings = read_sheet(replace(sheet, headings=headings, named=named), _with_defaults(request, time_zone="UTC"))
    return replace(readings, format="verif")


def add_dwd_positions(readings: Readings, geography: str, request: Request) -> None:
    """From the history of a station's sites that comes in its zip file, the latest."""
    sheet = text_sheet(geography, request.options)
    names = {"Geogr.Breite": "latitude", "Geogr.Laenge": "longitude", "Stationshoehe": "elevation"}
    latest = dict(zip(sheet.texts, sheet.sample[-1], strict=False)) if sheet.sample else {}
    ours = readings.stations.index.map(station_key) == station_key(latest.get("Stations_id"))
    for heading, name in names.items():
        readings.stations.loc[ours, name] = pd.to_numeric(latest.get(heading), errors="coerce")
    readings.stations.loc[ours, "station_name"] = latest.get("Stationsname")
