"""What a worker sends out by itself: alerts, and each issued run as a file."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, model_validator

from adaweather.sections import Duration, Location, Section

Chance = Annotated[float, Field(gt=0, le=1)]


class AlertSettings(Section):
    place: str
    """A city or a station of the product."""
    variable: str | None = None
    """By default the product's first."""
    below: float | None = None
    """The threshold. Set either this or `above`."""
    above: float | None = None
    """The threshold from the other side."""
    units: str | None = None
    """Of the threshold. By default the variable's."""
    of: Literal["any", "all", "sum"] = "any"
    """Whether any step of the window, all of them or their sum must pass the threshold."""
    window: Annotated[Duration, Field(gt=timedelta(0))] = timedelta(hours=24)
    """How far ahead to look."""
    chance: Chance = 0.5
    """The alert is raised at this probability."""
    clear_chance: Chance | None = None
    """It clears below this one, by default half of `chance`, so that a wavering forecast is one event."""
    apprise: tuple[SecretStr, ...] = ()
    """Apprise URLs, such as "ntfy://my-topic"."""
    webhook: SecretStr | None = None
    """A URL that is sent JSON."""
    secret: SecretStr | None = None
    """Signs the webhook's messages."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.below is None) == (self.above is None):
            raise ValueError("set either below or above.")
        if (self.clear_chance or 0) > self.chance:
            raise ValueError("clear_chance must not exceed chance.")
        if self.webhook and not (self.secret and self.webhook.get_secret_value().startswith(("http://", "https://"))):
            raise ValueError("a webhook is an http or https URL, and needs a secret to sign with.")
        return self


class PublishSettings(Section):
    to: Location
    """A folder, or `s3://bucket/prefix`."""
    format: Literal["netcdf", "grib2"] = "netcdf"
    """GRIB2 needs a grid, and the extra `grib`."""
    percentiles: Annotated[tuple[Annotated[int, Field(ge=1, le=99)], ...], Field(min_length=1)] = (10, 25, 50, 75, 90)
    """Whole numbers, as GRIB2 has them."""
    thresholds: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    """GRIB2 only: by variable and in its unit, the values whose chance of being exceeded is written too."""
    refreshes: bool = False
    """Whether refreshed revisions are published too."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.thresholds and self.format != "grib2":
            raise ValueError('thresholds need format = "grib2".')
        return self
