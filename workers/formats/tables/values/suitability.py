"""How well a column suits a variable."""

from collections.abc import Iterable
from dataclasses import replace

from adaweather.variable import Variable
from workers.formats import names
from workers.formats.block import HOUR
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.headings.meaning import Meaning, describe
from workers.formats.tables.values import declared

Rank = tuple[float, ...]
_SCREEN = (known.TEMPERATURE, known.DEW_POINT, known.HUMIDITY)
_HIGHEST_MAST = 30
_BY_DECLARATION = -1
"""Begins the rank of a column that has one of the declared names, which so goes before all others."""


def quantity_of(variable: Variable) -> str | None:
    """What the vocabulary calls the variable's quantity, or else the words of its CF name. None if it has none."""
    if variable.standard_name is None:
        return None
    meaning = describe(variable.standard_name)
    return meaning.quantity or meaning.name


def best(headings: Iterable[Heading], variable: Variable) -> list[Heading]:
    """The headings that suit the variable, and equally well. Its own name outranks all else."""
    headings = list(headings)
    if named := [heading for heading in headings if declared.bears_its_name(heading, variable)]:
        return named
    ranks = {heading: rank(heading.meaning, variable) for heading in headings}
    lowest = min(filter(None, ranks.values()), default=None)
    return [heading for heading in ranks if lowest and ranks[heading] == lowest]


def rank(meaning: Meaning, variable: Variable) -> Rank | None:
    """The lower the better, and None if it is something else."""
    if spelling := declared.spelling_of(meaning, variable):
        in_time = _rank_of_declared(meaning, spelling, variable)
        return None if in_time is None else (_BY_DECLARATION, *in_time)
    wanted = quantity_of(variable)
    # Loggers give a gust as the greatest wind speed.
    is_peak = (wanted, meaning.quantity, meaning.statistic) == (known.GUST, known.WIND_SPEED, "maximum")
    is_quantity = is_peak or (meaning.quantity or meaning.name) == wanted
    if not is_quantity or meaning.is_flag or meaning.is_spread:
        return None
    in_time = _rank_of_rain(meaning, variable) if wanted == known.RAIN else _rank_of_statistic(meaning, variable)
    in_height = _rank_of_height(meaning.height, variable)
    if in_time is None or in_height is None:
        return None
    return is_peak, *in_time, meaning.rank, not meaning.is_outdoor, in_height


def _rank_of_height(height: float | None, variable: Variable) -> float | None:
    """A station's wind may be taken on any low mast, and the nearer to 10 m the better."""
    if names.has_own_height(variable):
        is_at_height = (
            not names.needs_stated_height(variable) if height is None else names.is_at_height(variable, height)
        )
        return 0 if is_at_height else None
    if not height:
        return 0
    if quantity_of(variable) in _SCREEN:
        return 0 if 1 <= height <= 3 else None
    return abs(height - 10) if height <= _HIGHEST_MAST else None


def _rank_of_declared(meaning: Meaning, spelling: Meaning, variable: Variable) -> Rank | None:
    """Only what a heading adds to the declared spelling can speak against it."""
    if meaning.kind == "counter" and spelling.kind != "counter":
        return None
    if meaning.statistic == spelling.statistic:
        return 0, 0
    return _rank_of_statistic(replace(meaning, kind=None), variable)


def is_plain(meaning: Meaning) -> bool:
    """Whether it says nothing but "value" and maybe a unit."""
    return not (meaning.name or meaning.statistic or meaning.is_flag or meaning.is_spread or meaning.kind == "counter")


def stands_for_instant(meaning: Meaning, variable: Variable) -> bool:
    """Loggers record the mean of a few minutes, or its greatest wind, in place of an instant."""
    usual = "maximum" if quantity_of(variable) == known.GUST else "mean"
    return variable.statistic == "point" and meaning.statistic == usual and (meaning.period or 0) <= HOUR


def _rank_of_statistic(meaning: Meaning, variable: Variable) -> Rank | None:
    if meaning.kind:
        return None
    if variable.statistic == "point":
        if meaning.statistic is None and (meaning.period or 0) <= HOUR:
            return 0, 0
        return (1, meaning.period or HOUR) if stands_for_instant(meaning, variable) else None
    if meaning.statistic == variable.statistic:
        return 0, _has_other_period(meaning, variable)
    # A bare "temperature" is an instant, but a bare "irradiance" or "gust" may well be a mean or a maximum.
    is_open = meaning.statistic is None and quantity_of(variable) not in (known.TEMPERATURE, known.DEW_POINT)
    return (1, 0) if is_open else None


def _rank_of_rain(meaning: Meaning, variable: Variable) -> Rank | None:
    """Totals are best as the product wants them, then as each row's own. A rate is only a rough measure."""
    if meaning.statistic not in (None, "sum", variable.statistic):
        return None
    if meaning.kind == "rate":
        return (0 if describe(variable.standard_name or "", variable.units).kind == "rate" else 4), 0
    if meaning.kind == "counter":
        return 2, meaning.period is None
    if meaning.period is None:
        return 1, 0
    return (3 if _has_other_period(meaning, variable) else 0), meaning.period


def _has_other_period(meaning: Meaning, variable: Variable) -> bool:
    return meaning.period != (variable.period and variable.period.total_seconds())
