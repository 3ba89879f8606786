"""A time that is spread over several columns, joined into one text."""

import re
from dataclasses import dataclass

import pandas as pd

from adaweather.config.tables import DateOrder
from workers.formats.tables.cells import as_digits, whole
from workers.formats.tables.dates import month_number, serial_as_date
from workers.formats.tables.headings import Heading
from workers.formats.tables.sheet import fault, map_distinct

Cells = dict[Heading, pd.Series]

_HEADED_ORDERS: dict[DateOrder, str] = {
    "dmy": r"(dd?|tt|jj)\W?mm?\W?(yy|jj|aa)",
    "mdy": r"mm?\W?dd?\W?yy",
    "ymd": r"yy\W?mm?\W?dd?",
}


@dataclass(frozen=True)
class Stamp:
    """The columns that spell one time: a date or year, month and day, then maybe a clock or hour and minute."""

    date: tuple[Heading, ...]
    clock: tuple[Heading, ...] = ()

    @property
    def headed_order(self) -> DateOrder | None:
        """From a heading such as "Date (DD/MM/YYYY)"."""
        text = f"{self.date[0].text} {self.date[0].below}".casefold()
        return next((order for order, pattern in _HEADED_ORDERS.items() if re.search(pattern, text)), None)

    def text(self, cells: Cells) -> pd.Series:
        for column in (cells[heading] for heading in (*self.date, *self.clock)):
            if (column == "").any():
                raise fault(column, column == "", "is empty. Give every row its date and time.")
        text, *month_and_day = (map_distinct(cells[heading], as_digits) for heading in self.date)
        if month_and_day:
            text = text + "-" + map_distinct(month_and_day[0], month_number) + "-" + month_and_day[1]
        if self.clock:
            text = map_distinct(text, _bare_date) + " " + self._clock(cells)
        return text.rename(" + ".join(heading.text for heading in (*self.date, *self.clock)))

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


def _bare_date(cell: str) -> str:
    """A spreadsheet's date is a count of days, or comes with a midnight of its own."""
    return serial_as_date(cell) or re.sub(r"[ T]00:00(:00)?$", "", cell)


def _is_dotted_clock(cell: str) -> bool:
    """0.30 is half past midnight: a spreadsheet's share of the day has no zero at its end."""
    return bool(re.fullmatch(r"0[.,][1-5]0", cell))


def _share_of_day(cell: str) -> str:
    return "{:02}:{:02}".format(*divmod(round(float(cell.replace(",", ".")) * 1440), 60))
