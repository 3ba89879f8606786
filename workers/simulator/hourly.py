"""Hourly weather at stations: nine variables that all follow from six hidden drivers, and so agree with each other."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from models.humidity import humidity_of
from models.method import Arrays
from workers.simulator.weather import LAPSE_RATE

DRIVERS = ("warmth", "moisture", "lift", "pressure", "east", "north")
MEMORY_HOURS = (60, 36, 10, 72, 18, 18)
"""For each driver."""
_CELSIUS = 273.15


class SimulatedSites(NamedTuple):
    """Each is `(station,)`."""

    names: list[str]
    latitude: np.ndarray
    longitude: np.ndarray
    elevation: np.ndarray


def hourly_weather(drivers: np.ndarray, hours: np.ndarray, sites: SimulatedSites, daily_cycle: float = 1.0) -> Arrays:
    """Each variable in its usual unit, from standard normal `(driver, ..., station)` at these hours since 1970."""
    warmth, moisture, lift, pressure, east, north = drivers
    day = hours / 24 % 365.2425
    monsoon = expit((day - 165) / 8) * expit((270 - day) / 10)
    solar_hour = hours + sites.longitude / 15
    afternoon = daily_cycle * np.cos(2 * np.pi * (solar_hour - 15) / 24)

    cloudiness = 0.35 + 0.4 * monsoon + 0.3 * lift + 0.15 * moisture - 0.2 * pressure + 0.05 * afternoon
    cloud, rain = cloudiness.clip(0, 1), np.round(12 * (cloudiness - 1).clip(min=0) ** 1.5, 1)
    shower = rain / (1 + rain)

    mean = _climate(day, sites) - 3 * monsoon + 1.8 * warmth - 0.6 * north
    temperature = mean + 6.5 * (1 - 0.65 * cloud) * afternoon - 2 * shower
    dryness = (10 - 6 * monsoon) * np.exp(-0.3 * moisture - 0.1 * lift) * (1 - 0.7 * shower)
    dew_point = np.minimum(mean - dryness, temperature)

    u, v = 2 * east + 4 * monsoon - 1, 2 * north + 2 * monsoon - 0.5
    speed = np.hypot(u, v) * (1 + 0.25 * afternoon) * np.exp(-0.1 * pressure)
    return {
        "temperature": temperature + _CELSIUS,
        "dew_point": dew_point + _CELSIUS,
        "humidity": humidity_of(temperature + _CELSIUS, dew_point + _CELSIUS),
        "cloud_cover": 100 * cloud,
        "wind_speed": speed,
        "wind_gust": speed * (1.5 + 0.15 * afternoon) + 5 * shower,
        "wind_direction": (np.degrees(np.arctan2(u, v)) + 180) % 360,
        "pressure": 1012 - 9 * monsoon + 3 * pressure - 0.5 * warmth + 1.2 * np.cos(np.pi * (solar_hour - 10) / 6),
        "precipitation": rain,
    }


def _climate(day: np.ndarray, sites: SimulatedSites) -> np.ndarray:
    """The daily mean in °C, whose seasons grow toward the north."""
    north = (sites.latitude - 8) / 20
    return 29 - 2 * north - (2 + 7 * north) * np.cos(2 * np.pi * (day - 5) / 365.2425) - LAPSE_RATE * sites.elevation
