"""A variable's declaration: all that the system knows of a quantity that it forecasts.

Methods, checks, routes and pages read the declaration. None of them concludes anything from a unit or a name.
"""

import math
import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from adaweather import units as unit_table
from adaweather.sections import Duration, Section
from adaweather.variable.defaults import FULL_TURN, complete_declaration, usual_names_of
from adaweather.variable.usual import CORE, DECLARATIONS

Units = Annotated[str, AfterValidator(unit_table.canonical)]
Statistic = Literal["point", "mean", "sum", "maximum", "minimum"]
Family = Literal["symmetric", "magnitude", "amount", "direction"]
GribNumber = Annotated[int, Field(ge=0, le=255)]


class ShownIn(Section):
    """The units of `/v1/weather` and the dashboard. By default the variable's own, or its counterpart."""

    metric: Units
    us: Units
    """These are the two systems that a viewer chooses from."""


class GribCode(Section):
    """How GRIB2 names the variable, which is needed only to publish it in that format."""

    discipline: GribNumber = 0
    category: GribNumber
    number: GribNumber
    """These come from the WMO's code tables 0.0, 4.1 and 4.2."""
    units: Units
    """The unit that table 4.2 prescribes."""
    surface: GribNumber = 1
    """From code table 4.5. With 103, the message also gives the variable's `height`."""


class Variable(Section):
    """What is left out comes from the usual variable of the same name or `standard_name`, if there is one."""

    name: str = ""
    """What requests, commands and files call it. Under `variables`, this is the table's key."""
    standard_name: Annotated[str, Field(min_length=1)] | None = None
    """Its name in the CF conventions, if it has one."""
    title: str = ""
    """What people read. By default the name, with spaces."""
    units: Units = "1"
    """The unit of all that is stored and served, and of the numbers below. "1" is a pure number."""
    shown_in: ShownIn = ShownIn(metric="1", us="1")
    height: NonNegativeFloat | None = None
    """In metres above the ground."""
    statistic: Statistic = "point"
    """Each value is an instant's, or this statistic over `period`."""
    period: Duration | None = None
    """It ends at the valid time. Under `variables`, it is by default the shortest step between the leads."""
    minimum: float | None = None
    maximum: float | None = None
    """These are bounds that it can reach and never pass. Forecasts give the bound itself a probability."""
    at_most: str | None = None
    at_least: str | None = None
    """These name another variable, which this one's median and scenarios never pass."""
    family: Family = "symmetric"
    """How its errors behave. Those of a magnitude, such as wind or waves, grow with its value. So do those of an
    amount, such as rain, which is often exactly 0."""
    likely_error: PositiveFloat | None = None
    """The error to expect of a forecast before any has been seen. By default 8% of the span between two bounds."""
    usual_change: PositiveFloat | None = None
    """How much it changes from day to day, which scales what a symmetric variable tells the others. By default 20% of
    the span between two bounds, or else 2.5 times `likely_error`."""
    plausible: tuple[float, float] | None = None
    """`[lowest, highest]`. A value outside is a fault of the data."""
    implausible_error: PositiveFloat | None = None
    """A source that is this far from the others on average is held aside, as probably in a wrong unit."""
    persistence: Literal["smooth", "steady", "fitful"] = "steady"
    """How long an error lasts in the scenarios, until that is learned: like that of pressure, temperature or wind."""
    correlations: dict[str, Annotated[float, Field(gt=-1, lt=1)]] = Field(default_factory=dict)
    """By variable, how the two's errors go together in the scenarios, until that has been learned."""
    delay: Duration = timedelta(0)
    """How long after its valid time an observation of it becomes known, if that is longer than `truth.delay`."""
    daily: tuple[Literal["minimum", "maximum", "mean", "sum"], ...] = ()
    """The statistics of a day that `/v1/weather` and the dashboard give. By default all that suit it."""
    grib: GribCode | None = None

    def __hash__(self) -> int:
        """Pydantic's own would hash every field, and `correlations` is a dictionary."""
        return hash((self.name, self.units))

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        return complete_declaration(given) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _check_name(self) -> Self:
        # The name becomes a folder of the store. One that is just the standard name has always been free in its form.
        is_safe = self.name.isprintable() and set(re.split(r"[/\\]", self.name)).isdisjoint({"", ".", ".."})
        is_plain = re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", self.name)
        if not (is_plain or (is_safe and self.name == self.standard_name)):
            raise ValueError(
                f"a variable cannot be called {self.name!r}. A name has up to 64 letters, digits and the signs _ . -, "
                "and starts with a letter or a digit."
            )
        return self

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        low, high = self.valid_range
        if low >= high:
            raise ValueError(
                f"minimum, maximum and plausible leave {self.name} no values: {low:g} is not below {high:g}."
            )
        if self.family in ("magnitude", "amount") and self.minimum is None:
            raise ValueError(f"the errors of the family {self.family!r} grow from a lower bound. Set minimum.")
        if self.family == "direction" and (self.units, self.minimum, self.maximum) != ("degree", None, None):
            raise ValueError('a direction goes round a circle. Set units = "degree", and no minimum or maximum.')
        return self

    @model_validator(mode="after")
    def _check_statistics_and_units(self) -> Self:
        # Stores hold variables of the core names and of CF names that are instants and yet have a period.
        if self.period and self.statistic == "point" and self.name not in (*CORE, self.standard_name):
            raise ValueError('an instant has no period. Set statistic to "mean", "sum", "maximum" or "minimum".')
        if "sum" in self.daily and self.statistic != "sum":
            raise ValueError('only totals add up over a day. Take "sum" out of daily, or set statistic = "sum".')
        others = [self.shown_in.metric, self.shown_in.us, *([self.grib.units] if self.grib else [])]
        for units in others:
            if units not in unit_table.convertible(self.units):
                raise ValueError(f"{self.name} is in {self.units!r}, which does not convert to {units!r}.")
        return self

    @property
    def meaning(self) -> dict[str, object]:
        """What its numbers stand for. Stored values and networks fit only a variable with the same meaning."""
        return self.model_dump(include={"standard_name", "units", "height", "statistic", "period"})

    @property
    def usual_name(self) -> str | None:
        """The name of the usual variable that is the same quantity at the same height, by which feeds know it.

        The statistic may differ. It only decides between usual variables that are otherwise alike.
        """
        candidates = [USUAL_VARIABLES[name] for name in usual_names_of(self.standard_name)]
        convertible = unit_table.convertible(self.units)
        alike = [usual for usual in candidates if usual.height == self.height and usual.units in convertible]
        exact = [usual for usual in alike if usual.statistic == self.statistic]
        return (exact or alike)[0].name if alike else None

    def period_hours(self, step: float) -> float:
        """The hours that each value spans: none for an instant, and `step` where no period is declared."""
        if self.statistic == "point":
            return 0
        return self.period / timedelta(hours=1) if self.period else step

    @property
    def is_temperature(self) -> bool:
        """Whether its unit is a scale of temperature."""
        return unit_table.is_temperature(self.units)

    @property
    def valid_range(self) -> tuple[float, float]:
        """The values that are both plausible and within the bounds."""
        low, high = self.plausible or (-math.inf, math.inf)
        if self.minimum is not None:
            low = max(low, self.minimum)
        if self.maximum is not None:
            high = min(high, self.maximum)
        return low, high

    @property
    def circle(self) -> float | None:
        """The full turn of a direction, and None for any other variable."""
        return FULL_TURN if self.family == "direction" else None

    @property
    def rate_scale(self) -> float:
        """Turns a learning rate into one per this unit. For temperature, rates are stated per kelvin."""
        return unit_table.lookup(self.units).scale if self.is_temperature else 1.0


USUAL_VARIABLES = {name: Variable.model_validate({"name": name}) for name in DECLARATIONS}
"""Those that a configuration can name without declaring them."""
CORE_VARIABLES = {name: USUAL_VARIABLES[name] for name in CORE}
