"""What a product forecasts."""

import math
from datetime import timedelta
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, model_validator

from adaweather import units as unit_table
from adaweather.sections import Duration, Section


class _Quantity(NamedTuple):
    base: str
    low: float
    high: float


# The limits lie well beyond the world records: a value outside them is a fault, not weather.
_TEMPERATURE = _Quantity("K", 170, 345)
_SHARE = _Quantity("%", 0, 100)
_QUANTITIES = {
    "air_temperature": _TEMPERATURE,
    "dew_point_temperature": _TEMPERATURE,
    "relative_humidity": _SHARE,
    "cloud_area_fraction": _SHARE,
    "lwe_thickness_of_precipitation_amount": _Quantity("mm", 0, 30000),
    "precipitation_amount": _Quantity("mm", 0, 30000),
    "lwe_precipitation_rate": _Quantity("mm/day", 0, 30000),
    "precipitation_flux": _Quantity("mm/day", 0, 30000),
    "wind_speed": _Quantity("m/s", 0, 150),
    "wind_speed_of_gust": _Quantity("m/s", 0, 150),
    "eastward_wind": _Quantity("m/s", -150, 150),
    "northward_wind": _Quantity("m/s", -150, 150),
    "wind_from_direction": _Quantity("degree", 0, 360),
    "air_pressure_at_mean_sea_level": _Quantity("Pa", 80000, 112000),
}


class Variable(Section):
    """A CF standard name, its unit, and the statistic over the period that ends at the valid time."""

    standard_name: str = "air_temperature"
    """By the CF conventions."""
    units: Annotated[str, AfterValidator(unit_table.canonical)] = "K"
    """Of all that is stored and served."""
    statistic: Literal["point", "mean", "sum", "maximum", "minimum"] = "point"
    """Over `period`."""
    period: Duration | None = None
    """It ends at the valid time."""
    delay: Duration = timedelta(0)
    """How long after its valid time an observation of it becomes known, if that is longer than `truth.delay`."""

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        quantity = _QUANTITIES.get(self.standard_name)
        if quantity and unit_table.lookup(self.units).base != quantity.base:
            choices = ", ".join(unit_table.convertible(quantity.base))
            raise ValueError(f"{self.standard_name} cannot be in {self.units!r}. Set units to one of: {choices}.")
        return self

    @property
    def name(self) -> str:
        """What requests and commands call it: one of `VARIABLES`, or else its standard name."""
        return _NAMES.get(self.standard_name, self.standard_name)

    @property
    def meaning(self) -> dict[str, object]:
        """What its numbers stand for. Stored values and networks fit only a variable with the same meaning."""
        return self.model_dump(include={"standard_name", "units", "statistic", "period"})

    def period_hours(self, step: float) -> float:
        """What each value spans: nothing for an instant, and a step between leads where no period is named."""
        return 0 if self.statistic == "point" else self.period.total_seconds() / 3600 if self.period else step

    @property
    def is_temperature(self) -> bool:
        return unit_table.is_temperature(self.units)

    @property
    def valid_range(self) -> tuple[float, float]:
        """The physically possible values, in this variable's unit."""
        quantity = _QUANTITIES.get(self.standard_name)
        if quantity is None:
            return -math.inf, math.inf
        low, high = (unit_table.convert(float(limit), quantity.base, self.units) for limit in quantity[1:])
        return low, high

    @property
    def lower_bound(self) -> float | None:
        """Zero for rain, wind speed, humidity and cloud, whose distributions end there."""
        return 0.0 if self.valid_range[0] == 0 and self.circle is None else None

    @property
    def upper_bound(self) -> float | None:
        """Saturation, and a sky that is overcast."""
        return self.valid_range[1] if _QUANTITIES.get(self.standard_name) is _SHARE else None

    @property
    def circle(self) -> float | None:
        """The full turn of a direction."""
        return self.valid_range[1] if self.standard_name == "wind_from_direction" else None

    @property
    def rate_scale(self) -> float:
        """Turns a learning rate into one per this unit. For temperature, rates are stated per kelvin."""
        return unit_table.lookup(self.units).scale if self.is_temperature else 1.0


VARIABLES = {
    "temperature": Variable(),
    "dew_point": Variable(standard_name="dew_point_temperature"),
    "humidity": Variable(standard_name="relative_humidity", units="%"),
    "cloud_cover": Variable(standard_name="cloud_area_fraction", units="%"),
    "wind_speed": Variable(standard_name="wind_speed", units="m/s"),
    "wind_gust": Variable(standard_name="wind_speed_of_gust", units="m/s"),
    "wind_direction": Variable(standard_name="wind_from_direction", units="degree"),
    "pressure": Variable(standard_name="air_pressure_at_mean_sea_level", units="hPa"),
    "precipitation": Variable(standard_name="lwe_thickness_of_precipitation_amount", units="mm", statistic="sum"),
}
"""Those that a configuration can name, as they are unless it says more."""
INGREDIENTS = VARIABLES | {
    name: Variable(standard_name=name, units="m/s") for name in ("eastward_wind", "northward_wind")
}
"""Those that a source may be asked for, to derive what it lacks."""
_NAMES = {variable.standard_name: name for name, variable in VARIABLES.items()} | {
    "precipitation_amount": "precipitation"
}
