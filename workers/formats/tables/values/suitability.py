"""How well a column suits a variable."""

from collections.abc import Iterable

from adaweather.variable import Variable
from workers.formats.block import HOUR
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.headings.meaning import Meaning, describe

Rank = tuple[float, ...]
_SCREEN = (known.TEMPERATURE, known.DEW_POINT, known.HUMIDITY)
_HIGHEST_MAST = 30


def quantity_of(variable: Variable) -> str:
    meaning = describe(variable.standard_name)
    return meaning.quantity or meaning.name


def best(headings: Iterable[Heading], variable: Variable) -> list[Heading]:
    """Those that suit it, and equally well."""
    ranks = {heading: found for heading in headings if (found := rank(heading.meaning, variable)) is not None}
    lowest = min(ranks.values(), default=None)
    return [heading for heading, found in ranks.items() if found == lowest]


def rank(meaning: Meaning, variable: Variable) -> Rank | None:
    """The lower the better, and None if it is something else."""
    wanted = quantity_of(variable)
    is_peak = (wanted, meaning.quantity, meaning.statistic) == (known.GUST, known.WIND_SPEED, "maximum")
    if ((meaning.quantity or meaning.name) != wanted and not is_peak) or meaning.is_flag or meaning.is_spread:
        return None
    in_time = _rank_of_rain(meaning, variable) if wanted == known.RAIN else _rank_of_statistic(meaning, variable)
    low, high = (1, 3) if wanted in _SCREEN else (0, _HIGHEST_MAST)
    if in_time is None or not low <= (meaning.height or low) <= high:
        return None
    from_ten_metres = 0 if wanted in _SCREEN else abs((meaning.height or 10) - 10)
    return is_peak, *in_time, meaning.rank, not meaning.is_outdoor, from_ten_metres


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
        is_instant = meaning.statistic is None and (meaning.period or 0) <= HOUR
        return (0, 0) if is_instant else (1, meaning.period or HOUR) if stands_for_instant(meaning, variable) else None
    if meaning.statistic == variable.statistic:
        return 0, _has_other_period(meaning, variable)
    return (1, 0) if meaning.statistic is None and not variable.is_temperature else None


def _rank_of_rain(meaning: Meaning, variable: Variable) -> Rank | None:
    """Totals are best as the product wants them, then as each row's own. A rate is only a rough measure."""
    if meaning.statistic not in (None, "sum", variable.statistic):
        return None
    if meaning.kind == "rate":
        return (0 if describe(variable.standard_name, variable.units).kind == "rate" else 4), 0
    if meaning.kind == "counter":
        return 2, meaning.period is None
    return (1, 0) if meaning.period is None else (3 * _has_other_period(meaning, variable), meaning.period)


def _has_other_period(meaning: Meaning, variable: Variable) -> bool:
    return meaning.period != (variable.period and variable.period.total_seconds())
