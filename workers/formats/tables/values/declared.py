"""The columns of a variable that the vocabulary does not know, which go by the names in its declaration."""

import re
from dataclasses import replace
from functools import lru_cache

from adaweather import units as unit_table
from adaweather.variable import Variable
from workers.formats import names
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.headings.meaning import Meaning, describe
from workers.formats.tables.headings.units import parse_measure
from workers.formats.tables.text.cells import words_of

_BRACKET = re.compile(r"[(\[]([^()\[\]]+)[)\]]")


def has_chosen_name(variable: Variable) -> bool:
    """Whether its name is a sign of its own, beside the vocabulary's."""
    return names.is_own_name(variable.name, variable)


def bears_its_name(heading: Heading, variable: Variable) -> bool:
    """Whether the heading is the variable's name, word for word and apart from what stands in brackets."""
    if not has_chosen_name(variable) or words_of(heading.outside_brackets) != words_of(variable.name):
        return False
    # What stands in brackets or in another row may still make it the flag, the spread or the maximum of that.
    meaning, named = heading.meaning, describe(variable.name)
    if (meaning.is_flag, meaning.is_spread) != (named.is_flag, named.is_spread):
        return False
    return meaning.statistic in (named.statistic, variable.statistic) and meaning.height in (
        named.height,
        variable.height,
    )


def spelling_of(meaning: Meaning, variable: Variable) -> Meaning | None:
    """That of the variable's name, title or other spellings which the column has, maybe with further words.

    Those are words such as "observed", a unit, or a statistic that the spelling leaves open.
    """
    for spelling in _spellings(variable):
        fits = (
            meaning.name == spelling.name
            and meaning.height in (spelling.height, variable.height or spelling.height)
            and spelling.statistic in (None, meaning.statistic)
            and spelling.period in (None, meaning.period)
            and spelling.is_outdoor <= meaning.is_outdoor
            and (meaning.is_flag, meaning.is_spread) == (spelling.is_flag, spelling.is_spread)
        )
        if fits:
            return spelling
    return None


@lru_cache(maxsize=256)
def _spellings(variable: Variable) -> tuple[Meaning, ...]:
    """Those that the vocabulary takes for the variable's quantity are left to it, since it ranks them."""
    if not has_chosen_name(variable):
        return ()
    quantity = describe(variable.standard_name or "").quantity
    units = (None, *unit_table.convertible(variable.units))
    meanings = map(describe, [variable.name, variable.title, *sorted(names.usual_names(variable))])
    return tuple(
        meaning
        for meaning in meanings
        if meaning.name and meaning.measure.units in units and (quantity is None or meaning.quantity != quantity)
    )


def with_its_unit(heading: Heading, variable: Variable) -> Heading:
    """Settles the unit of a heading for a variable whose quantity the vocabulary does not know.

    Unknown words in brackets, or in a row below, are then a unit, as in "flow (m3/s)". And the end of the variable's
    own name is none, as in "farm_c".
    """
    if describe(variable.standard_name or "").quantity or heading.documented:
        return heading
    if milli := re.search(r"\bmWh?\b", heading.full_text):  # In lower case these would be megawatts.
        return replace(heading, units=milli[0])
    asides = [*_BRACKET.findall(heading.text), *heading.below]
    if any(parse_measure(aside).units for aside in asides):
        return heading
    for aside in reversed(asides):
        if describe(aside).name or aside == variable.units:
            text = re.sub(rf"[(\[]{re.escape(aside)}[)\]]", "", heading.text).strip()
            below = tuple(cell for cell in heading.below if cell != aside)
            return replace(heading, text=text or heading.text, below=below, units=aside.strip())
    is_foreign = heading.meaning.measure.units not in (None, *unit_table.convertible(variable.units))
    if is_foreign and bears_its_name(heading, variable):
        return replace(heading, units=variable.units)
    return heading


def belongs_to_another(heading: Heading, variable: Variable, other: Variable) -> bool:
    """Whether a column is that of the product's `other` variable. Totals over different periods can share one."""
    is_same_quantity = variable.standard_name is not None and variable.standard_name == other.standard_name
    if is_same_quantity and (variable.statistic, variable.height) == (other.statistic, other.height):
        return variable.period == other.period and bears_its_name(heading, other)
    height = heading.meaning.height
    if is_same_quantity and height is not None and variable.height != other.height and names.has_own_height(other):
        return names.is_at_height(other, height)
    return bears_its_name(heading, other)
