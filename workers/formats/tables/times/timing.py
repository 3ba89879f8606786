"""When each row of a sheet is valid, and for a forecast when its run started. All in UTC, without a zone."""

import re
from datetime import timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from adaweather.config.tables import TableOptions, parse_zone
from adaweather.errors import InputError
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import Sheet, fault, map_distinct
from workers.formats.tables.times.columns import TimeColumns
from workers.formats.tables.times.dates import column_zone, parse_stamps
from workers.formats.tables.times.stamp import Cells, Stamp
from workers.formats.tables.times.zones import headed_zone, is_headed_utc, stated_zone, to_utc, zone_column

_LEAD = re.compile(r"(?:t?\+|f|pt)?(\d+(?:[.,]\d+)?) ?([a-z]*)|(?:(\d+) days?,? )?(\d+):00(?::00)?")
_WHEN_DOES_IT_END = (
    'has no time of day. When does its period end? Set table.time_of_day: "24h" for the midnight after that date, '
    'or "3h" for 03:00 on it.'
)
_HOURS_PER = {"h": 1, "hr": 1, "hour": 1, "d": 24, "day": 24, "min": 1 / 60, "minute": 1 / 60, "second": 1 / 3600}
_HOURS_PER |= {f"{name}s": hours for name, hours in _HOURS_PER.items() if len(name) > 1} | {"s": 1 / 3600}


class Timing:
    """Finds a sheet's time columns, then reads them."""

    def __init__(self, sheet: Sheet, options: TableOptions, *, over_period: bool) -> None:
        self._sheet, self._options, self.over_period = sheet, options, over_period
        self.notes: list[str] = []
        self._columns = columns = TimeColumns(
            sheet, is_daily=over_period, has_time_of_day=options.time_of_day is not None
        )
        self._lead, self._zone = sheet.role("lead"), zone_column(sheet)
        self._init, self._valid, plain = columns.stamp("init_time"), columns.stamp("valid_time"), columns.stamp("time")
        if plain is None and not (self._init or self._valid):
            plain = columns.unnamed_stamp()
        if plain and self._lead and not (self._init or self._valid):
            self._init = self._start_of_run(plain)
        if not self._valid and not (self._init and self._lead):
            self._valid = plain
        if not self._valid and not (self._init and self._lead):
            lacks = "a lead or valid time" if self._init else "a year" if sheet.role("day_of_year") else "a time"
            raise InputError(f"No column gives {lacks}: found {sheet.texts[:12]}. Name it in table.columns.")

    def _start_of_run(self, plain: Stamp) -> Stamp:
        """A date, and the hour of its run."""
        if self._sheet.role("init_time"):
            return Stamp(plain.date, self._columns.clock("init_time", plain.date[-1]))
        heading = plain.date[0].label
        raise InputError(
            f"Is {heading!r} the start of the run or the valid time? Head it init_time or valid_time, "
            f'or set table.columns.init_time or table.columns.valid_time to "{heading}".'
        )

    @property
    def is_forecast(self) -> bool:
        return bool(self._init or self._lead)

    @cached_property
    def is_by_date(self) -> bool:
        """Whether its observations have no time of day."""
        stamp = self._valid
        if stamp is None or self.is_forecast or stamp.clock or self._columns.has_clock(stamp.date[0]):
            return False
        return len(stamp.date) != 2 or all(map(str.isdigit, self._sheet.examples(stamp.date[1])))

    @property
    def headings(self) -> list[Heading]:
        stamps = [heading for stamp in (self._init, self._valid) if stamp for heading in stamp.headings]
        return [*stamps, *filter(None, (self._lead, self._zone, self._half_of_day))]

    @cached_property
    def _half_of_day(self) -> Heading | None:
        """A column of AM and PM."""
        halves = {heading: {cell.lower() for cell in self._sheet.examples(heading)} for heading in self._sheet.headings}
        return next((heading for heading, cells in halves.items() if cells and cells <= {"am", "pm"}), None)

    def read(self, cells: Cells, series: pd.Series, offsets: pd.Series) -> pd.DataFrame:
        """`time`, and for forecasts `init_time`.

        `series` tells apart the rows that may share a time. `offsets` are those of each row's site, or empty.
        """
        init, valid = (self._utc(each, cells, series, offsets) if each else None for each in (self._init, self._valid))
        if self._lead is None:
            return pd.DataFrame({"time": valid} if init is None else {"time": valid, "init_time": init})
        lead = _leads(cells[self._lead], self._lead)
        if init is not None and valid is not None and (wrong := (valid - init != lead) & (valid - init).notna()).any():
            raise fault(cells[self._lead], wrong, "is not the valid time minus the init time. Correct one of them.")
        init = valid - lead if init is None else init
        return pd.DataFrame({"time": init + lead, "init_time": init})

    def _utc(self, stamp: Stamp, cells: Cells, series: pd.Series, offsets: pd.Series) -> pd.Series:
        text, zone_given = stamp.text(cells), self._options.time_zone is not None
        if self._half_of_day and stamp.clock and self._half_of_day.index == stamp.clock[-1].index + 1:
            text = (text + " " + cells[self._half_of_day]).rename(text.name)
        order = stamp.headed_order if len(stamp.date) > 1 else self._options.date_order or stamp.headed_order
        stamps = parse_stamps(text, order, zone_given)
        if self.is_by_date:
            stamps = stamps + self._time_of_day(stamp, text)
        naive = np.array([time.tzinfo is None for time in stamps])
        times = pd.Series(pd.NaT, text.index, dtype="datetime64[us]")
        times[~naive] = pd.to_datetime(stamps[~naive], utc=True).dt.tz_localize(None)
        names = self._zone_names(stamp, cells, offsets)[naive]
        zones = map_distinct(names, lambda name: column_zone(name, zone_given))
        for lines in names.groupby(names).groups.values():
            rules = zones.loc[lines[0]]
            zone = headed_zone(stamp, rules) if rules else stated_zone(stamp, self._sheet, self._options, self.notes)
            local = pd.to_datetime(stamps.loc[lines])
            times.loc[lines] = to_utc(local, zone, text.loc[lines], series.loc[lines], self.notes)
        if zone_given and any(rules not in (None, parse_zone(str(self._options.time_zone))) for rules in set(zones)):
            self.notes.append("It states its own offset from UTC, which was used instead of table.time_zone.")
        return times

    def _zone_names(self, stamp: Stamp, cells: Cells, offsets: pd.Series) -> pd.Series:
        """Beside times that are headed UTC, a zone only describes the place."""
        if is_headed_utc(stamp):
            return pd.Series("", offsets.index)
        return cells[self._zone] if self._zone else offsets.rename("the zone above the header")

    def _time_of_day(self, stamp: Stamp, text: pd.Series) -> timedelta:
        """Services date a day's total or extreme by its start or by its end, and end their days at any hour."""
        if self._options.time_of_day is not None:
            return self._options.time_of_day
        if self.over_period and not {"time", "valid", "datetime", "timestamp"}.intersection(stamp.date[0].words):
            raise fault(text, text != "", _WHEN_DOES_IT_END)
        if not self.over_period and not text.str.contains(":").any():
            self.notes.append("Its dates have no time and were read as 00:00. Otherwise set table.time_of_day.")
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
