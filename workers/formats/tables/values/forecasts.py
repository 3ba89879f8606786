"""The columns of a forecast: members, quantiles, a mean and its spread, one value, or those of several experts."""

import re
from dataclasses import replace

from adaweather import units as unit_table
from adaweather.config.reading import Holds
from adaweather.errors import InputError
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.headings.meaning import Meaning, describe
from workers.formats.tables.headings.units import split_measure
from workers.formats.tables.text.cells import words_of
from workers.formats.tables.values.columns import Candidates, ValueColumn
from workers.formats.tables.values.declared import bears_its_name

_OF_ENSEMBLE = r"(?i)(?<![a-z])(ens(emble)?[ _]?)?({})(?![a-z]|[ _]sea)"
_STATISTICS: dict[Holds, re.Pattern[str]] = {
    "spread": re.compile(_OF_ENSEMBLE.format("|".join(["standard[ _]deviation", "std[ _.]dev", *known.SPREADS]))),
    "mean": re.compile(_OF_ENSEMBLE.format("mean|avg|average|mu")),
}
_HOURS_OF_CHANCES = {1, 2, 3, 6, 12, 24}
"""Model output statistics head the chance of rain in six hours p06."""


def forecast_columns(free: Candidates) -> list[ValueColumn]:
    """With the observations beside them."""
    chosen = members(free) or _quantiles(free) or mean_and_spread(free) or free.single(_is_not_observed)
    chosen = chosen or _column_per_expert(free) or _statistic(free, "mean")
    return chosen and chosen + free.single(lambda heading: heading.is_observed, observed=True)


def split_statistic(text: str) -> tuple[str, Holds | None]:
    """A text without its word for the ensemble's mean or spread, and which of them it names."""
    for holds, word in _STATISTICS.items():
        if word.search(text):
            return word.sub(" ", text, 1).strip(" _"), holds
    return text, None


def members(free: Candidates) -> list[ValueColumn]:
    found = filter(None, (_numbered(heading, heading.member(), free) for heading in free.headings))
    columns = free.fittest(found)
    if not columns:
        return []
    # Open-Meteo heads member 0 with the bare name of the variable.
    stem = columns[0].heading.text.partition("_member")[0]
    bare = [heading for heading in free.headings if heading.outside_brackets == stem and not heading.member()]
    return [ValueColumn(heading, heading.meaning, member="control") for heading in bare] + columns


def _numbered(heading: Heading, parts: tuple[Meaning, str | float] | None, free: Candidates) -> ValueColumn | None:
    """The column of a member or a quantile. The number in a variable's own name, as in pm10, is neither."""
    if parts is None or bears_its_name(heading, free.variable):
        return None
    meaning, member = parts
    return ValueColumn(heading, meaning, member=member)


def mean_and_spread(free: Candidates) -> list[ValueColumn]:
    if not (spread := _statistic(free, "spread")):
        return []
    mean = _statistic(free, "mean") or free.single(_is_not_observed)
    return [replace(mean[0], holds="mean"), *spread] if mean else []


def _quantiles(free: Candidates) -> list[ValueColumn]:
    found = filter(None, (_numbered(heading, heading.level(), free) for heading in free.headings))
    columns = free.fittest(found)
    levels = {column: float(column.member or 0) for column in columns}
    are_chances = set(levels.values()) <= _HOURS_OF_CHANCES and not any(each.meaning.quantity for each in columns)
    highest = max(levels.values(), default=0)
    if len(levels) < 2 or are_chances or highest > 100:
        return []
    scale = 100 if highest > 1 else 1
    return [replace(column, member=level / scale, holds="quantiles") for column, level in levels.items()]


def _statistic(free: Candidates, holds: Holds) -> list[ValueColumn]:
    stems = {heading: split_statistic(heading.full_text) for heading in filter(_is_not_observed, free.headings)}
    found = free.fittest(
        ValueColumn(heading, describe(stem), holds=holds) for heading, (stem, own) in stems.items() if own == holds
    )
    if len(found) > 1:
        raise InputError(f"Each of {[each.heading.label for each in found]} could be the {holds}. Keep one.")
    return found


def _column_per_expert(free: Candidates) -> list[ValueColumn]:
    """Headed like "gfs (K)", "forecast_ifs", "temperature_2m_ifs" or "ifs_mean" beside "ifs_sd"."""
    has_spreads = any(heading.meaning.is_spread for heading in free.headings)
    found = (_of_expert(heading, free, has_spreads) for heading in filter(_is_not_observed, free.headings))
    columns = list(filter(None, found))
    return columns if len(columns) > 1 else []


def _of_expert(heading: Heading, free: Candidates, has_spreads: bool) -> ValueColumn | None:
    label, holds = split_statistic(split_measure(heading.label)[0])
    words, units = [word for word in words_of(label) if word not in known.FILLERS], heading.meaning.measure.units
    if units and units not in unit_table.convertible(free.variable.units):
        return None
    is_marked = units or heading.is_forecast or (holds and has_spreads)
    # Each split is the words of the quantity and those of the expert. Only a marked column may lack the first.
    splits = [(words[:cut], words[cut:]) for cut in range(0 if is_marked else 1, len(words))]
    splits += [(words[cut:], words[:cut]) for cut in range(1, len(words))]
    for quantity, name in sorted(splits, key=lambda split: len(split[1])):
        if (meaning := free.resolved(describe(" ".join(quantity)))) and _could_be_expert(" ".join(name)):
            return ValueColumn(heading, meaning, holds=holds, expert="_".join(name))
    return None


def _could_be_expert(name: str) -> bool:
    """Other words beside a quantity make it another."""
    return bool(describe(name).name) and not (Heading(0, name).is_weather or known.ELSEWHERE.search(name))


def _is_not_observed(heading: Heading) -> bool:
    return not heading.is_observed
