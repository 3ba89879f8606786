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

REACH_KM = 40
REACH_M = 300
"""An airport that is further away, or so much higher or lower, does not stand for a place."""
_KM_PER_M = 0.1
"""100 m of height count as 10 km of distance."""
_KM_PER_GAP = 60
"""A record that lacks half of its hours counts as 30 km more."""
_CANDIDATES = 5
_TRIAL_DAYS = 90
"""The reports of so many days show how complete a candidate's record is."""
_WHOLE_RECORD_DAYS = 365
"""An archive that is younger counts as incomplete in proportion."""
_RECENT_DAYS = 14
_LEAST_RECENT_SHARE = 0.1
"""An airport that has reported in a smaller share of its recent hours counts as silent."""
_LEAST_SHARE = dict.fromkeys(CORE_VARIABLES, 0.5) | {"wind_direction": 0.2, "wind_gust": 0.9, "cloud_cover": 0.9}
"""The share of the reports that must have a variable. Slight gusts and cloud go unreported, which biases the rest."""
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
    """The day on which its archive begins."""


@cache
def known_airports() -> dict[str, Airport]:
    """The airports of the package airportsdata, by ICAO code. Not all of them report the weather."""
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
            listed = [airport for airport in map(_airport_of, reply["features"]) if airport]
            if listed:
                return listed
        return [airport for airport in known_airports().values() if airport.is_scheduled]

    def near(self, point: AskedPoint, elevation: float | None) -> list[Airport]:
        """The few that are worth trying, the likeliest first."""
        distances = distance_km(*point, *np.array([airport.point for airport in self._listed]).T)
        close = [self._listed[at] for at in np.flatnonzero(distances <= REACH_KM)]
        nearby = [airport for airport in close if _climb(airport, elevation) <= REACH_M]
        return sorted(nearby, key=lambda airport: _remoteness(airport, point, elevation))[:_CANDIDATES]

    def named(self, code: str) -> Airport:
        """An airport that no list has may still report, so it is returned without a position."""
        code = code.strip().upper()
        if not re.fullmatch(r"[A-Z0-9]{3,4}", code):
            raise InputError(f"{code!r} is not a station. Give an airport's ICAO code, such as LYTV or KDSM.")
        listed = next((each for each in self._listed if metar.iem_id(each.id) == metar.iem_id(code)), None)
        known = listed or known_airports().get(code) or known_airports().get(f"K{code}")
        return (known or Airport(code, "", AskedPoint(np.nan, np.nan), np.nan, ""))._replace(id=code)

    def best(self, candidates: Sequence[Airport], point: AskedPoint, elevation: float | None) -> AirportSettings | None:
        """Judges the candidates by their last months of reports. Returns None if all are silent, or nearly."""
        days = range(today() - _TRIAL_DAYS, today() + 1)
        has_rain = any(airport.country == "US" for airport in candidates)
        reports = metar.download_reports(self._feeds, [airport.id for airport in candidates], days, rain=has_rain)
        has_report = {code: ~np.isnan(values["temperature"]) for code, values in reports.items()}

        def is_working(airport: Airport) -> bool:
            return bool(has_report[airport.id][-24 * _RECENT_DAYS :].mean() >= _LEAST_RECENT_SHARE)

        def drawback(airport: Airport) -> float:
            share = min(has_report[airport.id].mean(), (today() - airport.first_day) / _WHOLE_RECORD_DAYS)
            return _remoteness(airport, point, elevation) + _KM_PER_GAP * (1 - share)

        best = min(filter(is_working, candidates), key=drawback, default=None)
        if best is None:
            return None
        reported = {name: values[has_report[best.id]] for name, values in reports[best.id].items()}
        return as_setting(best, point, _lacking(best, reported))


def as_setting(airport: Airport, point: AskedPoint, lacks: Sequence[str] | None = None) -> AirportSettings:
    """Without `lacks`, it is taken to lack what most airports do."""
    distance = round(float(distance_km(*point, *np.array(airport.point))), 1)
    table: dict[str, object] = {
        "id": airport.id,
        "name": airport.name or None,
        "distance_km": None if np.isnan(distance) else distance,
    }
    if lacks is not None:
        table["lacks"] = lacks
    return AirportSettings.model_validate(table)


def _lacking(airport: Airport, reported: dict[str, np.ndarray]) -> list[str]:
    """The variables of a new place that the airport reports too seldom."""
    lacks = {name for name, least in _LEAST_SHARE.items() if np.mean(~np.isnan(reported[name])) < least}
    # IEM has 0 wherever rain is not measured: everywhere outside the US, and at some stations within.
    if airport.country != "US" or not (reported["precipitation"] > 0).any():
        lacks.add("precipitation")
    return [name for name in CORE_VARIABLES if name in lacks]


def _airport_of(feature: dict) -> Airport | None:
    """Reads an entry of IEM's list. Returns None for one that is closed, damaged, or has no airport's code."""
    try:
        about = feature["properties"]
        longitude, latitude, *_ = feature["geometry"]["coordinates"]
        code = feature.get("id") or about["sid"]
        if not re.fullmatch(r"[A-Z0-9]{3,4}", code) or about.get("online") is False:
            return None
        began = str(about.get("archive_begin") or "1970-01-01")
        return Airport(
            id=code,
            name=str(about.get("sname") or "").title(),
            point=AskedPoint(float(latitude), float(longitude)),
            elevation=np.nan if about.get("elevation") is None else float(about["elevation"]),
            country=about.get("country") or "",
            first_day=int(np.datetime64(began[:10], "D").astype(int)),
        )
    except (KeyError, TypeError, ValueError):
        return None


def _climb(airport: Airport, elevation: float | None) -> float:
    return 0 if elevation is None or np.isnan(airport.elevation) else abs(airport.elevation - elevation)


def _remoteness(airport: Airport, point: AskedPoint, elevation: float | None) -> float:
    """The distance in km, with the difference in height counted in."""
    return float(distance_km(*point, *np.array(airport.point))) + _KM_PER_M * _climb(airport, elevation)
