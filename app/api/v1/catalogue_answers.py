"""The shapes of the catalogue's answers."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from adaweather.variable import Family
from app.api.v1 import answers
from app.api.v1.answers import Answer


class Held(Answer):
    id: str = Field(examples=["3f9c2a7b"])
    first: datetime
    last: datetime
    """Init times, or for the truth, days."""
    reason: str


class Source(Answer):
    name: str = Field(examples=["ifs"])
    role: Literal["expert", "truth"]
    licence: str | None = Field(examples=["CC-BY-4.0"])
    credit: str | None = Field(examples=["ECMWF"])
    status: Literal["ok", "stale", "failing", "unknown"]
    """Stale when two deliveries in a row are overdue, and unknown while the database is down."""
    newest: datetime | None
    """The init time of an expert's newest run, or the valid time of the newest truth."""
    age_hours: float | None = Field(examples=[9.5])
    problem: str | None
    """Why it fails. Shown only to a caller whose key may write."""
    held: list[Held]
    """What it gave that cannot be true, and is neither served nor learned from."""


class Domain(Answer):
    layout: Literal["grid", "stations"]
    bbox: list[float] = Field(examples=[[68, 6, 98, 38]])
    """West, south, east and north of the cell centres."""
    shape: list[int] = Field(examples=[[129, 121]])
    has_elevation: bool


class Variable(Answer):
    standard_name: str | None = Field(examples=["air_temperature"])
    """Its name in the CF conventions, if it has one. Two variables may share it."""
    units: str = Field(examples=["K"])
    statistic: str = Field(examples=["point"])
    period: str | None = Field(examples=[None])


class ShownIn(Answer):
    metric: str = Field(examples=["degC"])
    us: str = Field(examples=["degF"])


class Conversion(Answer):
    """A value in the variable's own unit, times `scale`, plus `offset`, is in the other unit."""

    scale: float = Field(examples=[1.8])
    offset: float = Field(examples=[-459.67])


class ListedVariable(Variable):
    name: str = Field(examples=["temperature"])
    """What `variable` may be."""
    offered_units: list[str] = Field(examples=[["K", "degC", "degF"]])
    """What `units` may be."""
    calibrated: bool
    """False until an observation of it has been learned."""
    latest_init_time: datetime | None
    """Null while the variable has no forecast."""
    title: str = Field(examples=["Temperature"])
    shown_in: ShownIn
    """The units that `/v1/weather` and the dashboard use in each system."""
    height: float | None = Field(examples=[2])
    """In metres above the ground."""
    minimum: float | None = Field(examples=[None])
    maximum: float | None = Field(examples=[None])
    """The bounds, in `units`, that the variable can reach and never passes."""
    family: Family
    """How its errors behave. Those of a magnitude and of an amount grow with the value, and an amount is often 0."""
    daily: list[Literal["minimum", "maximum", "mean", "sum"]] = Field(examples=[["minimum", "maximum"]])
    """The statistics of a day that `/v1/weather` gives."""
    likely_error: float | None = Field(examples=[1])
    """The error to expect before any has been seen, in `units`. It tells how many digits are worth showing."""
    conversions: dict[str, Conversion]
    """For each of `offered_units`."""


class RunSummary(Answer):
    init_time: datetime = Field(examples=["2026-05-01T00:00:00Z"])
    revision: int = Field(examples=[1])
    """The newest. Those from 1 up to it can all be asked for."""
    issued_at: datetime = Field(examples=["2026-05-01T08:41:07Z"])
    as_of: datetime
    """It had seen only the truth known by this time."""
    method: str = Field(examples=["adaptive"])
    network: int | None
    """The number, in the registry, of the network that it used."""
    leads: list[int] = Field(examples=[[12, 24]])
    experts: list[str] = Field(examples=[["ifs", "aifs"]])
    missing: list[str] = Field(examples=[["gefs"]])
    """Expected, and absent from at least one lead."""
    notes: list[str]
    refreshed: bool
    """This revision has revised the hours that were still ahead, by newer observations."""
    withdrawn: bool
    """An operator has taken this revision back."""
    expert_init_times: dict[str, datetime] = Field(examples=[{"ifs": "2026-05-01T00:00:00Z"}])
    """Earlier than `init_time` where an expert's older run stands in."""


class Product(Answer):
    name: str = Field(examples=["india-t2m"])
    title: str
    simulated: bool
    method: str = Field(examples=["adaptive"])
    variable: Variable
    """The first of `variables`."""
    units: list[str] = Field(examples=[["K", "degC", "degF"]])
    """What `units` may be for it."""
    variables: list[ListedVariable]
    timezone: str | None = Field(examples=["Asia/Kolkata"])
    domain: Domain
    leads: list[int] = Field(examples=[[12, 24]])
    cycles: list[int] = Field(examples=[[0]])
    first_init_time: datetime | None
    latest_run: RunSummary | None
    generation: int
    """Changes whenever a run or a score does."""
    sources: list[Source]
    default: bool
    """It answers the requests that name no product."""


class Products(Answer):
    products: list[Product]


class Runs(answers.AboutVariable):
    earlier_runs: bool
    """The span holds runs before these. Ask again with `to`."""
    runs: list[RunSummary]
    """Newest first."""


class Place(Answer):
    id: str = Field(examples=["Delhi"])
    name: str = Field(examples=["Delhi"])
    kind: Literal["city", "station"]
    latitude: float = Field(examples=[28.61])
    longitude: float = Field(examples=[77.21])


class Places(answers.AboutProduct):
    places: list[Place]
