"""Tables with a header whose headings are codes. Each code is spelt out as a legend would."""

import re
from dataclasses import replace
from typing import NamedTuple

from adaweather.config.tables import parse_zone
from workers.formats.metar import IEM_COLUMNS
from workers.formats.tables.layout.sheet import Conventions, Sheet
from workers.formats.tables.networks import dwd, uscrn
from workers.formats.tables.networks.isd import FAILED_CHECKS

_IN_UTC = {"time_zone": "UTC"}
_DAY_FIRST = _IN_UTC | {"date_order": "dmy"}


class _Dialect(NamedTuple):
    conventions: Conventions
    signature: tuple[str, ...]
    """Patterns of headings that all of its files have."""
    legend: dict[str, str] = {}  # noqa: RUF012
    """By the pattern of a heading."""


_GHCNH = {
    "temperature": "temperature (degC)", "dew_point_temperature": "dew point (degC)", "relative_humidity": "rh (%)",
    "wind_speed": "wind (m/s)", "wind_gust": "gust (m/s)", "wind_direction": "wind direction (deg)",
    "sea_level_pressure": "mslp (hPa)", "altimeter": "altimeter (hPa)", r"sky_cover_\d": "cloud (okta)",
    "precipitation": "rain 1h (mm)", r"precipitation_(\d+)_hour": r"rain \1h (mm)",
}  # fmt: skip
_IEM = {name: f"{column.meaning} ({column.units})" for name, column in IEM_COLUMNS.items()}
_IEM |= {r"skyc\d": "cloud (okta)", "peak_wind_.*": "peak of the hour"}
_MOS = {
    "tmp": "temperature (F)", "dpt": "dew point (F)", "wsp": "wind (kt)", "gst": "gust (kt)", "sky": "cloud (%)",
    "wdr": "wind direction (deg)", "cld": "cloud (okta)", r"[pqt]\d\d(_\d)?": "chance of rain",
}  # fmt: skip
_NDBC = {"pres|bar": "mslp (hPa)", "atmp": "temperature (degC)", "dewp": "dew point (degC)", "wspd": "wind (m/s)"}
_NDBC |= {"gst": "gust (m/s)", "wdir|wd": "wind direction (deg)"}
_KNMI = {
    "t": "temperature (0.1 degC)", "td": "dew point (0.1 degC)", "u": "rh (%)", "ff": "wind (0.1 m/s)",
    "fh": "mean wind 1h (0.1 m/s)", "fx": "max gust 1h (0.1 m/s)", "dd": "wind direction (deg)", "n": "cloud (okta)",
    "p": "mslp (0.1 hPa)", "rh": "rain (0.1 mm)", "tg": "mean temperature 24h (0.1 degC)",
    "tx": "max temperature 24h (0.1 degC)", "tn": "min temperature 24h (0.1 degC)", "ug": "mean rh 24h (%)",
    "fg": "mean wind 24h (0.1 m/s)", "fxx": "max gust 24h (0.1 m/s)", "pg": "mean mslp 24h (0.1 hPa)",
    "ng": "mean cloud 24h (okta)", "dr|r|s": "other",
}  # fmt: skip
_METEOSWISS = {
    code + ending: f"{statistic} {name} {period} ({unit})"
    for code, name, unit in (
        ("tre200", "temperature", "degC"), ("tde200", "dew point", "degC"), ("ure200", "rh", "%"),
        ("fkl010", "wind", "m/s"), ("fu3010", "wind", "km/h"), ("dkl010", "wind direction", "deg"),
        ("pp0qff", "mslp", "hPa"), ("pp0qnh", "qnh", "hPa"), ("presta", "station pressure", "hPa"),
    )
    for ending, statistic, period in (
        ("[sz]0", "", ""), ("h0", "mean", "1h"), ("h[x1]", "max", "1h"), ("hn", "min", "1h"), ("z1", "max", "10min"),
        ("d0", "mean", "24h"), ("d[x1]", "max", "24h"), ("dn", "min", "24h"),
    )
} | {"rre150z0": "rain 10min (mm)", "rre150h0": "rain 1h (mm)", "(rre|rka)150d0": "rain 24h (mm)"}  # fmt: skip
_OPENWEATHER = {"pressure": "mslp (hPa)", "sea_level|temp_min|temp_max": "other", "clouds_all": "cloud (%)"}
_OPENWEATHER |= {r"rain_(\d)h": r"rain \1h (mm)"}
_DIALECTS = (
    _Dialect(Conventions("GHCN-hourly", _IN_UTC, "", FAILED_CHECKS, True), ("temperature_quality_code",), _GHCNH),
    _Dialect(Conventions("DWD CDC", _IN_UTC), ("stations_id", "mess_datum"), dwd.CDC),
    _Dialect(Conventions("DWD POI", _DAY_FIRST), ("datum", r"uhrzeit \(utc\)", "wolkenbedeckung"), dwd.POI),
    _Dialect(
        Conventions("IEM ASOS", _IN_UTC, has_special_reports=True),
        ("station", "valid", "tmp[cf]|dwp[cf]|relh|sknt|sped|drct|alti|p01[im]|skyc1"),
        _IEM,
    ),
    _Dialect(Conventions("MOS", _IN_UTC), ("runtime", "ftime", "tmp"), _MOS),
    _Dialect(
        Conventions("NOAA LCD", clock="local standard time", has_special_reports=True),
        ("report_type", "hourly[a-z]+"),
        {"hourlyprecipitation": "rain 1h"},
    ),
    _Dialect(Conventions("NDBC", _IN_UTC), ("#?yy(yy)?", "wdir|wd", "wspd", "wvht|gst"), _NDBC),
    _Dialect(Conventions("USCRN", failed=("3",)), ("wbanno", "crx_vn"), uscrn.LEGEND),
    _Dialect(Conventions("KNMI", _IN_UTC), ("#? ?stn", "yyyymmdd"), _KNMI),
    _Dialect(Conventions("MeteoSwiss", _DAY_FIRST), ("(tre200|ure200|rre150|fkl010|fu3010)[szhd].",), _METEOSWISS),
    _Dialect(Conventions("JMA", {"time_zone": "+09:00"}, failed=("0", "1", "2", "4")), ("年月日時?", ".*品質情報")),
    _Dialect(Conventions("BoM", failed=("W", "S", "I")), ("station number", ".* format in .* time")),
    _Dialect(Conventions("OpenWeather"), ("dt_iso", "city_name"), _OPENWEATHER),
    _Dialect(Conventions("NSRDB"), ("year", "minute", "ghi|dni|dhi"), {"pressure": "station pressure"}),
)


def with_conventions(sheet: Sheet) -> Sheet:
    sheet = dwd.below_poi_header(sheet)
    texts = {text.casefold() for heading in sheet.headings for text in (heading.text, heading.label)}
    if texts & {"date", "unixtime"} and texts & {"leadtime", "offset"} and texts & {"obs", "fcst"}:
        return _as_verif(sheet)
    for dialect in _DIALECTS:
        if all(any(re.fullmatch(pattern, text) for text in texts) for pattern in dialect.signature):
            return _in_dialect(sheet, dialect)
    return sheet


def _in_dialect(sheet: Sheet, dialect: _Dialect) -> Sheet:
    def documented(text: str) -> str:
        matches = ((re.fullmatch(code, text.casefold()), meaning) for code, meaning in dialect.legend.items())
        return next((match.expand(meaning) for match, meaning in matches if match), "")

    conventions = dialect.conventions
    # IEM names the zone that was asked for in a comment.
    zones = (match[1] for line in sheet.preamble if (match := re.search(r"Time Zone\s*->\s*(\S+)", line)))
    if zone := next(filter(parse_zone, zones), None):
        conventions = replace(conventions, defaults={"time_zone": zone})
    if conventions.name == "DWD CDC":
        dwd.note_old_times(sheet)
    headings = [replace(heading, documented=documented(heading.text)) for heading in sheet.headings]
    places = {heading.above[-1] for heading in headings if heading.above}
    station = places.pop() if conventions.name == "JMA" and len(places) == 1 else sheet.station
    return replace(sheet, headings=headings, conventions=conventions, station=station)


def _as_verif(sheet: Sheet) -> Sheet:
    # Here p10 is the probability of at most 10, not a percentile.
    headings = [replace(h, text="") if re.fullmatch(r"p-?[\d.]+", h.text.lower()) else h for h in sheet.headings]
    start = sheet.find("unixtime") or sheet.require("date", "verif")
    lead = sheet.find("leadtime") or sheet.require("offset", "verif")
    named = {"init_time": start.text, "lead": lead.text, **sheet.named}
    return replace(sheet, headings=headings, named=named, conventions=Conventions("verif", _IN_UTC))
