"""A table as people save it: some titles, a header, maybe a row of units, the rows, maybe a footer."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from adaweather.config.tables import Role
from adaweather.errors import InputError, suggest
from workers.formats.tables.cells import tidy
from workers.formats.tables.headings import Heading

Row = tuple[float, list[str]]
"""A line number and its cells. Rows that come from one line differ in the number's fraction."""

STATION_KEY = "station(?: id| name)?"
HEAD_ROWS = 200
DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}|\d{1,2} [^\W\d]{3,9} \d{4}|\d{4}年")
SUMMARY = re.compile(
    r"(grand )?(totals?|summe?|gesamt|mean|average|avg|mittel(wert)?|m(in|ax)(imum)?|count)\W*", re.IGNORECASE
)


@dataclass
class Sheet:
    title: str
    preamble: list[str]
    """The lines above the header."""
    headings: list[Heading]
    rows: Callable[[], Iterator[Row]]
    """Starts again at the first row below the header."""
    named: dict[Role, str] = field(default_factory=dict)
    footnotes: set[str] = field(default_factory=set)
    """The remarks among and below the rows that have been read so far."""
    short_lines: set[int] = field(default_factory=set)
    """Those read so far that have fewer cells than the header."""

    @cached_property
    def sample(self) -> list[list[str]]:
        return [[tidy(cell) for cell in cells] for _, cells in islice(self.records(), HEAD_ROWS)]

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
        return any(DATE.match(cell) for cell in self.examples(heading)[:3])

    def stated(self, key: str) -> str | None:
        """The value of a line such as "Station: Delhi" above the header."""
        return _stated(key, self.preamble)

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
            if not first:
                continue
            if not first[0].isdigit() and _is_aside(first, cells, header):
                self._pass_over(line, [tidy(cell) for cell in cells], header)
                continue
            if any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"Line {line} has {len(cells)} cells, but the header has {width}. "
                    "Put quotes around cells that hold the separator, such as decimal commas."
                )
            if any(header[len(cells) :]):
                self.short_lines.add(int(line))
            yield line, cells + [""] * (width - len(cells))

    def _pass_over(self, line: float, cells: list[str], header: list[str]) -> None:
        """Unless it starts another table, whose rows this one's header and titles would misread."""
        text = "\t".join(filter(None, cells))
        if all(cell in header for cell in cells if cell):
            is_another = "\t" in text and any(cell not in ("", own) for cell, own in zip(cells, header, strict=False))
        else:
            self.footnotes.add(text)
            station = _stated(STATION_KEY, [text])
            rows_name_it = any(heading.ranked_role and heading.ranked_role[0] == "station" for heading in self.headings)
            is_another = station not in (None, self.stated(STATION_KEY)) and not rows_name_it
        if is_another:
            raise InputError(f"Line {line} starts a table of other columns or another station. Give each its own file.")


def _stated(key: str, lines: Iterable[str]) -> str | None:
    pattern = re.compile(rf"\W*(?:{key})\s*[:=\t]\s*(.+)", re.IGNORECASE)
    return next((match[1].strip() for line in lines if (match := pattern.fullmatch(line))), None)


def _is_aside(first: str, cells: list[str], header: list[str]) -> bool:
    """A comment, a rule, a total, a footnote or the header again."""
    if first.startswith(("#", "```")) and not first.upper().startswith(("#N/A", "##")):
        return True
    if first in header and all(tidy(cell) in header for cell in cells if cell.strip()):
        return True
    if SUMMARY.fullmatch(first):
        return not any(DATE.match(cell.strip()) for cell in cells)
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
