"""A product: what is forecast, where, from which experts, against which truth, and how."""

from collections.abc import Collection
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt, PrivateAttr, model_validator

from adaweather import units
from adaweather.config.delivery import AlertSettings, PublishSettings
from adaweather.config.feeds import FeedSettings
from adaweather.config.leads import Leads, Ordered
from adaweather.config.source import TRUTH, Cycle, ExpertSettings, SourceSettings, TruthSettings
from adaweather.config.training import FineTuningSettings, TrainingSettings
from adaweather.errors import suggest
from adaweather.sections import Duration, Location, Name, Section, Time
from adaweather.variable import USUAL_VARIABLES, Variable

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('name a time zone such as "Europe/Podgorica".') from None
    return name


class DomainSettings(Section):
    """One of `bbox`, `stations` and `like`."""

    bbox: tuple[Longitude, Latitude, Longitude, Latitude] | None = None
    """West, south, east, north. It may cross 0° and 180°."""
    resolution: PositiveFloat = 0.25
    """In degrees."""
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
    """`[a, b]`."""
    half_life: PositiveFloat | None = None
    """The age, in rounds, at which a loss counts half."""
    samples: PositiveInt = 1000
    """M of `vtmos-sampled`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rate == "theorem" and not (self.support and self.support[0] < self.support[1]):
            raise ValueError('rate = "theorem" needs support = [lowest, highest] in the product\'s unit.')
        return self


class ProductSettings(Section):
    title: str | None = None
    """Shown in the API and the dashboard."""
    variable: Variable = Variable()
    """The only variable, or the first of `variables`."""
    variables: dict[str, Variable] = Field(default_factory=dict)
    """A list of usual variables, or for each name a table like `variable` that [declares it](variables.md)."""
    domain: DomainSettings
    places: dict[str, tuple[Latitude, Longitude]] = Field(default_factory=dict)
    """Cities, as `Name = [latitude, longitude]`. Stations are places already."""
    leads: Annotated[Leads, Field(min_length=1)]
    """Hours: a list, or a range such as "1..168" or "6..360/6"."""
    timezone: Annotated[str, AfterValidator(_check_zone)] | None = None
    """Whose calendar days the answers use. By default each place's own."""
    cycles: Annotated[tuple[Cycle, ...], Field(min_length=1), Ordered] = (0,)
    """The hours (UTC) at which runs start."""
    interval: Annotated[Duration, Field(gt=timedelta(0))] = timedelta(days=1)
    """The time between two runs of one cycle."""
    deadline: Duration = timedelta(hours=10)
    """How long after its init time a run waits for missing experts. A later one makes a new revision."""
    max_age: Duration = timedelta(0)
    """An expert that is late, or has other cycles, stands in with its newest earlier run up to this age."""
    max_gap: Duration = timedelta(0)
    """The longest gap between an expert's steps that is interpolated. With `variables`, 6 h by default."""
    refresh: bool = False
    """Whether each new observation revises the newest run's hours that are still ahead."""
    start: Time | None = None
    """Runs before this time are not read."""
    experts: Annotated[dict[Name, ExpertSettings], Field(min_length=1)]
    truth: TruthSettings = TruthSettings()
    method: str = "adaptive"
    """See [the methods](method.md)."""
    learning: LearningSettings = LearningSettings()
    training: TrainingSettings = TrainingSettings()
    fine_tuning: FineTuningSettings = FineTuningSettings()
    alerts: dict[Name, AlertSettings] = Field(default_factory=dict)
    publish: dict[Name, PublishSettings] = Field(default_factory=dict)
    simulated: bool = False
    """Marks every answer as simulated."""
    _feeds: FeedSettings = PrivateAttr(FeedSettings())
    _declared_delays: dict[str, timedelta] = PrivateAttr(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _name_variables(cls, given: Any) -> Any:
        """Turns a list of names into tables, and gives each table its key as its name."""
        listed = given.get("variables") if isinstance(given, dict) else None
        if isinstance(listed, str):
            listed = [listed]
        if isinstance(listed, list | tuple):
            listed = {str(name): {} for name in listed}
        if not isinstance(listed, dict) or not all(isinstance(table, dict) for table in listed.values()):
            return given
        if not listed:
            raise ValueError(f"variables is empty. {suggest('', USUAL_VARIABLES)}")
        for name, table in listed.items():
            if name not in USUAL_VARIABLES and not table:
                raise ValueError(
                    f"there is no variable {name!r}. {suggest(name, USUAL_VARIABLES)} "
                    f'Declare one of your own with its unit, as in {name} = {{ units = "m" }}.'
                )
            if table.get("name", name) != name:
                raise ValueError(f"the variable {name!r} is named by its key. Remove its name.")
        variables = {name: table | {"name": name} for name, table in listed.items()}
        return {"max_gap": "6h"} | given | {"variables": variables}

    @model_validator(mode="after")
    def _settle_variables(self) -> Self:
        """Afterwards `variables` has them all, and `variable` is the first."""
        declared = [self._with_period(variable) for variable in self.variables.values()] or [self.variable]
        if "variable" in self.model_fields_set and not self._repeats(declared[0]):
            raise ValueError("set either variable or variables.")
        self._declared_delays = {variable.name: variable.delay for variable in declared}
        variables = {variable.name: self._with_delay(variable, self.truth) for variable in declared}
        vars(self).update(variable=variables[declared[0].name], variables=variables)
        return self

    def _repeats(self, first: Variable) -> bool:
        """Whether `variable` says nothing that the first of `variables` lacks. A preset's only names the quantity."""
        quantity_alone = Variable.model_validate(first.meaning | {"name": first.name})
        return self.variable in (first, quantity_alone)

    @model_validator(mode="after")
    def _check_variables(self) -> Self:
        if len({name.lower() for name in self.variables}) < len(self.variables):
            raise ValueError("two variables' names differ only in letter case. Rename one.")
        for variable in self.variables.values():
            self._check_ties(variable)
        return self

    def _check_ties(self, variable: Variable) -> None:
        """A tie to a usual variable that the product lacks does nothing. One to any other name is a typo."""
        limits = [name for name in (variable.at_most, variable.at_least) if name is not None]
        for name in (*limits, *variable.correlations):
            if name == variable.name or name not in self.variables | USUAL_VARIABLES:
                others = self.variables.keys() - {variable.name}
                raise ValueError(f"{variable.name} cannot be tied to {name!r}. {suggest(name, sorted(others))}")
        for name in self.variables.keys() & limits:
            other = self.variables[name]
            if other.units not in units.convertible(variable.units):
                raise ValueError(f"{name}, in {other.units}, cannot limit {variable.name}, in {variable.units}.")
            if other.at_most in self.variables or other.at_least in self.variables:
                raise ValueError(f"{name} limits {variable.name}, and so cannot have at_most or at_least itself.")

    def _with_delay(self, variable: Variable, truth: TruthSettings) -> Variable:
        """The three keys that can give a delay become one here. All other code reads `Variable.delay`."""
        listed = truth.delays.get(variable.name, timedelta(0))
        delay = max(self._declared_delays[variable.name], truth.delay, listed)
        return variable.model_copy(update={"delay": delay})

    def _with_period(self, variable: Variable) -> Variable:
        """A total that names no period is that of the shortest step between the leads."""
        if variable.statistic == "point" or variable.period or self.shortest_step is None:
            return variable
        return variable.model_copy(update={"period": timedelta(hours=self.shortest_step)})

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
            if self.max_age_of(name):
                continue  # Its earlier runs can stand in, whatever its own leads and cycles.
            for key in ("leads", "cycles"):
                own, wanted = getattr(expert, key), getattr(self, key)
                if own is not None and set(own).isdisjoint(wanted):
                    raise ValueError(f"the expert {name!r} has none of the product's {key}, {list(wanted)}. Remove it.")
        return self

    @model_validator(mode="after")
    def _check_variables_named_elsewhere(self) -> Self:
        known = list(self.variables | USUAL_VARIABLES)
        named: dict[str, Collection[str]] = {"truth.delays": self.truth.delays}
        for name, source in self.sources.items():
            named[f"read.variables of {name!r}"] = source.read.variables
        for place, airport in self.truth.airports.items():
            named[f"truth.airports.{place}.lacks"] = airport.lacks
        for key, names in named.items():
            unknown = [name for name in names if name not in known]
            if unknown:
                raise ValueError(f"{key} has no variable {unknown[0]!r}. {suggest(unknown[0], known)}")
        return self

    @property
    def feeds(self) -> FeedSettings:
        """The deployment's, which travel with the product to wherever its sources are opened."""
        return self._feeds

    @property
    def sources(self) -> dict[str, SourceSettings]:
        """Each expert, and last the truth."""
        return {**self.experts, TRUTH: self.truth}

    @property
    def shortest_step(self) -> int | None:
        """The hours between the two closest leads, or None if there is only one lead."""
        return min((later - earlier for earlier, later in pairwise(self.leads)), default=None)

    @property
    def shortest_delay(self) -> timedelta:
        """No variable's truth is known sooner than this after its valid time."""
        return min(variable.delay for variable in self.variables.values())

    @property
    def longest_delay(self) -> timedelta:
        """Every variable's truth is known this long after its valid time."""
        return max(variable.delay for variable in self.variables.values())

    def with_truth_delay(self, delay: timedelta) -> Self:
        """The same product with another `truth.delay`. A variable that has a longer delay of its own keeps it."""
        truth = self.truth.model_copy(update={"delay": delay})
        variables = {name: self._with_delay(variable, truth) for name, variable in self.variables.items()}
        return self.model_copy(update={"variable": variables[self.variable.name], "variables": variables, TRUTH: truth})

    def only(self, *names: str) -> Self:
        """The same product with just these of its variables."""
        variables = {name: self.variables[name] for name in names}
        first = self.variable.name
        sources = {
            name: each.model_copy(update={"read": each.read.tied_to(first)}) for name, each in self.sources.items()
        }
        changes = {"variable": variables[names[0]], "variables": variables, TRUTH: sources.pop(TRUTH)}
        return self.model_copy(update=changes | {"experts": sources})

    def expected_leads(self, expert: str, init_time: datetime) -> tuple[int, ...]:
        """The leads of a run that an expert is counted on for."""
        settings = self.experts[expert]
        if settings.cycles is not None and init_time.hour not in settings.cycles:
            return ()
        return tuple(lead for lead in self.leads if settings.leads is None or lead in settings.leads)

    def max_age_of(self, expert: str) -> timedelta:
        own = self.experts[expert].max_age
        return self.max_age if own is None else own

    def useful_cycles(self, expert: str) -> list[int]:
        """The hours at which an expert's runs can serve one of the product's."""
        return [hour for hour in range(24) if self._ages(expert, hour)] if self.max_age_of(expert) else [*self.cycles]

    def useful_leads(self, expert: str, hour: int) -> list[int]:
        """The leads with which an expert's run from this hour can serve one of the product's."""
        return sorted({lead + age for age in self._ages(expert, hour) for lead in self.leads})

    def _ages(self, expert: str, hour: int) -> list[int]:
        oldest = self.max_age_of(expert) // timedelta(hours=1)
        return [age for age in range(oldest + 1) if (hour + age) % 24 in self.cycles]

    def has_run_at(self, init_time: datetime) -> bool:
        on_the_hour = (init_time.minute, init_time.second) == (0, 0)
        return on_the_hour and init_time.hour in self.cycles and init_time >= (self.start or init_time)
