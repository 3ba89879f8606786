"""The time zone of a sheet, and its local times in UTC."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from adaweather.config.tables import TableOptions, parse_zone
from adaweather.errors import InputError
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import Sheet, Site, fault
from workers.formats.tables.text.cells import split_camel_case
from workers.formats.tables.times.dates import column_zone
from workers.formats.tables.times.stamp import Stamp

_NAMED_ZONE = re.compile(
    r"(?:utc|gmt) ?[-+] ?\d(?:[:.,]?\d)*|(?-i:[A-Z][a-z]+(?:/[A-Z][\w-]+)+)|(?<!\d)[-+]\d\d:\d\d", re.IGNORECASE
)
_EXPORTED = re.compile(
    r"(export|generat|download|creat|print|retriev|erstellt)((?!zone|utc|gmt|offset|times)[^\d\n])*"
    r"\d((?!\n)[\d\WTZ])*(utc|gmt)?",
    re.IGNORECASE,
)
"""The zone of the moment of an export says nothing of the readings."""
SAYS_UTC = re.compile(
    r"(?<![a-z])(utc|gmt|zulu|(?-i:UT)|(coordinated )?universal( coordinated)? time)(?![a-z])|[ _(]z\)? ?$|^dateutc\b",
    re.IGNORECASE,
)
_LOCAL_WORDS = r"lo[ck]al(e|e?zeit|tid)?|ortszeit|of+icial|l[eé]gale|(normal|somm[ae]r)tid|paikallinen|lt"
_LOCAL_WORDS += "|normalzeit|winter(zeit|tijd)?|eastern|central|mountain|pacific|standard|daylight"
_LOCAL_ZONES = r"[ilecmpbjk][sd]t|(a[ecwk]|nz|sa)[sd]t|[cmew]es?[tz](?<!west)|msk|wita?"
_LOCAL = re.compile(
    rf"(?<![a-z])({_LOCAL_WORDS}|{_LOCAL_ZONES})(?![a-z])|(?<=[(\[])(?-i:(?!GMT)[A-Z][A-Z]T)\b|мск|местн|当地|現地|地方",
    re.IGNORECASE,
)
_STEADY_ZONES = {"jst": 9, "kst": 9, "hkt": 8, "sgt": 8, "bjt": 8, "北京时": 8, "北京时间": 8, "wib": 7, "pkt": 5}
"""Those without summer time. People head a column CET or EST all year round."""
_LOCAL_IN_TITLE = re.compile(
    r"(?i:(local|standard|daylight( saving)?|summer|winter) time|normal(tid|zeit)|ortszeit|heure locale|hora local)"
    r"|\b([ILECMPBJK][SD]T|AE[SD]T|[CM]ES?[TZ])\b"
)
_STANDARD = re.compile(
    r"(?-i:(?<![A-Za-z])LST(?![A-Za-z]))|[(_]lst\b|standard[ _]?time|normal(tid|zeit)|winter ?(time|zeit|tijd)"
    r"|heure normale|hora estandar|(no|without|not adjusted for) (dst|daylight|summer)",
    re.IGNORECASE,
)
_WINTER_NAME = re.compile(r"\b([ECMP]ST|A[CEWK]ST|NZST|[CEW]ET|MEZ)\b")
_CONVERSION = re.compile(
    r"\d+ ?UTC? ?= ?\d+ ?[A-Z]+([,\t ]+\d+ ?[A-Z]+)?"
    r"|(\b[A-Z]{2,4}|(?i:local( \w+)? time)) ?(=|is) ?(UTC?|GMT) ?[-+] ?[\d:.]+"
    r"|(?i:(add|subtract) [^.;\t\n]{1,40}(local( \w+)? time|\b[a-z]{2,3}t\b))"
)
"""Such as "12 UT = 13 MET" or "CET = UTC+1", which explain a zone and do not put the times in it."""


class Zone(NamedTuple):
    rules: tzinfo
    is_standard: bool = False
    """Whether its clocks ignore summer time."""


def stated_zone(stamp: Stamp, sheet: Sheet, options: TableOptions, notes: list[str]) -> Zone:
    """The zone of the times whose cells name none: from their headings, the setting or the titles."""
    headed = f"{stamp.wording} {sheet.conventions.clock}"
    titled = _EXPORTED.sub(" ", "\n".join([*sheet.preamble, *sheet.footnotes.values()]))
    if SAYS_UTC.search(unexplained := _CONVERSION.sub(" ", titled)):
        titled = unexplained
    setting = parse_zone(options.time_zone or "")
    steady = [_STEADY_ZONES[word] for word in re.findall(r"\w+", headed.lower()) if word in _STEADY_ZONES]
    if steady and not setting:
        return Zone(timezone(timedelta(hours=steady[0])))
    is_standard = bool(_STANDARD.search(headed if _LOCAL.search(headed) else f"{headed} {titled}"))
    for text, local in ((headed, _LOCAL), (titled, _LOCAL_IN_TITLE)):
        zone = next(filter(None, map(_named_zone, _NAMED_ZONE.findall(text))), None)
        hint = local.search(split_camel_case(text))
        if zone or (SAYS_UTC.search(text) and not hint):
            return Zone((setting if text is titled else None) or zone or UTC, is_standard)
        if hint and not setting:
            raise _unsettled(hint[0], text)
    if not setting:
        notes.append("The times name no zone and were read as UTC. If they are local, set table.time_zone.")
    elif isinstance(setting, ZoneInfo) and not is_standard and (name := _WINTER_NAME.search(f"{headed} {titled}")):
        notes.append(
            f"Times marked {name[0]} were read with the summer time of {setting}, if it has one. "
            "If the clock ignores that, set table.time_zone to its offset."
        )
    return Zone(setting or UTC, is_standard)


def _unsettled(hint: str, text: str) -> InputError:
    if SAYS_UTC.search(text):
        return InputError(f"It speaks of both UTC and {hint!r}. Set table.time_zone to the one that its times are in.")
    return InputError(
        f"Its times are marked {hint!r}, which does not settle their offset from UTC. "
        'Set table.time_zone, such as "Asia/Kolkata" or "+05:30".'
    )


def headed_zone(stamp: Stamp, rules: tzinfo) -> Zone:
    return Zone(rules, bool(_STANDARD.search(stamp.wording)))


def is_headed_utc(stamp: Stamp) -> bool:
    wording = stamp.wording
    return bool(SAYS_UTC.search(wording)) and not _NAMED_ZONE.search(wording)


def site_offset(site: Site) -> str:
    """The offset from UTC, as a number, that a table above the header gives for the times of a site."""
    headings = [heading for heading in site if heading.ranked_role and heading.ranked_role[0] == "time_zone"]
    # "Local Time Zone" describes the site, while the times may have been asked for in UTC.
    headings.sort(key=lambda heading: ("local" in heading.words, heading.ranked_role))
    return next((site[heading] for heading in headings[:1] if re.fullmatch(r"[-+]?[\d.]+", site[heading])), "")


def _named_zone(text: str) -> tzinfo | None:
    text = text.replace(" ", "")
    hours = re.fullmatch(r"(?i:utc|gmt)([-+]\d\d?[.,](0|5|25|75))", text)
    return column_zone(hours[1], zone_given=False) if hours else parse_zone(text.replace(".", ":"))


def zone_column(sheet: Sheet) -> Heading | None:
    """Under a vaguer heading, only cells that look like zones tell it from a climate zone or a sensor's offset."""

    def holds_zones(heading: Heading) -> bool:
        cells = sheet.examples(heading)
        return bool(cells) and all(parse_zone(cell) or re.fullmatch(r"[A-Z]{2,3}[TZ]", cell) for cell in cells)

    vague = (heading for heading in sheet.headings if {"zone", "offset", "zeitzone"}.intersection(heading.words))
    return sheet.role("time_zone") or next(filter(holds_zones, vague), None)


def to_utc(local: pd.Series, zone: Zone, text: pd.Series, series: pd.Series, notes: list[str]) -> pd.Series:
    """`text` is for messages, and `series` tells apart the rows that may share a time."""
    if not zone.is_standard:
        return _with_summer_time(local, zone.rules, text, series, notes)
    days = local.dt.normalize()
    return local - pd.to_timedelta(days.map({day: _standard_offset(zone.rules, day) for day in days.unique()}))


def _standard_offset(zone: tzinfo, day: pd.Timestamp) -> timedelta:
    noon = day.to_pydatetime().replace(hour=12, tzinfo=zone)
    return (noon.utcoffset() or timedelta(0)) - max(noon.dst() or timedelta(0), timedelta(0))


def _with_summer_time(
    local: pd.Series, zone: tzinfo, text: pd.Series, series: pd.Series, notes: list[str]
) -> pd.Series:
    summer, winter = (
        local.dt.tz_localize(zone, ambiguous=np.full(len(local), flag), nonexistent="NaT").dt.tz_convert(None)
        for flag in (True, False)
    )
    if summer.isna().any():
        cure = 'If the clock ignores summer time, set table.time_zone to its offset, such as "+01:00".'
        raise fault(text, summer.isna(), f"does not exist in {zone}. {cure}")
    twice = summer != winter
    if not twice.any():
        return summer
    # When the clocks go back an hour comes twice, and only the order of the rows tells which is which.
    repeats = local[twice].groupby([series[twice], local[twice]])
    newest_first = local.groupby(series).transform("first") > local.groupby(series).transform("last")
    is_later = (repeats.cumcount() == 1) != newest_first[twice]
    unclear = repeats.transform("size") != 2
    summer[twice] = winter[twice].where(is_later, summer[twice]).mask(unclear)
    if unclear.any():
        notes.append(f"Left out {unclear.sum()} rows in the hour that {zone} repeats. Add offsets to them.")
    return summer
