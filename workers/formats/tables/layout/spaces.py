"""Tables whose cells are set apart by spaces, so that an empty cell leaves no trace but its place."""

import io
import re
from collections.abc import Callable, Iterator, Sequence

from adaweather.errors import InputError
from workers.formats.tables.layout.sheet import SUMMARY, Row

_CELL = re.compile(r'"([^"]*)"|(\S+)')
_CLOCK = re.compile(r"\d{1,2}:\d\d\S*( [ap]m?)?", re.IGNORECASE)
_HALF_OF_DAY = ("a", "p", "am", "pm")


def split_at_spaces(text: str) -> Iterator[Row]:
    for line, content in enumerate(io.StringIO(text), 1):
        cells = [quoted or bare for quoted, bare in _CELL.findall(content)]
        yield line, ["".join(cells[:2]), *cells[2:]] if cells[:1] == ["#"] else cells


def full_rows(rows: Callable[[], Iterator[Row]], width: int) -> Iterator[Row]:
    """Refuses a gap, which would shift every later cell into the wrong column."""
    for line, cells in rows():
        for index in range(len(cells) - 1, 0, -1) if len(cells) > width else ():
            is_half = cells[index].lower() in _HALF_OF_DAY and _CLOCK.fullmatch(cells[index - 1])
            if len(cells) > width and (is_half or _CLOCK.fullmatch(cells[index])):
                cells[index - 1 : index + 1] = [" ".join(cells[index - 1 : index + 1])]
        if 1 < len(cells) < width and not cells[0].startswith("#") and not SUMMARY.fullmatch(cells[0]):
            raise InputError(f"Line {line} has {len(cells)} cells, but the header has {width}. Write NA in each gap.")
        yield line, cells


def line_up(head: Sequence[Row], lines: Sequence[str], position: int) -> list[Row]:
    """With the words of the lines above and below the names in the columns of those that they stand over."""
    head, names = list(head), [name.span() for name in _CELL.finditer(lines[position])]
    for index in {position - 1, position + 1}.intersection(range(len(head))):
        words = list(_CELL.finditer(lines[index]))
        if not 0 < len(words) < len(names) or "  " not in lines[index] or re.search(r"\d", lines[index]):
            continue
        placed = {_overlapped(word.span(), names): word[0] for word in words}
        if None not in placed and len(placed) == len(words):
            head[index] = head[index][0], [placed.get(column, "") for column in range(len(names))]
    return head


def _overlapped(word: tuple[int, int], names: list[tuple[int, int]]) -> int | None:
    columns = [column for column, (start, stop) in enumerate(names) if start < word[1] and word[0] < stop]
    return columns[0] if len(columns) == 1 else None
