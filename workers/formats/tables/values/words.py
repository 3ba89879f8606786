"""Readings that are words, codes or marked numbers: Calm, NNE, T, BKN, 68s."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from functools import partial

import pandas as pd

from workers.formats import metar
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import fault, map_distinct
from workers.formats.tables.text.cells import fold
from workers.formats.tables.values.numbers import Numbers

_MARKED = re.compile(r"([-+]?[\d.,]+|t|vrb) ?([se*?#\])]|\(?(suspect|estimated)\)?)")
_CODES = re.compile(r"(?<![\d.])(-?\d+) ?(?:=|for|voor) ?(<|trace|calm|variable)", re.IGNORECASE)
"""In a legend, as in "0=calm" or "-1 for <0.05 mm"."""
_TRACE = re.compile(r"t|tr\.?|trc|trace|traces|spur|ip|< ?0?[.,]\d+( ?(mm|in))?")
_CALM = re.compile(r"calm[eao]?|clm|c|(wind)?stille?|静穏|静风|штиль.*")
_VARIABLE = re.compile(r"vrb|var\.?|variable|variabel|umlaufend|990")
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw".split()  # noqa: SIM905
_COMPASS_WORDS = {
    "n": "north|nord|norte|noord|北|с",  # noqa: RUF001
    "s": "south|sud|sur|zuid|z|南|ю",
    "w": "west|ouest|oeste|ovest|西|з",
    "e": "east|oost|ost|este?|東|东|в",
}
_CHINESE_ORDER = {"en": "ne", "es": "se", "wn": "nw", "ws": "sw"}
_SUSPECT, _NO_DIRECTION = "are marked as suspect or estimated", "give no direction, as the wind was calm or variable"


class _LeftOutError(Exception):
    """With the reason."""


def spell_out(
    cells: pd.Series, heading: Heading, quantity: str | None, numbers: Numbers, notes: list[str]
) -> pd.Series:
    """With each word as a number, or empty where it stands for none."""
    codes = {code: word.lower().replace("<", "trace") for code, word in _CODES.findall(heading.legend)}
    codes = {"-1": "trace"} | codes if quantity == known.RAIN and heading.meaning.measure.scale < 1 else codes
    read, reasons = _reader(quantity, cells), {}

    def spell(cell: str) -> str:
        text = codes.get(cell) or fold(cell)
        try:
            if not numbers.is_missing(cell.casefold()) and _MARKED.fullmatch(text) and quantity != known.DIRECTION:
                raise _LeftOutError(_SUSPECT)
            return cell if numbers.is_missing(cell.casefold()) else read(text) or cell
        except _LeftOutError as reason:
            reasons[cell] = str(reason)
            return ""

    spelt = map_distinct(cells, spell)
    for reason, count in Counter(cells[cells.isin(reasons)].map(reasons)).items():
        notes.append(f"Left out {count} readings of {heading.label!r} that {reason}.")
    return spelt


def _reader(quantity: str | None, cells: pd.Series) -> Callable[[str], str | None]:
    match quantity:
        case known.RAIN:
            return lambda text: "0" if _TRACE.fullmatch(text) else None
        case known.WIND_SPEED | known.GUST:
            return lambda text: "0" if _CALM.fullmatch(text) else None
        case known.DIRECTION:
            return partial(_direction, o_is=_side_of_o(cells))
        case known.CLOUD:
            return _cloud
    return lambda _: None


def _direction(text: str, o_is: str) -> str | None:
    if _CALM.fullmatch(text) or _VARIABLE.fullmatch(text):
        raise _LeftOutError(_NO_DIRECTION)
    if _MARKED.fullmatch(text):
        raise _LeftOutError(_SUSPECT)
    point = _letters(text).replace("o", o_is)
    point = _CHINESE_ORDER.get(point, point)
    return f"{22.5 * _COMPASS.index(point)} deg" if point in _COMPASS else None


def _letters(text: str) -> str:
    for letter, words in _COMPASS_WORDS.items():
        text = re.sub(words, letter.upper(), text)
    return re.sub(r"[\s.-]", "", text).lower()


def _side_of_o(cells: pd.Series) -> str:
    """O is east in German and Dutch, and west in French and Spanish. The other points tell the language."""
    points = {cell: _letters(fold(cell)) for cell in cells.unique()}
    letters: Collection[str] = {
        letter for point in points.values() if re.fullmatch("[nesow]{1,3}", point) for letter in point
    }
    if "o" in letters and ("w" in letters) == ("e" in letters):
        with_o = cells.isin([cell for cell, point in points.items() if re.fullmatch("[nesow]*o[nesow]*", point)])
        raise fault(cells, with_o, "could be east (Ost) or west (Ouest). Write E and W.")
    return "e" if "w" in letters else "w"


def _cloud(text: str) -> str | None:
    """A METAR's codes, a share such as 3/8, or Japan's 0+ and 10-."""
    oktas = metar.oktas_in(text)
    if oktas is not None:
        return f"{oktas} okta"
    if share := re.fullmatch(r"(\d+)/(8|10)", text):
        return f"{share[1]} {'okta' if share[2] == '8' else 'tenths'}"
    return text[:-1] if text in ("0+", "10-") else None
