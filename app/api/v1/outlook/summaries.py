"""The steps and days of /v1/weather."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from adaweather import units as unit_table
from adaweather.sky import is_daylight, sunrise_and_sunset
from adaweather.times import from_hours
from adaweather.variable import CORE_VARIABLES
from app.api.v1.outlook.days import day_statistics, fits_in_days
from app.api.v1.outlook.point import Course, Outlook
from app.api.web.responses import stamp
from models.humidity import vapour_pressure
from models.scenarios.conditions import SUMMARIES, WET_MM, apparent_temperature, weather_code
from models.scenarios.windows import chance

_FELT, _RAIN, _AIR = "apparent_temperature", "precipitation", "temperature"
_LEVELS = {"value": 0.5, "low": 0.1, "high": 0.9}
_UNITS = {
    "metric": {"K": "degC", "m/s": "km/h", "Pa": "hPa"},
    "us": {"K": "degF", "m/s": "mph", "Pa": "inHg", "mm": "in"},
}
_DECIMALS = {"%": 0, "degree": 0, "mm": 2, "inHg": 2, "in": 3}
_DAILY = {
    f"{name}{suffix}": (name, statistic)
    for suffix, statistic, names in (
        ("_min", "minimum", (_AIR, _FELT)),
        ("_max", "maximum", (_AIR, _FELT, "wind_speed", "wind_gust")),
        ("", "sum", (_RAIN,)),
        ("", "mean", ("humidity", "cloud_cover", "pressure", "wind_direction")),
    )
    for name in names
}
_MEANS_FOR_CODE = _AIR, "cloud_cover", "humidity", "wind_speed"


class Summaries:
    def __init__(self, outlook: Outlook, system: str) -> None:
        self._outlook, self._variables = outlook, outlook.product.variables
        self._courses = {name: outlook.course(name, observed=True) for name in CORE_VARIABLES if name in outlook.runs}
        self._forecasts = {name: outlook.scenarios(name) for name in self._courses}
        self._bases = {name: unit_table.lookup(self._variables[name].settings.units).base for name in self._courses}
        if (felt := _felt(self._forecasts)) is not None:
            self._forecasts[_FELT], self._bases[_FELT] = felt, "K"
            self._courses[_FELT] = _felt_course(self._courses)
        self.units = {name: _UNITS[system].get(base, base) for name, base in self._bases.items()}
        self._rain_hours = self._courses[_RAIN].steps.period or 1 if _RAIN in self._courses else 1

    def steps(self, rows: slice) -> list[dict[str, Any]]:
        outlook = self._outlook
        quantiles = {name: _quantiles(each[rows]) for name, each in self._forecasts.items()}
        ranges = {name: self._ranges(name, each) for name, each in quantiles.items()}
        found, rain = [], outlook.scenarios(_RAIN)[rows]
        for step, time in enumerate(map(from_hours, outlook.hours[rows])):
            medians = {name: each[step, 0] for name, each in quantiles.items()}
            found.append(
                {"valid_time": stamp(time, outlook.zone), "is_day": is_daylight(*outlook.position, time)}
                | self._conditions(rain[step : step + 1], medians)
                | {name: ranges[name][step] if name in ranges else None for name in (*CORE_VARIABLES, _FELT)}
            )
        return found

    def days(self, first: date) -> list[dict[str, Any]]:
        statistics: dict[date, dict[tuple[str, str], np.ndarray]] = defaultdict(dict)
        complete: dict[date, bool] = {}
        for name, course in self._courses.items():
            variable = self._variables[_AIR if name == _FELT else name]
            for day, window in course.steps.days(self._outlook.zone).items() if fits_in_days(variable) else ():
                own = day_statistics(course, window.rows, variable.circle) | {"steps": course.scenarios[window.rows]}
                statistics[day] |= {(name, statistic): values for statistic, values in own.items()}
                complete[day] = complete.get(day, True) and window.complete
        return [self._day(day, statistics[day], complete=complete[day]) for day in sorted(complete) if day >= first]

    def _day(self, day: date, statistics: Mapping[tuple[str, str], np.ndarray], *, complete: bool) -> dict[str, Any]:
        zone = self._outlook.zone
        sunrise, sunset = (stamp(each, zone) for each in sunrise_and_sunset(*self._outlook.position, day, zone))
        medians = {name: np.median(each) for (name, statistic), each in statistics.items() if statistic == "mean"}
        return (
            {"date": day.isoformat(), "complete": complete, "sunrise": sunrise, "sunset": sunset}
            | self._conditions(statistics.get((_RAIN, "steps")), medians)
            | {
                field: self._ranges(key[0], _quantiles(statistics[key][None]))[0] if key in statistics else None
                for field, key in _DAILY.items()
            }
        )

    def _conditions(self, rain: np.ndarray | None, medians: Mapping[str, float]) -> dict[str, Any]:
        """`rain` is `(step, scenario)`, and its wettest step says how hard it falls."""
        wet = rate = math.nan
        if rain is not None and not np.isnan(rain[0, 0]):
            wet = chance(rain, "sum", above=WET_MM)
            rate = float(np.median(rain.max(axis=0))) / self._rain_hours if wet >= 0.5 else 0
        code = weather_code(wet, rate, *(medians.get(name, math.nan) for name in _MEANS_FOR_CODE))
        summary = None if code is None else SUMMARIES[code]
        return {"weather_code": code, "summary": summary, "precipitation_probability": round(wet, 2)}

    def _ranges(self, name: str, quantiles: np.ndarray) -> list[dict[str, float] | None]:
        units = self.units[name]
        values = unit_table.convert(quantiles, self._bases[name], units).round(_DECIMALS.get(units, 1)) + 0.0
        rows = (values % 360 if units == "degree" else values).tolist()
        return [None if math.isnan(row[0]) else dict(zip(_LEVELS, row, strict=True)) for row in rows]


def _quantiles(scenarios: np.ndarray) -> np.ndarray:
    return np.quantile(scenarios, [*_LEVELS.values()], axis=-1, method="hazen").T.astype(float)


def _felt(values: Mapping[str, np.ndarray]) -> np.ndarray | None:
    if not (values.keys() >= {_AIR, "wind_speed"} and values.keys() & {"dew_point", "humidity"}):
        return None
    air, dew_point = values[_AIR], values.get("dew_point")
    vapour = vapour_pressure(air) * values["humidity"] / 100 if dew_point is None else vapour_pressure(dew_point)
    return apparent_temperature(air, vapour, values["wind_speed"])


def _felt_course(courses: Mapping[str, Course]) -> Course:
    air, felt = courses[_AIR], np.asarray(_felt({name: each.scenarios for name, each in courses.items()}))
    known = ~np.isnan(felt[:, 0])
    return air._replace(steps=replace(air.steps, in_run=air.steps.in_run & known, known=known), scenarios=felt)
