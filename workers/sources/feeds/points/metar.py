"""Downloads airports' reports: from IEM's archive, and from aviationweather.gov for the last hours."""

import io
import threading
import time
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from adaweather import units
from adaweather.config.feeds import FeedSettings
from adaweather.errors import UnavailableError
from workers.formats import remote
from workers.formats.metar import IEM_COLUMNS
from workers.sources.feeds.points.cache import DAY, NEVER, DownloadCache, iso_day, today
from workers.sources.feeds.points.reports import LAYERS, READINGS, Reports, hourly_values
from workers.sources.feeds.points.series import Series

CREDIT = "Airport reports from the Iowa Environmental Mesonet and aviationweather.gov"
REPORTS = "/cgi-bin/request/asos.py"

_RAIN = "precipitation"
_WITHOUT_RAIN = [name for name in READINGS if name != _RAIN]
_COLUMNS = list(dict.fromkeys(column for name in _WITHOUT_RAIN for column in READINGS[name].columns))
_ROUTINE, _SPECIAL = 3, 4
"""These are IEM's numbers for the types of report."""
_SECONDS_APART = 1.1
_ATTEMPTS = 4
_ONE_AT_A_TIME = threading.Lock()


def iem_address(feeds: FeedSettings, path: str) -> str:
    return (feeds.iem.url or "https://mesonet.agron.iastate.edu") + path


def aviationweather_address(feeds: FeedSettings) -> str | None:
    """Whoever has replaced IEM's server does not expect requests to a public one."""
    if feeds.iem.url and not feeds.aviationweather.url:
        return None
    return (feeds.aviationweather.url or "https://aviationweather.gov") + "/api/data/metar"


def ask_iem(feeds: FeedSettings, path: str, query: dict[str, Any]) -> bytes:
    """IEM allows one request a second. The cache has the time of the last one, from whichever process."""
    cache = DownloadCache(feeds.cache)
    attempt = 0
    with _ONE_AT_A_TIME:
        while True:
            attempt += 1
            if cache.spent("iem", time.time() - _SECONDS_APART):
                time.sleep(_SECONDS_APART * attempt)
            try:
                return remote.ask(iem_address(feeds, path), query, hurry=path != REPORTS)
            except remote.RateLimitError as error:
                if attempt == _ATTEMPTS or error.retry_after:
                    raise UnavailableError(str(error)) from None
            finally:
                cache.spend("iem", 1)


def iem_id(station: str) -> str:
    """IEM drops the K of an airport in the US."""
    return station[1:] if len(station) == 4 and station[0] == "K" else station


def download_reports(
    feeds: FeedSettings, stations: Sequence[str], days: range, *, rain: bool
) -> dict[str, dict[str, np.ndarray]]:
    """By station, the hourly values of every variable. Rain takes a request of its own, and is NaN without `rain`."""
    reports = _iem_table(feeds, stations, days, _COLUMNS, [_ROUTINE, _SPECIAL])
    # A special report counts its rain from the last routine one, and the reply does not tell them apart.
    routine = _iem_table(feeds, stations, days, list(READINGS[_RAIN].columns), [_ROUTINE]) if rain else None
    by_station = {}
    for station in stations:
        values = _without_rain(_of_station(reports, station), days)
        if routine is not None:
            values[_RAIN] = hourly_values(_of_station(routine, station), _RAIN, days)
        by_station[station] = values
    return by_station


def _of_station(table: pd.DataFrame, station: str) -> Reports:
    return Reports(table[table["station"] == iem_id(station)])


def _without_rain(reports: Reports, days: range) -> dict[str, np.ndarray]:
    values = {name: hourly_values(reports, name, days) for name in _WITHOUT_RAIN}
    return values | {_RAIN: np.full(24 * len(days), np.nan)}


def _iem_table(
    feeds: FeedSettings, stations: Sequence[str], days: range, columns: list[str], kinds: list[int]
) -> pd.DataFrame:
    # The report that is nearest to the first midnight may be from before it.
    span = {"sts": f"{iso_day(days.start - 1)}T23:00:00Z", "ets": f"{iso_day(days.stop)}T00:00:00Z"}
    query = {"station": list(stations), "data": columns, "report_type": kinds, "format": "onlycomma", "elev": "yes"}
    body = ask_iem(feeds, REPORTS, query | span | {"tz": "UTC"})
    try:
        table = pd.read_csv(io.BytesIO(body), dtype=str, keep_default_na=False, comment="#")
        times = pd.to_datetime(table["valid"], format="%Y-%m-%d %H:%M").to_numpy("datetime64[s]")
        table = table.assign(station=table["station"].map(iem_id), seconds=times.astype(np.int64))
    except (ValueError, KeyError):
        address = remote.redact(iem_address(feeds, REPORTS))
        start = body[:100].decode(errors="replace")
        raise UnavailableError(f"{address} sent no table of reports, but {start!r}. Try later.") from None
    return table.reindex(columns=["station", "seconds", "elevation", *columns])


class ArchivedReports(Series):
    days_at_once = 366
    content = "IEM's reports"
    _SETTLED_DAYS = 2
    """An older day gets no more reports."""

    def __init__(self, feeds: FeedSettings, station: str, variables: Sequence[str], poll: timedelta) -> None:
        super().__init__(feeds, station, variables)
        self._poll = poll

    def span(self, first_day: int) -> range:
        return range(first_day, today() + 1)

    def download(self, days: range) -> np.ndarray:
        reports = download_reports(self.feeds, [self.label], days, rain=_RAIN in self.variables)
        return self._stacked(reports[self.label])

    def expiry(self, day: int, values: np.ndarray) -> float:
        """A recent day expires a little before the next poll, so that this never finds it still fresh."""
        return NEVER if day < today() - self._SETTLED_DAYS else time.time() + 0.9 * self._poll.total_seconds()

    def _stacked(self, values: dict[str, np.ndarray]) -> np.ndarray:
        return np.column_stack([values[name] for name in self.variables])[..., None]


class LatestReports(ArchivedReports):
    """Stands in for the hours that IEM does not have yet."""

    days_kept = 0
    is_optional = True
    content = "aviationweather.gov's reports"

    def span(self, first_day: int) -> range:
        return range(today() - 1, today() + 1)

    def download(self, days: range) -> np.ndarray:
        code = f"K{self.label}" if len(self.label) == 3 else self.label
        hours = int(time.time() - days.start * DAY) // 3600 + 2
        address = str(aviationweather_address(self.feeds))
        reply = remote.ask_json(address, {"ids": code, "format": "json", "hours": hours}, hurry=True) or []
        try:
            rows = [_as_iem_row(report) for report in reply if report["icaoId"] == code]
            reports = Reports(pd.DataFrame(rows, columns=["seconds", "elevation", *_COLUMNS]))
            return self._stacked(_without_rain(reports, days))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise UnavailableError(f"{remote.redact(address)} does not answer as expected.") from None


def _as_iem_row(report: dict[str, Any]) -> dict[str, Any]:
    """Puts a report of aviationweather.gov into IEM's columns and units, so that both are read alike."""

    def converted(key: str, unit: str, column: str) -> float | None:
        if report.get(key) is None:
            return None
        return round(units.convert(float(report[key]), unit, IEM_COLUMNS[column].units), 2)

    covers = [cloud.get("cover") for cloud in report.get("clouds") or ()]
    return {
        "seconds": int(report["obsTime"]),
        "elevation": report.get("elev"),
        "tmpf": converted("temp", "degC", "tmpf"),
        "dwpf": converted("dewp", "degC", "dwpf"),
        "drct": report.get("wdir"),
        "sknt": report.get("wspd"),
        "gust": report.get("wgst"),
        "alti": converted("altim", "hPa", "alti"),
        "mslp": report.get("slp"),
        **dict(zip(LAYERS, covers, strict=False)),
    }
