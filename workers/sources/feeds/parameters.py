"""Which of a provider's GRIB parameters, at which steps, make up the leads of a product."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from adaweather.variable import USUAL_VARIABLES
from workers.formats.block import HOUR, ReadRequest
from workers.sources.fitting.derived import ingredients_of
from workers.sources.fitting.recipes import find_recipes

Needs = dict[int, set[str]]
"""The names of the variables to fetch at each step."""


class FeedParameter(NamedTuple):
    names: tuple[str, ...]
    """What the index may call it."""
    since: datetime = datetime.min.replace(tzinfo=UTC)
    """The first run that has it."""
    first_step: int = 0
    total_from: Callable[[int], int] | None = None
    """For a total, the hour at which the period of a step begins."""


def parts_of(request: ReadRequest, parameters: Mapping[str, FeedParameter]) -> tuple[str, ...]:
    """The variable itself, or else those that it is derived from. None if the provider cannot give it."""
    name = request.variable.name
    if name in parameters:
        return (name,) if request.variable.statistic == USUAL_VARIABLES[name].statistic else ()
    return parts if set(parts := ingredients_of(request)) <= parameters.keys() else ()


def find_needs(
    requests: Collection[ReadRequest],
    parameters: Mapping[str, FeedParameter],
    steps: Sequence[int],
    leads: Sequence[int],
    max_gap: float,
) -> dict[int, Needs]:
    """For each lead at which any variable can be had."""
    needs: dict[int, Needs] = defaultdict(lambda: defaultdict(set))
    for request in requests:
        for name in parts_of(request, parameters):
            parameter = parameters[name]
            ends = [step for step in steps if step >= parameter.first_step]
            spans = [(HOUR * (parameter.total_from(end) if parameter.total_from else end), HOUR * end) for end in ends]
            for lead, recipe in find_recipes(request.variable, spans, leads, max_gap).items():
                for position in recipe:
                    needs[lead][ends[position]].add(name)
    return {lead: dict(needs[lead]) for lead in sorted(needs)}
