"""The names of the fields of /v1/weather.

The core variables have fixed fields, which programs rely on. Every other field is named after its variable, whose name
is the user's choice, so two may want the same name. A fixed field then keeps it, and after that a variable's own name
goes before one with a suffix. The loser has underscores added until its name is free.
"""

from collections.abc import Collection, Container, Mapping
from typing import Any, NamedTuple

from adaweather import units as unit_table
from adaweather.variable import CORE_VARIABLES, Variable
from app.api.v1.outlook.answers import WeatherDay, WeatherStep
from app.api.v1.outlook.point import fits_in_days

FELT = "/felt"
"""Stands for the felt temperature among the names of variables, none of which can start with a slash."""


class Quantity(NamedTuple):
    """What a field holds: a daily statistic of a variable, or with None its value at a step."""

    variable: str
    statistic: str | None = None


Table = dict[str, Quantity]
"""The fields of a step or of a day, by their names."""

FIXED_HOURLY: Table = {name: Quantity(name) for name in CORE_VARIABLES} | {"apparent_temperature": Quantity(FELT)}
FIXED_DAILY: Table = {
    "temperature_min": Quantity("temperature", "minimum"),
    "apparent_temperature_min": Quantity(FELT, "minimum"),
    "temperature_max": Quantity("temperature", "maximum"),
    "apparent_temperature_max": Quantity(FELT, "maximum"),
    "wind_speed_max": Quantity("wind_speed", "maximum"),
    "wind_gust_max": Quantity("wind_gust", "maximum"),
    "precipitation": Quantity("precipitation", "sum"),
    "humidity": Quantity("humidity", "mean"),
    "cloud_cover": Quantity("cloud_cover", "mean"),
    "pressure": Quantity("pressure", "mean"),
    "wind_direction": Quantity("wind_direction", "mean"),
}
_SUFFIXES = {"minimum": "_min", "maximum": "_max", "mean": "_mean", "sum": "_sum"}


class WeatherFields:
    """The fields for a product's variables. They follow from the declarations, and so are the same in each run."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._variables = variables
        hourly_wishes = {Quantity(name): name for name in variables}
        daily_wishes = {
            Quantity(name, statistic): field
            for name, variable in variables.items()
            for statistic, field in _daily_names(variable).items()
        }
        self.hourly = self._settle(hourly_wishes, FIXED_HOURLY, WeatherStep.model_fields)
        self.daily = self._settle(daily_wishes, FIXED_DAILY, WeatherDay.model_fields)

    def describe(self) -> dict[str, dict[str, Any]]:
        """The `fields` of the answer."""
        hourly = {quantity.variable: field for field, quantity in self.hourly.items()}
        described: dict[str, dict[str, Any]] = {name: {"hourly": hourly[name], "daily": {}} for name in self._variables}
        for field, (name, statistic) in self.daily.items():
            if name in described:
                described[name]["daily"][statistic] = field
        return described

    def _settle(self, wishes: Mapping[Quantity, str], fixed: Table, reserved: Collection[str]) -> Table:
        """Gives each quantity a field: its fixed one, or the one that it wishes for, or else one like it."""
        table = dict(fixed)
        waiting = [quantity for quantity in wishes if quantity not in fixed.values()]
        waiting.sort(key=lambda quantity: wishes[quantity] != quantity.variable)
        taken = set(reserved)
        losers = []
        for quantity in waiting:
            field = wishes[quantity]
            is_vacant = field in fixed and table[field] == fixed[field]
            if field not in taken or (is_vacant and self._can_stand_in(quantity, fixed[field])):
                table[field] = quantity
                taken.add(field)
            else:
                losers.append(quantity)
        for quantity in losers:
            field = free_name(wishes[quantity], taken)
            table[field] = quantity
            taken.add(field)
        return table

    def _can_stand_in(self, quantity: Quantity, fixed: Quantity) -> bool:
        """A fixed field that this product would always leave null may hold the same statistic in the same kind of unit.

        So `temperature_max` is the variable of that name, in a product that has no `temperature`.
        """
        if fixed.variable == FELT:
            is_filled = can_tell_felt(self._variables)
            usual = CORE_VARIABLES["temperature"]
        else:
            is_filled = fixed.variable in self._variables
            usual = CORE_VARIABLES[fixed.variable]
        is_same_kind = self._variables[quantity.variable].units in unit_table.convertible(usual.units)
        return not is_filled and is_same_kind and quantity.statistic == fixed.statistic


def can_tell_felt(names: Container[str]) -> bool:
    """Whether the felt temperature follows from these variables."""
    return "temperature" in names and "wind_speed" in names and ("dew_point" in names or "humidity" in names)


def free_name(wanted: str, taken: Container[str]) -> str:
    while wanted in taken:
        wanted += "_"
    return wanted


def _daily_names(variable: Variable) -> dict[str, str]:
    """The name that each daily statistic wishes for. The bare name goes to the variable's own, or else to the mean."""
    if not fits_in_days(variable):
        return {}
    # Directions have no lowest and no highest.
    statistics = [statistic for statistic in variable.daily if statistic == "mean" or not variable.circle]
    bare = variable.statistic if variable.statistic in statistics else "mean"
    names: dict[str, str] = {statistic: variable.name + _SUFFIXES[statistic] for statistic in statistics}
    if bare in names:
        names[bare] = variable.name
    return names
