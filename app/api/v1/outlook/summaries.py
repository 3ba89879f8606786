"""The steps and days of /v1/weather: medians and ranges of scenarios, rounded for people."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Literal

import numpy as np

from adaweather import units as unit_table
from adaweather.sky import is_daylight, sunrise_and_sunset
from adaweather.times import from_hours
from adaweather.variable import CORE_VARIABLES, Variable
from app.api.v1.outlook.bounds import bounds_of
from app.api.v1.outlook.fields import FELT, Quantity, WeatherFields, can_tell_felt
from app.api.v1.outlook.point import Course, Outlook, fits_in_days
from app.api.web.responses import stamp
from models.humidity import vapour_pressure
from models.scenarios.conditions import SUMMARIES, WET_CHANCE, WET_MM, apparent_temperature, weather_code
from models.scenarios.windows import chance

LEVELS = {"value": 0.5, "low": 0.1, "high": 0.9}
_RAIN, _AIR = "precipitation", "temperature"
_CODE_VARIABLES = _AIR, "cloud_cover", "humidity", "wind_speed"
"""The variables that the weather code needs beside the rain, in the order of its arguments."""
_CORE_DECIMALS = {"degC": 1, "degF": 1, "km/h": 1, "mph": 1, "hPa": 1, "inHg": 2, "mm": 2, "in": 3, "%": 0}
"""The decimals of the core variables, which programs rely on, by the unit that they are shown in."""
_STEPS_IN_DEVIATION = 50
"""Any other variable gets the decimals that resolve its largest standard deviation into this many steps."""
_LEAST_RELATIVE_DEVIATION = 1e-3
"""A forecast with no spread counts as having this share of its largest value."""

Likely = dict[str, float] | None


@dataclass
class _Series:
    """One variable of the run, and how its numbers are written."""

    variable: Variable
    units: str
    forecast: np.ndarray
    """The scenarios `(lead, scenario)`, without observations."""
    course: Course

    def write(self, quantiles: np.ndarray, *, is_sum: bool = False) -> list[Likely]:
        """Turns quantiles `(row, level)` in the base unit into the answer's entries."""
        # Adding zero turns a negative zero into a plain one.
        values = self._shown(quantiles).round(self._decimals) + 0.0
        if self.variable.circle:
            values %= self.variable.circle
        elif not is_sum:
            # Rounding must not lift a value over a bound such as 19.75.
            values = values.clip(*self._shown_bounds)
        return [None if math.isnan(row[0]) else dict(zip(LEVELS, row, strict=True)) for row in values.tolist()]

    def _shown(self, values: np.ndarray) -> np.ndarray:
        return unit_table.convert(values, unit_table.lookup(self.units).base, self.units)

    @cached_property
    def _shown_bounds(self) -> tuple[float, ...]:
        """The bounds keep ten digits, which leaves out the dust of the conversion."""
        converted = [unit_table.convert(bound, self.variable.units, self.units) for bound in bounds_of(self.variable)]
        return tuple(float(f"{bound:.10g}") for bound in converted)

    @cached_property
    def _decimals(self) -> int:
        if self.variable.circle:
            return 0
        if self.variable.name in CORE_VARIABLES and self.units in _CORE_DECIMALS:
            return _CORE_DECIMALS[self.units]
        # A declaration need not say how large its values are, so the scenarios tell.
        values = self._shown(self.course.scenarios[self.course.steps.known].astype(float))
        largest = np.abs(values).max(initial=0)
        deviation = max(values.std(axis=1).max(initial=0), _LEAST_RELATIVE_DEVIATION * largest)
        if not deviation > 0:
            return 0
        return max(math.ceil(-math.log10(deviation / _STEPS_IN_DEVIATION)), 0)


@dataclass
class _Day:
    """What the variables say of one local day."""

    statistics: dict[Quantity, np.ndarray]
    """Each statistic has one value for each scenario."""
    rain: np.ndarray | None = None
    """The rain `(step, scenario)` of the day's steps."""
    complete: bool = True


class Summaries:
    """Sums up all variables of a run at a point, in one system of units."""

    def __init__(self, outlook: Outlook, fields: WeatherFields, system: Literal["metric", "us"]) -> None:
        self._outlook = outlook
        self._fields = fields
        self._series: dict[str, _Series] = {}
        for name, variable in outlook.declarations.items():
            units = getattr(variable.shown_in, system)
            self._series[name] = _Series(variable, units, outlook.scenarios(name), outlook.course(name, observed=True))
        if can_tell_felt(self._series):
            self._series[FELT] = _felt_series(self._series)

    def units(self) -> dict[str, str]:
        """The unit of each hourly field that the run has."""
        hourly = self._fields.hourly.items()
        return {field: self._series[name].units for field, (name, _) in hourly if name in self._series}

    def steps(self, rows: slice) -> list[dict[str, Any]]:
        """The entries of `hourly` for some of the run's leads."""
        outlook = self._outlook
        quantiles = {name: _quantiles(series.forecast[rows]) for name, series in self._series.items()}
        written = {name: series.write(quantiles[name]) for name, series in self._series.items()}
        rain = outlook.scenarios(_RAIN)[rows]
        entries = []
        for step, hour in enumerate(outlook.hours[rows]):
            time = from_hours(hour)
            is_day = is_daylight(*outlook.position, time)
            entry: dict[str, Any] = {"valid_time": stamp(time, outlook.zone), "is_day": is_day}
            medians = {name: quantiles[name][step, 0] for name in _CODE_VARIABLES if name in quantiles}
            entry |= self._conditions(rain[step : step + 1], medians)
            for field, (name, _) in self._fields.hourly.items():
                entry[field] = written[name][step] if name in written else None
            entries.append(entry)
        return entries

    def days(self, first: date) -> list[dict[str, Any]]:
        """The entries of `daily`, from a date on."""
        days: dict[date, _Day] = defaultdict(lambda: _Day({}))
        # A further variable with a shorter horizon must not make the weather's day incomplete.
        deciding = self._series.keys() & CORE_VARIABLES.keys() or self._series.keys()
        for name, series in self._series.items():
            if not fits_in_days(series.variable):
                continue
            for day, window in series.course.steps.days(self._outlook.zone).items():
                for statistic, values in _day_statistics(series, window.rows).items():
                    days[day].statistics[Quantity(name, statistic)] = values
                if name == _RAIN:
                    days[day].rain = series.course.scenarios[window.rows]
                if name in deciding and not window.complete:
                    days[day].complete = False
        return [self._describe_day(day, days[day]) for day in sorted(days) if day >= first]

    def _describe_day(self, day: date, gathered: _Day) -> dict[str, Any]:
        zone, statistics = self._outlook.zone, gathered.statistics
        sunrise, sunset = sunrise_and_sunset(*self._outlook.position, day, zone)
        entry: dict[str, Any] = {
            "date": day.isoformat(),
            "complete": gathered.complete,
            "sunrise": stamp(sunrise, zone),
            "sunset": stamp(sunset, zone),
        }
        means = [Quantity(name, "mean") for name in _CODE_VARIABLES]
        medians = {mean.variable: np.median(statistics[mean]) for mean in means if mean in statistics}
        entry |= self._conditions(gathered.rain, medians)
        for field, quantity in self._fields.daily.items():
            entry[field] = None
            if quantity in statistics:
                quantiles = _quantiles(statistics[quantity][None])
                (entry[field],) = self._series[quantity.variable].write(quantiles, is_sum=quantity.statistic == "sum")
        return entry

    def _conditions(self, rain: np.ndarray | None, medians: Mapping[str, float]) -> dict[str, Any]:
        """The code and the chance of rain. The wettest step of `rain`, `(step, scenario)`, says how hard it falls."""
        wet_chance = math.nan
        if rain is not None and not np.isnan(rain[0, 0]):
            wet_chance = chance(rain, "sum", above=WET_MM)
        mm_per_hour = 0.0
        if rain is not None and wet_chance >= WET_CHANCE:
            hours = self._series[_RAIN].course.steps.period or 1
            mm_per_hour = float(np.median(rain.max(axis=0))) / hours
        code = weather_code(wet_chance, mm_per_hour, *(medians.get(name, math.nan) for name in _CODE_VARIABLES))
        return {
            "weather_code": code,
            "summary": None if code is None else SUMMARIES[code],
            "precipitation_probability": round(wet_chance, 2),
        }


def _quantiles(scenarios: np.ndarray) -> np.ndarray:
    """The `LEVELS` of scenarios `(row, scenario)`, as `(row, level)`."""
    return np.quantile(scenarios, [*LEVELS.values()], axis=-1, method="hazen").T.astype(float)


def _day_statistics(series: _Series, rows: np.ndarray) -> dict[str, np.ndarray]:
    """A total may declare more than its sum, such as the maximum, which is then that of its steps."""
    course = series.course
    statistics = course.statistics(rows)
    if course.steps.adds_up and set(series.variable.daily) - {"sum"}:
        statistics |= replace(course.steps, adds_up=False).statistics(course.scenarios, rows)
    return statistics


def _felt_series(series: Mapping[str, _Series]) -> _Series:
    """The felt temperature has the air's steps and unit, and none of its bounds."""
    air = series[_AIR]
    forecast = _felt({name: other.forecast for name, other in series.items()})
    scenarios = _felt({name: other.course.scenarios for name, other in series.items()})
    known = ~np.isnan(scenarios[:, 0])
    steps = replace(air.course.steps, in_run=air.course.steps.in_run & known, known=known)
    variable = air.variable.model_copy(update={"minimum": None, "maximum": None})
    return _Series(variable, air.units, forecast, air.course._replace(steps=steps, scenarios=scenarios))


def _felt(scenarios: Mapping[str, np.ndarray]) -> np.ndarray:
    air = scenarios[_AIR]
    if "dew_point" in scenarios:
        vapour = vapour_pressure(scenarios["dew_point"])
    else:
        vapour = vapour_pressure(air) * scenarios["humidity"] / 100
    return apparent_temperature(air, vapour, scenarios["wind_speed"])
