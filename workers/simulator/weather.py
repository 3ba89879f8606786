"""The simulated truth: seasons, monsoon, day and night, and passing weather systems."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from adaweather.domain import Grid
from workers.simulator.geography import Geography
from workers.simulator.noise import SmoothNoise

STEP_HOURS = 12
LAPSE_RATE = 0.0054
_MID_MONTHS = 15 + 30.44 * np.arange(12)
# Monthly means at sea level in °C, inland at 12°N and 28°N and at sea at 8°N and 22°N.
_LAND_SOUTH = (26, 28, 30, 32, 32, 30.5, 29.5, 29.5, 29.5, 28.5, 26.5, 25.5)
_LAND_NORTH = (15, 18, 24, 30, 34.5, 35.5, 34, 33, 31.5, 27, 21, 16.5)
_SEA_SOUTH = (27, 27.3, 28.2, 29, 29.2, 28.5, 28, 27.8, 27.8, 27.8, 27.6, 27.2)
_SEA_NORTH = (22, 23, 25.5, 27.5, 29.3, 29.8, 29, 28.3, 28.3, 28.2, 26.3, 23.5)


class Moment(NamedTuple):
    """The state of the air at one time. Fields are `(latitude, longitude)`."""

    temperature: np.ndarray
    """Kelvin."""
    daily_cycle: np.ndarray
    """The part of the temperature that is due to the hour."""
    monsoon: np.ndarray
    """From 0 to 1."""
    winter: float
    """1 in mid-January and 0 in mid-July."""
    unrest: np.ndarray
    """How hard the weather is to forecast, around 1."""


def simulate_weather(grid: Grid, geography: Geography, start: datetime, seed: int) -> Iterator[Moment]:
    """The weather every 12 hours, from 12 hours after `start`."""
    random = np.random.default_rng([seed, 0])
    synoptic, local = SmoothNoise(grid, 5.0), SmoothNoise(grid, 1.5)
    draws = zip(synoptic.series(random, 0.92, 2), local.series(random, 0.5), strict=True)
    for step, (systems, details) in enumerate(draws, 1):
        time = start + timedelta(hours=STEP_HOURS * step)
        day = time.timetuple().tm_yday + time.hour / 24
        monsoon, winter = _monsoon(geography, day), 0.5 + 0.5 * float(np.cos(2 * np.pi * (day - 15) / 365.25))
        warmth, unrest = synoptic.field(systems, drift=1.5 * step)
        variability = 0.35 + geography.land * (0.7 + (0.8 + 0.7 * winter) * expit((geography.latitude - 24) / 4))
        anomaly = variability * (1 - 0.35 * monsoon) * (warmth + 0.3 * local.field(details))
        daily_cycle = _daily_cycle(geography, time.hour, monsoon)
        temperature = 273.15 + _climate(geography, day, monsoon) + daily_cycle + anomaly
        yield Moment(temperature, daily_cycle, monsoon, winter, np.exp(0.22 * unrest))


def _monsoon(geography: Geography, day: float) -> np.ndarray:
    """It reaches the south and east in early June and the north-west in July, and leaves in the opposite order."""
    remoteness = np.clip((geography.latitude - 10) / 25 + (80 - geography.longitude) / 30, 0, 1.2)
    season = expit((day - 152 - 35 * remoteness) / 6) * expit((295 - 40 * remoteness - day) / 9)
    return season * (1 - 0.6 * expit((remoteness - 0.95) / 0.1)) * np.exp(-geography.elevation / 3000)


def _climate(geography: Geography, day: float, monsoon: np.ndarray) -> np.ndarray:
    def between(south: tuple[float, ...], north: tuple[float, ...], share: np.ndarray) -> np.ndarray:
        low, high = (np.interp(day, _MID_MONTHS, means, period=365.25) for means in (south, north))
        return low + share * (high - low)

    latitude = geography.latitude
    inland = between(_LAND_SOUTH, _LAND_NORTH, np.clip((latitude - 12) / 16, 0, None) ** 1.3)
    inland -= 3 * monsoon + 0.35 * np.maximum(latitude - 30, 0) + 3 * geography.near([(89, 24), (96, 27)], 4)
    sea = between(_SEA_SOUTH, _SEA_NORTH, np.clip((latitude - 8) / 14, 0, 1.3))
    return sea + _continentality(geography) * (inland - sea) - LAPSE_RATE * geography.elevation


def _daily_cycle(geography: Geography, utc_hour: int, monsoon: np.ndarray) -> np.ndarray:
    phase = 2 * np.pi * (utc_hour + geography.longitude / 15 - 15.5) / 24
    return (0.3 + 6.2 * _continentality(geography) * (1 - 0.6 * monsoon)) * np.cos(phase)


def _continentality(geography: Geography) -> np.ndarray:
    return geography.land * (1 - 0.45 * np.exp(-np.maximum(geography.inland, 0)))
