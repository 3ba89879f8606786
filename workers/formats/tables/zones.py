"""The time zone of a sheet, and its local times in UTC."""

import re
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from adaweather.config.tables import parse_zone
from adaweather.errors import InputError
from workers.formats.tables.dates import column_zone
from workers.formats.tables.headings import Heading, split_camel_case
from workers.formats.tables.request import Request
from workers.formats.tables.sheet import Sheet, fault
from workers.formats.tables.stamp import Stamp

_NAMED_ZONE = re.compile(
    r"(?:utc|gmt) ?[-+] ?\d(?:[:.,]?\d)*|(?-i:[A-Z][a-z]+(?:/[A-Z][\w-]+)+)|(?<!\d)[-+]\d\d:\d\d", re.IGNORECASE
)
_EXPORTED = re.compile(r"(export|generat|download|creat|print|retriev|erstellt)\D*\d[\d\WTZ]*(utc|gmt)?", re.IGNORECASE)
"""The zone of the moment of an export says nothing of the readings."""
SAYS_UTC = re.compile(r"(?<![a-z])(utc|gmt|zulu)(?![a-z])|[ _(]z\)?$|^dateutc$", re.IGNORECASE)
_LOCAL_WORDS = r"lo[ck]al(e|e?zeit|tid)?|ortszeit|of+icial|l[eé]gale|(normal|somm[ae]r)tid|paikallinen|lt"
_LOCAL_WORDS += "|eastern|central|mountain|pacific|standard|daylight"
_LOCAL_ZONES = r"[ilecmpbjk][sd]t|(a[ecwk]|nz|sa)[sd]t|[cmew]es?[tz](?<!west)|msk|wita?"
_LOCAL = re.compile(
    rf"(?<![a-z])({_LOCAL_WORDS}|{_LOCAL_ZONES})(?![a-z])|(?<=[(\[])(?-i:(?!GMT)[A-Z][A-Z]T)\b|мск|местн|当地|現地|地方",
    re.IGNORECASE,
)
_STEADY_ZONES = {"jst": 9, "kst": 9, "hkt": 8, "sgt": 8, "bjt": 8, "北京时": 8, "北京时间": 8, "wib": 7, "pkt": 5}
"""Those without summer time. People head a column CET or EST all year round."""
_LOCAL_IN_TITLE = re.compile(
    r"(?i:(local|standard|daylight( saving)?|summer) time|ortszeit|heure locale|hora local)"
    r"|\b([ILECMPBJK][SD]T|AE[SD]T|[CM]ES?[TZ])\b"
)


def stated_zone(stamp: Stamp, sheet: Sheet, request: Request) -> tzinfo:
    """The zone of the times whose cells name none: from their headings, the setting or the titles."""
    headed = " ".join(f"{heading.text} {heading.below}".strip() for heading in (*stamp.date, *stamp.clock))
    titled = _EXPORTED.sub(" ", " ".join([*sheet.preamble, *sheet.footnotes]))
    setting = parse_zone(request.options.time_zone or "")
    steady = [_STEADY_ZONES[word] for word in re.findall(r"\w+", headed.lower()) if word in _STEADY_ZONES]
    if steady and not setting:
        return timezone(timedelta(hours=steady[0]))
    for text, local in ((headed, _LOCAL), (titled, _LOCAL_IN_TITLE)):
        zone = next(filter(None, map(_named_zone, _NAMED_ZONE.findall(text))), None)
        hint = local.search(split_camel_case(text))
        if zone or (SAYS_UTC.search(text) and not hint):
            return (setting if text is titled else None) or zone or UTC
        if hint and not setting:
            raise InputError(
                f"Its times are marked {hint[0]!r}, which does not settle their offset from UTC. "
                'Set table.time_zone, such as "Asia/Kolkata" or "+05:30".'
            )
    if not setting:
        request.notes.append("The times name no zone and were read as UTC. If they are local, set table.time_zone.")
    return setting or UTC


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


def to_utc(local: pd.Series, zone: tzinfo, text: pd.Series, series: pd.Series, request: Request) -> pd.Series:
    """`text` is for messages, and `series` tells apart the rows that may share a time."""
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
        request.notes.append(f"Left out {unclear.sum()} rows in the hour that {zone} repeats. Add offsets to them.")
    return summer
