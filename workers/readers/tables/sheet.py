"""A table as people save it: some titles, a header, maybe a row of units, the rows, maybe a footer."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice

import numpy as np
import pandas as pd

from adaweather.config.tables import Role, TableOptions
from adaweather.errors import InputError, suggest
from workers.readers.tables.headings import TENTHS, Heading, parse_unit
from workers.readers.tables.unpacking import read_workbook, tidy

Row = tuple[float, list[str]]
"""A line number and its cells. Rows that come from one line differ in the number's fraction."""

_SEPARATORS = ",;\t| "
_HEAD_ROWS = 200
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}|\d{1,2} [^\W\d]{3,9} \d{4}|\d{4}年")
_SUMMARY = re.compile(
    r"(grand )?(totals?|summe?|gesamt|mean|average|avg|mittel(wert)?|m(in|ax)(imum)?|count)\W*", re.IGNORECASE
)
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
_CLOCK = re.compile(r"\d{1,2}:\d\d\S*")


@dataclass
class Sheet:
    title: str
    preamble: list[str]
    """The lines above the header."""
    headings: list[Heading]
    rows: Callable[[], Iterator[Row]]
    """Starts again at the first row below the header."""
    named: dict[Role, str] = field(default_factory=dict)

    @cached_property
    def sample(self) -> list[list[str]]:
        return [[tidy(cell) for cell in cells] for _, cells in islice(self.records(), _HEAD_ROWS)]

    @cached_property
    def roles(self) -> dict[Role, list[Heading]]:
        """The columns that could play each role, the likeliest first."""
        chosen = {role: [self.require(name, f"table.columns.{role}")] for role, name in self.named.items()}
        found: dict[Role, list[Heading]] = {}
        free = [heading for heading in self.headings if [heading] not in chosen.values()]
        ranked = [(heading.ranked_role, heading) for heading in free if heading.ranked_role]
        for (role, _), heading in sorted(ranked, key=lambda pair: pair[0]):
            if self.examples(heading) or role in ("latitude", "longitude"):
                found.setdefault(role, []).append(heading)
        found.get("station", []).sort(key=lambda heading: len(self.examples(heading)) < len(self.sample))
        return found | chosen

    def role(self, role: Role) -> Heading | None:
        return next(iter(self.roles.get(role, ())), None)

    def find(self, name: str) -> Heading | None:
        exact = [heading for heading in self.headings if heading.text.casefold() == name.casefold()]
        found = exact or [heading for heading in self.headings if heading.is_called(name)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are headed {name!r}. Give them different headings.")
        return found[0] if found else None

    def require(self, name: str, setting: str) -> Heading:
        if heading := self.find(name):
            return heading
        raise InputError(f"No column is headed {name!r} ({setting}). {suggest(name, self.texts)}")

    @property
    def texts(self) -> list[str]:
        return [heading.text for heading in self.headings if heading.text]

    def examples(self, heading: Heading) -> list[str]:
        return [cells[heading.index] for cells in self.sample if cells[heading.index]]

    def holds_dates(self, heading: Heading) -> bool:
        return any(_DATE.match(cell) for cell in self.examples(heading)[:3])

    def stated(self, key: str) -> str | None:
        """The value of a line such as "Station: Delhi" above the header."""
        pattern = re.compile(rf"\W*(?:{key})\s*[:=\t]\s*(.+)", re.IGNORECASE)
        return next((match[1].strip() for line in self.preamble if (match := pattern.fullmatch(line))), None)

    def read(self, headings: Iterable[Heading]) -> dict[Heading, pd.Series]:
        """Only these columns, as tidy text by line number: a file may have hundreds."""
        wanted = list(dict.fromkeys(headings))
        indices = [heading.index for heading in wanted]
        rows = [(line, *[cells[index] for index in indices]) for line, cells in self.records()]
        if not rows:
            raise InputError("It has a header but no rows. Export it again.")
        lines, *columns = zip(*rows, strict=True)
        index = pd.Index(lines)
        return {
            heading: map_distinct(pd.Series(cells, index, dtype=object, name=heading.text), tidy)
            for heading, cells in zip(wanted, columns, strict=True)
        }

    def records(self) -> Iterator[Row]:
        """The rows of data, each as wide as the header."""
        width, header = len(self.headings), [heading.text for heading in self.headings]
        for line, cells in self.rows():
            first = next((text for cell in cells if (text := cell.strip())), "")
            if not first or (not first[0].isdigit() and _is_aside(first, cells, header)):
                continue
            if any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"Line {line} has {len(cells)} cells, but the header has {width}. "
                    "Put quotes around cells that hold the separator, such as decimal commas."
                )
            yield line, cells + [""] * (width - len(cells))


def _is_aside(first: str, cells: list[str], header: list[str]) -> bool:
    """A comment, a rule, a total, a footnote or the header again."""
    if first.startswith(("#", "```")) and not first.upper().startswith(("#N/A", "##")):
        return True
    if first in header and all(tidy(cell) in header for cell in cells if cell.strip()):
        return True
    if _SUMMARY.fullmatch(first):
        return not any(_DATE.match(cell.strip()) for cell in cells)
    return sum(any(letter.isalnum() for letter in cell) for cell in cells) <= 1


def map_distinct(cells: pd.Series, function: Callable[[str], object]) -> pd.Series:
    """Apply a function once to each distinct cell. Its ValueError becomes an error that names line and cell."""
    codes, distinct = pd.factorize(cells)
    results = np.empty(len(distinct), object)
    for code, cell in enumerate(distinct):
        try:
            results[code] = function(cell)
        except ValueError as error:
            raise fault(cells, codes == code, str(error)) from None
    return pd.Series(results[codes], cells.index, dtype=object, name=cells.name)


def fault(cells: pd.Series, wrong: np.ndarray | pd.Series, complaint: str) -> InputError:
    """An error about the first wrong cell."""
    row = int(np.argmax(wrong))
    return InputError(f"Line {int(cells.index[row])}, column {cells.name!r}: {cells.iloc[row][:60]!r} {complaint}")


def text_sheet(text: str, options: TableOptions) -> Sheet:
    """The table in a text, split by whichever separator gives the best header."""
    if not text.strip():
        raise InputError("It is empty. Export it again.")
    if text.lstrip().startswith(("<", "{", "[{")):
        raise InputError("It holds HTML, XML or JSON, not a table. Download it again, or export it as CSV.")
    head = "\n".join(text.split("\n", _HEAD_ROWS)[:_HEAD_ROWS])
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
    return [_sheet(title, rows[:_HEAD_ROWS], rows.__iter__, options) for title, rows in grids.items()]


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
        if 1 < len(cells) < width and not cells[0].startswith("#") and not _SUMMARY.fullmatch(cells[0]):
            raise InputError(f"Line {line} has {len(cells)} cells, but the header has {width}. Write NA in each gap.")
        yield line, cells


def _find_header(head: Sequence[Row], options: TableOptions) -> tuple[tuple[bool, int, int], int]:
    """The score and position of the row that reads most like a header."""
    best, position, last_words = (False, 0, 0), 0, 0
    for index, (_, cells) in enumerate(head):
        filled = [tidy(cell) for cell in cells if cell.strip()]
        if len(filled) < 2 or filled[0].endswith(":") or filled[0].startswith("#DEBUG"):
            continue
        if any(_DATE.match(cell) for cell in filled):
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
    headings = [Heading(index, text, below[index]) for index, text in enumerate(texts)]
    first = position + 1 + has_units
    return Sheet(title, preamble, headings, lambda: islice(rows(), first, None), dict(options.columns))


def _is_units_row(cells: Sequence[str]) -> bool:
    cells = [TENTHS.sub("", cell) for cell in cells]
    has_numbers = any(re.match(r"[-+]?\d", cell) for cell in cells)
    return not has_numbers and any(parse_unit(cell) or re.search(r"unit|UTC|^[(\[]|^°|^deg", cell) for cell in cells)
