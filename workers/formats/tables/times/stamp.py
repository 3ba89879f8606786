"""A time that is spread over several columns, joined into one text."""

import re
from dataclasses import dataclass
from functools import partial

import pandas as pd

from adaweather.config.tables import DateOrder
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import fault, map_distinct
from workers.formats.tables.text.cells import as_digits, whole
from workers.formats.tables.times.dates import month_number, serial_as_date

Cells = dict[Heading, pd.Series]

_HEADED_ORDERS: dict[DateOrder, str] = {
    "dmy": r"(dd?|tt|jj)\W?mm?\W?(yy|jj|aa)",
    "mdy": r"mm?\W?dd?\W?yy",
    "ymd": r"yy\W?mm?\W?dd?",
}


@dataclass(frozen=True)
class Stamp:
    """The columns that spell one time.

    First a date, a year and its day, or year, month and day. Then maybe a clock, or hour and minute.
    """

    date: tuple[Heading, ...]
    clock: tuple[Heading, ...] = ()

    @property
    def headings(self) -> tuple[Heading, ...]:
        return *self.date, *self.clock

    @property
    def wording(self) -> str:
        return " ".join(heading.full_text for heading in self.headings)

    @property
    def headed_order(self) -> DateOrder | None:
        """From a heading such as "Date (DD/MM/YYYY)"."""
        if len(self.date) > 1:
            return "ymd"
        text = self.date[0].full_text.casefold()
        return next((order for order, pattern in _HEADED_ORDERS.items() if re.search(pattern, text)), None)

    def text(self, cells: Cells) -> pd.Series:
        for column in (cells[heading] for heading in self.headings):
            if (column == "").any():
                raise fault(column, column == "", "is empty. Give every row its date and time.")
        text = map_distinct(cells[self.date[0]], as_digits)
        if len(self.date) == 2:
            text = text + "-" + map_distinct(cells[self.date[1]], partial(_ordinal, has_clock=bool(self.clock)))
        elif len(self.date) == 3:
            month, day = (map_distinct(cells[heading], as_digits) for heading in self.date[1:])
            text = text + "-" + map_distinct(month, month_number) + "-" + day
        if self.clock:
            text = map_distinct(text, _bare_date) + " " + self._clock(cells)
        return text.rename(" + ".join(heading.text for heading in self.headings))

    def _clock(self, cells: Cells) -> pd.Series:
        hour, *minute = (map_distinct(cells[heading], whole) for heading in self.clock)
        if minute:
            return hour + ":" + map_distinct(minute[0], lambda cell: cell.zfill(2))
        distinct = hour.unique()
        if all(re.fullmatch(r"0([.,]\d+)?", cell) for cell in distinct) and not any(map(_is_dotted_clock, distinct)):
            return map_distinct(hour, _share_of_day)
        if (unclear := hour.str.fullmatch(r"\d\d?[.,](\d|\d{3,})")).any():
            raise fault(hour, unclear, "could be hours and minutes, or a fraction. Write it as 05:30.")
        as_hhmm = any(cell.isdigit() and len(cell) > 2 for cell in distinct)
        return map_distinct(hour, lambda cell: cell.zfill((4 if as_hhmm else 2) * cell.isdigit()))


def _ordinal(cell: str, *, has_clock: bool) -> str:
    """A day of the year, whose fraction is the time of day unless a clock gives that."""
    if not re.fullmatch(r"\d{1,3}([.,]\d*)?", cell):
        raise ValueError("is not a day of the year. Write it as a number from 1 to 366.")
    day, minutes = divmod(float(cell.replace(",", ".")) * 1440, 1440)
    clock = "" if has_clock or cell.isdigit() else " {:02}:{:02}".format(*divmod(round(minutes), 60))
    return f"{int(day):03}{clock}"


def _bare_date(cell: str) -> str:
    """A spreadsheet's date is a count of days, or comes with a midnight of its own."""
    return serial_as_date(cell) or re.sub(r"[ T]00:00(:00)?$", "", cell)


def _is_dotted_clock(cell: str) -> bool:
    """0.30 is half past midnight: a spreadsheet's share of the day has no zero at its end."""
    return bool(re.fullmatch(r"0[.,][1-5]0", cell))


def _share_of_day(cell: str) -> str:
    return "{:02}:{:02}".format(*divmod(round(float(cell.replace(",", ".")) * 1440), 60))
