"""Tables that are laid out for the eye, turned into one reading a row."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import Row, Sheet

_CLOCK = re.compile(r"\d{1,2}:\d\d(:00)?( ?(z|utc|gmt))?|\d\d(\d\d)? ?(z|utc|gmt)", re.IGNORECASE)
_COMPASS = re.compile(r"[NESWO]{1,3}|(?i:north|south|east|west).*")
_LEAD = re.compile(r"(t?\+|f)\d+ ?h?|\d+ ?(h|hrs?|hours)", re.IGNORECASE)


def straighten(sheet: Sheet) -> Sheet:
    return _with_named_winds(_unfolded(_filled_down(sheet)))


def _with_named_winds(sheet: Sheet) -> Sheet:
    """Under "Wind", points of the compass are its direction."""

    def is_direction(heading: Heading) -> bool:
        cells = sheet.examples(heading) if heading.meaning.name == "wind" else []
        return any(map(_COMPASS.fullmatch, cells)) and not any(cell[0].isdigit() for cell in cells)

    headings = [replace(h, documented="wind direction") if is_direction(h) else h for h in sheet.headings]
    return sheet if headings == sheet.headings else replace(sheet, headings=headings)


def _filled_down(sheet: Sheet) -> Sheet:
    """A station or a date that is written once for a group of rows, as merged cells leave it."""
    times = [*sheet.roles.get("time", ()), *sheet.roles.get("hour", ())]
    dates = [heading for heading in times if sheet.holds_dates(heading)] if len(times) > 1 else []
    labels = filter(None, (sheet.role("station") or sheet.role("name"), sheet.role("init_time")))
    merged = [heading for heading in (*labels, *dates) if _is_written_once(sheet, heading)]
    if not merged:
        return sheet
    sheet.notes.append(f"Empty cells in {[heading.text for heading in merged]} were read as the cell above.")

    def rows() -> Iterator[Row]:
        above = dict.fromkeys((heading.index for heading in merged), "")
        for line, cells in sheet.records():
            above = {index: cells[index].strip() or cell for index, cell in above.items()}
            yield line, [above.get(index, cell) for index, cell in enumerate(cells)]

    return replace(sheet, rows=rows)


def _is_written_once(sheet: Sheet, heading: Heading) -> bool:
    """A lone gap, or one among repeated cells, is an omission."""
    cells = [row[heading.index] for row in sheet.sample]
    repeats = any(cell and cell == below for cell, below in pairwise(cells))
    return bool(cells and cells[0]) and not repeats and cells.count("") >= max(2, len(cells) / 3)


def _unfolded(sheet: Sheet) -> Sheet:
    """With a row for each hour of the day, or each lead, that has a column."""
    name, pattern = ("lead", _LEAD) if sheet.role("init_time") else ("hour", _CLOCK)
    folded = [heading for heading in sheet.headings if pattern.fullmatch(heading.outside_brackets)]
    if len(folded) < 2:
        return sheet
    units = tuple(filter(None, [folded[0].meaning.measure.units]))
    kept = [heading for heading in sheet.headings if heading.ranked_role or sheet.holds_dates(heading)]
    headings = [replace(heading, index=index) for index, heading in enumerate(kept)]
    headings += [Heading(len(kept), name), Heading(len(kept) + 1, "value", folded[0].above, units)]

    def rows() -> Iterator[Row]:
        for line, cells in sheet.records():
            for number, heading in enumerate(folded):
                yield (
                    line + number / len(folded),
                    [*(cells[each.index] for each in kept), heading.outside_brackets, cells[heading.index]],
                )

    return replace(sheet, headings=headings, rows=rows)
