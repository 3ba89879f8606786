"""When each row of a sheet is valid, and for a forecast when its run started. All in UTC, without a zone."""

import re
from datetime import timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from adaweather.config.tables import Role
from adaweather.errors import InputError
from workers.formats.tables.cells import whole
from workers.formats.tables.dates import column_zone, parse_stamps
from workers.formats.tables.headings import Heading
from workers.formats.tables.request import Request
from workers.formats.tables.sheet import Sheet, fault, map_distinct
from workers.formats.tables.stamp import Cells, Stamp
from workers.formats.tables.zones import SAYS_UTC, stated_zone, to_utc, zone_column

_CLOCK_ONLY = re.compile(
    r"(?!.*\de\+)\d{1,2}((:\d\d){1,2}(\.\d+)?|[.h]\d\d)( ?[a-z]+)*( ?[-+][\d:]+)?"
    r"|\d{1,4} ?([ap]m|z|utc|gmt|h)?|\d\d?[.,]\d+",
    re.IGNORECASE,
)
_PLAIN_CLOCK = re.compile(r"\d{1,2}[:h]\d\d(:\d\d)?( ?[a-z]+)?|\d{1,4} ?(z|utc|gmt)", re.IGNORECASE)
_LEAD = re.compile(r"(?:t?\+|f|pt)?(\d+(?:[.,]\d+)?) ?([a-z]*)|(?:(\d+) days?,? )?(\d+):00(?::00)?")
_WHEN_DOES_IT_END = (
    'has no time of day. When does its period end? Set table.time_of_day: "24h" for the midnight after that date, '
    'or "3h" for 03:00 on it.'
)
_HOURS_PER = {"h": 1, "hr": 1, "hour": 1, "d": 24, "day": 24, "min": 1 / 60, "minute": 1 / 60, "second": 1 / 3600}
_HOURS_PER |= {f"{name}s": hours for name, hours in _HOURS_PER.items() if len(name) > 1} | {"s": 1 / 3600}


class Timing:
    """Finds a sheet's time columns, then reads them."""

    def __init__(self, sheet: Sheet, request: Request) -> None:
        self._sheet, self._request, self._options = sheet, request, request.options
        self._period = request.variable.period
        self._lead, self._zone = sheet.role("lead"), zone_column(sheet)
        self._init, self._valid, plain = self._stamp("init_time"), self._stamp("valid_time"), self._stamp("time")
        if plain is None and not (self._init or self._valid):
            plain = self._unnamed_stamp()
        if plain and self._lead and not (self._init or self._valid) and sheet.role("init_time"):
            self._init = Stamp(plain.date, self._clock_columns("init_time"))  # a date, and the hour of its run
        if plain and self._lead and not (self._init or self._valid):
            heading = plain.date[0].text
            raise InputError(
                f"Is {heading!r} the start of the run or the valid time? Head it init_time or valid_time, "
                f'or set table.columns.init_time or table.columns.valid_time to "{heading}".'
            )
        if not self._valid and not (self._init and self._lead):
            self._valid = plain
        if not self._valid and not (self._init and self._lead):
            lacks = "a lead or valid time" if self._init else "a time"
            raise InputError(f"No column gives {lacks}: found {sheet.texts[:12]}. Name it in table.columns.")

    @property
    def is_forecast(self) -> bool:
        return bool(self._init or self._lead)

    @property
    def headings(self) -> list[Heading]:
        stamps = [heading for stamp in (self._init, self._valid) if stamp for heading in (*stamp.date, *stamp.clock)]
        return [*stamps, *filter(None, (self._lead, self._zone, self._half_of_day))]

    @cached_property
    def _half_of_day(self) -> Heading | None:
        """A column of AM and PM."""
        halves = {heading: {cell.lower() for cell in self._sheet.examples(heading)} for heading in self._sheet.headings}
        return next((heading for heading, cells in halves.items() if cells and cells <= {"am", "pm"}), None)

    def read(self, cells: Cells, series: pd.Series) -> pd.DataFrame:
        """`time`, and for forecasts `init_time`. `series` tells apart the rows that may share a time."""
        init, valid = (self._utc(stamp, cells, series) if stamp else None for stamp in (self._init, self._valid))
        if self._lead is None:
            return pd.DataFrame({"time": valid} if init is None else {"time": valid, "init_time": init})
        lead = _leads(cells[self._lead], self._lead)
        if init is not None and valid is not None and (wrong := (valid - init != lead) & (valid - init).notna()).any():
            raise fault(cells[self._lead], wrong, "is not the valid time minus the init time. Correct one of them.")
        init = valid - lead if init is None else init
        return pd.DataFrame({"time": init + lead, "init_time": init})

    def _stamp(self, role: Role) -> Stamp | None:
        sheet = self._sheet
        dates = [heading for heading in sheet.roles.get(role, ()) if not self._is_clock(heading)]
        if role == "time" and not dates:
            date = tuple(filter(None, (sheet.role("year"), sheet.role("month"), sheet.role("day"))))
            if len(date) == 3:
                return Stamp(date, self._clock_columns(role) or self._unnamed_clock(date[-1]))
            dates = [heading for heading in sheet.roles.get("day", ()) if sheet.holds_dates(heading)]
        if not dates:
            return None
        timed = [heading for heading in dates if self._has_clock(heading)]
        dates = timed or dates
        dates = [heading for heading in dates if SAYS_UTC.search(heading.text)] or dates
        if len({tuple(sheet.examples(heading)) for heading in dates}) > 1:
            raise InputError(f"{[date.text for date in dates]} all hold times. Choose one with table.columns.{role}.")
        return Stamp((dates[0],), () if timed else self._clock_columns(role) or self._unnamed_clock(dates[0]))

    def _unnamed_clock(self, date: Heading) -> tuple[Heading, ...]:
        """A clock beside the date belongs to it, however it is headed. In a daily table it times an extreme."""
        sheet = self._sheet
        clocks = [] if self._period else [heading for heading in sheet.headings if self._is_unnamed_clock(heading)]
        beside = [heading for heading in clocks if heading.index == date.index + 1]
        if clocks and not beside and self._options.time_of_day is None:
            raise InputError(
                f"Is {clocks[0].text!r} the time of day of {date.text!r}? "
                f'If so, set table.columns.hour to "{clocks[0].text}", or else set table.time_of_day.'
            )
        return tuple(beside)

    def _is_unnamed_clock(self, heading: Heading) -> bool:
        cells = self._sheet.examples(heading)
        if heading.ranked_role or heading.is_weather or not cells:
            return False
        speaks_of_hours = not {"hour", "hr", "time", "utc", "gmt"}.isdisjoint(heading.words)
        return all(map(_PLAIN_CLOCK.fullmatch, cells)) or (speaks_of_hours and self._is_clock(heading))

    def _clock_columns(self, role: Role) -> tuple[Heading, ...]:
        sheet = self._sheet
        named = [*sheet.roles.get(role, ()), *sheet.roles.get("time", ())]
        if clocks := [heading for heading in named if self._is_clock(heading)]:
            return (clocks[0],)
        hour = sheet.role("hour")
        if hour is None or (role != "init_time" and sheet.role("init_time") and hour.words[0] != "hour"):
            return ()
        minute = sheet.role("minute") or sheet.find("min")
        if minute and (sheet.role("minute") or minute.index == hour.index + 1):  # elsewhere, "min" is a minimum
            return hour, minute
        return (hour,)

    def _unnamed_stamp(self) -> Stamp | None:
        dated = [heading for heading in self._sheet.headings if self._sheet.holds_dates(heading)]
        if len(dated) != 1:
            return None
        (date,) = dated
        return Stamp((date,), () if self._has_clock(date) else self._clock_columns("time") or self._unnamed_clock(date))

    def _is_clock(self, heading: Heading) -> bool:
        return all(_CLOCK_ONLY.fullmatch(whole(cell)) for cell in self._sheet.examples(heading)[:20])

    def _has_clock(self, heading: Heading) -> bool:
        cells = self._sheet.examples(heading)
        return any(
            re.search(r"\d:\d|\dh\d\d|\d[时時시]|^\d{9}|^\d{5}[.,]\d", re.sub(r"[ T]00:00(:00)?$", "", cell))
            for cell in cells
        )

    def _utc(self, stamp: Stamp, cells: Cells, series: pd.Series) -> pd.Series:
        text, zone_given = stamp.text(cells), self._options.time_zone is not None
        if self._half_of_day and stamp.clock and self._half_of_day.index == stamp.clock[-1].index + 1:
            text = (text + " " + cells[self._half_of_day]).rename(text.name)
        stamps = parse_stamps(text, self._options.date_order or stamp.headed_order, zone_given)
        if stamp is self._valid and not self.is_forecast and self._lacks_clock(stamp):
            stamps = stamps + self._time_of_day(stamp, text)
        naive = np.array([time.tzinfo is None for time in stamps])
        times = pd.Series(pd.NaT, text.index, dtype="datetime64[us]")
        times[~naive] = pd.to_datetime(stamps[~naive], utc=True).dt.tz_localize(None)
        names = cells[self._zone] if self._zone else pd.Series("", text.index)
        zones = map_distinct(names, lambda name: column_zone(name, zone_given))
        for name in names[naive].unique():
            rows = naive & (names == name)
            zone = zones[rows].iloc[0] or stated_zone(stamp, self._sheet, self._request)
            times[rows] = to_utc(pd.to_datetime(stamps[rows]), zone, text[rows], series[rows], self._request)
        return times

    def _lacks_clock(self, stamp: Stamp) -> bool:
        return not (stamp.clock or self._has_clock(stamp.date[0]))

    def _time_of_day(self, stamp: Stamp, text: pd.Series) -> timedelta:
        """Services date a day's total or extreme by its start or by its end, and end their days at any hour."""
        if self._options.time_of_day is not None:
            return self._options.time_of_day
        if self._period and not {"time", "valid", "datetime", "timestamp"}.intersection(stamp.date[0].words):
            raise fault(text, text != "", _WHEN_DOES_IT_END)
        if not self._period and not text.str.contains(":").any():
            self._request.notes.append(
                "Its dates have no time and were read as 00:00. Otherwise set table.time_of_day."
            )
        return timedelta(0)


def _leads(cells: pd.Series, heading: Heading) -> pd.Series:
    headed = next((_HOURS_PER[word] for word in heading.words if word in _HOURS_PER), 1)

    def hours(cell: str) -> int:
        match = _LEAD.fullmatch(cell.casefold())
        if match and match[4]:
            return 24 * int(match[3] or 0) + int(match[4])
        if match and match[2] in ("", *_HOURS_PER):
            value = float(match[1].replace(",", ".")) * _HOURS_PER.get(match[2], headed)
            if abs(value - round(value)) < 1e-6 and value < 1e5:
                return round(value)
        raise ValueError("is not a lead in whole hours. Write it as 24, 24h or 1d.")

    return pd.to_timedelta(map_distinct(cells, hours).astype(int), unit="h")
