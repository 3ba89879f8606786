"""An alert's rule, put to a run: the chance that it gives, and what then happened."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from adaweather import units
from adaweather.config.delivery import AlertSettings
from adaweather.store import inputs, runs
from adaweather.store.runs import Revision
from adaweather.times import format_duration, format_time, parse_time, to_hours, valid_time
from app.api.reading.views import ProductView
from app.api.v1.outlook.chance import ChanceQuery, answer_chance

_MOST_RUNS = 5000


class TriedRun(NamedTuple):
    init_time: datetime
    chance: float
    happened: bool


def describe_rule(product: ProductView, rule: AlertSettings) -> str:
    variable = product.variable(rule.variable)
    side, value = ("below", rule.below) if rule.above is None else ("above", rule.above)
    extent = {"any": "at some time in", "all": "throughout", "sum": "in all over"}[rule.of]
    beyond = f"{side} {value:g} {variable.choose_units(rule.units)}"
    return (
        f"{variable.name.replace('_', ' ')} {beyond} at {rule.place}, {extent} the next {format_duration(rule.window)}"
    )


def ask(product: ProductView, rule: AlertSettings, revision: Revision, start: datetime) -> dict[str, Any] | None:
    """What /v1/chance says of the window from `start`. None if the revision has no step in it."""
    if not any(start < valid_time(revision.init_time, lead) <= start + rule.window for lead in revision.leads):
        return None
    query = rule.model_dump(include={"place", "variable", "below", "above", "units", "of"}, exclude_none=True)
    query |= {"init": format_time(revision.init_time), "revision": revision.number, "timezone": "UTC"}
    span = f"{format_time(start.replace(second=1))}/{format_time(start + rule.window)}"
    return answer_chance(product, ChanceQuery.model_validate(query | {"time": span}))


def try_on_history(product: ProductView, rule: AlertSettings) -> Iterator[TriedRun]:
    """Each run as it was first issued, where all steps of its window were observed."""
    variable, cell = product.variable(rule.variable), product.places.find(rule.place).cell
    truth = product.read(inputs.read_truth, variable.name, None, None)
    given = rule.below if rule.above is None else rule.above
    limit = np.float32(units.convert(given or 0.0, variable.choose_units(rule.units), variable.settings.units))
    for newest in product.read(runs.latest_runs, variable.name, _MOST_RUNS):
        revisions = product.read(runs.read_revisions, newest.init_time, newest.init_time, variable.name)
        first = next(each for each in revisions if not each.withdrawn)
        if answer := ask(product, rule, first, first.as_of):
            since, until = (to_hours(parse_time(str(answer[end]))) for end in ("first_step", "last_step"))
            hours = [hour for lead in first.leads if since <= (hour := to_hours(first.init_time) + lead) <= until]
            own = truth.only(hours)
            values = (
                product.arrays.read(own, "observation", slice(cell, cell + 1), hours) if own else np.array([np.nan])
            )
            if not np.isnan(values).any():
                values = values.sum(keepdims=True) if rule.of == "sum" else values
                beyond = values < limit if rule.above is None else values > limit
                yield TriedRun(
                    first.init_time, answer["probability"], bool(beyond.all() if rule.of == "all" else beyond.any())
                )
