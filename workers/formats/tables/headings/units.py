"""Units as headings, titles and cells write them."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from adaweather import units as unit_table
from workers.formats.tables.text.cells import fold, split_camel_case

TENTHS = re.compile(
    r"(?<![\d.])(0[.,\t]1|1/10(th)?|tenths?)( of( an?)?)?[ _]?(?=°|deg|grad|[cfk]\b|cel|fahr|mm|m/s|hpa|mb|kn|kt)",
    re.IGNORECASE,
)
_TENS = re.compile(r"\b(10'?s|tens)( of)? (?=deg)", re.IGNORECASE)
_MICRO = re.compile("[\u00b5\u03bc][mwW]")
"""Other signs outside ASCII are dropped, which would make metres of micrometres."""
_SPELLINGS = {
    spelling: name
    for name, spellings in {
        "degC": "gradc oc centigrade gradcelsius gradencelsius",
        "degF": "of",
        "m/s": "ms",
        "mm/h": "mmh mmhr",
        "%": "procenten prozent percents percentage%",
        "degree": "grad graden",
        "okta": "achtsten achtel 1/8 8ths",
        "tenths": "1/10",
    }.items()
    for spelling in spellings.split()
}
_NATIVE = {"10分比": "tenths", "м/с": "m/s", "мм": "mm", "гпа": "hPa", "мм рт. ст.": "mmHg"}  # noqa: RUF001
_GLUED = re.compile(
    r"(tmp|temp|dwp|dewpt|air t)([cfk])|((?:wind|gust|barom|\w*rain|precip)\w*?)(mph|kmh|kph|kts|mm|hpa|(?<!ra)in)"
)


class Measure(NamedTuple):
    """A number in a cell, times `scale`, is in `units`."""

    units: str | None = None
    scale: float = 1


def parse_unit(text: str) -> str | None:
    """The known unit that a text spells, be it as LaTeX or with a mangled degree sign."""
    if native := _NATIVE.get(text.strip().lower()):
        return native
    if re.search(r"[^\W\x00-\xff]{2}", text) or _MICRO.search(text):
        return None
    plain = unicodedata.normalize("NFKC", text.replace("º", "")).replace("\u2212", "-")
    bare = re.sub(r"\\circ|[\s_$^{}()\[\]\\?']|[^\x00-\x7f]", "", plain) or plain.strip("()[] ")
    name = _SPELLINGS.get(bare.lower()) or unit_table.canonical(bare)
    return name if name in unit_table.UNITS else None


def is_same_unit(one: str, other: str) -> bool:
    """For units that we do not know: whether they differ only in their spelling, as m3/s and "m^3 s-1" do."""
    return _plain_spelling(one) == _plain_spelling(other)


def _plain_spelling(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower().replace("\u03bc", "u").replace("\u2212", "-")
    text = re.sub(r"[\s_*^.·]", "", text)
    return re.sub(r"/([a-z]+)(\d?)", lambda divisor: f"{divisor[1]}-{divisor[2] or 1}", text)


@lru_cache(maxsize=4096)
def parse_measure(text: str) -> Measure:
    """Of a text that is only a unit, such as "in 0.1 mm"."""
    scale = 0.1 if TENTHS.search(text) else 10 if _TENS.search(text) else 1
    bare = _TENS.sub("", TENTHS.sub("", text)).strip("()[] ")
    units = parse_unit(bare) or parse_unit(re.sub(r"^(in|en|i) ", "", bare))
    return Measure(units, scale if units else 1)


def split_measure(text: str) -> tuple[str, Measure]:
    """A heading in lower case without its unit, and that unit."""
    text = fold(split_camel_case(text))
    for bracket in re.finditer(r"[(\[]([^()\[\]]*)[)\]]", text):
        if (measure := parse_measure(bracket[1])).units:
            return re.sub(r"(?<=atur)(e?) in *$", r"\1", text[: bracket.start()]) + text[bracket.end() :], measure
    text = re.sub(r"\(lgr s/n.*", "", text).strip()  # a HOBO logger's serial number
    if glued := _GLUED.fullmatch(text):
        return glued[1] or glued[3], Measure(parse_unit(glued[2] or glued[4]))
    for gap in re.finditer(r"(?<=[^\W_]|\))([\s_,./°-]+|(?=%))", text):
        ending = text[gap.end() :]
        # In "wind_10_m", "rh_1" and "farm_w" the ending is a height, a sensor and the west.
        is_label = ending in ("1", "w") or (text[gap.start() - 1].isdigit() and re.match(r"c?m(et\w+)?$", ending))
        if not is_label and (measure := parse_measure(ending)).units:
            return text[: gap.start()], measure
    return text, Measure()
