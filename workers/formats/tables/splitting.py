"""Finds the sheets in a text or a workbook: their separator, their header and their row of units."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

from adaweather.config.tables import TableOptions
from adaweather.errors import InputError, suggest
from workers.formats.tables.cells import tidy
from workers.formats.tables.headings import TENTHS, Heading, parse_unit
from workers.formats.tables.sheet import DATE, HEAD_ROWS, SUMMARY, Row, Sheet
from workers.formats.tables.workbooks import read_workbook

_SEPARATORS = ",;\t| "
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
_WRAPPED = re.compile(r'^"(?=.*[,;])((?:[^"\n]|"")*)"$', re.MULTILINE)
"""A spreadsheet that took each line for one cell saves it in quotes."""
_STATISTIC = re.compile(r"^(max|min)(imum)?\b\.?", re.IGNORECASE)
_CLOCK = re.compile(r"\d{1,2}:\d\d\S*")


def text_sheet(text: str, options: TableOptions) -> Sheet:
    """The table in a text, split by whichever separator gives the best header."""
    if not text.strip():
        raise InputError("It is empty. Export it again.")
    if text.lstrip().startswith(("<", "{", "[{")):
        raise InputError("It holds HTML, XML or JSON, not a table. Download it again, or export it as CSV.")
    if all(_WRAPPED.fullmatch(line) for line in text.split("\n", 3)[:3] if line):
        text = _WRAPPED.sub(lambda line: line[1].replace('""', '"'), text)
    head = "\n".join(text.split("\n", HEAD_ROWS)[:HEAD_ROWS])
    heads = {separator: list(_split(head, separator, strict=False)) for separator in _SEPARATORS}
    scores = {separator: _find_header(head, options)[0] for separator, head in heads.items()}
    # Headings hold spaces, so a space separates only where nothing else does.
    marked = [separator for separator in _SEPARATORS[:-1] if scores[separator][0] or scores[separator][1] > 3]
    separator = max(
        marked or _SEPARATORS, key=lambda separator: (scores[separator], separator != " " and separator in head)
    )
    sheet = _sheet("", heads[separator], partial(_split, text, separator), options)
    if separator == " ":
        sheet.rows = partial(_aligned, sheet.rows, len(sheet.headings))
    return sheet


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
        for line, content in enumerate(io.StringIO(text), 1):
            yield line, [quoted or bare for quoted, bare in _SPACED_CELL.findall(content)]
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


def _aligned(rows: Callable[[], Iterator[Row]], width: int) -> Iterator[Row]:
    """With spaces for separators, a gap would shift every later cell into the wrong column."""
    for line, cells in rows():
        if len(cells) > width:
            for index in range(len(cells) - 1, 0, -1):
                if _CLOCK.fullmatch(cells[index]):
                    cells[index - 1 : index + 1] = [" ".join(cells[index - 1 : index + 1])]
        if 1 < len(cells) < width and not cells[0].startswith("#") and not SUMMARY.fullmatch(cells[0]):
            raise InputError(f"Line {line} has {len(cells)} cells, but the header has {width}. Write NA in each gap.")
        yield line, cells


def _find_header(head: Sequence[Row], options: TableOptions) -> tuple[tuple[bool, int, int], int]:
    """The score and position of the row that reads most like a header."""
    best, position, last_words = (False, 0, 0), 0, 0
    for index, (_, cells) in enumerate(head):
        filled = [tidy(cell) for cell in cells if cell.strip()]
        if len(filled) < 2 or filled[0].endswith(":") or filled[0].startswith("#DEBUG"):
            continue
        if any(DATE.match(cell) for cell in filled):
            if not best[1]:
                position = last_words
            continue
        if _heads_a_description(head, index):
            continue
        last_words = index
        worded = [Heading(0, cell) for cell in filled if cell[:1] not in "-+0123456789"]
        known = sum(
            2 * (bool(heading.ranked_role) or heading.text in options.columns.values()) or heading.is_weather
            for heading in worded
        )
        fits = any(
            len(below) > max(1, len(filled) // 2) for _, below in head[index + 1 : index + 4]
        ) or index + 1 == len(head)
        if known and (fits, known, len(filled)) > best:
            best, position = (fits, known, len(filled)), index
    return best, position


def _heads_a_description(head: Sequence[Row], index: int) -> bool:
    """A table of one row about the site, which an empty line parts from the header of its readings."""
    if index + 3 >= len(head) or any(map(str.strip, head[index + 2][1])):
        return False
    return any((Heading(0, tidy(cell)).ranked_role or ("",))[0] == "time" for cell in head[index + 3][1])


def _sheet(title: str, head: Sequence[Row], rows: Callable[[], Iterator[Row]], options: TableOptions) -> Sheet:
    position = _find_header(head, options)[1]
    texts = [tidy(cell) for cell in head[position][1]]
    preamble = ["\t".join(tidy(cell) for cell in cells if cell.strip()) for _, cells in head[:position]]
    below = [tidy(cell) for _, cells in head[position + 1 : position + 2] for cell in cells]
    has_units = _is_units_row(below)
    below = (below if has_units else []) + [""] * len(texts)
    headings = [_heading(index, text, below[index]) for index, text in enumerate(texts)]
    first = position + 1 + has_units
    return Sheet(title, preamble, headings, lambda: islice(rows(), first, None), dict(options.columns))


def _heading(index: int, text: str, below: str) -> Heading:
    """A statistic in the second row makes another quantity: a maximum must not pass for the temperature."""
    if statistic := _STATISTIC.search(below) if Heading(index, text).is_weather else None:
        return Heading(index, f"{statistic[1]} {text}", _STATISTIC.sub("", below).strip())
    return Heading(index, text, below)


def _is_units_row(cells: Sequence[str]) -> bool:
    cells = [TENTHS.sub("", cell) for cell in cells]
    has_numbers = any(re.match(r"[-+]?\d", cell) for cell in cells)
    marks = (
        parse_unit(cell) or _STATISTIC.search(cell) or re.search(r"unit|UTC|^[(\[]|^°|^deg", cell) for cell in cells
    )
    return not has_numbers and any(marks)
