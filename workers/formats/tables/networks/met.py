"""The matched pairs (MPR lines) of the Model Evaluation Tools, in a .stat or an _mpr.txt file."""

import re

from adaweather.errors import InputError
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.headings.units import parse_unit
from workers.formats.tables.layout.sheet import Conventions, Row, Sheet

_PAIR = ("TOTAL", "INDEX", "OBS_SID", "OBS_LAT", "OBS_LON", "OBS_LVL", "OBS_ELV", "FCST", "OBS")
"""What follows LINE_TYPE. A .stat file leaves it out of its header."""
_HEADINGS = (
    "station",
    "latitude",
    "longitude",
    "elevation",
    "model",
    "valid_time",
    "lead (s)",
    "element",
    "fcst",
    "obs",
)
_NAMES = {"PRES": "station pressure", "MSLET": "mslp", "T2": "temperature", "TD2": "dew point", "RH2": "rh"}


def sheet_of(text: str) -> Sheet | None:
    header = text[:2000].lstrip().partition("\n")[0].split()
    if not {"VERSION", "FCST_LEAD", "FCST_VALID_BEG", "LINE_TYPE"} <= set(header):
        return None
    names = [*header[: header.index("LINE_TYPE") + 1], *_PAIR]
    lines = {number: dict(zip(names, line.split(), strict=False)) for number, line in enumerate(text.split("\n"), 1)}
    pairs = {number: cells for number, cells in lines.items() if cells.get("LINE_TYPE") == "MPR"}
    if not pairs:
        raise InputError("It holds MET's statistics, and no matched pairs. Set output_flag.mpr in Point-Stat.")
    methods = list(dict.fromkeys(map(_method, pairs.values())))
    rows = [_row(number, cells) for number, cells in pairs.items() if _method(cells) == methods[0]]
    notes = [f"Read the pairs of {methods[0]}, and not those of {', '.join(methods[1:])}."] * (len(methods) > 1)
    headings = [Heading(*pair) for pair in enumerate(_HEADINGS)]
    return Sheet("", [], headings, rows.__iter__, conventions=Conventions("MET", {"time_zone": "UTC"}), notes=notes)


def _method(cells: dict[str, str]) -> str:
    return f"{cells.get('INTERP_MTHD')} {cells.get('INTERP_PNTS')}"


def _row(line: int, cells: dict[str, str]) -> Row:
    try:
        place = [cells[name] for name in ("OBS_SID", "OBS_LAT", "OBS_LON", "OBS_ELV", "MODEL", "FCST_VALID_END")]
        units = [cells.get(name, "") for name in ("FCST_UNITS", "OBS_UNITS")]
        forecast, observed = _measure(cells["FCST"], units[0]), _measure(cells["OBS"], *units[::-1])
        return line, [*place, str(_seconds(cells["FCST_LEAD"])), _element(cells), forecast, observed]
    except (KeyError, ValueError):
        raise InputError(f"Line {line} is not a whole MPR line. Write the file again.") from None


def _measure(value: str, *units: str) -> str:
    unit = next(filter(None, map(parse_unit, units)), "")
    return value if value == "NA" else f"{value} {unit}"


def _seconds(clock: str) -> int:
    """Of HHMMSS."""
    return int(clock[:-4] or 0) * 3600 + int(clock[-4:-2] or 0) * 60 + int(clock[-2:])


def _element(cells: dict[str, str]) -> str:
    """With its level in words: Z2 is 2 m, A03 a total of three hours, and P850 aloft."""
    name, level = re.sub(r"^APCP_\d+$", "APCP", cells["FCST_VAR"]), cells["FCST_LEV"]
    name = _NAMES.get(name, name)
    if match := re.fullmatch(r"([ZA])0*([1-9]\d*)", level):
        return f"{name} {match[2]}m" if match[1] == "Z" else f"{name} {match[2][:-4] or match[2]}h"
    return name if re.fullmatch(r"[ZL]0+|[^P].*\*.*|(?i:surface|sfc|na)", level) else f"{name} {level}"
