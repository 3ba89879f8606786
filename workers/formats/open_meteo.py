"""Open-Meteo's JSON replies, for one place or several."""

import json
import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from adaweather.config.reading import Holds
from adaweather.errors import InputError, MissingVariableError, suggest
from adaweather.variable import CORE_VARIABLES, Statistic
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
_NO_RUN = "It does not say when its runs started. Its values can serve as truth, or as forecasts with read.lead."


class _Series(NamedTuple):
    section: str
    key: str
    parts: re.Match[str]

    @property
    def name(self) -> str:
        """What its members, its spread and its previous days share."""
        return "_".join(filter(None, self.parts.group("name", "model")))

    @property
    def statistic(self) -> Statistic:
        is_amount = names.standard_name_of(self.parts["base"]) in names.AMOUNTS
        return _STATISTICS.get(self.parts["statistic"], "sum" if is_amount else "point")


class Reply:
    def __init__(self, data: bytes) -> None:
        reply = json.loads(data)
        self._places: list[dict[str, Any]] = reply if isinstance(reply, list) else [reply]
        if reason := self._places[0].get("reason"):
            raise InputError(f"It is an error from the server: {str(reason)[:200]!r}. Ask again.")
        self._series = [
            _Series(section, key, parts)
            for section in ("hourly", "minutely_15", "daily")
            for key in self._places[0].get(section, ())
            if key != "time" and (parts := _KEY.fullmatch(key[:200]))
        ]

    def blocks(self, request: ReadRequest) -> list[Block]:
        groups: dict[tuple[int, bool], list[_Series]] = defaultdict(list)
        for series in self._choose(request):
            groups[int(series.parts["day"] or 0), bool(series.parts["spread"])].append(series)
        # Day 0 has seen the hour that it forecasts, so an expert takes the previous days if there are any.
        wants_past = request.role and not request.is_truth and request.options.lead is None
        days = ({day for day, _ in groups if day} if wants_past else set()) or {min(groups)[0]}
        return [
            self._block(members, day, "spread" if spread else "mean" if (day, True) in groups else "values", request)
            for (day, spread), members in groups.items()
            if day in days
        ]

    def _choose(self, request: ReadRequest) -> list[_Series]:
        variable, wanted = request.variable, request.options.variable
        found = [each for each in self._series if each.name == wanted] or [s for s in self._series if s.key == wanted]
        if wanted and not found and wanted not in CORE_VARIABLES:
            raise MissingVariableError(f"It has no variable {wanted!r}. {suggest(wanted, self._names(self._series))}")
        usual = names.usual_names(variable) - {"rain"}  # which leaves out showers and snow
        found = found or [each for each in self._series if each.parts["base"] in usual]
        if not found:
            raise names.lacking(variable, self._names(self._series))
        found = [each for each in found if each.statistic == variable.statistic] or found
        found = [each for each in found if each.parts["model"] == request.role] or found
        found = [each for each in found if each.section == found[0].section]
        if len(options := self._names(found)) > 1:
            raise names.ambiguous(variable, options)
        return found

    @staticmethod
    def _names(series: list[_Series]) -> list[str]:
        return list(dict.fromkeys(each.name for each in series))

    def _block(self, members: list[_Series], day: int, holds: Holds, request: ReadRequest) -> Block:
        first, options, places = members[0], request.options, self._places
        times, step = self._times(first.section)
        values = np.array([[place[first.section][each.key] for each in members] for place in places], float).T
        if values.shape != (len(times), len(members), len(places)):
            raise InputError(f"{first.key!r} has not one value for each time. Download it again.")
        statistic = options.statistic or first.statistic
        if "gusts" in first.key and request.variable.statistic == "maximum":
            statistic = options.statistic or "maximum"
        lead = day * _DAY or (None if options.lead is None else round(options.lead.total_seconds()))
        ids = [str(place.get("location_id", 0)) for place in places] if places[1:] else [request.table.station or ""]
        latitude, longitude = (np.array([place[axis] for place in places], float) for axis in ("latitude", "longitude"))
        return Block(
            name=first.name,
            units=options.units or str(places[0][f"{first.section}_units"][first.key]),
            geometry=ModelPoints((len(places),), ids, latitude, longitude),
            valid_times=times,
            leads=None if lead is None else np.full(len(times), lead),
            members=tuple(int(each.parts["member"] or 0) for each in members) if members[1:] else (None,),
            load=held(values),
            holds=options.holds or holds,
            statistic=statistic,
            periods=None if statistic == "point" else np.full(len(times), step),
            labelled=len(members) > 1,
            standard_name=names.standard_name_of(first.parts["base"]),
            notes=() if request.role or lead is not None else (_NO_RUN,),
        )

    def _times(self, section: str) -> tuple[np.ndarray, int]:
        """When each value's period ends, and its length. One offset holds for all rows, whatever the zone's name."""
        stamps, offset = self._places[0][section]["time"], int(self._places[0]["utc_offset_seconds"])
        if any((place[section]["time"], place["utc_offset_seconds"]) != (stamps, offset) for place in self._places):
            raise InputError("Its places have different times. Ask for them with timezone=GMT.")
        is_text = isinstance(stamps[0], str)
        times = np.array(stamps, "datetime64[s]").astype(np.int64) - offset if is_text else np.array(stamps, np.int64)
        if (np.abs(times.astype(float)) > 1e10).any() or (np.diff(times) <= 0).any():
            raise InputError("Its times are impossible or out of order. Download it again.")
        if section == "daily":
            return times + _DAY, _DAY
        return times, int(np.diff(times).min()) if times[1:].size else HOUR if section == "hourly" else HOUR // 4
