"""What the stand-ins serve. Hours count from 1970, and values are in °C, m/s, hPa, %, mm, W/m² and degrees."""

import time
import zlib

import numpy as np
import xarray as xr

from adaweather import units

UNITS = {
    "temperature": "°C",
    "dew_point": "°C",
    "humidity": "%",
    "cloud_cover": "%",
    "wind_speed": "m/s",
    "wind_gust": "m/s",
    "wind_direction": "°",
    "pressure": "hPa",
    "precipitation": "mm",
    "irradiance": "W/m²",
}
_CLIMATE = {
    "temperature": (16, 4, -50, 50),
    "dew_point": (2, 2, -50, 50),
    "humidity": (45, 12, 1, 100),
    "cloud_cover": (50, 45, 0, 100),
    "wind_speed": (4, 1.5, 0, 50),
    "wind_gust": (8, 2, 0, 70),
    "wind_direction": (200, 50, 0, 359),
    "pressure": (1014, 6, 900, 1100),
    "precipitation": (-1, 1, 0, 50),
    "irradiance": (200, 250, 0, 1100),
}


def _waves(hours, *seed):
    """Smooth noise of about unit variance, the same whenever it is asked for."""
    random = np.random.default_rng(zlib.crc32(repr(seed).encode()))
    periods, phases = random.uniform(15, 300, 8), random.uniform(0, 7, 8)
    return np.sin(2 * np.pi * np.asarray(hours, float)[:, None] / periods + phases).sum(axis=1) / 2


class SimulatedWeather:
    """Every model is half a standard deviation too high, and errs the more the further it looks ahead."""

    def __init__(self, models=None):
        self.models = models

    def has(self, model):
        return self.models is None or model in self.models

    def truth(self, variable, hours, error=0):
        mean, spread, low, high = _CLIMATE[variable]
        return np.clip(mean + spread * (_waves(hours, variable) + error), low, high)

    def forecast(self, model, variable, runs, hours, member=0):
        error = _waves(hours + 7.3 * runs, model, variable, member) * (0.15 + (hours - runs) / 300)
        return self.truth(variable, hours, 0.5 + error)


class EncodedRuns(SimulatedWeather):
    """A forecast's pressure is 1000 hPa plus a tenth for each hour from `origin` to its run's start."""

    def __init__(self, models=None):
        super().__init__(models)
        self.origin = int(time.time() // 3600) - 600

    def forecast(self, model, variable, runs, hours, member=0):
        if variable != "pressure":
            return super().forecast(model, variable, runs, hours, member)
        return 1000 + (runs - self.origin) / 10

    def run_of(self, pressure):
        return np.round((np.asarray(pressure, float) - 1000) * 10) + self.origin


class BudvaWeather:
    """The real archive, moved by whole days so that it ends nine days from now. It has previous days 1 and 2."""

    _EXPERTS = ("ifs025", "gfs", "icon_global", "gem", "ukmo_global", "arpege", "dmi")

    def __init__(self, folder):
        self._archives = {path.stem: xr.load_dataset(path).squeeze() for path in folder.glob("*.nc")}
        self._first = 24 * (int(time.time() // 86400) + 9 - self._archives["temperature"].sizes["init_time"])

    def has(self, model):
        return any(name in model for name in self._EXPERTS) and "aifs" not in model

    def truth(self, variable, hours):
        return self._pick(variable, "observation", (hours - self._first,))

    def forecast(self, model, variable, runs, hours, member=0):
        expert = next(name for name in self._EXPERTS if name in model).removesuffix("025").removesuffix("_global")
        # The newest forecast stands on day 1, however far ahead it is.
        back = np.where(hours > time.time() / 3600 + 12, 1, np.maximum((hours - runs) // 24, 1))
        day = (hours - self._first - 1) // 24 - (back - 1)
        return self._pick(variable, f"forecast_{expert}", (day, hours - self._first - 1 - 24 * day))

    def _pick(self, variable, name, indices):
        found = np.full(len(indices[0]), np.nan)
        if variable in self._archives and name in self._archives[variable]:
            array = self._archives[variable][name]
            inside = np.all([(at >= 0) & (at < size) for at, size in zip(indices, array.shape, strict=True)], axis=0)
            found[inside] = units.convert(
                array.values[tuple(at[inside] for at in indices)], array.units, UNITS[variable]
            )
        return found
