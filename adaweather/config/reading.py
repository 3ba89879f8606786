"""Settings that decide what a file leaves open."""

import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator

from adaweather.sections import Duration, Location, Section
from adaweather.variable import Statistic

Holds = Literal["values", "mean", "spread", "quantiles"]


_NOT_SHARED = dict.fromkeys(("variable", "units", "statistic", "period"))


class VariableOptions(Section):
    """What can differ between the variables of a file."""

    variable: str | None = None
    """The name of the variable, GRIB parameter or column."""
    units: str | None = None
    """The true unit, such as "0.1 degC"."""
    holds: Holds | None = None
    """What the values are of an ensemble."""
    statistic: Statistic | None = None
    """Over `period`."""
    period: Duration | Literal["run"] | None = None
    """What the statistic is taken over, or "run" for a total since the start of the run."""
    select: dict[str, str | int | float] = Field(default_factory=dict)
    """The value of each further dimension or GRIB key, as in `{ level = 850 }`."""


def _name_alone(given: Any) -> Any:
    return {"variable": given} if isinstance(given, str) else given


class FileOptions(VariableOptions):
    variables: dict[str, Annotated[VariableOptions, BeforeValidator(_name_alone)]] = Field(default_factory=dict)
    """By variable, its own options or just its name in the file."""

    init_time: str | None = None
    lead_time: str | None = None
    valid_time: str | None = None
    member: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    station: str | None = None
    """These name the file's coordinates."""

    lead_units: Literal["seconds", "minutes", "hours", "days"] | None = None
    """For leads that are bare numbers."""
    lead: Duration | None = None
    """The lead of a file that has valid times only, or init times only."""
    max_lead: Duration = timedelta(0)
    """The longest forecast that may stand in for the truth."""
    member_in_name: str | None = None
    """A regular expression whose group is the member, where only the file's name tells members apart."""

    orography: Location | None = None
    """A file with the height of the model's ground, where the forecast files lack it."""
    lapse_rate: float = Field(default=0.0065, ge=0, le=0.02)
    """Kelvin per metre by which temperature is corrected for height. 0 turns the correction off."""

    def of(self, name: str, *, is_first: bool) -> Self:
        """Those for one variable. A name, unit, statistic or period outside `variables` is the first variable's."""
        shared = {} if is_first else _NOT_SHARED
        own = self.variables.get(name, VariableOptions())
        return self.model_copy(update=shared | {key: value for key, value in own if value not in (None, {})})

    def tied_to(self, first: str) -> Self:
        """The same, whichever variable comes first."""
        options = self.of(first, is_first=True)
        own = VariableOptions.model_construct(**{key: getattr(options, key) for key in VariableOptions.model_fields})
        return self.model_copy(update=_NOT_SHARED | {"variables": self.variables | {first: own}})

    @field_validator("member_in_name")
    @classmethod
    def _check_pattern(cls, pattern: str | None) -> str | None:
        try:
            if pattern is None or re.compile(pattern).groups == 1:
                return pattern
        except re.error:
            pass
        raise ValueError("write a regular expression with one group, such as 'mem(\\d+)'.")
