"""Where an expert's forecasts or a product's truth come from."""

from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveInt, model_validator

from adaweather.config.leads import Leads
from adaweather.config.reading import FileOptions
from adaweather.config.tables import TableOptions
from adaweather.sections import Duration, Location, Section, Time

TRUTH = "truth"
"""The name of a product's truth among its sources."""

Cycle = Annotated[int, Field(ge=0, le=23)]


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Paths = Annotated[tuple[Location, ...], BeforeValidator(_as_list)]


class SourceSettings(Section):
    """With neither `path` nor `feed`, data arrive only through `ingest` and uploads."""

    path: Paths = ()
    """Files, folders, globs or URLs."""
    feed: str | None = None
    """A [built-in feed](feeds.md). With it, `path` replaces the feed's own address."""
    read: FileOptions = FileOptions()
    table: TableOptions = TableOptions()
    poll: Duration | None = None
    """How often to look for new data: by default every 5 s on disk and every 5 min elsewhere."""
    licence: str | None = None
    credit: str | None = None
    """These are served by `/v1/products`. By default the feed's."""

    @property
    def is_on_disk(self) -> bool:
        return bool(self.path) and not any("://" in path for path in self.path)

    @property
    def poll_period(self) -> timedelta:
        return self.poll or (timedelta(seconds=5) if self.is_on_disk else timedelta(minutes=5))


class HistorySettings(Section):
    """Another feed for an expert's runs before `until`."""

    feed: str
    """An archive's."""
    until: Time
    """The first init time of the live feed."""
    path: Paths = ()
    """Replaces the feed's own address."""


class ExpertSettings(SourceSettings):
    leads: Leads | None = None
    cycles: tuple[Cycle, ...] | None = None
    """These limit where a run waits for this expert. By default it does everywhere."""
    members: PositiveInt = 1
    """A run waits for this many."""
    max_age: Duration | None = None
    """Instead of the product's."""
    history: HistorySettings | None = None
    model: str | None = None
    """Which of its feed's models, if not the one of the expert's name."""

    @model_validator(mode="after")
    def _check_history(self) -> Self:
        if self.history and not self.feed:
            raise ValueError("history goes before a feed. Set feed, or list the older files in path.")
        return self


class AirportSettings(Section):
    """The station whose reports are a place's truth."""

    id: Annotated[str, Field(pattern=r"^[A-Z0-9]{3,4}$")]
    """Its ICAO code."""
    name: str | None = None
    distance_km: NonNegativeFloat | None = None
    """These are for the forecast's notes."""
    lacks: tuple[str, ...] = ("cloud_cover", "wind_gust", "precipitation")
    """The variables that come from ERA5 instead."""


class TruthSettings(SourceSettings):
    delay: Duration = timedelta(0)
    """How long after its valid time an observation becomes known. Replays and backtests wait for it."""
    delays: dict[str, Duration] = Field(default_factory=dict)
    """For the variables that take longer than `delay`."""
    airports: dict[str, AirportSettings] = Field(default_factory=dict)
    """By place, for the feed `metar`."""
