"""The clock and the sun at a point."""

from collections.abc import Callable
from datetime import UTC, date, datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import tzfpy
from astral import Observer, sun

from adaweather.domain import wrap_longitude

_HORIZON = -0.833
"""Degrees: the height of the sun's centre when its refracted rim appears."""


def zone_at(latitude: float, longitude: float) -> tzinfo:
    """At sea, the whole hours of the meridian."""
    try:
        return ZoneInfo(tzfpy.get_tz(wrap_longitude(longitude), latitude))
    except (ZoneInfoNotFoundError, ValueError):
        hours = round(wrap_longitude(longitude) / 15)
        return ZoneInfo(f"Etc/GMT{-hours:+d}") if hours else UTC


def sunrise_and_sunset(latitude: float, longitude: float, day: date, zone: tzinfo) -> list[datetime | None]:
    """Each is None on a day without one."""

    def find(event: Callable[..., datetime]) -> datetime | None:
        try:
            return event(Observer(latitude, wrap_longitude(longitude)), day, zone)
        except ValueError:
            return None

    return [find(sun.sunrise), find(sun.sunset)]


def is_daylight(latitude: float, longitude: float, time: datetime) -> bool:
    return sun.elevation(Observer(latitude, wrap_longitude(longitude)), time, with_refraction=False) > _HORIZON
