"""A product: what is forecast, where, from which experts, against which truth, and how."""

from datetime import datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from adaweather.config.base import Duration, Location, Name, Section, Time
from adaweather.config.source import TRUTH, Cycle, ExpertSettings, SourceSettings, TruthSettings
from adaweather.config.training import TrainingSettings
from adaweather.variable import Variable

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
_Ordered = AfterValidator(lambda values: tuple(sorted(set(values))))


class DomainSettings(Section):
    """One of `bbox`, `stations` and `like`."""

    bbox: tuple[Longitude, Latitude, Longitude, Latitude] | None = None
    """West, south, east, north."""
    resolution: PositiveFloat = 0.25
    stations: Location | None = None
    """A table with the columns id, latitude and longitude, and maybe name and elevation."""
    like: Location | None = None
    """A file whose own grid or stations become the product's."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(choice is not None for choice in (self.bbox, self.stations, self.like)) != 1:
            raise ValueError("set exactly one of bbox, stations and like.")
        if self.bbox and self.bbox[1] > self.bbox[3]:
            raise ValueError("bbox is [west, south, east, north], and its south lies north of its north.")
        return self


class LearningSettings(Section):
    """Left unset, each method uses its own defaults."""

    rate: PositiveFloat | Literal["theorem"] | None = None
    """η per kelvin (per the product's unit for other variables), or "theorem" for 2 / (b - a) on `support`."""
    support: tuple[float, float] | None = None
    half_life: PositiveFloat | None = None
    """The age, in rounds, at which a loss counts half."""
    samples: PositiveInt = 1000

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rate == "theorem" and not (self.support and self.support[0] < self.support[1]):
            raise ValueError('rate = "theorem" needs support = [lowest, highest] in the product\'s unit.')
        return self


class ProductSettings(Section):
    title: str | None = None
    variable: Variable = Variable()
    domain: DomainSettings
    places: dict[str, tuple[Latitude, Longitude]] = Field(default_factory=dict)
    leads: Annotated[tuple[NonNegativeInt, ...], Field(min_length=1), _Ordered]
    """Hours."""
    cycles: Annotated[tuple[Cycle, ...], Field(min_length=1), _Ordered] = (0,)
    """The hours (UTC) at which runs start."""
    interval: Annotated[Duration, Field(gt=timedelta(0))] = timedelta(days=1)
    """The time between two runs of one cycle."""
    deadline: Duration = timedelta(hours=10)
    """How long after its init time a run waits for missing experts."""
    start: Time | None = None
    """Runs before this time are not read."""
    experts: Annotated[dict[Name, ExpertSettings], Field(min_length=1)]
    truth: TruthSettings = TruthSettings()
    method: str = "adaptive"
    learning: LearningSettings = LearningSettings()
    training: TrainingSettings = TrainingSettings()
    simulated: bool = False

    @model_validator(mode="after")
    def _check_expert_names(self) -> Self:
        if taken := {TRUTH, "unet", "mowe", "regression", self.method}.intersection(self.experts):
            raise ValueError(f"an expert cannot be called {taken.pop()!r}. Give it another name.")
        if len({name.lower() for name in self.experts}) < len(self.experts):
            raise ValueError("two experts' names differ only in letter case. Rename one.")
        return self

    @model_validator(mode="after")
    def _check_experts_take_part(self) -> Self:
        for name, expert in self.experts.items():
            for key in ("leads", "cycles"):
                own, wanted = getattr(expert, key), getattr(self, key)
                if own is not None and set(own).isdisjoint(wanted):
                    raise ValueError(f"the expert {name!r} has none of the product's {key}, {list(wanted)}. Remove it.")
        return self

    @property
    def sources(self) -> dict[str, SourceSettings]:
        """Each expert, and last the truth."""
        return {**self.experts, TRUTH: self.truth}

    def expected_leads(self, expert: str, init_time: datetime) -> tuple[int, ...]:
        """The leads of a run that an expert is counted on for."""
        settings = self.experts[expert]
        if settings.cycles is not None and init_time.hour not in settings.cycles:
            return ()
        return tuple(lead for lead in self.leads if settings.leads is None or lead in settings.leads)

    def has_run_at(self, init_time: datetime) -> bool:
        on_the_hour = (init_time.minute, init_time.second) == (0, 0)
        return on_the_hour and init_time.hour in self.cycles and init_time >= (self.start or init_time)
