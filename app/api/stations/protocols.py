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
"""And all below it: consoles send -9999 for a sensor that they have lost."""

# Outdoor sensors only. Of several fields, the first that has a value counts.
_FIELDS = {
    "temperature": ("degF", "K", ("tempf",)),
    "dew_point": ("degF", "K", ("dewptf",)),
    "humidity": ("%", "%", ("humidity",)),
    "wind_speed": ("mph", "m/s", ("windspdmph_avg2m", "windspeedmph")),
    "wind_gust": ("mph", "m/s", ("windgustmph",)),
    "wind_direction": ("degree", "degree", ("winddir_avg2m", "winddir")),
    "pressure": ("inHg", "hPa", ("baromrelin", "baromin")),
    "station_pressure": ("inHg", "hPa", ("baromabsin", "absbaromin")),
}


class Post(NamedTuple):
    secrets: tuple[str, ...]
    """From the path, and from the password."""
    fields: dict[str, str]

    @classmethod
    def parse(cls, rest_of_path: str, query: bytes, body: bytes) -> "Post":
        match = _REST_OF_PATH.fullmatch(rest_of_path)
        secret, appended = match.group("secret", "fields") if match else ("", "")
        text = "&".join([appended, query.decode("latin-1"), body.decode("latin-1")])
        fields = {name.lstrip("?").lower(): value.strip() for name, value in parse_qsl(text)}
        return cls(tuple(each for each in (secret, fields.pop("password", "")) if each), fields)

    @property
    def time(self) -> datetime | None:
        """By the console's clock, unless it leaves that to the server."""
        text = self.fields.get("dateutc", "now")
        if text.lower() == "now":
            return None
        try:
            return parse_time(re.sub(r"\b(\d)\b", r"0\1", text)).replace(microsecond=0)
        except InputError:
            raise InputError("dateutc must be now, or a time in UTC such as 2024-05-01 12:00:00.") from None

    @property
    def values(self) -> dict[str, float]:
        counter = next((name for name in RAIN_COUNTERS if self._number(name) is not None), None)
        found = {}
        for quantity, (given, usual, names) in (
            _FIELDS | ({counter: ("in", "mm", (counter,))} if counter else {})
        ).items():
            if numbers := [number for number in map(self._number, names) if number is not None]:
                found[quantity] = round(units.convert(numbers[0], given, usual), 3)
        return found

    def _number(self, name: str) -> float | None:
        try:
            number = float(self.fields.get(name, ""))
        except ValueError:
            return None
        return min(number, 1e9) if _MISSING < number < math.inf else None
