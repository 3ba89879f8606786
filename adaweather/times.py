"""Times are aware datetimes in UTC, and leads are whole hours."""

import re
from datetime import UTC, datetime, timedelta

from adaweather.errors import InputError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_HOUR = timedelta(hours=1)
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_DURATION = re.compile(r"(\d{1,6}(?:\.\d+)?)\s*(s|min|m|h|d|w)")


def now() -> datetime:
    return datetime.now(UTC)


def as_utc(time: datetime) -> datetime:
    """A time without a zone is taken as UTC."""
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


def parse_time(text: str) -> datetime:
    try:
        return as_utc(datetime.fromisoformat(text.strip()))
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a time. Write it as 2024-05-01 or 2024-05-01T12:00Z.") from None


def format_time(time: datetime) -> str:
    """RFC 3339 to the second, with `Z` for UTC."""
    return time.isoformat(timespec="seconds").replace("+00:00", "Z")


def parse_duration(text: str) -> timedelta:
    if text.strip() == "0":
        return timedelta(0)
    match = _DURATION.fullmatch(text.strip().lower())
    if match is None:
        raise InputError(f"{text!r} is not a duration. Write it as 30s, 15min, 12h or 6d.")
    return timedelta(seconds=float(match[1]) * _SECONDS[match[2]])


def format_duration(duration: timedelta) -> str:
    """In the largest unit that divides it."""
    seconds = round(duration.total_seconds())
    unit = next(unit for unit in ("d", "h", "min", "s") if seconds % _SECONDS[unit] == 0)
    return f"{seconds // _SECONDS[unit]}{unit}"


def valid_time(init_time: datetime, lead_hours: int) -> datetime:
    return init_time + timedelta(hours=lead_hours)


def start_of_day(time: datetime) -> datetime:
    return time.replace(hour=0, minute=0, second=0, microsecond=0)


def to_hours(time: datetime) -> int:
    """The whole hours since 1970."""
    return (time - _EPOCH) // _HOUR


def from_hours(hours: float) -> datetime:
    return _EPOCH + timedelta(hours=float(hours))
