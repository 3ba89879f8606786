"""A table as people save it: some titles, a header, the rows, maybe a footer."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from adaweather.config.tables import Role
from adaweather.errors import InputError, suggest
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.text.cells import tidy

Row = tuple[float, list[str]]
"""A line number and its cells. Rows that come from one line differ in the number's fraction."""
Site = dict[Heading, str]
"""What the lines above the header say of one site."""

STATION_KEY = "station(?: id| name)?"
HEAD_ROWS = 200
_BATCH_ROWS = 50_000
DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}|\d{1,2} [^\W\d]{3,9} \d{4}|\d{4}年")
SUMMARY = re.compile(
    r"(grand )?(totals?|summe?|gesamt|mean|average|avg|mittel(wert)?|m(in|ax)(imum)?|count)\W*", re.IGNORECASE
)


@dataclass(frozen=True)
class Conventions:
    """What the documentation of a format settles."""

    name: str = "table"
    defaults: dict[str, Any] = field(default_factory=dict)
    """For the settings of `TableOptions` that are left open."""
    clock: str = ""
    """What a heading would say of its times, such as "local standard time"."""
    failed: Collection[str] = ()
    """The quality codes of suspect or wrong values."""
    has_special_reports: bool = False
    """Between the hourly ones, with the rain of part of the hour."""


@dataclass(eq=False)
class Sheet:
    title: str
    preamble: list[str]
    """The lines above the header."""
    headings: list[Heading]
    rows: Callable[[], Iterator[Row]]
    """Starts again at the first row below the header."""
    named: dict[Role, str] = field(default_factory=dict)
    sites: list[Site] = field(default_factory=list)
    station: str = ""
    """That of rows which name none."""
    conventions: Conventions = field(default_factory=Conventions)
    notes: list[str] = field(default_factory=list)
    """Those that hold for every variable."""
    footnotes: dict[int, str] = field(default_factory=dict)
    """By line, the remarks among and below the rows that have been read so far."""
    short_lines: set[int] = field(default_factory=set)
    """Those read so far that have fewer cells than the header."""
    found: dict[object, Any] = field(default_factory=dict, init=False)
    """What has been worked out for one variable, and serves the next."""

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

    def called(self, name: str) -> list[Heading]:
        """The headings that a name fits best."""
        wanted = name.casefold()
        tests = (
            lambda heading: heading.label.casefold() == wanted,
            lambda heading: heading.text.casefold() == wanted,
            lambda heading: heading.is_called(name),
        )
        return next(filter(None, (list(filter(test, self.headings)) for test in tests)), [])

    def find(self, name: str) -> Heading | None:
        found = self.called(name)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are headed {name!r}. Give them different headings.")
        return found[0] if found else None

    def require(self, name: str, setting: str) -> Heading:
        if heading := self.find(name):
            return heading
        raise InputError(f"No column is headed {name!r} ({setting}). {suggest(name, self.texts)}")

    @property
    def texts(self) -> list[str]:
        return [heading.label for heading in self.headings if heading.text]

    def examples(self, heading: Heading) -> list[str]:
        return [cells[heading.index] for cells in self.sample if cells[heading.index]]

    def holds_dates(self, heading: Heading) -> bool:
        return any(DATE.match(cell) for cell in self.examples(heading)[:3])

    def holds_words(self, heading: Heading) -> bool:
        cells = self.examples(heading)
        return len(cells) == len(self.sample) and all(cell[0].isalpha() for cell in cells)

    def stated(self, key: str) -> str | None:
        """The value of a line such as "Station: Delhi" above the header."""
        return stated(key, self.preamble)

    def read(self, headings: Iterable[Heading]) -> dict[Heading, pd.Series]:
        """These columns, as tidy text by line number."""
        wanted = list(dict.fromkeys(headings))
        if any(heading.index not in self.found for heading in wanted):
            # Of maybe hundreds of columns, one pass keeps those that another variable may want.
            useful = [each for each in self.headings if each.ranked_role or each.meaning.quantity]
            self._keep(sorted({heading.index for heading in (*wanted, *useful)} - self.found.keys()))
        return {heading: self._tidied(heading) for heading in wanted}

    def _keep(self, indices: list[int]) -> None:
        pick, records, lines, parts = itemgetter(*indices, indices[0]), self.records(), [], []
        while batch := [(line, *pick(cells)) for line, cells in islice(records, _BATCH_ROWS)]:
            numbers, *columns, _ = zip(*batch, strict=True)
            lines += numbers
            parts.append([_shared(column) for column in columns])
        if not lines:
            raise InputError("It has a header but no rows. Export it again.")
        numbered = self.found.setdefault("lines", pd.Index(lines))
        for index, column in zip(indices, zip(*parts, strict=True), strict=True):
            self.found[index] = pd.Series(np.concatenate(column), numbered, object)

    def _tidied(self, heading: Heading) -> pd.Series:
        if heading not in self.found:
            self.found[heading] = map_distinct(self.found[heading.index].rename(heading.label), tidy)
        return self.found[heading]

    def records(self) -> Iterator[Row]:
        """The rows of data, each as wide as the header."""
        width, header = len(self.headings), [heading.text for heading in self.headings]
        others = {cell for heading in self.headings for cell in (*heading.above, *heading.below)}
        for line, cells in self.rows():
            first = next((text for cell in cells if (text := cell.strip())), "")
            if not first:
                continue
            if not first[0].isdigit() and _is_aside(first, cells, header):
                self._pass_over(line, [tidy(cell) for cell in cells], header)
                continue
            if first in others and all(tidy(cell) in others for cell in cells if cell.strip()):
                continue
            if len(cells) > width and any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"Line {line} has {len(cells)} cells, but the header has {width}. "
                    "Put quotes around cells that hold the separator, such as decimal commas."
                )
            if len(cells) < width and any(header[len(cells) :]):
                self.short_lines.add(int(line))
            yield line, cells + [""] * (width - len(cells))

    def _pass_over(self, line: float, cells: list[str], header: list[str]) -> None:
        """Unless it starts another table, whose rows this one's header and titles would misread."""
        text = "\t".join(filter(None, cells))
        if all(cell in header for cell in cells if cell):
            is_another = "\t" in text and any(cell not in ("", own) for cell, own in zip(cells, header, strict=False))
        else:
            self.footnotes[int(line)] = text[:1000]
            station = stated(STATION_KEY, [text])
            rows_name_it = any(heading.ranked_role and heading.ranked_role[0] == "station" for heading in self.headings)
            is_another = station not in (None, self.stated(STATION_KEY)) and not rows_name_it
        if is_another:
            raise InputError(f"Line {line} starts a table of other columns or another station. Give each its own file.")


def _shared(cells: tuple[str, ...]) -> np.ndarray:
    """With one object for equal cells, which saves most of the memory."""
    codes, distinct = pd.factorize(np.array(cells, object))
    return distinct[codes]


def stated(key: str, lines: Iterable[str]) -> str | None:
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
