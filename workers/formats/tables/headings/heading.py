"""All that a header says of one column."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

from adaweather.config.tables import Role
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.meaning import Meaning, describe, describe_beside, describe_legend
from workers.formats.tables.headings.units import Measure, parse_measure, split_measure
from workers.formats.tables.text.cells import words_of

_ROLE_ASIDES = re.compile(
    r"utc|gmt|z|lo[ck]ale?|lst|[a-z]{1,2}[sd]t|[cm]es?[tz]|iso|\d+|in|m|ft|[nesw]|north|east|south|west|deg(rees)?"
)
_DURATIONS = re.compile(r"h|hrs?|hours?|d|days?|mins?|minutes?|s|sec|seconds?")
_REGION = re.compile(r"\b[A-Z][a-z]+/[A-Z]\w+$(?<!Time)(?<!Zeit)(?<!Heure)(?<!Location)")
_FORMAT_IN_WORDS: dict[Role, str] = {
    "year": r"year.* in yyyy(\.\d)?",
    "minute": r"mi format.*",
    "time": r"(day|year|hour).* in .*(yyyy|hh24).* format.*",
}
_MEMBER = re.compile(r"(.*?)(?:member|mem|mbr|ensemble|ens|realization|perturbed|pf|m|e)(\d+)|(.*?)(control|ctrl|cf)")
_QUANTILE = re.compile(r"(.*?)[ _]?(?:q|p|quantile|percentile)[ _]?(\d*\.?\d+)")


@dataclass(frozen=True)
class Heading:
    index: int
    text: str
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()
    """Its cells in the other rows of the header."""
    legend: str = ""
    """What a line above the header says that it stands for."""
    documented: str = ""
    """What it stands for in the files of a known network."""
    units: str = ""
    """Its unit, where that was settled with the help of a variable's declaration."""

    @cached_property
    def label(self) -> str:
        """For messages, and for choosing it."""
        words = [cell for cell in self.below if not parse_measure(cell).units or cell == "In"]
        own = {*words_of(self.text), "smp", "wvc", "ts"}
        above, below = ([cell for cell in cells if cell.lower() not in own] for cells in (self.above, words))
        return " ".join(filter(None, (*above, self.text, *below)))

    @cached_property
    def full_text(self) -> str:
        return " ".join(filter(None, (*self.above, self.text, *self.below)))

    def is_called(self, name: str) -> bool:
        names = self.text, self.outside_brackets, self.label, _outside_brackets(self.label)
        return bool(name.strip()) and words_of(name) in map(words_of, names)

    @cached_property
    def outside_brackets(self) -> str:
        return _outside_brackets(self.text)

    @cached_property
    def words(self) -> list[str]:
        return words_of(self.full_text)

    @cached_property
    def ranked_role(self) -> tuple[Role, int] | None:
        if self.label != self.text and (found := _role(self.label)):
            return found
        found = _role(self.text)
        # "Run" below "Wind" is no forecast's, and "Day (mm)" is no date.
        is_qualified = any(describe(cell).quantity for cell in self.above) or self.documented
        is_rain = found and found[0] in ("year", "month", "day", "hour") and self.meaning.measure.units in ("mm", "in")
        return None if is_qualified or is_rain else found

    @cached_property
    def meaning(self) -> Meaning:
        """A network knows best what a column is, and the file in what unit."""
        own, legend = self._own_meaning(), describe_legend(self.legend)
        is_explained = legend.quantity or (known.ELSEWHERE.search(legend.name) and len(own.name) < 4)
        meaning = describe(self.documented) if self.documented else legend if is_explained else own
        measures = Measure(self.units or None), own.measure, legend.measure, parse_measure(self.legend), meaning.measure
        return replace(meaning, measure=next((each for each in measures if each.units), own.measure))

    def _own_meaning(self) -> Meaning:
        """From all its cells, or else from those that are understood."""
        cells = (*self.above, self.text, *self.below)
        meaning = describe(*cells)
        if meaning.quantity or len(cells) == 1:
            return meaning
        if self.below and (lower := describe(*self.below)).quantity and len(lower.name) > 1:
            return lower
        for core, context in (((self.text, *self.below), self.above), ((self.text,), (*self.above, *self.below))):
            if context and (found := describe_beside(core, " ".join(context))).quantity:
                statistic = found.statistic if meaning.statistic in (None, "sum") else meaning.statistic
                return replace(found, statistic=statistic, is_spread=meaning.is_spread, measure=meaning.measure)
        return meaning

    @property
    def is_observed(self) -> bool:
        return not known.OBSERVED.isdisjoint(self.words)

    @property
    def is_forecast(self) -> bool:
        return not known.FORECAST.isdisjoint(self.words)

    @property
    def is_weather(self) -> bool:
        """Whether it names any quantity, or a statistic or flag of one."""
        return bool(self.meaning.quantity) or any(known.OTHER_WEATHER.search(word) for word in self.words)

    def member(self) -> tuple[Meaning, str] | None:
        """The quantity and the member of a heading such as m01 or temperature_member_1."""
        bare = split_measure(self.label)[0]
        match = _MEMBER.fullmatch(self.meaning.name)
        stem = re.sub(r"(member|mem|mbr|ens\w*|real\w*|pert\w*|pf|m|e)[\W_]*\d+\W*$|control|ctrl|cf\W*$", "", bare)
        return (describe(stem), match[2] or match[4]) if match else None

    def level(self) -> tuple[Meaning, float] | None:
        """The quantity and the number of a heading such as q0.1 or temp_p90."""
        match = _QUANTILE.fullmatch(split_measure(self.label)[0].strip())
        return (describe(match[1]), float(match[2])) if match else None


def _outside_brackets(text: str) -> str:
    return re.sub(r"[(\[][^()\[\]]*[)\]]", " ", text).strip()


def _role(text: str) -> tuple[Role, int] | None:
    words = words_of(_REGION.sub("", _outside_brackets(text)))
    core = [word for word in words if word in known.ROLES or not _ROLE_ASIDES.fullmatch(word)]
    if found := known.ROLES.get("".join(words)) or known.ROLES.get("".join(core)):
        return found
    if words in (["utc"], ["gmt"]):
        return known.ROLES["time"]
    for role, pattern in _FORMAT_IN_WORDS.items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return known.ROLES[role]
    names = ("".join(word for word in each if not _DURATIONS.fullmatch(word)) for each in (words, core))
    found = next(filter(None, map(known.ROLES.get, names)), None)
    return found if found and found[0] in ("lead", "time_zone") else None
