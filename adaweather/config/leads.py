"""Leads in hours, written as a list or as ranges."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, NonNegativeInt

_SHORTEST_RANGE = 5


def _expand(leads: Any) -> Any:
    """From "1..168", or with a step "6..360/6"; a list may hold several of those beside single hours."""
    if not isinstance(leads, str | list | tuple):
        return leads
    expanded = []
    for part in [leads] if isinstance(leads, str) else leads:
        if not (isinstance(part, str) and ".." in part):
            expanded.append(part)
        elif match := re.fullmatch(r"(\d{1,5})\.\.(\d{1,5})(?:/([1-9]\d*))?", part.replace(" ", "")):
            first, last, step = int(match[1]), int(match[2]), int(match[3] or 1)
            if first > last or (last - first) % step:
                raise ValueError(f"steps of {step} h from {first} do not reach {last}.")
            expanded += range(first, last + 1, step)
        else:
            raise ValueError(f'{part!r} is not a range of hours. Write it as "1..168" or "6..360/6".')
    return expanded


def format_leads(leads: Sequence[int]) -> str | list[int | str]:
    """The short way to write rising leads."""
    parts: list[int | str] = []
    while leads:
        step = leads[1] - leads[0] if len(leads) > 1 else 1
        even = next((at for at, lead in enumerate(leads) if lead != leads[0] + at * step), len(leads))
        is_range = even >= _SHORTEST_RANGE
        parts.append(f"{leads[0]}..{leads[even - 1]}" + f"/{step}" * (step > 1) if is_range else leads[0])
        leads = leads[even if is_range else 1 :]
    return parts[0] if len(parts) == 1 and isinstance(parts[0], str) else parts


Ordered = AfterValidator(lambda values: tuple(sorted(set(values))))
Leads = Annotated[tuple[NonNegativeInt, ...], BeforeValidator(_expand), Ordered]
