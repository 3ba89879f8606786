"""A variable as a network's file keeps it."""

from typing import Any, Self

from pydantic import model_validator

from adaweather import units as unit_table
from adaweather.sections import Duration, Section
from adaweather.times import format_duration
from adaweather.variable import Family, Statistic, Units, Variable
from adaweather.variable.defaults import FULL_TURN

# Files of the formats 1 and 2 have only a standard name, a unit, a statistic and a period. These tables say what their
# releases concluded from the standard name. They are a part of those formats, and never change.
_IMPLIED_NAMES = {
    "air_temperature": "temperature",
    "dew_point_temperature": "dew_point",
    "relative_humidity": "humidity",
    "cloud_area_fraction": "cloud_cover",
    "wind_speed_of_gust": "wind_gust",
    "wind_from_direction": "wind_direction",
    "air_pressure_at_mean_sea_level": "pressure",
    "lwe_thickness_of_precipitation_amount": "precipitation",
    "precipitation_amount": "precipitation",
}
_IMPLIED_FAMILIES = {
    "lwe_thickness_of_precipitation_amount": "amount",
    "precipitation_amount": "amount",
    "lwe_precipitation_rate": "amount",
    "precipitation_flux": "amount",
    "wind_speed": "magnitude",
    "wind_speed_of_gust": "magnitude",
    "wind_from_direction": "direction",
}
_IMPLIED_PERCENTAGES = ("relative_humidity", "cloud_area_fraction")


class TrainedVariable(Section):
    """All that a network's output depends on of a declaration, and what it takes to recognise the variable.

    No key has a default, so a network does the same whatever is declared later. `Variable` explains the keys.
    """

    name: str
    standard_name: str | None
    units: Units
    height: float | None
    statistic: Statistic
    period: Duration | None
    minimum: float | None
    maximum: float | None
    family: Family

    @classmethod
    def of(cls, variable: Variable) -> Self:
        return cls(**{key: getattr(variable, key) for key in cls.model_fields})

    @model_validator(mode="before")
    @classmethod
    def _complete_an_earlier_format(cls, table: Any) -> Any:
        if not isinstance(table, dict) or "name" in table:
            return table
        standard_name = str(table.get("standard_name"))
        family = _IMPLIED_FAMILIES.get(standard_name, "symmetric")
        implied: dict[str, Any] = {"height": None, "minimum": None, "maximum": None, "family": family}
        implied["name"] = _IMPLIED_NAMES.get(standard_name, standard_name)
        if family in ("amount", "magnitude"):
            implied["minimum"] = 0.0
        if standard_name in _IMPLIED_PERCENTAGES:
            implied["minimum"] = 0.0
            implied["maximum"] = unit_table.convert(100.0, "%", str(table.get("units")))
        return implied | table

    @property
    def circle(self) -> float | None:
        return FULL_TURN if self.family == "direction" else None

    def misfit(self, variable: Variable) -> str | None:
        """In words, how the numbers of a product's variable mean something else. None if they mean the same."""
        if _describe(self) != _describe(variable):
            return f"{_describe(self)}, not {_describe(variable)}"
        # The earlier formats did not know of heights, so a height that is missing fits any.
        if self.height is not None and variable.height is not None and self.height != variable.height:
            return f"{self.name} at {self.height:g} m, not at {variable.height:g} m"
        return None

    def narrows(self, variable: Variable) -> bool:
        """Whether the network keeps its output within a bound that the product's variable may pass."""
        low, high = variable.minimum, variable.maximum
        is_above = self.minimum is not None and (low is None or low < self.minimum)
        is_below = self.maximum is not None and (high is None or high > self.maximum)
        return is_above or is_below


def _describe(variable: TrainedVariable | Variable) -> str:
    statistic = "" if variable.statistic == "point" else f"{variable.statistic} "
    period = f" over {format_duration(variable.period)}" if variable.period else ""
    return f"{statistic}{variable.standard_name or variable.name}{period} in {variable.units}"
