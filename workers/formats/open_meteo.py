"""Open-Meteo's JSON replies, for one place or several."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adaweather.config.reading import Holds
from adaweather.errors import InputError, MissingVariableError, suggest
from adaweather.variable import USUAL_VARIABLES, Statistic
from workers.formats import names
from workers.formats.block import HOUR, Block, ReadRequest, held
from workers.formats.geometry.sites import ModelPoints

_DAY = 24 * HOUR
_STATISTICS: dict[str, Statistic] = {"max": "maximum", "min": "minimum", "mean": "mean", "sum": "sum"}
_MODELS = (
    "best|ecmwf|era5|cerra|gfs|ncep|icon|dwd|gem|cmc|ukmo|meteofrance|arpege|arome|jma|kma|bom|cma|metno|knmi|dmi|"
    "italia|meteoswiss|geosphere|google"
)
_KEY = re.compile(
    rf"(?P<name>(?P<base>.+?)(?:_(?P<statistic>{'|'.join(_STATISTICS)}))?)(?P<spread>_spread)?"
    rf"(?:_previous_day(?P<day>\d))?(?:_member(?P<member>\d+))?(?:_(?P<model>(?:{_MODELS})\w*))?",
    re.DOTALL,
)
"""A key is `{base}[_{statistic}][_spread][_previous_dayN][_memberNN][_{model}]`."""
_LONGEST_KEY = 200
_USUAL_STEPS = {"hourly": HOUR, "minutely_15": HOUR // 4, "daily": _DAY}
"""By section, the best first."""
_LAST_SECOND = 1e10
"""Since 1970. A later time, past the year 2286, is damage."""
_NO_RUN = "It does not say when its runs started. Its values can serve as truth, or as forecasts with read.lead."


class ReplySeries(NamedTuple):
    """One array of a reply, with what its key says of it."""

    section: str
    key: str
    parts: re.Match[str]

    @property
    def name(self) -> str:
        """The name that its members, its spread and its previous days share."""
        return "_".join(filter(None, self.parts.group("name", "model")))

    @property
    def key_without_model(self) -> str:
        return self.key.removesuffix(f"_{self.parts['model']}")

    @property
    def previous_day(self) -> int:
        return int(self.parts["day"] or 0)

    @property
    def statistic(self) -> Statistic:
        is_amount = names.standard_name_of(self.parts["base"]) in names.AMOUNTS
        return _STATISTICS.get(self.parts["statistic"], "sum" if is_amount else "point")


class Contents:
    """The series of a decoded reply, whether it was saved as a file or has just come from the server."""

    def __init__(self, decoded: Any) -> None:
        self.places: list[dict[str, Any]] = decoded if isinstance(decoded, list) else [decoded]
        if reason := self.places[0].get("reason"):
            raise InputError(f"It is an error from the server: {str(reason)[:200]!r}. Ask again.")
        self.series: list[ReplySeries] = []
        for section in _USUAL_STEPS:
            for key in self.places[0].get(section, ()):
                parts = _KEY.fullmatch(key[:_LONGEST_KEY])
                if parts and key != "time":
                    self.series.append(ReplySeries(section, key, parts))

    def times(self, section: str) -> np.ndarray:
        """The seconds since 1970 at which each row's period ends. One offset holds for all, whatever the zone."""
        stamps = self.places[0][section]["time"]
        offset = int(self.places[0]["utc_offset_seconds"])
        if any((place[section]["time"], place["utc_offset_seconds"]) != (stamps, offset) for place in self.places):
            raise InputError("Its places have different times. Ask for them with timezone=GMT.")
        if isinstance(stamps[0], str):
            times = np.array(stamps, "datetime64[s]").astype(np.int64) - offset
        else:
            times = np.array(stamps, np.int64)
        if (np.abs(times.astype(float)) > _LAST_SECOND).any() or (np.diff(times) <= 0).any():
            raise InputError("Its times are impossible or out of order. Download it again.")
        # A day is stamped with its start, and an hour with its end.
        return times + _DAY if section == "daily" else times

    def values(self, series: Sequence[ReplySeries]) -> np.ndarray:
        """`(time, series, place)`, with NaN where a value is missing. The series are of one section."""
        section = series[0].section
        values = np.array([[place[section][each.key] for each in series] for place in self.places], float).T
        if values.shape != (len(self.places[0][section]["time"]), len(series), len(self.places)):
            raise InputError(f"{series[0].key!r} has not one value for each time. Download it again.")
        return values

    def units(self, series: ReplySeries) -> str:
        return str(self.places[0][f"{series.section}_units"][series.key])


class Reply:
    """A reply that was saved as a file."""

    def __init__(self, data: bytes) -> None:
        self._contents = Contents(json.loads(data))

    def blocks(self, request: ReadRequest) -> list[Block]:
        groups: dict[tuple[int, bool], list[ReplySeries]] = defaultdict(list)
        for series in self._choose(request):
            groups[series.previous_day, bool(series.parts["spread"])].append(series)
        days = _days_to_read({day for day, _ in groups}, request)
        blocks = []
        for (day, is_spread), members in groups.items():
            if day in days:
                holds = _holds(is_spread, has_spread=(day, True) in groups)
                blocks.append(self._block(members, holds, request))
        return blocks

    def _choose(self, request: ReadRequest) -> list[ReplySeries]:
        """The series of one name. Of several, the variable's statistic decides, and then the expert's name."""
        variable = request.variable
        chosen = self._named(request.options.variable)
        if not chosen:
            usual = names.usual_names(variable) - {"rain"}  # `rain` leaves out showers and snow.
            chosen = [series for series in self._contents.series if series.parts["base"] in usual]
        if not chosen:
            raise names.lacking(variable, _names(self._contents.series))
        chosen = [series for series in chosen if series.statistic == variable.statistic] or chosen
        chosen = [series for series in chosen if series.parts["model"] == request.role] or chosen
        chosen = [series for series in chosen if series.section == chosen[0].section]
        if len(_names(chosen)) > 1:
            raise names.ambiguous(variable, _names(chosen))
        return chosen

    def _named(self, wanted: str | None) -> list[ReplySeries]:
        """The series that `read.variable` names. A usual variable's name is no mistake, and may stand for any key."""
        every = self._contents.series
        named = [series for series in every if series.name == wanted]
        named = named or [series for series in every if series.key == wanted]
        if wanted and not named and wanted not in USUAL_VARIABLES:
            raise MissingVariableError(f"It has no variable {wanted!r}. {suggest(wanted, _names(every))}")
        return named

    def _block(self, members: list[ReplySeries], holds: Holds, request: ReadRequest) -> Block:
        first, options = members[0], request.options
        times = self._contents.times(first.section)
        values = self._contents.values(members)
        # A gust is the maximum of the step before, though its key does not say so.
        is_strongest_gust = "gusts" in first.key and request.variable.statistic == "maximum"
        statistic = options.statistic or ("maximum" if is_strongest_gust else first.statistic)
        lead = _lead(first, request)
        is_ensemble = len(members) > 1
        return Block(
            name=first.name,
            units=options.units or self._contents.units(first),
            geometry=self._points(request),
            valid_times=times,
            leads=None if lead is None else np.full(len(times), lead),
            members=tuple(int(series.parts["member"] or 0) for series in members) if is_ensemble else (None,),
            load=held(values),
            holds=options.holds or holds,
            statistic=statistic,
            periods=None if statistic == "point" else np.full(len(times), _step(first.section, times)),
            labelled=is_ensemble,
            standard_name=names.standard_name_of(first.parts["base"]),
            notes=() if request.role or lead is not None else (_NO_RUN,),
        )

    def _points(self, request: ReadRequest) -> ModelPoints:
        places = self._contents.places
        if len(places) > 1:
            ids = [str(place.get("location_id", 0)) for place in places]
        else:
            ids = [request.table.station or ""]
        latitude = np.array([place["latitude"] for place in places], float)
        longitude = np.array([place["longitude"] for place in places], float)
        return ModelPoints((len(places),), ids, latitude, longitude)


def _names(series: list[ReplySeries]) -> list[str]:
    return list(dict.fromkeys(each.name for each in series))


def _days_to_read(days: set[int], request: ReadRequest) -> set[int]:
    """Day 0 has seen the hour that it forecasts, so an expert takes the previous days if there are any."""
    wants_past = request.role and not request.is_truth and request.options.lead is None
    previous_days = days - {0}
    return previous_days if wants_past and previous_days else {min(days)}


def _holds(is_spread: bool, *, has_spread: bool) -> Holds:
    """A series that has a spread beside it is an ensemble's mean."""
    if is_spread:
        return "spread"
    return "mean" if has_spread else "values"


def _lead(series: ReplySeries, request: ReadRequest) -> int | None:
    """In seconds, or None where neither the key nor the settings tell it."""
    if series.previous_day:
        return series.previous_day * _DAY
    return None if request.options.lead is None else round(request.options.lead.total_seconds())


def _step(section: str, times: np.ndarray) -> int:
    """The seconds that each row spans. The section `hourly` may hold a model's own longer steps."""
    if section == "daily" or len(times) < 2:
        return _USUAL_STEPS[section]
    return int(np.diff(times).min())
