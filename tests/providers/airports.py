"""IEM and aviationweather.gov as they are documented."""

import time
from datetime import datetime
from typing import NamedTuple

import numpy as np

_KNOTS = 3600 / 1852


class StandInAirport(NamedTuple):
    id: str
    name: str
    latitude: float
    longitude: float
    elevation: float = 5
    country: str = "ME"
    minute: int = 0
    """Of its routine reports, counted from the hour that they stand for."""
    hours: range = range(24)


TIVAT = StandInAirport("LYTV", "TIVAT", 42.4047, 18.7233)
DES_MOINES = StandInAirport("DSM", "DES MOINES", 41.534, -93.653, 294, "US", minute=-6)


class Airports:
    def __init__(self, weather, stations):
        self.weather, self.stations = weather, {each.id: each for each in stations}
        self.hours_behind, self._asked_at = 0, 0

    def __call__(self, path, query):
        if path == "/api/data/metar":
            return self._latest(query)
        if path == "/geojson/network.py":
            return 200, {"type": "FeatureCollection", "features": list(map(_feature, self.stations.values()))}
        before, self._asked_at = self._asked_at, time.time()
        return (429, "Too many requests") if self._asked_at - before < 1 else (200, self._table(query))

    def _table(self, query):
        first, end = (datetime.fromisoformat(query[key]).timestamp() for key in ("sts", "ets"))
        columns = ["station", "valid", *["elevation"] * (query.get("elev") == "yes"), *query["data"].split(",")]
        lines = [",".join(columns)]
        for code in query["station"].split(","):
            if station := self.stations.get(code[1:] if len(code) == 4 and code[0] == "K" else code):
                lines += [
                    ",".join(_cell(report.get(column)) for column in columns)
                    for report in self._reports(station, first, min(end, time.time() - 3600 * self.hours_behind))
                    if str(report["type"]) in query.get("report_type", "3,4")
                ]
        return "\n".join(lines) + "\n"

    def _reports(self, station, first, end):
        hours = np.arange(int(first // 3600), int(end // 3600) + 2)
        names = "temperature", "dew_point", "wind_speed", "wind_direction", "wind_gust", "pressure", "precipitation"
        rows = zip(hours.tolist(), *(self.weather.truth(name, hours).tolist() for name in names), strict=True)
        for hour, temperature, dew_point, speed, direction, gust, pressure, rain in rows:
            at, is_american = 3600 * hour + 60 * station.minute, station.country == "US"
            report = {
                "station": station.id,
                "elevation": station.elevation,
                "tmpf": temperature * 1.8 + 32,
                "dwpf": dew_point * 1.8 + 32,
                "sknt": speed * _KNOTS,
                "drct": direction,
                "gust": gust * _KNOTS if gust > speed + 5 else None,
                "alti": pressure / 33.86389,
                "mslp": pressure if is_american else None,
                "p01i": rain / 25.4 if is_american else 0,
                "skyc1": "FEW" if is_american else "NSC",
            }
            # A special report on the hour has only the rain since the routine one.
            specials = [(3600 * hour, {"type": 4, "p01i": 0})] if station.minute and rain > 0 else []
            for seconds, own in [(at, {"type": 3}), *specials]:
                if first <= seconds < end and hour % 24 in station.hours:
                    valid = time.strftime("%Y-%m-%d %H:%M", time.gmtime(seconds))
                    yield report | own | {"seconds": seconds, "valid": valid}

    def _latest(self, query):
        code, now = query["ids"], time.time()
        station = self.stations.get(code) or self.stations.get(code[1:])
        reports = [
            {
                "icaoId": code,
                "obsTime": each["seconds"],
                "temp": round((each["tmpf"] - 32) / 1.8, 1),
                "dewp": None,
                "wdir": "VRB",
                "wspd": 2,
                "clouds": [{"cover": "CAVOK"}],
            }
            for each in (self._reports(station, now - 3600 * float(query["hours"]), now) if station else ())
            if not np.isnan(each["tmpf"])
        ]
        return (200, reports[::-1]) if reports else (204, "")


def _cell(value):
    return value if isinstance(value, str) else "M" if value is None or value != value else f"{value:.2f}"


def _feature(station):
    about = {"sname": station.name, "elevation": station.elevation, "country": station.country, "online": True}
    point = {"type": "Point", "coordinates": [station.longitude, station.latitude]}
    return {"type": "Feature", "id": station.id, "properties": about, "geometry": point}
