"""Puts an alert's rule to a run, for the chance that the run gives and for what then happened."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple, cast

import numpy as np

from adaweather.config.delivery import AlertSettings
from adaweather.store import inputs, runs
from adaweather.store.addresses import Address
from adaweather.store.runs import Revision
from adaweather.times import format_duration, format_time, parse_time, to_hours, valid_time
from adaweather.words import with_units
from app.api.reading.views import ProductView
from app.api.v1.outlook.chance import ChanceQuery, answer_chance

_MOST_RUNS = 5000
_EXTENTS = {"any": "at some time in", "all": "throughout", "sum": "in all over"}


class TriedRun(NamedTuple):
    init_time: datetime
    chance: float
    happened: bool


def _threshold(rule: AlertSettings) -> tuple[str, float]:
    """The side that raises the alert, and the value in the rule's units. A rule has exactly one."""
    if rule.above is not None:
        return "above", rule.above
    return "below", cast(float, rule.below)


def describe_rule(product: ProductView, rule: AlertSettings) -> str:
    """The event in words, such as "temperature below 0 degC at Home, at some time in the next 24h"."""
    variable = product.variable(rule.variable)
    quantity = variable.name.replace("_", " ")
    side, value = _threshold(rule)
    limit = with_units(f"{value:g}", variable.choose_units(rule.units))
    return f"{quantity} {side} {limit} at {rule.place}, {_EXTENTS[rule.of]} the next {format_duration(rule.window)}"


def ask(product: ProductView, rule: AlertSettings, revision: Revision, start: datetime) -> dict[str, Any] | None:
    """What /v1/chance says of the window from `start`, or None if the revision has no step in it."""
    if not any(start < valid_time(revision.init_time, lead) <= start + rule.window for lead in revision.leads):
        return None
    query = rule.model_dump(include={"place", "variable", "below", "above", "units", "of"}, exclude_none=True)
    query |= {"init": format_time(revision.init_time), "revision": revision.number, "timezone": "UTC"}
    # The window is open at its start, and a span includes its ends.
    span = f"{format_time(start.replace(second=1))}/{format_time(start + rule.window)}"
    return answer_chance(product, ChanceQuery.model_validate(query | {"time": span}))


def try_on_history(product: ProductView, rule: AlertSettings) -> Iterator[TriedRun]:
    """Yields each run as it was first issued, where all steps of its window were observed."""
    variable = product.variable(rule.variable)
    if product.latest and not variable.latest:
        raise variable.never_forecast()
    cell = product.places.find(rule.place).cell
    truth = product.read(inputs.read_truth, variable.name, None, None)
    _, value = _threshold(rule)
    # The limit takes the observations' precision, so that an observed 0.1 is not above 0.1.
    limit = np.float32(variable.to_own_units(value, variable.choose_units(rule.units)))
    for newest in product.read(runs.latest_runs, variable.name, _MOST_RUNS):
        revisions = product.read(runs.read_revisions, newest.init_time, newest.init_time, variable.name)
        first = next(revision for revision in revisions if not revision.withdrawn)
        answer = ask(product, rule, first, first.as_of)
        if answer is None:
            continue
        observed = _read_all_observed(product, truth, cell, _window_hours(first, answer))
        if observed is not None:
            yield TriedRun(first.init_time, answer["probability"], _has_happened(rule, observed, limit))


def _window_hours(revision: Revision, answer: dict[str, Any]) -> list[int]:
    """The valid times of the steps that an answer is about, in hours since 1970."""
    first_hour = to_hours(parse_time(str(answer["first_step"])))
    last_hour = to_hours(parse_time(str(answer["last_step"])))
    hours = (to_hours(revision.init_time) + lead for lead in revision.leads)
    return [hour for hour in hours if first_hour <= hour <= last_hour]


def _read_all_observed(product: ProductView, truth: Address, cell: int, hours: list[int]) -> np.ndarray | None:
    """A cell's observations at these hours, or None if any is missing."""
    stored = truth.only(hours)
    if not stored:
        return None
    observed = product.arrays.read(stored, "observation", slice(cell, cell + 1), hours)
    return None if np.isnan(observed).any() else observed


def _has_happened(rule: AlertSettings, observed: np.ndarray, limit: np.float32) -> bool:
    if rule.of == "sum":
        observed = observed.sum(keepdims=True)
    is_beyond = observed < limit if rule.above is None else observed > limit
    return bool(is_beyond.all() if rule.of == "all" else is_beyond.any())
