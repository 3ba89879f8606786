"""Asks Open-Meteo, within its quota. A request is for one model at one place, so no key has a model's suffix."""

import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from adaweather import units
from adaweather.config.feeds import FeedSettings
from adaweather.errors import InputError, UnavailableError
from adaweather.times import format_time, from_hours
from adaweather.variable import USUAL_VARIABLES
from workers.formats import remote
from workers.formats.open_meteo import Contents
from workers.sources.feeds.points.cache import DAY, DownloadCache, iso_day

NAMES = {
    "temperature": "temperature_2m",
    "dew_point": "dew_point_2m",
    "humidity": "relative_humidity_2m",
    "cloud_cover": "cloud_cover",
    "wind_speed": "wind_speed_10m",
    "wind_gust": "wind_gusts_10m",
    "wind_direction": "wind_direction_10m",
    "pressure": "pressure_msl",
    "precipitation": "precipitation",
    "irradiance": "shortwave_radiation",
}
"""By usual variable, Open-Meteo's name for its hourly values. It is the same for the models and for ERA5."""
LICENCE = "CC BY 4.0. The free service is for non-commercial use"
CREDIT = "Weather data by Open-Meteo.com (https://open-meteo.com/)"
USABLE_SHARE = 0.95
"""The share of each limit that is used. A request is charged when it ends, which may be in the next minute."""

_PROVIDER = "open-meteo"
_ATTEMPTS = 4
_CLOCK_SLACK = 1
"""The seconds by which the server's minute may end later than ours."""
_BROKEN_STREAM = "streaming data"
"""The server writes these words at the end of a reply that has failed after its status 200 was sent."""
_ONE_AT_A_TIME = threading.Lock()
"""The free service runs only one request of an address at a time."""


class Api(NamedTuple):
    host: str
    path: str


FORECAST = Api("api", "/v1/forecast")
PREVIOUS_RUNS = Api("previous-runs-api", "/v1/forecast")
ENSEMBLE = Api("ensemble-api", "/v1/ensemble")
ARCHIVE = Api("archive-api", "/v1/archive")
ELEVATION = Api("api", "/v1/elevation")


class AskedPoint(NamedTuple):
    latitude: float
    longitude: float

    def __str__(self) -> str:
        return f"{self.latitude:.4f},{self.longitude:.4f}"

    @property
    def query(self) -> dict[str, str]:
        return {"latitude": f"{self.latitude:.4f}", "longitude": f"{self.longitude:.4f}"}


def cost_of(series: int, days: int) -> float:
    """Open-Meteo counts a request as one call for each ten series and two weeks, and as at least one."""
    return max(1, series / 10 * max(1, days / 14))


class OpenMeteo:
    def __init__(self, feeds: FeedSettings) -> None:
        self._settings = feeds.open_meteo
        self._cache = DownloadCache(feeds.cache)

    def address(self, api: Api) -> str:
        host = f"customer-{api.host}" if self._settings.key else api.host
        return (self._settings.url or f"https://{host}.open-meteo.com") + api.path

    def hourly(
        self, api: Api, model: str, point: AskedPoint, days: range, variables: Sequence[str], suffixes: Sequence[str]
    ) -> np.ndarray:
        """`(hour, variable, suffix)` in the usual units. An ensemble's members come unasked."""
        asked_suffixes = [""] if api == ENSEMBLE else suffixes
        names = [NAMES[variable] + suffix for variable in variables for suffix in asked_suffixes]
        query = {"models": model, "hourly": ",".join(names), "wind_speed_unit": "ms"}
        dates = {"start_date": iso_day(days[0]), "end_date": iso_day(days[-1])}
        reply = self._ask(api, point.query | query | dates, cost_of(len(variables) * len(suffixes), len(days)))
        try:
            return read_hourly(reply, days, variables, suffixes)
        except (KeyError, TypeError, ValueError, IndexError, AttributeError, InputError) as error:
            cause = f"does not answer as expected ({type(error).__name__}: {error})"
            raise UnavailableError(f"{remote.redact(self.address(api))} {cause}. Check the address.") from None

    def elevation(self, point: AskedPoint) -> float | None:
        try:
            height = float(self._ask(ELEVATION, point.query, 1)["elevation"][0])
        except (UnavailableError, KeyError, TypeError, ValueError, IndexError):
            return None
        return height if -500 < height < 9000 else None

    def _ask(self, api: Api, query: Mapping[str, str], cost: float) -> Any:
        key = {"apikey": self._settings.key.get_secret_value()} if self._settings.key else {}
        attempt = 0
        with _ONE_AT_A_TIME:
            while True:
                attempt += 1
                self._pay(cost)
                try:
                    return remote.ask_json(self.address(api), {**query, **key}, hurry=api in (FORECAST, ELEVATION))
                except UnavailableError as error:
                    self._cache.spend(_PROVIDER, _cost_of_failure(error, cost) - cost)
                    time.sleep(_pause_after(error, attempt))

    def _pay(self, cost: float) -> None:
        """Waits for the next minute if need be. The hour and the day are too long to wait for."""
        if self._settings.has_quota:
            quota = self._settings.quota
            for name, seconds, limit in (("day", DAY, quota.day), ("hour", 3600, quota.hour)):
                if self._would_exceed(limit, seconds, cost):
                    until = format_time(from_hours((time.time() // seconds + 1) * seconds / 3600))
                    raise remote.RateLimitError(f"Open-Meteo's quota for the {name} is used up until {until}.")
            if self._would_exceed(quota.minute, 60, cost):
                time.sleep(_rest_of_minute())
        self._cache.spend(_PROVIDER, cost)

    def _would_exceed(self, limit: float, seconds: int, cost: float) -> bool:
        """The limits reset on the clock. A period's first request is always sent, or a large one never would be."""
        spent = self._cache.spent(_PROVIDER, time.time() // seconds * seconds)
        return bool(spent) and spent + cost > USABLE_SHARE * limit


def _rest_of_minute() -> float:
    return 60 - time.time() % 60 + _CLOCK_SLACK


def _cost_of_failure(error: UnavailableError, full_cost: float) -> float:
    """A reply that breaks off is charged in full, a rejected request as one call, and one that never arrived not."""
    if _BROKEN_STREAM in str(error):
        return full_cost
    return 0 if isinstance(error, remote.UnreachableError) else 1


def _pause_after(error: UnavailableError, attempt: int) -> float:
    """The seconds until the same request may succeed. Raises if that is not soon."""
    if isinstance(error, remote.RejectedError | remote.DeniedError) and "key" in str(error).lower():
        raise remote.DeniedError(f"{error} The key is feeds.open_meteo.key.") from None
    if attempt >= _ATTEMPTS:
        raise error
    if isinstance(error, remote.RateLimitError) and error.retry_after is None:
        if error.reason.startswith("Minutely"):
            return _rest_of_minute()
        if not error.reason.startswith(("Hourly", "Daily", "Monthly")):
            return attempt  # Too many requests are running at once.
    if _BROKEN_STREAM in str(error):
        return attempt / 2
    raise error


def read_hourly(reply: Any, days: range, variables: Sequence[str], suffixes: Sequence[str]) -> np.ndarray:
    """`(hour, variable, suffix)`, by the reply's own times and units. What is absent or impossible is NaN."""
    contents = Contents(reply)
    table = np.full((24 * len(days), len(variables), len(suffixes)), np.nan, np.float32)
    seconds = contents.times("hourly")
    rows = seconds // 3600 - 24 * days.start
    inside = (rows >= 0) & (rows < len(table)) & (seconds % 3600 == 0)
    by_key = {series.key_without_model: series for series in contents.series if series.section == "hourly"}
    for position, name in enumerate(variables):
        variable = USUAL_VARIABLES[name]
        low, high = variable.valid_range
        for column, suffix in enumerate(suffixes):
            series = by_key.get(NAMES[name] + suffix)
            if series is None:
                continue
            values = contents.values([series])[inside, 0, 0]
            # A series without any value has the unit "undefined".
            if not np.isnan(values).all():
                values = units.convert(values, contents.units(series), variable.units)
                table[rows[inside], position, column] = np.where((values >= low) & (values <= high), values, np.nan)
    return table
