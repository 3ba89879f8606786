"""Which of a provider's GRIB parameters, at which steps, make up the leads of a product."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from adaweather.variable import USUAL_VARIABLES, Variable
from workers.formats.block import HOUR, ReadRequest
from workers.sources.fitting.derived import ingredients_of
from workers.sources.fitting.step_weights import find_step_weights

Needs = dict[int, set[str]]
"""The usual variables to fetch at each step."""


class FeedParameter(NamedTuple):
    """How a provider publishes a usual variable."""

    names: tuple[str, ...]
    """What the index may call it."""
    since: datetime = datetime.min.replace(tzinfo=UTC)
    """The first run that has it."""
    first_step: int = 0
    period_from: Callable[[int], int] | None = None
    """For a total or an extreme, gives the hour at which the period of a step begins."""
    counts_as_instant: bool = False
    """Set where the provider has only a short mean, which then stands in for the instant."""


Parameters = Mapping[str, FeedParameter]
"""By the name of the usual variable."""


class LeadPlan(NamedTuple):
    variables: list[str]
    """The product's variables that can be had at a lead."""
    needs: Needs


def parameter_of(variable: Variable, parameters: Parameters) -> str | None:
    """The usual name under which the provider publishes this very variable, if it does."""
    name = variable.usual_name
    if name is None or name not in parameters:
        return None
    return name if variable.statistic == USUAL_VARIABLES[name].statistic else None


def parts_of(name: str, requests: Mapping[str, ReadRequest], parameters: Parameters) -> list[str]:
    """The usual variable itself, or else the two that it is derived from. Empty if the provider cannot give it."""
    if published := parameter_of(requests[name].variable, parameters):
        return [published]
    parts = []
    for ingredient in ingredients_of(requests[name]):
        variable = requests[ingredient].variable
        part = parameter_of(variable, parameters)
        if part is None or variable.statistic != "point":
            return []
        parts.append(part)
    return parts


def plan_leads(
    names: Iterable[str],
    requests: Mapping[str, ReadRequest],
    parameters: Parameters,
    steps: Sequence[int],
    leads: Sequence[int],
    max_gap: float,
) -> dict[int, LeadPlan]:
    """A plan for each lead at which any of these variables can be had. `requests` includes their ingredients."""
    plans: dict[int, LeadPlan] = defaultdict(lambda: LeadPlan([], defaultdict(set)))
    for name in names:
        for part in parts_of(name, requests, parameters):
            parameter = parameters[part]
            ends = [step for step in steps if step >= parameter.first_step]
            starts = list(map(parameter.period_from, ends)) if parameter.period_from else ends
            spans = [(HOUR * start, HOUR * end) for start, end in zip(starts, ends, strict=True)]
            for lead, positions in find_step_weights(requests[name].variable, spans, leads, max_gap).items():
                if name not in plans[lead].variables:
                    plans[lead].variables.append(name)
                for position in positions:
                    plans[lead].needs[ends[position]].add(part)
    return {lead: plans[lead] for lead in sorted(plans)}


def needs_of(plans: Iterable[LeadPlan]) -> Needs:
    """All that these leads need together."""
    needs: Needs = defaultdict(set)
    for plan in plans:
        for step, names in plan.needs.items():
            needs[step] |= names
    return needs
