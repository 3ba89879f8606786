"""Open-Meteo as it is documented. It knows the models by itself, so that the feed's table is put to the test."""

import re
import time
from collections import Counter

import numpy as np

from tests.providers.weather import UNITS

# Hours: between runs, until a run is out, between steps, and how far it reaches.
MODELS = {
    "ecmwf_ifs025": (6, 8, 3, 360),
    "ecmwf_aifs025_single": (6, 8, 6, 360),
    "ncep_gfs_global": (6, 6, 1, 384),
    "dwd_icon_global": (6, 4, 1, 180),
    "cmc_gem_gdps": (12, 7, 3, 240),
    "ukmo_global_deterministic_10km": (6, 10, 1, 168),
    "meteofrance_arpege_world": (6, 5, 1, 102),
    "icon_eu": (3, 4, 1, 120),
    "dmi_harmonie_arome_europe": (3, 4, 1, 60),
    "ncep_gefs025": (6, 7, 3, 240),
}
_MEMBERS = {"ncep_gefs025": 31}
_VARIABLES = {
    "temperature_2m": "temperature",
    "dew_point_2m": "dew_point",
    "relative_humidity_2m": "humidity",
    "cloud_cover": "cloud_cover",
    "wind_speed_10m": "wind_speed",
    "wind_gusts_10m": "wind_gust",
    "wind_direction_10m": "wind_direction",
    "pressure_msl": "pressure",
    "precipitation": "precipitation",
    "shortwave_radiation": "irradiance",
}
_PARAMETERS = {"latitude", "longitude", "hourly", "models", "start_date", "end_date", "wind_speed_unit", "apikey"}
FREE_QUOTA = {"Minutely": 600, "Hourly": 5000, "Daily": 10000}
_SECONDS = {"Minutely": 60, "Hourly": 3600, "Daily": 86400}


def refusal(status, reason):
    return status, {"error": True, "reason": reason}


def hours_of(query):
    first, last = (np.datetime64(query[key], "h").astype(int) for key in ("start_date", "end_date"))
    return np.arange(first, last + 24)


class OpenMeteoStandIn:
    def __init__(self, weather, quota):
        self.weather, self.quota, self.spent, self.elevation = weather, quota or {}, Counter(), 10.0

    def __call__(self, path, query):
        windows = {name: (name, time.time() // seconds) for name, seconds in _SECONDS.items()}
        for name, limit in self.quota.items():
            if self.spent[windows[name]] >= limit:
                return refusal(429, f"{name} API request limit exceeded. Please try again later.")
        status, body = self._answer(path, query)
        hourly = body.get("hourly", {"time": []})
        cost = max(1, (len(hourly) - 1) / 10 * max(1, len(hourly["time"]) / 24 / 14))
        self.spent.update(dict.fromkeys([*windows.values(), "all"], cost))
        return status, body

    def _answer(self, path, query):
        if path == "/v1/elevation":
            return 200, {"elevation": [self.elevation]}
        model, hours = query["models"], hours_of(query)
        if query.keys() - _PARAMETERS or hours[-1] > time.time() / 3600 + 24 * (1 if path == "/v1/archive" else 16):
            return refusal(400, "A parameter is unknown or out of its allowed range")
        if path == "/v1/archive" and model != "era5":
            return refusal(400, "This stand-in has only ERA5")
        if path != "/v1/archive" and not (model in MODELS and self.weather.has(model)):
            return refusal(400, "No data is available for this location")
        hourly, units = (
            {"time": np.datetime_as_string(hours.astype("datetime64[h]"), "m").tolist()},
            {"time": "iso8601"},
        )
        for name in query["hourly"].split(","):
            base, day = re.fullmatch(r"(.+?)(?:_previous_day([1-7]))?", name).groups()
            variable = _VARIABLES[base]
            is_kmh = UNITS[variable] == "m/s" and query.get("wind_speed_unit") != "ms"
            for member in range(_MEMBERS[model] if path == "/v1/ensemble" else 1):
                values = self._series(model, variable, hours, int(day or 0), member) * (3.6 if is_kmh else 1)
                key = name + (f"_member{member:02}" if member else "")
                hourly[key] = np.where(np.isnan(values), None, values.round(1)).tolist()
                units[key] = "km/h" if is_kmh else UNITS[variable]
        place = {axis: float(query[axis]) for axis in ("latitude", "longitude")}
        return 200, place | {"utc_offset_seconds": 0, "timezone": "GMT", "hourly_units": units, "hourly": hourly}

    def _series(self, model, variable, hours, day, member):
        now = time.time() / 3600
        if model == "era5":
            return np.where(hours < now - 5 * 24, self.weather.truth(variable, hours), np.nan)
        cycle, delay, step, reach = MODELS[model]
        # An hour between two steps is a spline, so it is credited to the newest run that has a part in it.
        # So is every hour of radiation, which is cut from the means of the steps.
        is_spline = (hours % step > 0) | (variable == "irradiance" and step > 1)
        latest = np.where(is_spline, hours - hours % step + 2 * step, hours)
        runs = np.minimum(latest - 24 * day, int(now - delay)) // cycle * cycle
        is_stored = 24 * (day + 1) <= reach and not (day and variable == "wind_gust" and "ecmwf" in model)
        values = self.weather.forecast(model, variable, runs, hours, member)
        return np.where(is_stored & (hours - runs <= reach), values, np.nan)
