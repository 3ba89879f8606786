"""What a forecast at a point was made from, and what was then observed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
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
"""The observations reach back over this many intervals between runs."""


def add_experts(document: dict[str, Any], forecaster: Forecaster, target: Target) -> None:
    """Gives each step the mean and sample quantiles of each ensemble. One whose members are pruned is left out."""
    variable = forecaster.variable
    read = partial(read_members, variable.product.arrays, cells=slice(target.cell, target.cell + 1))
    by_lead = {}
    for step in document["steps"]:
        step["experts"] = {}
        by_lead[step["lead_hours"]] = step["experts"]
    for expert, source in forecaster.run.revision.inputs.items():
        for leads, members in _still_stored(source.address.only(by_lead), read):
            at_height = members + forecaster.offset(target)
            summary = summarise_members(at_height, forecaster.options.quantiles, variable.circle)
            for lead, (mean, *quantiles) in zip(leads, variable.express(summary, forecaster.units), strict=True):
                by_level = dict(zip(forecaster.labels, quantiles, strict=True))
                by_lead[lead][expert] = {"mean": mean, "quantiles": by_level}


def add_observations(document: dict[str, Any], forecaster: Forecaster, target: Target) -> None:
    """Gives the answer and its steps the observations as they stand now, at the cell's own height."""
    variable = forecaster.variable
    revision = forecaster.run.revision
    since = revision.init_time - _EARLIER_RUNS * variable.product.description.interval
    until = valid_time(revision.init_time, revision.leads[-1])
    stored = read_observations(variable, target.cell, since, until)
    values = variable.express(np.array(list(stored.values())), forecaster.units)
    by_hour = dict(zip(stored, values, strict=True))
    zone = forecaster.options.timezone
    document["observations"] = [
        {"time": stamp(from_hours(hour), zone), "value": by_hour[hour]} for hour in sorted(by_hour)
    ]
    init_hour = to_hours(revision.init_time)
    for step in document["steps"]:
        step["observation"] = by_hour.get(init_hour + step["lead_hours"])


def read_observations(variable: VariableView, cell: int, since: datetime, until: datetime) -> dict[int, float]:
    """A cell's observations in the variable's unit, by the hours since 1970."""
    product = variable.product
    # The truth is stored by whole days, and its address has these hours where a run's has leads.
    days = product.read(inputs.read_truth, variable.name, since, until)
    wanted = days.only(hour for hour in days.leads if since <= from_hours(hour) <= until)

    def read(part: Address) -> np.ndarray:
        return product.arrays.read(part, "observation", slice(cell, cell + 1))

    observations: dict[int, float] = {}
    for hours, values in _still_stored(wanted, read):
        observations.update(zip(hours, values[:, 0].tolist(), strict=True))
    return observations


def _still_stored(address: Address, read: Callable[[Address], np.ndarray]) -> Iterator[tuple[list[int], np.ndarray]]:
    """For each segment that is still stored, yields the leads at which one cell has values, and `(lead, value)`."""
    for segment in address.segments:
        with suppress(MissingObjectError):
            values = read(Address((segment,))).reshape(len(segment.leads), -1).astype(float)
            is_present = ~np.isnan(values[:, 0])
            yield np.array(segment.leads)[is_present].tolist(), values[is_present]
