"""Station observations and forecasts in text files and spreadsheets."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import pandas as pd
import xarray as xr

from adaweather import units as unit_table
from adaweather.config.tables import TableOptions
from adaweather.errors import InputError
from adaweather.variable import Variable
from workers.formats.tables.decoding import decode, require_sure_names
from workers.formats.tables.dialects import add_dwd_positions, read_any_sheet
from workers.formats.tables.isd import read_isd
from workers.formats.tables.layout import to_dataset
from workers.formats.tables.request import Readings, Request
from workers.formats.tables.sheet import Sheet
from workers.formats.tables.splitting import text_sheet, workbook_sheets
from workers.formats.tables.stations import read_stations
from workers.formats.tables.unpacking import unpack
from workers.formats.tables.workbooks import is_workbook

__all__ = ["open_table", "read_stations"]


def open_table(
    data: bytes,
    name: str,
    options: TableOptions,
    variable: Variable,
    column: str | None = None,
    units: str | None = None,
) -> xr.Dataset:
    """`observation` and `forecast_<expert>` in the archive layout and the file's unit, with caveats in `notes`.

    Readings keep their own times, in UTC. `column` and `units` decide what the headings leave open.
    """
    request = Request(options, variable, column, units)
    try:
        return to_dataset(_read(unpack(data, name), name, request), request)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _read(files: dict[str, bytes], name: str, request: Request) -> Readings:
    products = {inner: data for inner, data in files.items() if PurePath(inner).name.startswith("produkt_")}
    parts = []
    for label, read in _parts(products or files, request):
        try:
            parts.append(read())
        except InputError as error:
            raise InputError(str(error) if label == name else f"In {label}: {error}") from None
    if not parts:
        raise InputError("It is empty. Export it again.")
    readings = _merge(parts)
    for inner, data in files.items():
        if products and PurePath(inner).name.startswith("Metadaten_Geographie") and inner.endswith(".txt"):
            add_dwd_positions(readings, decode(data, None, []), request)
    return readings


def _parts(files: dict[str, bytes], request: Request) -> Iterator[tuple[str, Callable[[], Readings]]]:
    for name, data in files.items():
        if is_workbook(data):
            sheets = _dated(workbook_sheets(data, request.options), request)
            for sheet in sheets:
                station = sheet.title if len(sheets) > 1 else ""
                yield f"sheet {sheet.title!r}", partial(read_any_sheet, sheet, request, station)
        elif len(files) == 1 or not PurePath(name).name.lower().startswith(("readme", "licen")):
            yield name, partial(_read_text, data, name, request)


def _dated(sheets: list[Sheet], request: Request) -> list[Sheet]:
    """Without the sheets of notes and station lists that stand beside the data."""

    def is_dated(sheet: Sheet) -> bool:
        try:
            timed = sheet.roles.keys() & {"time", "valid_time", "init_time", "year"}
            return bool(timed) or any(map(sheet.holds_dates, sheet.headings))
        except InputError:
            return any(heading.ranked_role for heading in sheet.headings)

    dated = list(filter(is_dated, sheets)) or sheets[:1]
    if skipped := [sheet.title for sheet in sheets if sheet not in dated]:
        request.notes.append(f"Passed over the sheets {skipped}, which have no times. table.sheet chooses one.")
    return dated


def _read_text(data: bytes, name: str, request: Request) -> Readings:
    text = decode(data, request.options.encoding, request.notes)
    readings = read_isd(text, name, request) or read_any_sheet(text_sheet(text, request.options), request)
    if not request.options.encoding:
        require_sure_names(readings.rows["station"].unique(), data, "Set table.encoding, or save it as UTF-8.")
    return readings


def _merge(parts: list[Readings]) -> Readings:
    first = parts[0]
    if len({part.holds for part in parts}) > 1:
        raise InputError("It mixes quantiles with plain values. Split it, or choose a sheet with table.sheet.")
    for part in parts:
        part.rows = part.rows.assign(value=unit_table.convert(part.rows["value"], part.units, first.units))
    stations = pd.concat([part.stations for part in parts]).groupby(level=0, sort=False).last()
    return replace(first, rows=pd.concat([part.rows for part in parts], ignore_index=True), stations=stations)
