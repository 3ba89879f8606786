"""What a forecast at a point was made from, and what was then observed."""

from contextlib import suppress
from typing import Any

import numpy as np

from adaweather.store import inputs
from adaweather.store.objects import MissingObjectError
from app.api.responses import stamp
from app.api.v1.points import Forecaster, Target

_EARLIER_RUNS = 7


def add_experts(document: dict[str, Any], forecaster: Forecaster, target: Target) -> None:
    """The mean and sample quantiles of each ensemble. One whose members have been pruned is left out."""
    arrays = forecaster.edition.arrays
    for step, answer in zip(forecaster.steps, document["steps"], strict=True):
        answer["experts"] = {}
        for expert, address in step.inputs.items():
            with suppress(MissingObjectError):
                members = arrays.read_cell(address, "members", target.cell).astype(float)
                if len(members := members[~np.isnan(members)] + target.offset):
                    quantiles = np.interp(forecaster.options.quantiles, np.linspace(0, 1, len(members)), members)
                    mean, *values = forecaster.express(np.append(members.mean(), quantiles))
                    labelled = dict(zip(forecaster.labels, values, strict=True))
                    answer["experts"][expert] = {"mean": mean, "quantiles": labelled}


def add_observations(document: dict[str, Any], forecaster: Forecaster, target: Target) -> None:
    """As they stand now, and at the cell's own height."""
    edition, run = forecaster.edition, forecaster.run
    since = run.revision.init_time - _EARLIER_RUNS * edition.description.interval
    observed = {}
    for time, truth in edition.read(inputs.read_truths, since, run.steps[-1].valid_time).items():
        with suppress(MissingObjectError):
            value = edition.arrays.read_cell(truth.address, "observation", target.cell)
            if not np.isnan(value):
                observed[time] = forecaster.express(np.array([value], float))[0]
    zone = forecaster.options.timezone
    document["observations"] = [{"time": stamp(time, zone), "value": value} for time, value in observed.items()]
    for step, answer in zip(forecaster.steps, document["steps"], strict=True):
        answer["observation"] = observed.get(step.valid_time)
