"""Reads a post. The two protocols share most of their fields, so one reader takes both, on either's path."""

import math
import re
from datetime import datetime
from typing import NamedTuple
from urllib.parse import parse_qsl

from adaweather import units
from adaweather.errors import InputError
from adaweather.store.stations import RAIN_COUNTERS, SECRET_LENGTH
from adaweather.times import parse_time

# A console appends its fields to whatever was typed as the path, with or without a "?".
_REST_OF_PATH = re.compile(rf"/*(?P<secret>[a-z0-9]{{{SECRET_LENGTH}}})?[/?&]*(?P<fields>.*)", re.DOTALL)
_MISSING = -999
"""This value and all below it are missing. Consoles send -9999 for a sensor that they have lost."""
_LARGEST = 1e9
"""A larger value is cut to this, which is still implausible, and still finite in any unit."""


class _Sensor(NamedTuple):
    posted_units: str
    stored_units: str
    fields: tuple[str, ...]
    """The first of these fields that has a value counts."""


_OUTDOOR_SENSORS = {
    "temperature": _Sensor("degF", "K", ("tempf",)),
    "dew_point": _Sensor("degF", "K", ("dewptf",)),
    "humidity": _Sensor("%", "%", ("humidity",)),
    "wind_speed": _Sensor("mph", "m/s", ("windspdmph_avg2m", "windspeedmph")),
    "wind_gust": _Sensor("mph", "m/s", ("windgustmph",)),
    "wind_direction": _Sensor("degree", "degree", ("winddir_avg2m", "winddir")),
    "pressure": _Sensor("inHg", "hPa", ("baromrelin", "baromin")),
    "station_pressure": _Sensor("inHg", "hPa", ("baromabsin", "absbaromin")),
}


class Post(NamedTuple):
    secrets: tuple[str, ...]
    """A console may send its secret in the path, or as its password."""
    fields: dict[str, str]

    @classmethod
    def parse(cls, rest_of_path: str, query: bytes, body: bytes) -> "Post":
        match = _REST_OF_PATH.fullmatch(rest_of_path)
        secret, appended = match.group("secret", "fields") if match else ("", "")
        text = "&".join([appended, query.decode("latin-1"), body.decode("latin-1")])
        fields = {name.lstrip("?").lower(): value.strip() for name, value in parse_qsl(text)}
        password = fields.pop("password", "")
        return cls(tuple(candidate for candidate in (secret, password) if candidate), fields)

    @property
    def time(self) -> datetime | None:
        """The time by the console's clock, or None where the console leaves that to the server."""
        text = self.fields.get("dateutc", "now")
        if text.lower() == "now":
            return None
        # Some consoles leave out leading zeros, as in 2024-5-1 9:00:00.
        padded = re.sub(r"\b(\d)\b", r"0\1", text)
        try:
            return parse_time(padded).replace(microsecond=0)
        except InputError:
            raise InputError("dateutc must be now, or a time in UTC such as 2024-05-01 12:00:00.") from None

    @property
    def values(self) -> dict[str, float]:
        """What was measured, by quantity. Of the rain counters only the first that has a value is kept."""
        sensors = dict(_OUTDOOR_SENSORS)
        counter = next((name for name in RAIN_COUNTERS if self._number(name) is not None), None)
        if counter:
            sensors[counter] = _Sensor("in", "mm", (counter,))
        values = {}
        for quantity, sensor in sensors.items():
            numbers = [number for number in map(self._number, sensor.fields) if number is not None]
            if numbers:
                values[quantity] = round(units.convert(numbers[0], sensor.posted_units, sensor.stored_units), 3)
        return values

    def _number(self, name: str) -> float | None:
        try:
            number = float(self.fields.get(name, ""))
        except ValueError:
            return None
        return min(number, _LARGEST) if _MISSING < number < math.inf else None
