"""The kinds of parameter that routes share."""

import difflib
import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from adaweather.errors import InputError, suggest
from adaweather.times import parse_time
from app.api.reading.caching import leave_event_loop
from app.api.reading.places import Located, PlaceIndex
from app.api.reading.runs import Span
from app.api.reading.views import VariableView
from app.api.reading.watcher import Snapshot

# A + that was not escaped in the address arrives as a space.
_LOST_PLUS = re.compile(r"(?<=:\d\d)(\.\d+)? (?=\d\d(:?\d\d)?$)")
# What other weather services call our parameters.
_SYNONYMS = {
    "altitude": "elevation",
    "city": "place",
    "datetime": "time",
    "end": "to",
    "f": "format",
    "format": "f",
    "height": "elevation",
    "latitude": "lat",
    "longitude": "lon",
    "percentiles": "quantiles",
    "run": "init",
    "since": "from",
    "start": "from",
    "station": "place",
    "step": "lead",
    "temperature": "units",
    "time": "datetime",
    "tz": "timezone",
    "until": "to",
    "valid": "time",
}
_OFFSET = re.compile(r"(?P<sign>[ +-])(?P<hours>[01]\d):(?P<minutes>[0-5]\d)")
_LONGEST_WORD = 60
"""A time or a name is cut to this length before it is parsed, compared or quoted."""
_MOST_TYPOS = 20


def _repaired(text: Any) -> str:
    return _LOST_PLUS.sub(r"\1+", str(text)[:_LONGEST_WORD].upper())


def _is_date(text: str) -> bool:
    return len(text) <= len("2024-05-01")


def _time(text: Any) -> datetime:
    try:
        return parse_time(_repaired(text))
    except InputError as error:
        raise ValueError(str(error)) from None


def local_time(text: Any) -> date | datetime:
    """A date, or a time with or without an offset, just as it was written."""
    if not 1 < _time(text).year < 9999:
        raise ValueError("Choose a year from 2 to 9998.")
    time = datetime.fromisoformat(_repaired(text).strip())
    return time.date() if _is_date(str(text).strip()) else time


def _end(text: Any) -> datetime:
    """A date that ends a span counts to the end of its day."""
    time = _time(text)
    return time.replace(hour=23, minute=59, second=59) if _is_date(str(text)) else time


def _span(text: Any) -> Span:
    start, end = str(text).split("/", 1) if "/" in str(text) else (text, text)
    since = None if start in ("", "..") else _time(start)
    until = None if end in ("", "..") else _end(end)
    if since and until and since > until:
        raise ValueError("The span ends before it starts. Write it as START/END.")
    return Span(since, until)


@cache
def _zone_names() -> dict[str, str]:
    leave_event_loop()
    return {name.casefold(): name for name in available_timezones() - {"localtime"}}


def _zone(text: Any) -> tzinfo:
    """A zone's name is a path, so only a listed one is opened."""
    name = str(text)
    offset = _OFFSET.fullmatch(name)
    if offset:
        ahead = timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"]))
        return timezone(-ahead if offset["sign"] == "-" else ahead)
    if name.casefold() in _zone_names():
        return UTC if name.upper() == "UTC" else ZoneInfo(_zone_names()[name.casefold()])
    leave_event_loop()
    name = name[:_LONGEST_WORD]
    raise ValueError(f"{name!r} is not a time zone such as Asia/Kolkata. {suggest(name, _zone_names().values())}")


def _box(edges: tuple[float, ...]) -> tuple[float, ...]:
    west, south, east, north = edges
    if not (-90 <= south <= north <= 90 and -360 <= west <= 360 and -360 <= east <= 360):
        raise ValueError("Write it as west,south,east,north in degrees, with south no greater than north.")
    return edges


def _as_list(value: Any) -> Any:
    """An address writes a list with commas, and a JSON body may give a single number for one."""
    if isinstance(value, str):
        return value.split(",")
    if isinstance(value, int | float):
        return [value]
    return value


Commas = BeforeValidator(_as_list)
Time = Annotated[datetime, PlainValidator(_time, json_schema_input_type=str)]
EndTime = Annotated[datetime, PlainValidator(_end, json_schema_input_type=str)]
TimeSpan = Annotated[Span, PlainValidator(_span, json_schema_input_type=str)]
Zone = Annotated[tzinfo, PlainValidator(_zone, json_schema_input_type=str)]
Text = Annotated[str, Field(max_length=200)]
Lead = Annotated[int, Field(ge=0, le=1_000_000)]
Leads = Annotated[tuple[Lead, ...], Field(max_length=1000), Commas]
Level = Annotated[float, Field(ge=0.001, le=0.999)]
Threshold = Annotated[float, Field(ge=-1e12, le=1e12)]
Thresholds = Annotated[tuple[Threshold, ...], Field(max_length=1000), Commas]
Range = Annotated[tuple[Threshold, ...], Field(min_length=2, max_length=2), Commas]
Box = Annotated[tuple[float, ...], Field(min_length=4, max_length=4), Commas, AfterValidator(_box)]


class Parameters(BaseModel):
    """Refuses what looks like a misspelt parameter, which would silently get its default. Others are ignored."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _name_typos(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        known = _names(cls)
        for unknown in sorted(values.keys() - known)[:_MOST_TYPOS]:
            name = unknown[:_LONGEST_WORD]
            meant = _meant(name.casefold(), known)
            if meant:
                raise ValueError(f"There is no parameter {name!r}. Did you mean {meant!r}?")
        return values


@lru_cache(1024)
def _meant(name: str, known: frozenset[str]) -> str | None:
    """The parameter that has a near spelling, or that the first word stands for, as in `init_time` and `start_date`."""
    first_word = re.split("[_-]", name)[0]
    near_spellings = difflib.get_close_matches(name, known, n=1, cutoff=0.8)
    for guess in (*near_spellings, first_word, _SYNONYMS.get(first_word)):
        if guess in known:
            return guess
    return None


@cache
def _names(model: type[BaseModel]) -> frozenset[str]:
    return frozenset(field.alias or name for name, field in model.model_fields.items())


class OfProduct(Parameters):
    product: Text | None = None
    """May be left out where there is only one."""


class OfVariable(OfProduct):
    variable: Text | None = Field(None, examples=["temperature"])
    """A name that /v1/products lists, or a CF standard name. By default the product's first."""

    def view(self, snapshot: Snapshot) -> VariableView:
        return snapshot.product(self.product).variable(self.variable)


class AsTable(Parameters):
    format: Literal["json", "csv"] = "json"


class InUnits(Parameters):
    units: Text | None = Field(None, examples=["degC"])
    """Of thresholds and results alike, such as `degC`, `ft` or `kW`. By default the variable's own."""


class InZone(Parameters):
    timezone: Zone | None = Field(None, examples=["Asia/Kolkata"])
    """The zone, or the offset, in which times are written. By default UTC."""


class OfRun(OfVariable):
    init: Time | None = None
    """The init time of the run. By default the newest."""
    revision: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """By default the run's newest. A revision never changes."""


class OfRuns(OfVariable):
    since: Time | None = Field(None, alias="from")
    """The first init time."""
    until: EndTime | None = Field(None, alias="to")
    """The last init time. A date counts to the end of its day, in UTC."""

    @model_validator(mode="after")
    def _check_order(self) -> "OfRuns":
        if self.since and self.until and self.since > self.until:
            raise ValueError("`from` lies after `to`. Swap them.")
        return self


class Point(Parameters):
    place: Text | None = Field(None, examples=["Delhi"])
    """A city, or a station's name or id, in any letter case. Give either this, or `lat` and `lon`."""
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north."""
    lon: Annotated[float, Field(ge=-180, le=360)] | None = None
    """Degrees east."""

    @property
    def names_a_point(self) -> bool:
        return (self.place, self.lat, self.lon) != (None, None, None)

    def locate(self, places: PlaceIndex) -> Located:
        return places.locate(self.place, self.lat, self.lon)
