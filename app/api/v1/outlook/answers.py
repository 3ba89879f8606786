"""The shapes of the answers of /v1/scenarios, /v1/days, /v1/chance and /v1/weather."""

import datetime as dt

from pydantic import ConfigDict, Field

from app.api.v1.answers import AboutProduct, Answer, Location


class AtPoint(AboutProduct):
    method: str = Field(examples=["adaptive"])
    init_time: dt.datetime = Field(examples=["2026-05-01T05:30:00+05:30"])
    issued_at: dt.datetime = Field(examples=["2026-05-01T14:11:07+05:30"])
    revision: int = Field(examples=[1])
    timezone: str = Field(examples=["Asia/Kolkata"])
    location: Location


class OfOneVariable(AtPoint):
    variable: str = Field(examples=["temperature"])
    units: str = Field(examples=["degC"])


class Extent(Answer):
    complete: bool
    """Whether the run has all the steps of the day or the span."""
    steps: int = Field(examples=[24])
    """The number of steps that were used, forecast or observed."""
    observed_steps: int = Field(examples=[0])


class Scenarios(AtPoint):
    units: dict[str, str] = Field(examples=[{"temperature": "K"}])
    valid_times: list[dt.datetime]
    scenarios: dict[str, list[list[float | None]]] = Field(examples=[{"temperature": [[301.2, 303.9], [300.1, 302.4]]}])
    """For each variable, `count` lists of one value for each time. The lists at one position belong together."""


class DayStatistic(Answer):
    quantiles: dict[str, float] = Field(examples=[{"0.1": 38.9, "0.5": 40.1, "0.9": 41.2}])


class Day(Extent):
    """A total has only `sum`, and a direction only `mean`."""

    date: dt.date
    minimum: DayStatistic | None = None
    maximum: DayStatistic | None = None
    mean: DayStatistic | None = None
    sum: DayStatistic | None = None


class Days(OfOneVariable):
    days: list[Day]


class Chance(Extent, OfOneVariable):
    of: str = Field(examples=["any"])
    below: float | None = Field(examples=[0])
    above: float | None = Field(examples=[None])
    first_step: dt.datetime
    last_step: dt.datetime
    probability: float = Field(examples=[0.27])


class Likely(Answer):
    """A direction's range runs clockwise from `low` to `high`."""

    value: float = Field(examples=[31.4])
    """The median."""
    low: float = Field(examples=[30.2])
    """The 10% quantile."""
    high: float = Field(examples=[32.5])
    """The 90% quantile."""


class Conditions(Answer):
    """What the product cannot tell is null."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Likely | None] = Field(init=False)

    weather_code: int | None = Field(examples=[2])
    """WMO: 0 to 3 from clear to overcast, 45 fog, 61, 63 and 65 rain, 71, 73 and 75 snow."""
    summary: str | None = Field(examples=["Partly cloudy"])
    precipitation_probability: float | None = Field(examples=[0.15])
    """The chance of more than 0.1 mm, from 0 to 1."""
    precipitation: Likely | None
    humidity: Likely | None
    cloud_cover: Likely | None
    pressure: Likely | None
    wind_direction: Likely | None


class WeatherStep(Conditions):
    """The weather at one time. Precipitation is that of the period which ends at `valid_time`.

    Every further variable of the product has a field of its own name too. `fields` lists them.
    """

    valid_time: dt.datetime
    is_day: bool
    temperature: Likely | None
    apparent_temperature: Likely | None
    """The felt temperature. It needs the wind speed, and the dew point or the humidity."""
    dew_point: Likely | None
    wind_speed: Likely | None
    wind_gust: Likely | None


class WeatherDay(Conditions):
    """The weather of one local day. Precipitation is its sum. Humidity, cloud, pressure and direction are its means.

    Every further variable has fields for the `daily` statistics that it declares: `NAME_min`, `NAME_max`, and `NAME`
    for a mean, a sum or the variable's own statistic. `fields` lists them.
    """

    date: dt.date
    complete: bool
    """Whether the run has all the day's steps."""
    sunrise: dt.datetime | None
    sunset: dt.datetime | None
    temperature_min: Likely | None
    temperature_max: Likely | None
    apparent_temperature_min: Likely | None
    apparent_temperature_max: Likely | None
    wind_speed_max: Likely | None
    wind_gust_max: Likely | None


class Credit(Answer):
    sources: list[str] = Field(examples=[["ifs", "aifs"]])
    credit: str | None = Field(examples=["ECMWF"])
    licence: str | None = Field(examples=["CC BY 4.0"])


class VariableFields(Answer):
    """Where a variable is found. A field whose name is taken by another has an underscore added."""

    hourly: str = Field(examples=["power"])
    """Its key in `now`, in `hourly` and in `units`."""
    daily: dict[str, str] = Field(examples=[{"minimum": "power_min", "maximum": "power_max", "mean": "power"}])
    """Its keys in `daily`, by the statistic: `minimum`, `maximum`, `mean` or `sum`."""


class Weather(AtPoint):
    units: dict[str, str] = Field(examples=[{"temperature": "degC", "wind_speed": "km/h"}])
    """The unit of each variable that the run has."""
    fields: dict[str, VariableFields]
    """The fields of each variable of the product, by the variable's name."""
    outdated: bool
    """Whether the run has ended. `now` is then the time of its issue."""
    now: WeatherStep
    """The step that is nearest to the present, and not before the first that has a forecast here."""
    hourly: list[WeatherStep]
    """The product's steps from `now` on, however far apart they are."""
    daily: list[WeatherDay]
    credits: list[Credit]
    """Show these wherever the forecast is shown."""
