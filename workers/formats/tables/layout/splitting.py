"""Finds the sheets in a text or a workbook: their separator and their header."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import dropwhile, islice, pairwise, takewhile

from adaweather.config.tables import TableOptions
from adaweather.errors import InputError, suggest
from workers.formats.tables.layout.header import find_names, read_header
from workers.formats.tables.layout.preamble import read_sites, with_legends
from workers.formats.tables.layout.sheet import HEAD_ROWS, Row, Sheet
from workers.formats.tables.layout.spaces import full_rows, line_up, split_at_spaces
from workers.formats.tables.text.cells import tidy
from workers.formats.tables.text.workbooks import read_workbook

_SEPARATORS = ",;\t| "
_WRAPPED = re.compile(r'^"(?=.*[,;])((?:[^"\n]|"")*)"$', re.MULTILINE)
"""A spreadsheet that took each line for one cell saves it in quotes."""
_MOST_SECTIONS = 5
"""More are the pages of one table."""
_LONGEST_LINE = 4000


def text_sheet(text: str, options: TableOptions) -> Sheet:
    return text_sheets(text, options)[0]


def text_sheets(text: str, options: TableOptions) -> list[Sheet]:
    """The tables in a text, split by whichever separator gives the best header."""
    if not text.strip():
        raise InputError("It is empty. Export it again.")
    if text.lstrip().startswith(("<", "{", "[{")):
        raise InputError("It holds HTML, XML or JSON, not a table. Download it again, or export it as CSV.")
    if all(_WRAPPED.fullmatch(line) for line in text.split("\n", 3)[:3] if line):
        text = _WRAPPED.sub(lambda line: line[1].replace('""', '"'), text)
    head = "\n".join(text.split("\n", HEAD_ROWS)[:HEAD_ROWS])
    heads = {separator: list(_split(head, separator, strict=False)) for separator in _SEPARATORS}
    scores = {separator: find_names(head, options.columns.values())[0] for separator, head in heads.items()}
    # Headings hold spaces, so a space separates only where nothing else does.
    marked = [separator for separator in _SEPARATORS[:-1] if scores[separator].has_rows or scores[separator].known > 3]
    separator = max(
        marked or _SEPARATORS, key=lambda separator: (scores[separator], separator != " " and separator in head)
    )
    rows = partial(_split, text, separator)
    if separator != " ":
        return _sections(_sheet("", heads[separator], rows, options), text, separator, options)
    position = find_names(heads[" "], options.columns.values())[1]
    sheet = _sheet("", line_up(heads[" "], head.split("\n"), position), rows, options, aligned=False)
    return [replace(sheet, rows=partial(full_rows, sheet.rows, len(sheet.headings)))]


def _sections(first: Sheet, text: str, separator: str, options: TableOptions) -> list[Sheet]:
    """After an empty line, a header with the same first heading starts a table under the same titles."""
    opening = re.escape(first.headings[0].text + separator) if first.headings and first.headings[0].text else "(?!)"
    starts = [match.end() for match in islice(re.finditer(rf"\n\n(?={opening})", text), _MOST_SECTIONS + 1)]
    top = next(first.rows(), (0, []))[0]
    lines = [line for start in starts if (line := text.count("\n", 0, start) + 1) > top]
    if len(starts) > _MOST_SECTIONS or not lines:
        return [first]

    def between(start: float, stop: float) -> Iterator[Row]:
        return takewhile(lambda row: row[0] < stop, dropwhile(lambda row: row[0] < start, _split(text, separator)))

    sheets = [replace(first, rows=partial(between, top, lines[0]))]
    for start, stop in pairwise([*lines, math.inf]):
        own = _sheet("", list(islice(between(start, stop), HEAD_ROWS)), partial(between, start, stop), options)
        sheets.append(replace(own, preamble=first.preamble, sites=first.sites))
    return sheets


def workbook_sheets(data: bytes, options: TableOptions) -> list[Sheet]:
    """The sheets that hold anything, or the one that the options name."""
    grids = {title: list(enumerate(rows, 1)) for title, rows in read_workbook(data).items() if any(map(any, rows))}
    if options.sheet is not None:
        if options.sheet not in grids:
            raise InputError(f"It has no sheet {options.sheet!r} (table.sheet). {suggest(options.sheet, grids)}")
        grids = {options.sheet: grids[options.sheet]}
    if not grids:
        raise InputError("It is empty. Export it again.")
    return [_sheet(title, rows[:HEAD_ROWS], rows.__iter__, options) for title, rows in grids.items()]


def _split(text: str, separator: str, *, strict: bool = True) -> Iterator[Row]:
    if separator == " ":
        yield from split_at_spaces(text)
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if strict and reader.line_num > line and any(cell.count(separator) > 1 for cell in cells if "\n" in cell):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise InputError(f"Line {line} opens a quote that it does not close. Close or remove it.") from None


def _sheet(
    title: str, head: Sequence[Row], rows: Callable[[], Iterator[Row]], options: TableOptions, *, aligned: bool = True
) -> Sheet:
    if not head:
        raise InputError("Line 1 opens a quote that it does not close, or is too long. Correct it.")
    headings, start, stop = read_header(head, find_names(head, options.columns.values())[1], aligned=aligned)
    preamble = ["\t".join(tidy(cell) for cell in cells if cell.strip())[:_LONGEST_LINE] for _, cells in head[:start]]
    if not aligned:
        preamble = [line.replace("\t", " ") for line in preamble]
    sites = read_sites([cells for _, cells in head[:start]])
    headings = with_legends(headings, preamble, sites)
    return Sheet(title, preamble, headings, lambda: islice(rows(), stop, None), dict(options.columns), sites)
