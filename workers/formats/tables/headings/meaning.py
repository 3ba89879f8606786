"""What the words of a heading or a legend say of the numbers below it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, cast

from adaweather import units as unit_table
from adaweather.variable import Statistic
from workers.formats.block import HOUR
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.units import Measure, parse_measure, split_measure
from workers.formats.tables.text.cells import fold, words_of

DAY = 24 * HOUR
_HEIGHT = re.compile(r"(?<![\d.])(\d+(?:[.,]\d+)?)[ _]?(c?)m(?:et(?:er|re)s?)?(?![a-z/])( above (the )?ground)?")
_PERIOD = re.compile(
    r"(?<![\d.:])(\d{1,4})[ _-]?(?:(h|hrs?|hours?|stunden?|(?<= )t)"
    r"|(?<=\d)min|(?<=[015])[ _-]min|mins|minute[ns]?)(?![a-z])"
    r"|(?<![a-z])(?:(hourly|hour|stunde)|(daily|day))(?![a-z])|^(?:(hourly)|(daily))(?=rain)"
)
_PHRASES = (
    (r"mean[ _]sea[ _]?level|sea[ _]level", " sealevel "),
    (r"standard[ _]deviation|std[ _.]+dev", " sd "),
    (r"since (the )?(last|previous) (\(aws\) )?(observation|reading|report|row)", ""),
    (r"since \d+ ?[ap]m( local( standard)? time)?|since midnight|(?<![a-z])today", " since daily "),
    (r"^(total|yearly|monthly|weekly|event)rain$", r"counter rain"),
    (r"_set_\dd?$", ""),
    (r"rainrate", "rain rate"),
    (r"quality[ _]code", "quality"),
    # The winds aloft in u100, 100u and si100. Other numbers are more often those of sensors.
    (r"^([4-9]0|[12]\d0)(u|v|si)\b", r"\2\1"),
    (r"^si(?=([4-9]0|[12]\d0)\b)", "ws"),
    (r"^(u|v|ws|wd|wdir)_?([4-9]0|[12]\d0)\b", r"\1 \2m"),
)
_PROCESSING = re.compile(r"_(avg|tot|max|min|smp|std|mean|sum|sd|spread|(?:[su]|d1|du)_wvt)$", re.IGNORECASE)
"""What a logger appends to a name, after its unit."""
_GLUED_STATISTIC = re.compile("({0})(.+)|(.+?)({0})".format("|".join(sorted(known.STATISTICS, key=len, reverse=True))))
_BASES = {known.HUMIDITY: "%", known.CLOUD: "%", known.DIRECTION: "degree", known.RAIN: "mm"}


@dataclass(frozen=True)
class Meaning:
    name: str = ""
    """The words that say nothing else. Empty for "value", which fits any quantity."""
    quantity: str | None = None
    """A standard name."""
    rank: int = 0
    """Among columns of one quantity, the lowest is the likeliest to be the weather."""
    measure: Measure = field(default_factory=Measure)
    statistic: Statistic | None = None
    period: int | None = None
    """In seconds."""
    kind: Literal["counter", "rate"] | None = None
    height: float | None = None
    is_flag: bool = False
    is_spread: bool = False
    is_outdoor: bool = False


@lru_cache(maxsize=4096)
def describe(*parts: str) -> Meaning:
    """Of one text, or of the cells of a heading from the top down."""
    texts, measures = zip(*(_without_measure(part, alone=len(parts) == 1) for part in parts), strict=True)
    text, measure = " ".join(texts).strip(), next((measure for measure in measures if measure.units), Measure())
    for phrase, plain in _PHRASES:
        text = re.sub(phrase, plain, text)
    words = list(dict.fromkeys(words_of(_PERIOD.sub(" ", _HEIGHT.sub(" ", text)))))
    marked = known.FILLERS | known.FLAGS | known.SPREADS | known.COUNTERS | known.RATES | known.STATISTICS.keys()
    name = "".join(word for word in words if word not in marked and not (word == "in" and word in words[1:-1]))
    statistics = [known.STATISTICS[word] for word in words if word in known.STATISTICS]
    statistic = min(statistics, key=lambda each: each == "sum", default=None)
    found, glued = _look_up(name, measure)
    if statistic == "sum" and found[0] not in (None, known.RAIN):  # as in "total cloud"
        statistic = None
    is_rate = known.RATES.intersection(words) or unit_table.lookup(measure.units or "").base == "mm/day"
    is_counter = known.COUNTERS.intersection(words) or (found[0] == known.RAIN and "daily" in text)
    return Meaning(
        name,
        *found,
        measure=measure,
        statistic=cast("Statistic | None", statistic or glued),
        period=_period(_HEIGHT.sub(" ", text)),
        kind="rate" if is_rate else "counter" if is_counter else None,
        height=_height(text),
        is_flag=not known.FLAGS.isdisjoint(words),
        is_spread=not known.SPREADS.isdisjoint(words),
        is_outdoor=not known.OUTDOOR.isdisjoint(words),
    )


def describe_beside(core: Sequence[str], context: str) -> Meaning:
    """Of a name beside words that are not understood, unless they are known to make it something else."""
    meaning, beside = describe(*core), describe(context)
    if known.ELSEWHERE.search(re.sub(r"sea level|above (the )?ground|time of obs\w*", "", fold(context))):
        return replace(meaning, quantity=None, name=meaning.name + beside.name)
    return replace(
        meaning,
        rank=meaning.rank + 1,
        measure=meaning.measure if meaning.measure.units else beside.measure,
        height=meaning.height or beside.height,
        is_flag=meaning.is_flag or beside.is_flag,
    )


def describe_legend(legend: str) -> Meaning:
    """Of a sentence that starts with the name, maybe in two languages."""
    if (meaning := describe(legend)).quantity:
        return meaning
    for sentence in reversed(legend.split(" / ")):
        name = re.split(r"[(\[,;\t]", sentence)[0] + " sea level" * ("sea level" in sentence.lower())
        if (found := describe_beside([name], sentence)).quantity:
            return found
    return meaning


def _without_measure(text: str, *, alone: bool) -> tuple[str, Measure]:
    # "In" above "Temp" is indoors.
    if not alone and text != "In" and (measure := parse_measure(text)).units:
        return "", measure
    ending = _PROCESSING.search(text)
    rest, measure = split_measure(text[: ending.start()] if ending else text)
    return f"{rest} {'' if 'wvt' in ending[1].lower() else ending[1].lower()}" if ending else rest, measure


def _look_up(name: str, measure: Measure) -> tuple[tuple[str | None, int], str | None]:
    """The quantity and rank, and a statistic that is written into the name, as in tmax."""
    name = known.ABBREVIATED.get(name, name).removeprefix("hourly")
    glued = _GLUED_STATISTIC.fullmatch(name)
    for stem, statistic in [(name, None), *([(glued[2] or glued[3], glued[1] or glued[4])] if glued else [])]:
        found = [(quantity, rank) for quantity, rank, names in known.QUANTITIES if names.fullmatch(stem)]
        # "Wind (°)" is a direction, "temp_in" is indoors, and "Bar (°C)" is a town.
        base = unit_table.lookup(measure.units or "").base
        found = [each for each in found if base != "K" or each[0] in (known.TEMPERATURE, known.DEW_POINT)]
        found.sort(key=lambda each: _BASES.get(each[0]) != base)
        if found and not (
            measure.units == "in" and found[0][0] in (known.TEMPERATURE, known.DEW_POINT, known.HUMIDITY)
        ):
            return found[0], known.STATISTICS.get(statistic or "")
    return (None, 0), None


def _period(text: str) -> int | None:
    if not (match := _PERIOD.search(text)):
        return None
    if match[1]:
        return int(match[1]) * (HOUR if match[2] else 60) or None
    return HOUR if match[3] or match[5] else DAY


def _height(text: str) -> float | None:
    match = _HEIGHT.search(text)
    return float(match[1].replace(",", ".")) / (100 if match[2] else 1) if match else None
