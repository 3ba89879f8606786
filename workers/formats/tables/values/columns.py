"""The columns of a sheet that could hold a variable."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from adaweather.config.reading import Holds
from adaweather.errors import InputError
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.headings.meaning import Meaning, describe
from workers.formats.tables.layout.sheet import Sheet
from workers.formats.tables.request import TableRequest
from workers.formats.tables.values.declared import bears_its_name, belongs_to_another, with_its_unit
from workers.formats.tables.values.suitability import best, is_plain, quantity_of, rank


@dataclass(frozen=True)
class ValueColumn:
    heading: Heading
    meaning: Meaning
    """Without the words for a member or a statistic of the ensemble."""
    observed: bool = False
    member: str | float | None = None
    """A float is the level of a quantile."""
    holds: Holds | None = None
    station: str | None = None
    expert: str | None = None
    layers: tuple[Heading, ...] = ()
    """Further layers of cloud."""


class Candidates:
    """The columns that play no role, and are not those of the product's other variables."""

    def __init__(self, sheet: Sheet, taken: Sequence[Heading], request: TableRequest) -> None:
        self.sheet = sheet
        self.request = request
        self.variable = variable = request.variable
        roles = {*taken, *(heading for headings in sheet.roles.values() for heading in headings)}
        # A variable may be called "height", which is otherwise the station's.
        roles -= {heading for heading in sheet.roles.get("elevation", ()) if bears_its_name(heading, variable)}
        free = [heading for heading in sheet.headings if heading.text and heading not in roles]
        self.headings = [
            with_its_unit(heading, variable)
            for heading in free
            if not any(belongs_to_another(heading, variable, other) for other in request.siblings)
        ]
        self.names_other_variables = len(self.headings) < len(free)

    @cached_property
    def subject(self) -> Heading | None:
        """The quantity that the titles name for the whole table."""
        if (stated := Heading(0, self.sheet.stated("variable|parameter|element") or "")).is_weather:
            return stated
        titles = [title for line in self.sheet.preamble if (title := Heading(0, line.lstrip("# "))).meaning.quantity]
        return titles[0] if len(titles) == 1 and len(titles[0].meaning.name) > 2 else None

    @property
    def rows_name_stations(self) -> bool:
        return bool(self.sheet.role("station") or self.sheet.role("name"))

    def has_numbers(self, heading: Heading) -> bool:
        return any(re.match(r"[-+]?[.,]?\d", cell) for cell in self.sheet.examples(heading))

    def resolved(self, meaning: Meaning) -> Meaning | None:
        """What a column holds, if that is the variable. One that names no quantity holds the table's."""
        if is_plain(meaning):
            if self.sheet.role("element") or (self.subject and self.request.read.variable):
                return meaning
            if not self.subject:
                return None if self._is_named_later else meaning
            meaning = self.subject.meaning
        return meaning if rank(meaning, self.variable) is not None else None

    @cached_property
    def _is_named_later(self) -> bool:
        """Beside "temp, wind", the columns "q10, q90" belong to the first."""
        named = [heading for heading in self.headings if heading.meaning.quantity or best([heading], self.variable)]
        return bool(best(named, self.variable)) and not best(named[:1], self.variable)

    def fittest(self, columns: Iterable[ValueColumn]) -> list[ValueColumn]:
        """Those that hold the variable and suit it best. Named ones go before plain ones."""
        ranked = [
            (rank(column.meaning, self.variable) or (2,), replace(column, meaning=resolved))
            for column in columns
            if (resolved := self.resolved(column.meaning))
        ]
        lowest = min((each for each, _ in ranked), default=None)
        return [column for each, column in ranked if each == lowest]

    def single(self, fits: Callable[[Heading], bool], *, observed: bool = False) -> list[ValueColumn]:
        """The column that is named for the variable, or else plainly."""
        headings = list(filter(fits, self.headings))
        if quantity_of(self.variable) == known.RAIN:  # stations fill only some of their totals
            headings = best(filter(self.has_numbers, headings), self.variable) or headings
        if named := best(headings, self.variable):
            self._note_rivals(named)
            return self.one_of(named, observed=observed)
        plain = [each for each in headings if each.words and is_plain(each.meaning) and self.resolved(each.meaning)]
        return self.fittest(self.one_of(plain, observed=observed)) if plain else []

    def one_of(self, headings: list[Heading], *, observed: bool) -> list[ValueColumn]:
        """Several are stations that are named above them, layers of cloud, or one reading in several units."""
        first, places = headings[0], {_place_above(heading): heading for heading in headings}
        if all(places) and len(places) == len(headings) > 1 and not self.rows_name_stations:
            return [ValueColumn(each, each.meaning, observed, station=place) for place, each in places.items()]
        if first.documented and first.meaning.quantity == known.CLOUD:
            return [ValueColumn(first, first.meaning, observed, layers=tuple(headings[1:]))]
        in_several_units = len({heading.meaning.measure.units for heading in headings} - {None}) == len(headings)
        if len(headings) > 1 and not (in_several_units and len({heading.meaning.name for heading in headings}) == 1):
            labels = [heading.label for heading in headings]
            are_distinct = len(set(labels)) == len(labels)
            cure = "Choose one with read.variable or --variable." if are_distinct else "Give them different headings."
            raise InputError(f"Each of {labels[:12]} could be the variable. {cure}")
        return [ValueColumn(first, first.meaning, observed)]

    def _note_rivals(self, chosen: list[Heading]) -> None:
        """Other sensors of the quantity. Another statistic is none, and a network's documentation has decided."""
        first, others = chosen[0], set(self.headings).difference(chosen)
        rivals = sorted(
            heading.label
            for heading in others
            if (heading.is_observed, heading.meaning.statistic) == (first.is_observed, first.meaning.statistic)
            and rank(heading.meaning, self.variable) is not None
            and not heading.documented
        )
        if rivals:
            self.request.notes.append(f"Read {first.label!r}, and not {rivals[:6]}. read.variable chooses another.")


def _place_above(heading: Heading) -> str:
    label = heading.above[-1] if heading.above else ""
    return "" if Heading(0, label).is_weather or is_plain(describe(label)) else label
