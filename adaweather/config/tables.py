"""Settings that decide what a table of station readings leaves open."""

import codecs
import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from adaweather.sections import Duration, Section

DateOrder = Literal["dmy", "mdy", "ymd"]
Role = Literal[
    "station", "name", "latitude", "longitude", "elevation",
    "time", "valid_time", "init_time", "lead", "time_zone",
    "year", "month", "day", "day_of_year", "hour", "minute",
    "member", "quantile", "expert", "element", "units",
]  # fmt: skip

_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


def parse_zone(text: str) -> tzinfo | None:
    """UTC, an offset or a region such as Asia/Kolkata. None for anything else, such as IST, which is three zones."""
    if text.lower() in {"z", "ut", "utc", "gmt"}:
        return UTC
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(text) if "/" in text else None
    except (KeyError, ValueError, OSError):
        return None


class TableOptions(Section):
    window: Duration = Field(default=timedelta(minutes=30), le=timedelta(hours=12))
    """How far from a valid time a reading may be, at most 12 h. The nearest counts, then the earlier."""
    time_zone: str | None = None
    """"Asia/Kolkata" or "+05:30", for times with no offset. Standard time (LST) takes the winter offset."""
    time_of_day: Duration | None = Field(default=None, le=timedelta(hours=48))
    """When a bare date's value is valid: "24h" for a daily total that ends at the next midnight."""
    date_order: DateOrder | None = None
    """Where neither dates nor heading settle it."""
    decimal: Literal[".", ","] | None = None
    """Where 1,234 could be either."""
    encoding: str | None = None
    """Such as "gbk". Polish, Czech and Turkish code pages need it."""
    sheet: str | None = None
    """One sheet of a workbook."""
    missing: tuple[str | float, ...] = ()
    """Marks for a missing value, besides the usual ones."""
    columns: dict[Role, str] = Field(default_factory=dict)
    """Headings by role, as in `{ station = "Posten" }`."""
    station: str | None = None
    """The station of a table that names none."""
    rain: Literal["total", "counter", "rate"] | None = None
    """Whether a row's rain is that since the row before, a running total, or a rate."""
    duplicates: Literal["refuse", "first", "last"] | None = None
    """Which of two values for one station and time counts. Unset, they are refused, except in known formats."""

    @field_validator("time_zone")
    @classmethod
    def _check_zone(cls, zone: str | None) -> str | None:
        if zone is not None and parse_zone(zone) is None:
            raise ValueError('write a time zone as "UTC", "+05:30" or "Asia/Kolkata".')
        return zone

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(encoding or "utf-8").name)
        except LookupError:
            raise ValueError('name an encoding such as "utf-8", "cp1252" or "gbk".') from None
        return encoding
