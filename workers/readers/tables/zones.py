"""The time zone of a sheet, and its local times in UTC."""

import re
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from adaweather.config.tables import parse_zone
from adaweather.errors import InputError
from workers.readers.tables.request import Request
from workers.readers.tables.sheet import fault
from workers.readers.tables.stamp import Stamp

_NAMED_ZONE = re.compile(r"(?:utc|gmt) ?[-+]\d[\d:]*|(?-i:[A-Z][a-z]+(?:/[A-Z][\w-]+)+)|[-+]\d\d:\d\d", re.IGNORECASE)
SAYS_UTC = re.compile(r"(?<![a-z])(utc|gmt|zulu)(?![a-z])|[ _(]z\)?$|^dateutc$", re.IGNORECASE)
_LOCAL_WORDS = r"lo[ck]al(e|e?zeit|tid)?|ortszeit|of+icial|l[eé]gale|(normal|somm[ae]r)tid|paikallinen|lt"
_LOCAL_ZONES = r"[ilecmpbjk][sd]t|(a[ecwk]|nz|sa)[sd]t|[cmew]es?[tz](?<!west)|msk|wita?"
_LOCAL = re.compile(
    rf"(?<![a-z])({_LOCAL_WORDS}|{_LOCAL_ZONES})(?![a-z])|(?<=[(\[])(?-i:(?!GMT)[A-Z][A-Z]T)\b|мск|местн|当地|現地|地方",
    re.IGNORECASE,
)
_STEADY_ZONES = {"jst": 9, "kst": 9, "hkt": 8, "sgt": 8, "bjt": 8, "北京时": 8, "北京时间": 8, "wib": 7, "pkt": 5}
"""Those without summer time. People head a column CET or EST all year round."""
_LOCAL_IN_TITLE = re.compile(r"(?i:local (standard )?time|ortszeit)|\b([ILECMPBJK][SD]T|AE[SD]T|[CM]ES?[TZ])\b")


def stated_zone(stamp: Stamp, preamble: list[str], request: Request) -> tzinfo:
    """The zone of the times whose cells name none: from their headings, the setting or the titles."""
    headed = " ".join(f"{heading.text} {heading.below}".strip() for heading in (*stamp.date, *stamp.clock))
    titled = " ".join(preamble)
    setting = parse_zone(request.options.time_zone or "")
    steady = [_STEADY_ZONES[word] for word in re.findall(r"\w+", headed.lower()) if word in _STEADY_ZONES]
    if steady and not setting:
        return timezone(timedelta(hours=steady[0]))
    for text, local in ((headed, _LOCAL), (titled, _LOCAL_IN_TITLE)):
        zone = next(filter(None, map(parse_zone, _NAMED_ZONE.findall(text))), None)
        hint = local.search(text)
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
