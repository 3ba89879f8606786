"""The units that forecasts come in, and the linear maps between them."""

import re
from typing import NamedTuple, TypeVar

import numpy as np

from adaweather.errors import InputError

Values = TypeVar("Values", float, np.ndarray)


class Unit(NamedTuple):
    """A value in this unit is `value * scale + offset` in `base`."""

    base: str
    scale: float
    offset: float
    spellings: str


UNITS = {
    "K": Unit("K", 1, 0, "k kelvin kelvins degk degreek degreesk degreekelvin degreeskelvin °k"),
    "degC": Unit("K", 1, 273.15, "degc c °c ℃ celsius degreec degreesc degreecelsius degreescelsius"),
    "degF": Unit(
        "K",
        5 / 9,
        459.67 * 5 / 9,
        "degf f °f ℉ fahrenheit degreef degreesf degreefahrenheit degreesfahrenheit",
    ),
    "mm": Unit("mm", 1, 0, "mm millimeter millimeters millimetre millimetres kgm-2 kg/m2 l/m2"),
    "cm": Unit("mm", 10, 0, "cm"),
    "m": Unit("mm", 1000, 0, "m meter meters metre metres"),
    "in": Unit("mm", 25.4, 0, "in inch inches"),
    "ft": Unit("mm", 304.8, 0, "ft foot feet"),
    "km": Unit("mm", 1e6, 0, "km kilometer kilometers kilometre kilometres"),
    "mi": Unit("mm", 1609344, 0, "mi mile miles"),
    "mm/day": Unit("mm/day", 1, 0, "mm/day mm/d mmday-1 mmd-1"),
    "mm/h": Unit("mm/day", 24, 0, "mm/h mm/hr mm/hour mmh-1 mmhr-1"),
    "in/h": Unit("mm/day", 24 * 25.4, 0, "in/h in/hr in/hour inch/h inch/hr inches/hour"),
    "mm/s": Unit("mm/day", 86400, 0, "mm/s mms-1 kgm-2s-1 kg/m2/s"),
    "m/s": Unit("m/s", 1, 0, "m/s ms-1 meterspersecond metrespersecond meters/second metres/second m/sec mps"),
    "km/h": Unit("m/s", 1 / 3.6, 0, "km/h kmh-1 kph kmh km/hr kmph kilometers/hour"),
    "kt": Unit("m/s", 1852 / 3600, 0, "kt kts kn knot knots"),
    "mph": Unit("m/s", 0.44704, 0, "mph mi/h mp/h miles/hour milesperhour"),
    "Pa": Unit("Pa", 1, 0, "pa pascal pascals"),
    "hPa": Unit("Pa", 100, 0, "hpa mb mbar hectopascal hectopascals millibar millibars"),
    "kPa": Unit("Pa", 1000, 0, "kpa"),
    "inHg": Unit("Pa", 3386.389, 0, "inhg inchesofmercury"),
    "mmHg": Unit("Pa", 133.322387, 0, "mmhg"),
    "%": Unit("%", 1, 0, "% percent pct percentage %rh"),
    "1": Unit("%", 100, 0, "1 fraction (0-1) 0-1"),
    "okta": Unit("%", 12.5, 0, "okta oktas octa octas octants eighths"),
    "tenths": Unit("%", 10, 0, "tenths"),
    "degree": Unit("degree", 1, 0, "degree degrees deg ° degreetrue degreestrue degtrue degt"),
    "W m-2": Unit("W m-2", 1, 0, "wm-2 w/m2 w/m²"),
    "W": Unit("W", 1, 0, "w watt watts"),
    "kW": Unit("W", 1e3, 0, "kw kilowatt kilowatts"),
    "MW": Unit("W", 1e6, 0, "mw megawatt megawatts"),
    "Wh": Unit("Wh", 1, 0, "wh"),
    "kWh": Unit("Wh", 1e3, 0, "kwh"),
    "MWh": Unit("Wh", 1e6, 0, "mwh"),
}
_MILLI = ("mW", "mWh")
"""Letter case is otherwise ignored, and these would pass for a billion times as much."""
_COUNTERPARTS = (
    ("degC", "degF"),
    ("mm", "in"),
    ("cm", "in"),
    ("m", "ft"),
    ("km", "mi"),
    ("mm/day", "in/h"),
    ("mm/h", "in/h"),
    ("km/h", "mph"),
    ("m/s", "mph"),
    ("hPa", "inHg"),
)
"""Metric and US units of about the same size."""
_BY_SPELLING = {spelling: name for name, unit in UNITS.items() for spelling in unit.spellings.split()}


def canonical(units: str) -> str:
    """Our spelling of a unit. One that we do not know keeps its own, and converts only to itself."""
    if units.strip() in _MILLI:
        return units.strip()
    return _BY_SPELLING.get(re.sub(r"[\s_*^.]", "", units).lower().replace("º", "°"), units.strip())


def lookup(units: str) -> Unit:
    name = canonical(units)
    return UNITS.get(name, Unit(name, 1, 0, ""))


def is_temperature(units: str) -> bool:
    return lookup(units).base == "K"


def convertible(units: str) -> list[str]:
    """Every unit that `units` converts to, itself included."""
    base = lookup(units).base
    return [name for name, unit in UNITS.items() if unit.base == base] or [base]


def counterparts(units: str) -> dict[str, str]:
    """What to show a value in, by the system `metric` and `us`. A unit with no counterpart serves both."""
    own = "degC" if is_temperature(units) else canonical(units)
    metric, us = next((pair for pair in _COUNTERPARTS if own in pair), (own, own))
    return {"metric": metric, "us": us}


def convert(values: Values, source: str, target: str, *, difference: bool = False) -> Values:
    """Convert values, or with `difference` spreads and scores, which take no offset."""
    old, new = lookup(source), lookup(target)
    if old.base != new.base:
        raise InputError(f"Cannot convert {source!r} to {target!r}. It converts to: {', '.join(convertible(source))}.")
    if old == new:
        return values
    offset = 0.0 if difference else (old.offset - new.offset) / new.scale
    return values * (old.scale / new.scale) + offset


def to_base(values: Values, units: str) -> Values:
    return convert(values, units, lookup(units).base)


def from_base(values: Values, units: str) -> Values:
    return convert(values, lookup(units).base, units)
