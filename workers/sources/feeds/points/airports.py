"""Chooses the airport whose reports stand for a place: by distance, height and how complete they are."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import NamedTuple

import airportsdata
import numpy as np

from adaweather.config.feeds import FeedSettings
from adaweather.config.source import AirportSettings
from adaweather.domain import distance_km
from adaweather.errors import InputError, UnavailableError
from adaweather.variable import CORE_VARIABLES
from workers.sources.feeds.points import metar
from workers.sources.feeds.points.cache import today
from workers.sources.feeds.points.open_meteo import AskedPoint

REACH_KM, REACH_M = 40, 300
_KM_PER_M = 0.1
"""100 m of height count as 10 km of distance."""
_KM_PER_GAP = 60
"""A record that lacks half of its hours counts as 30 km more."""
_CANDIDATES, _TRIAL_DAYS, _RECENT_DAYS = 5, 90, 14
_WHOLE_RECORD_DAYS = 365
_LEAST_HOURS = 0.1
_LEAST_SHARE = dict.fromkeys(CORE_VARIABLES, 0.5) | {"wind_direction": 0.2, "wind_gust": 0.9, "cloud_cover": 0.9}
"""Of the hours with a report. Gusts and cloud are left out when they are slight, so the rest would be biased."""
_FOOT = 0.3048


class Airport(NamedTuple):
    id: str
    name: str
    point: AskedPoint
    elevation: float
    country: str
    timezone: str | None = None
    is_scheduled: bool = True
    first_day: int = 0
    """Of its archive."""


@cache
def known_airports() -> dict[str, Airport]:
    """By ICAO code, without a network. Not all of them report the weather."""
    return {
        code: Airport(
            code,
            each["name"],
            AskedPoint(each["lat"], each["lon"]),
            each["elevation"] * _FOOT,
            each["country"],
            each["tz"],
            bool(each["iata"]),
        )
        for code, each in airportsdata.load().items()
    }


class AirportChooser:
    def __init__(self, feeds: FeedSettings) -> None:
        self._feeds = feeds

    @cached_property
    def _listed(self) -> list[Airport]:
        """IEM's stations, or failing that, the airports with scheduled flights."""
        with suppress(UnavailableError, ValueError, KeyError, TypeError):
            reply = json.loads(metar.ask_iem(self._feeds, "/geojson/network.py", {"network": "AZOS"}))
            if listed := [airport for feature in reply["features"] if (airport := _airport_of(feature))]:
                return listed
        return [airport for airport in known_airports().values() if airport.is_scheduled]

    def near(self, point: AskedPoint, elevation: float | None) -> list[Airport]:
        """The few that are worth trying, the likeliest first."""
        distances = distance_km(*point, *np.array([airport.point for airport in self._listed]).T)
        close = [self._listed[at] for at in np.flatnonzero(distances <= REACH_KM)]
        level = [airport for airport in close if _climb(airport, elevation) <= REACH_M]
        return sorted(level, key=lambda airport: _remoteness(airport, point, elevation))[:_CANDIDATES]

    def named(self, code: str) -> Airport:
        """One that no list has may still report, from wherever it is."""
        code = code.strip().upper()
        if not re.fullmatch(r"[A-Z0-9]{3,4}", code):
            raise InputError(f"{code!r} is not a station. Give an airport's ICAO code, such as LYTV or KDSM.")
        listed = next((each for each in self._listed if metar.iem_id(each.id) == metar.iem_id(code)), None)
        known = listed or known_airports().get(code) or known_airports().get(f"K{code}")
        return (known or Airport(code, "", AskedPoint(np.nan, np.nan), np.nan, ""))._replace(id=code)

    def best(self, candidates: Sequence[Airport], point: AskedPoint, elevation: float | None) -> AirportSettings | None:
        """Goes by their last months of reports. None if all are silent, or nearly."""
        days, has_rain = range(today() - _TRIAL_DAYS, today() + 1), any(each.country == "US" for each in candidates)
        reports = metar.download_reports(self._feeds, [each.id for each in candidates], days, rain=has_rain)
        hours = {code: ~np.isnan(values[:, 0]) for code, values in reports.items()}
        working = [each for each in candidates if hours[each.id][-24 * _RECENT_DAYS :].mean() >= _LEAST_HOURS]
        if not working:
            return None

        def drawback(airport: Airport) -> float:
            share = min(hours[airport.id].mean(), (today() - airport.first_day) / _WHOLE_RECORD_DAYS)
            return _remoteness(airport, point, elevation) + _KM_PER_GAP * (1 - share)

        best = min(working, key=drawback)
        return as_setting(best, point, _lacking(best, reports[best.id][hours[best.id]]))


def as_setting(airport: Airport, point: AskedPoint, lacks: Sequence[str] | None = None) -> AirportSettings:
    """Without `lacks`, it is taken to lack what most airports do."""
    distance = round(float(distance_km(*point, *np.array(airport.point))), 1)
    given = {"name": airport.name or None, "distance_km": None if np.isnan(distance) else distance}
    return AirportSettings.model_validate({"id": airport.id} | given | ({} if lacks is None else {"lacks": lacks}))


def _lacking(airport: Airport, reports: np.ndarray) -> list[str]:
    columns = dict(zip(CORE_VARIABLES, reports.T, strict=True))
    lacks = {name for name, values in columns.items() if np.mean(~np.isnan(values)) < _LEAST_SHARE[name]}
    # IEM has 0 wherever rain is not measured: everywhere outside the US, and at some stations within.
    if airport.country != "US" or not (columns["precipitation"] > 0).any():
        lacks.add("precipitation")
    return [name for name in CORE_VARIABLES if name in lacks]


def _airport_of(feature: dict) -> Airport | None:
    with suppress(KeyError, TypeError, ValueError):
        about, (longitude, latitude, *_) = feature["properties"], feature["geometry"]["coordinates"]
        code, height = feature.get("id") or about["sid"], about.get("elevation")
        if re.fullmatch(r"[A-Z0-9]{3,4}", code) and about.get("online") is not False:
            point, height = AskedPoint(float(latitude), float(longitude)), np.nan if height is None else float(height)
            name, began = str(about.get("sname") or "").title(), str(about.get("archive_begin") or "1970-01-01")
            first_day = int(np.datetime64(began[:10], "D").astype(int))
            return Airport(code, name, point, height, about.get("country") or "", first_day=first_day)
    return None


def _climb(airport: Airport, elevation: float | None) -> float:
    return 0 if elevation is None or np.isnan(airport.elevation) else abs(airport.elevation - elevation)


def _remoteness(airport: Airport, point: AskedPoint, elevation: float | None) -> float:
    return float(distance_km(*point, *np.array(airport.point))) + _KM_PER_M * _climb(airport, elevation)
