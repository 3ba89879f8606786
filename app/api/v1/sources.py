"""What a forecast at a point was made from, and what was then observed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from adaweather.store import inputs
from adaweather.store.addresses import Address
from adaweather.store.forecast_arrays import read_members
from adaweather.store.objects import MissingObjectError
from adaweather.times import from_hours, to_hours, valid_time
from app.api.reading.distribution import summarise_members
from app.api.reading.views import VariableView
from app.api.v1.points import Forecaster, Target
from app.api.web.responses import stamp

_EARLIER_RUNS = 7


def add_experts(document: dict[str, Any], forecaster: Forecaster, target: Target) -> None:
    """The mean and sample quantiles of each ensemble. One whose members have been pruned is left out."""
    variable, arrays = forecaster.variable, forecaster.variable.product.arrays
    cell = slice(target.cell, target.cell + 1)
    experts = {step["lead_hours"]: step.setdefault("experts", {}) for step in document["steps"]}
    for name, given in forecaster.run.revision.inputs.items():
        for leads, members in _kept(given.address.only(experts), lambda part: read_members(arrays, part, cell)):
            summary = summarise_members(
                members + forecaster.offset(target), forecaster.options.quantiles, variable.circle
            )
            for lead, (mean, *values) in zip(leads, variable.express(summary, forecaster.units), strict=True):
                experts[lead][name] = {"mean": mean, "quantiles": dict(zip(forecaster.labels, values, strict=True))}


def add_observations(document: dict[str, Any], forecaster: Forecaster, target: Target) -> None:
    """As they stand now, and at the cell's own height."""
    variable, product, revision = forecaster.variable, forecaster.variable.product, forecaster.run.revision
    zone = forecaster.options.timezone
    since = revision.init_time - _EARLIER_RUNS * product.description.interval
    until = valid_time(revision.init_time, revision.leads[-1])
    found = read_observations(variable, target.cell, since, until)
    observed = dict(zip(found, variable.express(np.array([*found.values()]), forecaster.units), strict=True))
    document["observations"] = [
        {"time": stamp(from_hours(hour), zone), "value": observed[hour]} for hour in sorted(observed)
    ]
    start = to_hours(revision.init_time)
    for step in document["steps"]:
        step["observation"] = observed.get(start + step["lead_hours"])


def read_observations(variable: VariableView, cell: int, since: datetime, until: datetime) -> dict[int, float]:
    """By the hours since 1970."""
    product, cells = variable.product, slice(cell, cell + 1)
    days = product.read(inputs.read_truth, variable.name, since, until)
    wanted = days.only(hour for hour in days.leads if since <= from_hours(hour) <= until)
    parts = _kept(wanted, lambda part: product.arrays.read(part, "observation", cells))
    return {hour: value for hours, values in parts for hour, value in zip(hours, values[:, 0].tolist(), strict=True)}


def _kept(address: Address, read: Callable[[Address], np.ndarray]) -> Iterator[tuple[list[int], np.ndarray]]:
    """Of each segment that is still stored, the leads at which one cell has values, and those as `(lead, value)`."""
    for segment in address.segments:
        with suppress(MissingObjectError):
            values = read(Address((segment,))).reshape(len(segment.leads), -1).astype(float)
            present = ~np.isnan(values[:, 0])
            yield np.array(segment.leads)[present].tolist(), values[present]
