"""What a point forecast looks like."""

from datetime import datetime

from pydantic import Field

from app.api.v1.answers import Answer, Frame, Location


class HeightCorrection(Answer):
    elevation_m: float = Field(examples=[1216])
    cell_elevation_m: float = Field(examples=[216])
    lapse_rate_k_per_km: float = Field(examples=[6.5])
    offset: float = Field(examples=[-6.5])
    """What was added to the forecast, in `units`."""


class Summary(Answer):
    mean: float | None = Field(examples=[313.2])
    quantiles: dict[str, float | None] = Field(examples=[{"0.1": 312.1, "0.5": 313.2, "0.9": 314.2}])


class Step(Summary):
    """Its numbers are null where no expert covers the cell."""

    lead_hours: int = Field(examples=[12])
    valid_time: datetime = Field(examples=["2026-05-01T12:00:00Z"])
    weights: dict[str, float] = Field(examples=[{"ifs": 0.46, "aifs": 0.54}])
    """The components that were mixed. They sum to 1."""
    members: dict[str, int] = Field(examples=[{"ifs": 51, "aifs": 51}])
    """The size of each ensemble that took part."""
    missing: list[str] = Field(examples=[["gefs"]])
    """The experts that were expected, and had nothing for this cell."""
    rounds_learned: int = Field(examples=[118])
    trained: bool
    """False until the first observation: the weights are then only the method's starting ones."""
    thresholds: list[float] = Field([], examples=[[308.15, 313.15]])
    cdf: list[float | None] = Field([], examples=[[0.0, 0.48]])
    """P(X ≤ threshold)."""
    exceedance: list[float | None] = Field([], examples=[[1.0, 0.52]])
    """P(X > threshold)."""
    probability_between: float | None = None
    """P(low < X ≤ high), with `between`. For a direction, the sector clockwise from the first to the second."""
    experts: dict[str, Summary] = Field({})
    """With `include=experts`: each raw ensemble whose members are still stored."""
    observation: float | None = None
    """With `include=observations`."""


class Observation(Answer):
    time: datetime
    value: float


class PointForecast(Answer):
    location: Location
    height_correction: HeightCorrection | None
    """Null unless `elevation` was given and the variable is air temperature."""
    steps: list[Step]


class Forecast(PointForecast, Frame):
    observations: list[Observation] = Field([])
    """With `include=observations`: those from a week of runs before this one up to its last step."""


class Forecasts(Frame):
    points: list[PointForecast]
    """In the order of the request."""
