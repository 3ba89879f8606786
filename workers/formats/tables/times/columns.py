"""Which columns of a sheet spell a time."""

import re
from collections.abc import Iterator

from adaweather.config.tables import Role
from adaweather.errors import InputError
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import Sheet
from workers.formats.tables.text.cells import whole, words_of
from workers.formats.tables.times.stamp import Stamp
from workers.formats.tables.times.zones import SAYS_UTC

_CLOCK_ONLY = re.compile(
    r"(?!.*\de\+)\d{1,2}((:\d\d){1,2}(\.\d+)?|[.h]\d\d)( ?[a-z]+)*( ?[-+][\d:]+)?"
    r"|\d{1,4} ?([ap]m|z|utc|gmt|h)?|\d\d?[.,]\d+",
    re.IGNORECASE,
)
_PLAIN_CLOCK = re.compile(r"\d{1,2}[:h]\d\d(:\d\d)?( ?[a-z]+)?|\d{1,4} ?(z|utc|gmt)", re.IGNORECASE)
_HAS_CLOCK = re.compile(r"\d:\d|\dh\d\d|\d[时時시]|^\d{9}|^\d{5}[.,]\d|^\d{4}( \d\d){4}|^\d{4}-?\d{3}T\d|^\d{8}_\d")
_AFTER_YEAR: tuple[tuple[Role, str], ...] = (
    ("month", "mm|m"),
    ("day", "dd|d"),
    ("hour", "h"),
    ("minute", "m[imn]|min"),
)
"""Abbreviations that say what they are only by their place. Elsewhere DD is the wind and "min" a minimum."""


class TimeColumns:
    def __init__(self, sheet: Sheet, *, is_daily: bool, has_time_of_day: bool) -> None:
        """In a table that `is_daily`, a clock without a heading times an extreme, and not the row."""
        self._sheet, self._is_daily, self._has_time_of_day = sheet, is_daily, has_time_of_day

    def stamp(self, role: Role) -> Stamp | None:
        sheet = self._sheet
        dates = [heading for heading in sheet.roles.get(role, ()) if not self._is_clock(heading)]
        if role == "time" and not dates:
            if in_parts := self._in_parts():
                return in_parts
            dates = [heading for heading in sheet.roles.get("day", ()) if sheet.holds_dates(heading)]
        if not dates:
            return None
        timed = [heading for heading in dates if self.has_clock(heading)]
        dates = timed or dates
        surest = min(_doubt(heading.full_text) for heading in dates)
        dates = [heading for heading in dates if _doubt(heading.full_text) == surest]
        if len({tuple(sheet.examples(heading)) for heading in dates}) > 1:
            raise InputError(f"{[date.label for date in dates]} all hold times. Choose one with table.columns.{role}.")
        return Stamp((dates[0],), () if timed else self.clock(role, dates[0]))

    def unnamed_stamp(self) -> Stamp | None:
        dated = [heading for heading in self._sheet.headings if self._sheet.holds_dates(heading)]
        dated = dated or self._sheet.called("dt")  # a Unix time
        if len(dated) != 1:
            return None
        return Stamp((dated[0],), () if self.has_clock(dated[0]) else self.clock("time", dated[0]))

    def clock(self, role: Role, date: Heading) -> tuple[Heading, ...]:
        return self._named_clock(role, date) or self._unnamed_clock(date)

    def has_clock(self, heading: Heading) -> bool:
        cells = self._sheet.examples(heading)
        return any(_HAS_CLOCK.search(re.sub(r"[ T]00:00(:00)?$", "", cell)) for cell in cells)

    def _in_parts(self) -> Stamp | None:
        sheet = self._sheet
        runs = [(year, *self._parts_after(year)) for year in sheet.roles.get("year", ())]
        if timed := [
            Stamp(run[:3], run[3:]) for run in runs if len(run) > 3 and not sheet.named.keys() & dict(_AFTER_YEAR)
        ]:
            return min(timed, key=lambda stamp: _doubt(stamp.wording))
        year, month = sheet.role("year"), sheet.role("month") or next(iter(sheet.called("MM")), None)
        day = sheet.role("day") or next(iter(sheet.called("DD")), None)
        if year and month and day:
            return Stamp((year, month, day), self.clock("time", day))
        counts_on = day and not month and any(re.match(r"\d{3}|3[2-9]|[4-9]\d", cell) for cell in sheet.examples(day))
        ordinal = sheet.role("day_of_year") or (day if counts_on else None)
        return Stamp((year, ordinal), self.clock("time", ordinal)) if year and ordinal else None

    def _parts_after(self, year: Heading) -> Iterator[Heading]:
        for (role, short), heading in zip(_AFTER_YEAR, self._sheet.headings[year.index + 1 :], strict=False):
            is_short = re.fullmatch(short, "".join(words_of(heading.text)[:1])) and len(heading.text) < 6
            if not (is_short or heading in self._sheet.roles.get(role, ())):
                return
            yield heading

    def _named_clock(self, role: Role, date: Heading) -> tuple[Heading, ...]:
        sheet = self._sheet
        named = [*sheet.roles.get(role, ()), *sheet.roles.get("time", ())]
        if clocks := [heading for heading in named if self._is_clock(heading)]:
            # Beside a date in UTC and a local one, each has its own clock.
            alike = [clock for clock in clocks if _doubt(clock.full_text) == _doubt(date.full_text)]
            return ((alike or clocks)[0],)
        hour = sheet.role("hour")
        if hour is None or (role != "init_time" and sheet.role("init_time") and hour.words[0] != "hour"):
            return ()
        beside = [each for each in sheet.headings[hour.index + 1 :][:1] if re.fullmatch("(?i)m[imn]|min", each.text)]
        minute = sheet.role("minute") or next(iter(beside), None)
        return (hour, minute) if minute else (hour,)

    def _unnamed_clock(self, date: Heading) -> tuple[Heading, ...]:
        """A clock beside the date belongs to it, however it is headed."""
        clocks = [] if self._is_daily else list(filter(self._is_unnamed_clock, self._sheet.headings))
        beside = [heading for heading in clocks if heading.index == date.index + 1]
        if clocks and not beside and not self._has_time_of_day:
            raise InputError(
                f"Is {clocks[0].label!r} the time of day of {date.label!r}? "
                f'If so, set table.columns.hour to "{clocks[0].label}", or else set table.time_of_day.'
            )
        return tuple(beside)

    def _is_unnamed_clock(self, heading: Heading) -> bool:
        cells = self._sheet.examples(heading)
        if heading.ranked_role or heading.is_weather or not cells:
            return False
        speaks_of_hours = not {"hour", "hr", "time", "utc", "gmt"}.isdisjoint(heading.words)
        return all(map(_PLAIN_CLOCK.fullmatch, cells)) or (speaks_of_hours and self._is_clock(heading))

    def _is_clock(self, heading: Heading) -> bool:
        return all(_CLOCK_ONLY.fullmatch(whole(cell)) for cell in self._sheet.examples(heading)[:20])


def _doubt(wording: str) -> int:
    """UTC is surer than standard time, and that than a clock which may go back."""
    return 0 if SAYS_UTC.search(wording) else 1 if re.search(r"(?i)standard|(?<![a-z])lst", wording) else 2
