"""The parts that answers share. These models describe the documents; routes build them as plain dictionaries."""

from datetime import datetime, tzinfo
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from adaweather.store.runs import Revision
from app.api.reading.runs import IssuedRun
from app.api.reading.views import ProductView, VariableView
from app.api.web.responses import stamp


class Answer(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Location(Answer):
    """The cell that was used, or with `interpolate`, the point itself."""

    name: str | None = Field(examples=["Delhi"])
    id: str | None = Field(examples=["Delhi"])
    latitude: float = Field(examples=[28.5])
    longitude: float = Field(examples=[77.25])
    distance_km: float = Field(examples=[13.1])
    """From the point that was asked for."""
    elevation_m: float | None = Field(examples=[216])


class AboutProduct(Answer):
    product: str = Field(examples=["india-t2m"])
    simulated: bool = Field(examples=[False])


class AboutVariable(AboutProduct):
    variable: str = Field(examples=["temperature"])


class Frame(AboutVariable):
    method: str = Field(examples=["adaptive"])
    units: str = Field(examples=["K"])
    init_time: datetime = Field(examples=["2026-05-01T00:00:00Z"])
    issued_at: datetime = Field(examples=["2026-05-01T08:41:07Z"])
    revision: int = Field(examples=[1])
    notes: list[str] = Field(examples=[[]])
    calibrated: bool
    """False if no observation of this variable had been learned: the experts are then only mixed."""
    refreshed: bool
    """This revision has revised the hours that were still ahead, by newer observations."""
    withdrawn: bool
    """An operator has taken this revision back. It is served only to whoever names it."""
    expert_init_times: dict[str, datetime] = Field(examples=[{"ifs": "2026-05-01T00:00:00Z"}])
    """Earlier than `init_time` where an expert's older run stands in."""


def about_product(product: ProductView) -> dict[str, Any]:
    return {"product": product.name, "simulated": product.description.simulated}


def about(variable: VariableView, form: str = "json") -> dict[str, Any]:
    """JSON always names the variable. CSV does so only where the product has several."""
    label = {"variable": variable.name} if form == "json" else variable.label
    return about_product(variable.product) | label


def expert_init_times(revision: Revision, zone: tzinfo | None) -> dict[str, str | None]:
    return {expert: stamp(source.init_time, zone) for expert, source in revision.inputs.items()}


def frame(variable: VariableView, run: IssuedRun, units: str, zone: tzinfo | None) -> dict[str, Any]:
    """The fields of `Frame`."""
    product = variable.product
    revision = run.revision
    truth_origin = product.truth_origin(variable.name)
    return {
        "product": product.name,
        "variable": variable.name,
        "method": revision.method,
        "units": units,
        "simulated": product.description.simulated,
        "init_time": stamp(revision.init_time, zone),
        "issued_at": stamp(revision.issued_at, zone),
        "revision": revision.number,
        "notes": (*revision.notes, truth_origin) if truth_origin else revision.notes,
        "calibrated": variable.is_calibrated(run),
        "refreshed": revision.refreshed,
        "withdrawn": revision.withdrawn,
        "expert_init_times": expert_init_times(revision, zone),
    }
