"""From a file to its sheets, and from those to the blocks of one variable."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from adaweather import units as unit_table
from adaweather.config.tables import TableOptions
from adaweather.errors import InputError, MissingVariableError
from workers.formats.block import Block, ReadRequest
from workers.formats.tables.blocks import to_blocks
from workers.formats.tables.layout.shapes import straighten
from workers.formats.tables.layout.sheet import Sheet, Site
from workers.formats.tables.layout.splitting import text_sheets, workbook_sheets
from workers.formats.tables.networks import dwd, isd, met, uscrn
from workers.formats.tables.networks.known import with_conventions
from workers.formats.tables.readings import read_sheet
from workers.formats.tables.request import Readings, TableRequest
from workers.formats.tables.text.decoding import decode, require_sure_names
from workers.formats.tables.text.unpacking import unpack
from workers.formats.tables.text.workbooks import is_workbook


class _Part(NamedTuple):
    label: str
    """Which file or sheet, where there are several."""
    sheet: Sheet
    guessed: bytes = b""
    """Its text, if the encoding was not given."""


class Table:
    """A file of one table or several. It is split once, for all the variables that are asked of it."""

    def __init__(self, data: bytes, name: str, spend: Callable[[int], None] = lambda _: None) -> None:
        """`spend` is told the bytes of each block before it is made."""
        self._data, self._name, self._spend = data, name, spend
        self._split: tuple[TableOptions, list[_Part]] | None = None

    def read(self, request: ReadRequest) -> tuple[str, list[Block]]:
        """The format, and blocks in the file's unit. Readings keep their own times, in UTC."""
        if self._split is None or self._split[0] != request.table:
            self._split = request.table, _parts(self._data, self._name, request.table)
        asked = TableRequest(
            request.variable, request.table, request.options, is_look=request.role is None, siblings=request.siblings
        )
        found, lacking = [], []
        for part in self._split[1]:
            try:
                found.append(_read_part(part, asked))
            except MissingVariableError as error:
                lacking.append(error)
        if not found:
            raise lacking[0]
        readings, notes = _merge(found), [*asked.notes, *map(str, lacking)]
        return readings.format, to_blocks(readings, request, notes, self._spend)


def _read_part(part: _Part, request: TableRequest) -> Readings:
    with _within(part.label):
        readings = read_sheet(part.sheet, request)
        require_sure_names(readings.rows["station"].unique(), part.guessed, "Set table.encoding, or save it as UTF-8.")
        return readings


def _parts(data: bytes, name: str, options: TableOptions) -> list[_Part]:
    files, parts = unpack(data, name), []
    for inner, content in (dwd.products(files) or files).items():
        label = "" if inner == name else inner
        with _within(label):
            if is_workbook(content):
                parts += _sheets_of_workbook(content, options)
            elif len(files) == 1 or not PurePath(inner).name.lower().startswith(("readme", "licen")):
                sheets = _sheets_of_text(content, inner, options, dwd.sites(files))
                parts += [_Part(label, sheet, b"" if options.encoding else content) for sheet in sheets]
    if not parts:
        raise InputError("It is empty. Export it again.")
    return parts


def _sheets_of_text(data: bytes, name: str, options: TableOptions, sites: list[Site]) -> list[Sheet]:
    """`sites` are those that another file describes."""
    notes: list[str] = []
    text = decode(data, options.encoding, notes)
    known = isd.sheet_of(text, name, options) or uscrn.sheet_of(text) or met.sheet_of(text)
    sheets = [known] if known else text_sheets(text, options)
    sheets = [replace(sheet, notes=notes + sheet.notes, sites=sheet.sites or sites) for sheet in sheets]
    return [straighten(with_conventions(sheet)) for sheet in sheets]


def _sheets_of_workbook(data: bytes, options: TableOptions) -> list[_Part]:
    """Without the sheets of notes and station lists that stand beside the data."""
    sheets, parts = workbook_sheets(data, options), []
    dated = list(filter(_is_dated, sheets)) or sheets[:1]
    if skipped := [sheet.title for sheet in sheets if sheet not in dated]:
        dated[0].notes.append(f"Passed over the sheets {skipped}, which have no times. table.sheet chooses one.")
    for sheet in dated:
        with _within(label := f"sheet {sheet.title!r}"):
            named = replace(sheet, station=sheet.title if len(dated) > 1 else "")
            parts.append(_Part(label, straighten(with_conventions(named))))
    return parts


def _is_dated(sheet: Sheet) -> bool:
    try:
        timed = sheet.roles.keys() & {"time", "valid_time", "init_time", "year"}
        return bool(timed) or any(map(sheet.holds_dates, sheet.headings))
    except InputError:
        return any(heading.ranked_role for heading in sheet.headings)


@contextmanager
def _within(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"In {label}: {error}" if label else str(error)) from None


def _merge(parts: list[Readings]) -> Readings:
    first = parts[0]
    if len({("quantiles" in set(part.rows["holds"].unique()), part.statistic) for part in parts}) > 1:
        raise InputError("It mixes quantiles or statistics with plain values. Split it, or set table.sheet.")
    for part in parts[1:]:
        plain, spread = (
            unit_table.convert(part.rows["value"], part.units, first.units, difference=d) for d in (False, True)
        )
        part.rows = part.rows.assign(value=plain.where(part.rows["holds"] != "spread", spread))
    stations = pd.concat([part.stations for part in parts]).groupby(level=0, sort=False).last()
    return replace(first, rows=pd.concat([part.rows for part in parts], ignore_index=True), stations=stations)
