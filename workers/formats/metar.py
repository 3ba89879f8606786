"""The codes of airports' reports, as tables and the feed `metar` both meet them."""

import re
from typing import NamedTuple

OKTAS = {"CLR": 0, "SKC": 0, "FEW": 1.5, "SCT": 3.5, "BKN": 6, "OVC": 8, "VV": 8, "OVX": 8}
"""The eighths of the sky that a layer covers: the middle of its code's range. VV and OVX mean a hidden sky."""

_NO_LOW_CLOUD = ("NSC", "NCD", "CAVOK")
"""These say nothing of higher cloud. A user's table has no other truth to turn to, so there they count as clear."""
_OTHER_SPELLINGS = {
    "CL": "CLR",
    "CLEAR": "CLR",
    "FW": "FEW",
    "SC": "SCT",
    "SCATTERED": "SCT",
    "BK": "BKN",
    "BROKEN": "BKN",
    "OV": "OVC",
    "OVERCAST": "OVC",
}
_OKTAS_IN_TABLES = (
    OKTAS | dict.fromkeys(_NO_LOW_CLOUD, 0) | {word: OKTAS[code] for word, code in _OTHER_SPELLINGS.items()}
)


def oktas_in(text: str) -> float | None:
    """The cover that a table's cell such as "few020 bkn100" tells of. Each layer includes those below it."""
    words = (word.upper() for word in re.findall("[A-Za-z]+", text))
    return max((_OKTAS_IN_TABLES[word] for word in words if word in _OKTAS_IN_TABLES), default=None)


class IemColumn(NamedTuple):
    meaning: str
    """In the words of a table's legend."""
    units: str


IEM_COLUMNS = {
    "tmpf": IemColumn("temperature", "degF"),
    "tmpc": IemColumn("temperature", "degC"),
    "dwpf": IemColumn("dew point", "degF"),
    "dwpc": IemColumn("dew point", "degC"),
    "relh": IemColumn("rh", "%"),
    "sknt": IemColumn("wind", "kt"),
    "sped": IemColumn("wind", "mph"),
    "gust": IemColumn("gust", "kt"),
    "gust_mph": IemColumn("gust", "mph"),
    "drct": IemColumn("wind direction", "deg"),
    "mslp": IemColumn("mslp", "hPa"),
    "alti": IemColumn("altimeter", "inHg"),
    "p01i": IemColumn("rain 1h", "in"),
    "p01m": IemColumn("rain 1h", "mm"),
}
"""The numbers that the Iowa Environmental Mesonet decodes from a report."""
