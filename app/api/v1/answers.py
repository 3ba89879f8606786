"""The parts that answers share. These models describe the documents; routes build them as plain dictionaries."""

from datetime import datetime, tzinfo
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from app.api.edition import Edition
from app.api.issued import Run
from app.api.responses import stamp


class Answer(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Location(Answer):
    """The cell that was used."""

    name: str | None = Field(examples=["Delhi"])
    id: str | None = Field(examples=["Delhi"])
    latitude: float = Field(examples=[28.5])
    longitude: float = Field(examples=[77.25])
    distance_km: float = Field(examples=[13.1])
    """From the point that was asked for."""
    elevation_m: float | None = Field(examples=[216])


class OfProduct(Answer):
    product: str = Field(examples=["india-t2m"])
    simulated: bool = Field(examples=[False])


class Frame(OfProduct):
    method: str = Field(examples=["adaptive"])
    units: str = Field(examples=["K"])
    init_time: datetime = Field(examples=["2026-05-01T00:00:00Z"])
    issued_at: datetime = Field(examples=["2026-05-01T08:41:07Z"])
    revision: int = Field(examples=[1])
    notes: list[str] = Field(examples=[[]])


def about(edition: Edition) -> dict[str, Any]:
    return {"product": edition.name, "simulated": edition.description.simulated}


def frame(edition: Edition, run: Run, units: str, zone: tzinfo | None) -> dict[str, Any]:
    revision = run.revision
    return {
        "product": edition.name,
        "method": revision.method,
        "units": units,
        "simulated": edition.description.simulated,
        "init_time": stamp(revision.init_time, zone),
        "issued_at": stamp(revision.issued_at, zone),
        "revision": revision.number,
        "notes": revision.notes,
    }
