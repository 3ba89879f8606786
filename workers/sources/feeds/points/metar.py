"""Airports' reports as hourly values: from IEM's archive, and from aviationweather.gov for the last hours."""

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
from adaweather.variable import CORE_VARIABLES
from models.humidity import humidity_of
from workers.formats import remote
from workers.sources.feeds.points.cache import DAY, NEVER, DownloadCache, iso_day, today
from workers.sources.feeds.points.series import Series

CREDIT = "Airport reports from the Iowa Environmental Mesonet and aviationweather.gov"
REPORTS = "/cgi-bin/request/asos.py"

_LAYERS = ["skyc1", "skyc2", "skyc3", "skyc4"]
_COLUMNS = ["tmpf", "dwpf", "drct", "sknt", "gust", "alti", "mslp", *_LAYERS]
_ROUTINE, _SPECIAL = 3, 4
_COVER = {"CLR": 0, "SKC": 0, "FEW": 18.75, "SCT": 43.75, "BKN": 75, "OVC": 100, "VV": 100, "OVX": 100}
"""CAVOK, NSC and NCD say nothing of higher cloud."""
_LOWLAND_M = 300
"""Up to this height the altimeter setting is within about 2 hPa of the pressure at sea level."""
_REACH_MINUTES, _RAIN_REACH_MINUTES = 30, 15
_TRACE_INCHES = 0.005
_SECONDS_APART, _ATTEMPTS = 1.1, 4
_ONE_AT_A_TIME = threading.Lock()


def iem_address(feeds: FeedSettings, path: str) -> str:
    return (feeds.iem.url or "https://mesonet.agron.iastate.edu") + path


def aviationweather_address(feeds: FeedSettings) -> str | None:
    """Whoever has replaced IEM's server does not expect requests to a public one."""
    host = feeds.aviationweather.url or (None if feeds.iem.url else "https://aviationweather.gov")
    return host and f"{host}/api/data/metar"


def ask_iem(feeds: FeedSettings, path: str, query: dict[str, Any]) -> bytes:
    """It allows one request a second."""
    cache, attempt = DownloadCache(feeds.cache), 0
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
    return station[1:] if len(station) == 4 and station[0] == "K" else station


def download_reports(feeds: FeedSettings, stations: Sequence[str], days: range, *, rain: bool) -> dict[str, np.ndarray]:
    """For each station, `(hour, variable)` of all `CORE_VARIABLES`. Only with `rain` is there any of that."""
    reports = _iem_table(feeds, stations, days, _COLUMNS, [_ROUTINE, _SPECIAL])
    # A special report counts its rain from the last routine one, and the reply does not tell them apart.
    routine = _iem_table(feeds, stations, days, ["p01i"], [_ROUTINE]) if rain else None
    found = {}
    for station in stations:
        found[station] = hourly_values(reports[reports["station"] == iem_id(station)], days)
        if routine is not None:
            own = routine[routine["station"] == iem_id(station)]
            inches = pd.to_numeric(own["p01i"], errors="coerce").to_numpy(float)
            amounts = _possible("precipitation", np.where(np.abs(inches) < _TRACE_INCHES, 0, inches), "in")
            column = list(CORE_VARIABLES).index("precipitation")
            found[station][:, column] = _on_the_hour(own["seconds"].to_numpy(), amounts, days, _RAIN_REACH_MINUTES)
    return found


def _iem_table(
    feeds: FeedSettings, stations: Sequence[str], days: range, columns: list[str], kinds: list[int]
) -> pd.DataFrame:
    span = {"sts": f"{iso_day(days.start - 1)}T23:00:00Z", "ets": f"{iso_day(days.stop)}T00:00:00Z"}
    query = {"station": list(stations), "data": columns, "report_type": kinds, "format": "onlycomma", "elev": "yes"}
    body = ask_iem(feeds, REPORTS, query | span | {"tz": "UTC"})
    try:
        table = pd.read_csv(io.BytesIO(body), dtype=str, keep_default_na=False, comment="#")
        times = pd.to_datetime(table["valid"], format="%Y-%m-%d %H:%M").to_numpy("datetime64[s]")
        table = table.assign(station=table["station"].map(iem_id), seconds=times.astype(np.int64))
    except (ValueError, KeyError):
        address, start = remote.redact(iem_address(feeds, REPORTS)), body[:100].decode(errors="replace")
        raise UnavailableError(f"{address} sent no table of reports, but {start!r}. Try later.") from None
    return table.reindex(columns=["station", "seconds", "elevation", *columns])


def hourly_values(reports: pd.DataFrame, days: range) -> np.ndarray:
    """`(hour, variable)`, from reports with IEM's columns."""

    def numbers(column: str) -> np.ndarray:
        return pd.to_numeric(reports[column], errors="coerce").to_numpy(float)

    temperature = _possible("temperature", numbers("tmpf"), "degF")
    dew_point = _possible("dew_point", numbers("dwpf"), "degF")
    dew_point[dew_point > temperature + 1] = np.nan
    altimeter = np.where(numbers("elevation") > _LOWLAND_M, np.nan, _possible("pressure", numbers("alti"), "inHg"))
    pressure = _possible("pressure", numbers("mslp"), "hPa")
    covers = [reports[layer].astype(str).str.strip().map(_COVER).to_numpy(float) for layer in _LAYERS]
    values = {
        "temperature": temperature,
        "dew_point": dew_point,
        "humidity": np.minimum(humidity_of(temperature, dew_point), 100),
        "cloud_cover": np.fmax.reduce(covers),
        "wind_speed": _possible("wind_speed", numbers("sknt"), "kt"),
        "wind_gust": _possible("wind_gust", numbers("gust"), "kt"),
        "wind_direction": np.where(
            numbers("sknt") > 0, _possible("wind_direction", numbers("drct"), "°") % 360, np.nan
        ),
        "pressure": np.where(np.isnan(pressure), altimeter, pressure),
        "precipitation": np.full(len(reports), np.nan),
    }
    seconds = reports["seconds"].to_numpy(np.int64)
    return np.column_stack([_on_the_hour(seconds, values[name], days, _REACH_MINUTES) for name in CORE_VARIABLES])


def _possible(name: str, values: np.ndarray, unit: str) -> np.ndarray:
    low, high = CORE_VARIABLES[name].valid_range
    values = units.convert(values, unit, CORE_VARIABLES[name].units).round(2)
    return np.where((values >= low) & (values <= high), values, np.nan)


def _on_the_hour(seconds: np.ndarray, values: np.ndarray, days: range, reach_minutes: int) -> np.ndarray:
    """Each hour takes the nearest report that has a value. Half past counts toward the hour after it."""
    hours = (seconds + 1800) // 3600
    apart, rows = np.abs(seconds - 3600 * hours), hours - 24 * days.start
    usable = np.flatnonzero(~np.isnan(values) & (apart <= 60 * reach_minutes) & (rows >= 0) & (rows < 24 * len(days)))
    nearest_first = usable[np.argsort(apart[usable], kind="stable")]
    filled, first = np.unique(rows[nearest_first], return_index=True)
    found = np.full(24 * len(days), np.nan)
    found[filled] = values[nearest_first[first]]
    return found


class ArchivedReports(Series):
    days_at_once = 366
    content = "IEM's reports"
    _SETTLED_DAYS = 2

    def __init__(self, feeds: FeedSettings, station: str, variables: Sequence[str], poll: timedelta) -> None:
        super().__init__(feeds, station, variables)
        self._poll = poll

    def span(self, first_day: int) -> range:
        return range(first_day, today() + 1)

    def download(self, days: range) -> np.ndarray:
        return self._own(
            download_reports(self.feeds, [self.label], days, rain="precipitation" in self.variables)[self.label]
        )

    def expiry(self, day: int, values: np.ndarray) -> float:
        return NEVER if day < today() - self._SETTLED_DAYS else time.time() + 0.9 * self._poll.total_seconds()

    def _own(self, values: np.ndarray) -> np.ndarray:
        return values[:, [list(CORE_VARIABLES).index(name) for name in self.variables], None]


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
            return self._own(hourly_values(pd.DataFrame(rows, columns=["seconds", "elevation", *_COLUMNS]), days))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise UnavailableError(f"{remote.redact(address)} does not answer as expected.") from None


def _as_iem_row(report: dict[str, Any]) -> dict[str, Any]:
    def converted(key: str, unit: str, target: str) -> float | None:
        return None if report.get(key) is None else round(units.convert(float(report[key]), unit, target), 2)

    renamed = {"elevation": "elev", "drct": "wdir", "sknt": "wspd", "gust": "wgst", "mslp": "slp"}
    return {
        "seconds": int(report["obsTime"]),
        "tmpf": converted("temp", "degC", "degF"),
        "dwpf": converted("dewp", "degC", "degF"),
        "alti": converted("altim", "hPa", "inHg"),
        **{ours: report.get(theirs) for ours, theirs in renamed.items()},
        **{layer: cloud.get("cover") for layer, cloud in zip(_LAYERS, report.get("clouds") or (), strict=False)},
    }
