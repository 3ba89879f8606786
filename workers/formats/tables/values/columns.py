"""Which columns of a sheet, or which of its rows, hold the variable."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from adaweather import units as unit_table
from adaweather.config.reading import Holds
from adaweather.errors import InputError, MissingVariableError
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.headings.meaning import Meaning, describe
from workers.formats.tables.headings.units import split_measure
from workers.formats.tables.layout.sheet import Sheet
from workers.formats.tables.request import TableRequest
from workers.formats.tables.text.cells import words_of
from workers.formats.tables.values.suitability import best, is_plain, quantity_of, rank

_CHOOSE = "Choose one with read.variable or --variable."
_ENSEMBLE = r"(?<![a-z])(ens(emble)?[ _]?)?({})(?![a-z]|[ _]sea)"
MEAN = re.compile(_ENSEMBLE.format("mean|avg|average|mu"), re.IGNORECASE)
SPREAD = re.compile(_ENSEMBLE.format("|".join(["standard[ _]deviation", "std[ _.]dev", *known.SPREADS])), re.IGNORECASE)
_HOURS_OF_CHANCES = {1, 2, 3, 6, 12, 24}
"""Model output statistics head the chance of rain in six hours p06."""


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


class Chooser:
    """Chooses among the columns of a sheet that play no role."""

    def __init__(self, sheet: Sheet, taken: Sequence[Heading], request: TableRequest) -> None:
        roles = {*taken, *(heading for headings in sheet.roles.values() for heading in headings)}
        self._sheet, self._request, self._variable = sheet, request, request.variable
        self._free = [heading for heading in sheet.headings if heading.text and heading not in roles]
        self._subject = _subject(sheet)

    def columns(self, *, is_forecast: bool) -> list[ValueColumn]:
        name = self._request.read.variable
        if name and not self._sheet.role("element") and not (self._subject and self._subject.is_called(name)):
            return self._called(name, is_forecast)
        if chosen := self._forecasts() if is_forecast else self._observations():
            return chosen
        if self._subject and rank(self._subject.meaning, self._variable) is None:
            raise MissingVariableError(
                f"It holds {self._subject.text!r}, not {_wanted(self._request)}. Give a file that has it."
            )
        raise _lacks("column", self._free, self._request)

    def _called(self, name: str, is_forecast: bool) -> list[ValueColumn]:
        found = self._sheet.called(name) or [self._sheet.require(name, "read.variable or --variable")]
        found = best(found, self._variable) or [heading for heading in found if not heading.meaning.is_flag] or found
        return self._one(found, observed=not is_forecast or found[0].is_observed)

    def _observations(self) -> list[ValueColumn]:
        chosen = self._single(lambda heading: not heading.is_forecast, observed=True)
        is_forecast = self._members() or (not chosen and (self._single(lambda _: True) or self._mean_and_spread()))
        if is_forecast:
            raise InputError("It holds forecasts, but does not say when their runs started. Add an init_time column.")
        return chosen or self._column_per_station()

    def _forecasts(self) -> list[ValueColumn]:
        chosen = self._members() or self._quantiles() or self._mean_and_spread()
        chosen = chosen or self._single(lambda heading: not heading.is_observed) or self._column_per_expert()
        chosen = chosen or self._statistic(MEAN, "mean")
        return chosen and chosen + self._single(lambda heading: heading.is_observed, observed=True)

    def _resolved(self, meaning: Meaning) -> Meaning | None:
        """What a column holds, if that is the variable. One that names no quantity holds the table's."""
        if not is_plain(meaning):
            return meaning if rank(meaning, self._variable) is not None else None
        if self._sheet.role("element") or (self._subject and self._request.read.variable):
            return meaning
        if self._subject:
            return self._subject.meaning if rank(self._subject.meaning, self._variable) is not None else None
        # Beside "temp, wind", the columns "q10, q90" belong to the first.
        named = [each for each in self._free if each.meaning.quantity]
        return None if best(named, self._variable) and not best(named[:1], self._variable) else meaning

    def _single(self, fits: Callable[[Heading], bool], *, observed: bool = False) -> list[ValueColumn]:
        free = list(filter(fits, self._free))
        if quantity_of(self._variable) == known.RAIN:  # stations fill only some of their totals
            free = best(filter(self._has_numbers, free), self._variable) or free
        if named := best(free, self._variable):
            self._note_others(named)
            return self._one(named, observed=observed)
        plain = [each for each in free if each.words and is_plain(each.meaning) and self._resolved(each.meaning)]
        found = self._one(plain, observed=observed) if plain else []
        return [replace(each, meaning=self._resolved(each.meaning) or each.meaning) for each in found]

    def _one(self, headings: list[Heading], *, observed: bool) -> list[ValueColumn]:
        """Several are one reading in several units, layers of cloud, or stations that are named above them."""
        first, labels = headings[0], [heading.above[-1] if heading.above else "" for heading in headings]
        # One label names a station only if it stands above every column.
        is_everywhere = len({heading.above for heading in self._free}) == 1 and len(self._free) > 1
        are_stations = all(labels) and not any(
            Heading(0, label).is_weather or is_plain(describe(label)) for label in labels
        )
        if (
            are_stations
            and len(set(labels)) == len(labels)
            and (len(labels) > 1 or is_everywhere)
            and self._is_unplaced
        ):
            return [
                ValueColumn(h, h.meaning, observed, station=label) for h, label in zip(headings, labels, strict=True)
            ]
        if first.documented and first.meaning.quantity == known.CLOUD:
            return [ValueColumn(first, first.meaning, observed, layers=tuple(headings[1:]))]
        in_several_units = len({heading.meaning.measure.units for heading in headings} - {None}) == len(headings)
        if len(headings) > 1 and not (in_several_units and len({heading.meaning.name for heading in headings}) == 1):
            texts = [heading.label for heading in headings]
            cure = _CHOOSE if len(set(texts)) == len(texts) else "Give them different headings."
            raise InputError(f"Each of {texts} could be the variable. {cure}")
        return [ValueColumn(first, first.meaning, observed)]

    def _note_others(self, chosen: list[Heading]) -> None:
        """Of other sensors. A flag or another statistic of the same one is no rival."""
        rivals = [
            heading.label
            for heading in self._free
            if heading not in chosen
            and (heading.is_observed, heading.meaning.statistic) == (chosen[0].is_observed, chosen[0].meaning.statistic)
            and rank(heading.meaning, self._variable) is not None
            and not heading.documented
        ]
        if rivals:
            self._request.notes.append(
                f"Read {chosen[0].label!r}, and not {rivals[:6]}. read.variable chooses another."
            )

    def _members(self) -> list[ValueColumn]:
        members = self._ours([(heading, *found) for heading in self._free if (found := heading.member())])
        # Open-Meteo heads member 0 with the bare name of the variable.
        stem = members[0].heading.text.partition("_member")[0] if members else None
        bare = [heading for heading in self._free if heading.outside_brackets == stem and not heading.member()]
        return [ValueColumn(heading, heading.meaning, member="control") for heading in bare] + members

    def _quantiles(self) -> list[ValueColumn]:
        columns = self._ours([(heading, *found) for heading in self._free if (found := heading.level())])
        levels = [float(column.member or 0) for column in columns]
        if len(levels) < 2 or (set(levels) <= _HOURS_OF_CHANCES and not columns[0].meaning.quantity):
            return []
        scale = 100 if max(levels) > 1 else 1
        if max(levels) > 100:
            return []
        return [
            replace(each, member=level / scale, holds="quantiles") for each, level in zip(columns, levels, strict=True)
        ]

    def _mean_and_spread(self) -> list[ValueColumn]:
        if not (spread := self._statistic(SPREAD, "spread")):
            return []
        mean = self._statistic(MEAN, "mean") or self._single(lambda heading: not heading.is_observed)
        return [replace(mean[0], holds="mean"), *spread] if mean else []

    def _statistic(self, word: re.Pattern[str], holds: Holds) -> list[ValueColumn]:
        """The column that is headed with this word for a statistic of the ensemble."""
        stems = [(each, word.sub(" ", each.full_text, 1)) for each in self._free if not each.is_observed]
        found = self._ours([(each, describe(stem.strip(" _")), "0") for each, stem in stems if stem != each.full_text])
        if len(found) > 1:
            raise InputError(f"Each of {[each.heading.label for each in found]} could be the {holds}. Keep one.")
        return [replace(column, holds=holds) for column in found]

    def _ours(self, found: Sequence[tuple[Heading, Meaning, str | float]]) -> list[ValueColumn]:
        """Of columns with their quantities and members, those that suit best. Named ones go before plain ones."""
        ranked = [
            (rank(meaning, self._variable) or (2,), ValueColumn(heading, resolved, member=member))
            for heading, meaning, member in found
            if (resolved := self._resolved(meaning))
        ]
        return [column for each, column in ranked if each == min(each for each, _ in ranked)]

    def _column_per_expert(self) -> list[ValueColumn]:
        """Headed like "gfs (K)", "forecast_ifs" or "temperature_2m_ifs"."""
        columns = []
        for heading in self._free:
            words = [word for word in words_of(split_measure(heading.label)[0]) if word not in known.FILLERS]
            splits = [(words[:cut], words[cut:]) for cut in range(len(words))]
            splits += [(words[cut:], words[:cut]) for cut in range(1, len(words))]
            for stem, name in sorted(splits, key=lambda split: len(split[1])):
                units = heading.meaning.measure.units
                is_marked = (
                    units in unit_table.convertible(self._variable.units) if units else stem or heading.is_forecast
                )
                meaning = self._resolved(describe(" ".join(stem)))
                if is_marked and meaning and not (heading.is_observed or _is_qualifier(" ".join(name))):
                    columns.append(ValueColumn(heading, meaning, expert="_".join(name)))
                    break
        return columns if len(columns) > 1 else []

    def _column_per_station(self) -> list[ValueColumn]:
        """A guess, which any sign of other quantities or of stations in the rows outweighs."""
        numeric = list(filter(self._has_numbers, self._free))
        in_words = [each for each in self._free if each not in numeric and self._has_words(each)]
        bases = {unit_table.lookup(units).base for each in numeric if (units := each.meaning.measure.units)}
        meaning = self._resolved(Meaning()) if numeric else None
        labels_rows = in_words and numeric and in_words[0].index < numeric[0].index
        if not (meaning and self._is_unplaced) or labels_rows or len(bases) > 1:
            return []
        if any(each.is_weather or each.legend or known.ELSEWHERE.fullmatch(each.meaning.name) for each in self._free):
            return []
        self._request.notes.append("No heading names a quantity, so each column was read as a station.")
        return [ValueColumn(each, meaning, observed=True, station=each.outside_brackets) for each in numeric]

    @property
    def _is_unplaced(self) -> bool:
        return not (self._sheet.role("station") or self._sheet.role("name"))

    def _has_numbers(self, heading: Heading) -> bool:
        return any(re.match(r"[-+]?[.,]?\d", cell) for cell in self._sheet.examples(heading))

    def _has_words(self, heading: Heading) -> bool:
        cells = self._sheet.examples(heading)
        return bool(cells) and all(len(cell) > 2 and cell[0].isalpha() for cell in cells)


def rows_of_variable(elements: pd.Series, request: TableRequest) -> tuple[pd.Series, Heading]:
    """In a table with a row for each quantity: the rows of ours, and what they call it."""
    headings, name = [Heading(0, cell) for cell in elements.unique()], request.read.variable
    ours = [each for each in headings if each.is_called(name)] if name else best(headings, request.variable)
    if not ours:
        raise _lacks("row", headings, request)
    return elements.isin([heading.text for heading in ours]), ours[0]


def _subject(sheet: Sheet) -> Heading | None:
    """The quantity that the titles name for the whole table."""
    if (stated := Heading(0, sheet.stated("variable|parameter|element") or "")).is_weather:
        return stated
    titles = [title for line in sheet.preamble if (title := Heading(0, line.lstrip("# "))).meaning.quantity]
    return titles[0] if len(titles) == 1 and len(titles[0].meaning.name) > 2 else None


def _is_qualifier(name: str) -> bool:
    """Whether words beside a quantity make it another, and are no expert's name."""
    return Heading(0, name).is_weather or bool(known.ELSEWHERE.search(name)) or not describe(name).name


def _wanted(request: TableRequest) -> str:
    variable = request.variable
    return variable.standard_name + ("" if variable.statistic == "point" else f" ({variable.statistic})")


def _lacks(part: str, headings: list[Heading], request: TableRequest) -> InputError:
    """Offers a choice only among those that are not known to be something else."""
    wordings = {each: f"{each.legend.lower()} {split_measure(each.label)[0]}".strip() for each in headings}
    unknown = [each for each in headings if not (each.documented or known.ELSEWHERE.search(wordings[each]))]
    open_to_it = [each for each in unknown if not each.is_weather]
    cure = "Give a file that has it."
    if open_to_it:
        cure = f"If one of {[each.label for each in open_to_it][:12]} is, name it in read.variable or --variable."
    elif any(not each.meaning.quantity for each in unknown):
        cure = "If it goes by another name, give that in read.variable or --variable."
    found = [heading.label for heading in headings][:12]
    return MissingVariableError(f"No {part} is {request.read.variable or _wanted(request)}: found {found}. {cure}")
