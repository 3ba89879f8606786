"""Finds the header of a table. It is a block: groups above the names, and units or further words below them."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.headings.meaning import describe
from workers.formats.tables.headings.units import parse_measure
from workers.formats.tables.layout.sheet import DATE, Row
from workers.formats.tables.text.cells import tidy

_MOST_ROWS = 4
"""On either side of the names."""
_JUDGED_CELLS = 300
_TIME_ROLES = ("time", "valid_time", "init_time", "year")
_NUMERIC = re.compile(r"[-+]?[.,]?\d")
_HEIGHT_OR_SPAN = re.compile(r"\d+([.,]\d+)? ?(c?m|min|h|hr|hours?)\b.*")


class HeaderScore(NamedTuple):
    has_rows: bool = False
    known: int = 0
    cells: int = 0


class Header(NamedTuple):
    headings: list[Heading]
    start: int
    stop: int
    """The positions of its first row and of the row after it."""


def find_names(head: Sequence[Row], named: Collection[str]) -> tuple[HeaderScore, int]:
    """The score and position of the row that reads most like the names of columns."""
    best, position, last_words, is_complete = HeaderScore(), 0, 0, False
    for index, (_, cells) in enumerate(head):
        filled = [tidy(cell) for cell in cells if cell.strip()]
        if len(filled) < 2 or filled[0].endswith(":") or filled[0].startswith("#DEBUG"):
            continue
        if any(DATE.match(cell) for cell in filled):
            if is_complete and len(filled) > best.cells / 2:  # its readings have begun
                break
            position = position if best.known else last_words
            continue
        is_units = index and index - 1 == last_words == position and best.known and _holds_units(filled)
        if is_units or _is_legend(filled):
            continue
        last_words = index
        headings = [Heading(0, cell) for cell in filled[:_JUDGED_CELLS] if not _NUMERIC.match(cell)]
        known = sum(2 * (bool(each.ranked_role) or each.text in named) or each.is_weather for each in headings)
        below = head[index + 1 : index + 4]
        has_rows = not below or any(len(row) > max(1, len(filled) // 2) for _, row in below)
        if known and HeaderScore(has_rows, known, len(filled)) > best and not _describes_sites(head, index):
            best, position = HeaderScore(has_rows, known, len(filled)), index
            is_complete = any(map(_is_time, filled)) and any(each.meaning.quantity for each in headings)
    return best, position


def read_header(head: Sequence[Row], position: int, *, aligned: bool = True) -> Header:
    """Where spaces separate cells, rows are not `aligned`: only those with a cell for each name belong."""
    rows = [[tidy(cell) for cell in cells] for _, cells in head]
    names = rows[position]

    def fits(row: list[str]) -> bool:
        return (aligned or len(row) in (0, len(names))) and not any(map(_is_datum, row))

    upward = rows[max(0, position - _MOST_ROWS) : position][::-1]
    above = list(takewhile(lambda row: fits(row) and _is_above(row, names), upward))[::-1]
    downward = rows[position + 1 : position + 1 + _MOST_ROWS]
    below = list(takewhile(lambda row: fits(row) and _is_below(row, names), downward))
    width = max(map(len, [names, *below]))
    above, (names,), below = ([(row + [""] * width)[:width] for row in part] for part in (above, [names], below))
    below = [[re.sub(r"^[-=_:]+$", "", cell) for cell in row] for row in below]
    names = _spread_right(names, [any(row[index] for row in below) for index in range(width)])
    above = [_spread_right(row, [bool(name) and not _is_time(name) for name in names]) for row in above]
    headings = [_heading(index, name, _column(above, index), _column(below, index)) for index, name in enumerate(names)]
    return Header(headings, position - len(above), position + 1 + len(below))


def _heading(index: int, name: str, above: tuple[str, ...], below: tuple[str, ...]) -> Heading:
    if not name and above:
        name, above = above[-1], above[:-1]
    elif not name and below and not parse_measure(below[0]).units:
        name, below = below[0], below[1:]
    return Heading(index, name, above, below)


def _column(rows: list[list[str]], index: int) -> tuple[str, ...]:
    return tuple(row[index] for row in rows if row[index])


def _spread_right(row: list[str], open_to_it: list[bool]) -> list[str]:
    """A merged cell is written in its first column. A row that repeats a cell has none that are merged."""
    if any(cell and cell == after for cell, after in pairwise(row)):
        return row
    spread = row[:1]
    for cell, is_open in zip(row[1:], open_to_it[1:], strict=True):
        spread.append(cell or (spread[-1] if is_open else ""))
    return spread


def _is_datum(cell: str) -> bool:
    is_number = _NUMERIC.match(cell) and not (parse_measure(cell).scale != 1 or _HEIGHT_OR_SPAN.fullmatch(cell))
    return bool(is_number or DATE.search(cell))


def _is_above(row: list[str], names: list[str]) -> bool:
    """Unlike a title or a fact, it leaves the columns of time and place alone, or gives or continues their names."""
    if not any(row[1:]) or any(cell.endswith(":") for cell in row):
        return False
    pairs = list(zip(row, names, strict=False))
    if any(Heading(0, cell).ranked_role for cell, name in pairs if not name):
        return True
    fixed = [(cell, name) for cell, name in pairs if Heading(0, name).ranked_role][:1] or pairs[:1]
    return all(not cell or Heading(0, f"{cell} {name}").ranked_role for cell, name in fixed)


def _is_below(row: list[str], names: list[str]) -> bool:
    is_comment = row[:1] and row[0].startswith("#") and not (names[0].startswith("#") or _holds_units(row))
    return not any(row) or (any(row[1:]) and row != names and not is_comment)


def _holds_units(cells: Sequence[str]) -> bool:
    return sum(len(cell) > 1 and bool(parse_measure(cell).units) for cell in cells) > sum(
        bool(describe(cell).quantity) for cell in cells
    )


def _is_legend(cells: Sequence[str]) -> bool:
    """Such as "T = temperature, at 2 m", whose prose is full of the names of columns."""
    return "=" in cells[1:3] or ":" in cells[1:3] or bool(re.match(r"#? ?\w+ ?(=|: )", cells[0]))


def _is_time(cell: str) -> bool:
    return (Heading(0, cell).ranked_role or ("",))[0] in _TIME_ROLES


def _describes_sites(head: Sequence[Row], index: int) -> bool:
    """A table without times, above one that has them."""

    def has_times(cells: list[str]) -> bool:
        words = [cell for cell in map(tidy, cells) if cell]
        return len(words) > 1 and any(map(_is_time, words)) and not any(map(_is_datum, words))

    if has_times(head[index][1]) or not any(_is_datum(tidy(cell)) for _, row in head[index:][:4] for cell in row):
        return False
    undated = takewhile(lambda row: not any(DATE.match(cell) for cell in row[1][:2]), head[index + 1 :])
    return any(has_times(cells) for _, cells in undated)
