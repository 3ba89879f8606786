"""When each row of a sheet is valid, and for a forecast when its run started. All in UTC, without a zone."""

import re
from datetime import UTC, timedelta, tzinfo

import numpy as np
import pandas as pd

from adaweather.config.tables import Role, parse_zone
from adaweather.errors import InputError
from workers.readers.tables.dates import column_zone, parse_stamps
from workers.readers.tables.headings import Heading
from workers.readers.tables.request import Request
from workers.readers.tables.sheet import Sheet, fault, map_distinct
from workers.readers.tables.stamp import Cells, Stamp
from workers.readers.tables.unpacking import whole

_CLOCK_ONLY = re.compile(
    r"(?!.*\de\+)\d{1,2}((:\d\d){1,2}(\.\d+)?|[.h]\d\d)( ?[a-z]+)*( ?[-+][\d:]+)?"
    r"|\d{1,4} ?([ap]m|z|utc|gmt|h)?|\d\d?[.,]\d+",
    re.IGNORECASE,
)
_NAMED_ZONE = re.compile(r"(?:utc|gmt) ?[-+]\d[\d:]*|(?-i:[A-Z][a-z]+(?:/[A-Z][\w-]+)+)|[-+]\d\d:\d\d", re.IGNORECASE)
_UTC = re.compile(r"(?<![a-z])(utc|gmt|zulu)(?![a-z])|[ _(]z\)?$|^dateutc$", re.IGNORECASE)
_LOCAL = re.compile(
    r"(?<![a-z])(lo[ck]al|ortszeit|lt|[ilecmpbjk][sd]t|ae[sd]t|[cmew]es?[tz](?<!west))(?![a-z])", re.IGNORECASE
)
_LOCAL_IN_TITLE = re.compile(r"(?i:local (standard )?time|ortszeit)|\b([ILECMPBJK][SD]T|AE[SD]T|[CM]ES?[TZ])\b")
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
        self._sheet, self._options, self._notes = sheet, request.options, request.notes
        self._period = request.variable.period
        self._lead, self._zone = sheet.role("lead"), sheet.role("time_zone")
        self._init, self._valid, plain = self._stamp("init_time"), self._stamp("valid_time"), self._stamp("time")
        if plain is None and not (self._init or self._valid):
            plain = self._unnamed_stamp()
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
        return [*stamps, *filter(None, (self._lead, self._zone))]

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
            parts = [sheet.role("year"), sheet.role("month"), sheet.role("day")]
            if all(parts):
                return Stamp(tuple(filter(None, parts)), self._clock_columns(role))
            dates = [heading for heading in sheet.roles.get("day", ()) if sheet.holds_dates(heading)]
        if not dates:
            return None
        timed = [heading for heading in dates if self._has_clock(heading)]
        dates = timed or dates
        dates = [heading for heading in dates if _UTC.search(heading.text)] or dates
        if len({tuple(sheet.examples(heading)) for heading in dates}) > 1:
            raise InputError(f"{[date.text for date in dates]} all hold times. Choose one with table.columns.{role}.")
        return Stamp((dates[0],), () if timed else self._clock_columns(role))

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
        return Stamp((dated[0],), self._clock_columns("time")) if len(dated) == 1 else None

    def _is_clock(self, heading: Heading) -> bool:
        return all(_CLOCK_ONLY.fullmatch(whole(cell)) for cell in self._sheet.examples(heading)[:20])

    def _has_clock(self, heading: Heading) -> bool:
        cells = self._sheet.examples(heading)
        return any(re.search(r"\d:\d|^\d{9}|^\d{5}[.,]\d", re.sub(r"[ T]00:00(:00)?$", "", cell)) for cell in cells)

    def _utc(self, stamp: Stamp, cells: Cells, series: pd.Series) -> pd.Series:
        text, zone_given = stamp.text(cells), self._options.time_zone is not None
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
            zone = zones[rows].iloc[0] or self._default_zone(stamp)
            times[rows] = self._localise(pd.to_datetime(stamps[rows]), zone, text[rows], series[rows])
        return times

    def _lacks_clock(self, stamp: Stamp) -> bool:
        return not (stamp.clock or self._has_clock(stamp.date[0]))

    def _time_of_day(self, stamp: Stamp, text: pd.Series) -> timedelta:
        """Services date a day's total or extreme by its start or by its end, and end their days at any hour."""
        if self._options.time_of_day is not None:
            return self._options.time_of_day
        if self._period and not {"time", "valid", "datetime", "timestamp"}.intersection(stamp.date[0].words):
            raise fault(text, text != "", _WHEN_DOES_IT_END)
        return timedelta(0)

    def _default_zone(self, stamp: Stamp) -> tzinfo:
        headed = " ".join(f"{heading.text} {heading.below}".strip() for heading in (*stamp.date, *stamp.clock))
        titled = " ".join(self._sheet.preamble)
        setting = parse_zone(self._options.time_zone or "")
        for text, local in ((headed, _LOCAL), (titled, _LOCAL_IN_TITLE)):
            zone = next(filter(None, map(parse_zone, _NAMED_ZONE.findall(text))), None)
            hint = local.search(text)
            if zone or (_UTC.search(text) and not hint):
                return (setting if text is titled else None) or zone or UTC
            if hint and not setting:
                raise InputError(
                    f"Its times are marked {hint[0]!r}, which does not settle their offset from UTC. "
                    'Set table.time_zone, such as "Asia/Kolkata" or "+05:30".'
                )
        if not setting:
            self._notes.append("The times name no zone and were read as UTC. If they are local, set table.time_zone.")
        return setting or UTC

    def _localise(self, local: pd.Series, zone: tzinfo, text: pd.Series, series: pd.Series) -> pd.Series:
        summer, winter = (
            local.dt.tz_localize(zone, ambiguous=np.full(len(local), flag), nonexistent="NaT").dt.tz_convert(None)
            for flag in (True, False)
        )
        if summer.isna().any():
            cure = 'If the clock ignores summer time, set table.time_zone to its offset, such as "+01:00".'
            raise fault(text, summer.isna(), f"does not exist in {zone}. {cure}")
        twice = summer != winter
        if not twice.any():
            return summer
        # When the clocks go back an hour comes twice, and only the order of the rows tells which is which.
        repeats = local[twice].groupby([series[twice], local[twice]])
        newest_first = local.groupby(series).transform("first") > local.groupby(series).transform("last")
        is_later = (repeats.cumcount() == 1) != newest_first[twice]
        unclear = repeats.transform("size") != 2
        summer[twice] = winter[twice].where(is_later, summer[twice]).mask(unclear)
        if unclear.any():
            self._notes.append(f"Left out {unclear.sum()} rows in the hour that {zone} repeats. Add offsets to them.")
        return summer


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
