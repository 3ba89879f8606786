"""Numbers, dates and lists as a reader would write them."""

import math
from collections.abc import Sequence
from datetime import datetime

from adaweather.words import count

_UNITS = {"degC": "°C", "degF": "°F", "degree": "°", "1": ""}
NOTHING = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"


def unit(units: str) -> str:
    """The sign of a unit, which is empty for a pure number."""
    return _UNITS.get(units, units)


def decimals(typical: float) -> int:
    """How many it takes to tell scores of this size apart: three digits from 3 up to 10, and four from 1 up to 3."""
    if typical > 0:
        return min(max(2 - math.floor(math.log10(typical / 3)), 0), 12)
    return 3


def number(value: float, digits: int = 3, *, signed: bool = False, suffix: str = "") -> str:
    if not math.isfinite(value):
        return NOTHING
    return f"{value:{'+' if signed else ''}z,.{digits}f}{suffix}".replace("-", MINUS)


def change(percent: float) -> str:
    return number(percent, 1, signed=True, suffix="%")


def span(low: float, high: float) -> str:
    return f"{number(low, 1, signed=True)} to {change(high)}" if math.isfinite(low + high) else NOTHING


def share(fraction: float, digits: int = 0) -> str:
    return number(100 * fraction, digits, suffix="%")


def day(time: datetime) -> str:
    return f"{time.day} {time:%B %Y}"


def some_of(some: int, total: int, noun: str) -> str:
    if some == total == 1:
        return f"the one {noun}"
    return f"all {count(total, noun)}" if some == total else f"{some:,} of {count(total, noun)}"


def series(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)
