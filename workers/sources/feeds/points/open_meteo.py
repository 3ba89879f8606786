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
from adaweather.variable import CORE_VARIABLES
from workers.formats import remote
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
}
LICENCE = "CC BY 4.0. The free service is for non-commercial use"
CREDIT = "Weather data by Open-Meteo.com (https://open-meteo.com/)"
USABLE_SHARE = 0.95
"""Of each limit. A request is charged when it ends, which may be in the next minute."""

_PROVIDER = "open-meteo"
_ATTEMPTS = 4
_CLOCK_SLACK = 1
_ONE_AT_A_TIME = threading.Lock()


class Api(NamedTuple):
    host: str
    path: str


FORECAST, PREVIOUS_RUNS = Api("api", "/v1/forecast"), Api("previous-runs-api", "/v1/forecast")
ENSEMBLE, ARCHIVE = Api("ensemble-api", "/v1/ensemble"), Api("archive-api", "/v1/archive")
ELEVATION = Api("api", "/v1/elevation")


class AskedPoint(NamedTuple):
    latitude: float
    longitude: float

    def __str__(self) -> str:
        return f"{self.latitude:.4f},{self.longitude:.4f}"

    @property
    def query(self) -> dict[str, str]:
        return dict(zip(self._fields, str(self).split(","), strict=True))


def cost_of(series: int, days: int) -> float:
    return max(1, series / 10 * max(1, days / 14))


class OpenMeteo:
    def __init__(self, feeds: FeedSettings) -> None:
        self._settings, self._cache = feeds.open_meteo, DownloadCache(feeds.cache)

    def address(self, api: Api) -> str:
        own = f"https://{'customer-' if self._settings.key else ''}{api.host}.open-meteo.com"
        return (self._settings.url or own) + api.path

    def hourly(
        self, api: Api, model: str, point: AskedPoint, days: range, variables: Sequence[str], suffixes: Sequence[str]
    ) -> np.ndarray:
        """`(hour, variable, suffix)` in the usual units. An ensemble's members come unasked."""
        names = [
            NAMES[variable] + suffix for variable in variables for suffix in ([""] if api == ENSEMBLE else suffixes)
        ]
        query = {"models": model, "hourly": ",".join(names), "wind_speed_unit": "ms"}
        dates = {"start_date": iso_day(days[0]), "end_date": iso_day(days[-1])}
        reply = self._ask(api, point.query | query | dates, cost_of(len(variables) * len(suffixes), len(days)))
        try:
            return read_hourly(reply, model, days, variables, suffixes)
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
                    if "streaming data" not in str(error):
                        self._cache.spend(_PROVIDER, (not isinstance(error, remote.UnreachableError)) - cost)
                    time.sleep(_pause_after(error, attempt))

    def _pay(self, cost: float) -> None:
        """Waits for the next minute if need be. The hour and the day are too long to wait for."""
        quota = self._settings.quota
        limits = {"day": (DAY, quota.day), "hour": (3600, quota.hour), "minute": (60, quota.minute)}
        for name, (seconds, limit) in limits.items() if self._settings.has_quota else ():
            start = time.time() // seconds * seconds
            spent = self._cache.spent(_PROVIDER, start)
            if spent and spent + cost > USABLE_SHARE * limit:
                if name != "minute":
                    until = format_time(from_hours((start + seconds) / 3600))
                    raise remote.RateLimitError(f"Open-Meteo's quota for the {name} is used up until {until}.")
                time.sleep(_rest_of_minute())
        self._cache.spend(_PROVIDER, cost)


def _rest_of_minute() -> float:
    return 60 - time.time() % 60 + _CLOCK_SLACK


def _pause_after(error: UnavailableError, attempt: int) -> float:
    """The seconds until the same request may succeed. Raises if that is not soon."""
    if isinstance(error, remote.RejectedError | remote.DeniedError) and "key" in str(error).lower():
        raise remote.DeniedError(f"{error} The key is feeds.open_meteo.key.") from None
    if attempt < _ATTEMPTS and isinstance(error, remote.RateLimitError) and error.retry_after is None:
        if error.reason.startswith("Minutely"):
            return _rest_of_minute()
        if not error.reason.startswith(("Hourly", "Daily", "Monthly")):
            return attempt
    if attempt < _ATTEMPTS and "streaming data" in str(error):
        return attempt / 2
    raise error


def read_hourly(reply: Any, model: str, days: range, variables: Sequence[str], suffixes: Sequence[str]) -> np.ndarray:
    """Goes by the reply's own times and units. What is absent or impossible is NaN."""
    hourly, found = reply["hourly"], np.full((24 * len(days), len(variables), len(suffixes)), np.nan, np.float32)
    seconds = np.array(hourly["time"], "datetime64[s]").astype(np.int64) - reply.get("utc_offset_seconds", 0)
    rows = seconds // 3600 - 24 * days.start
    inside = (rows >= 0) & (rows < len(found)) & (seconds % 3600 == 0)
    keys = {key.removesuffix(f"_{model}"): key for key in hourly}
    for at, column in np.ndindex(found.shape[1:]):
        variable, key = CORE_VARIABLES[variables[at]], keys.get(NAMES[variables[at]] + suffixes[column])
        if key and not np.isnan(values := np.array(hourly[key], float)[inside]).all():
            values = units.convert(values, reply["hourly_units"][key], variable.units)
            low, high = variable.valid_range
            found[rows[inside], at, column] = np.where((values >= low) & (values <= high), values, np.nan)
    return found
