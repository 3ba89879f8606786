"""Dates and clock times as people write them."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache, partial

import pandas as pd

from adaweather.config.tables import DateOrder, parse_zone
from adaweather.errors import InputError
from adaweather.times import now
from workers.formats.tables.layout.sheet import fault, map_distinct
from workers.formats.tables.text.cells import fold

_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari января",
    "february februar fevrier febrero fevereiro febbraio februari февраля",
    "march marz mrz mars marzo marco maart mrt марта",
    "april avril abril aprile апреля",
    "may mai mayo maio maggio mei мая",
    "june juni juin junio junho giugno июня",
    "july juli juillet julio julho luglio июля",
    "august aout agosto augustus августа",
    "september septembre septiembre setembro settembre сентября",
    "october oktober octobre octubre outubro ottobre октября",
    "november novembre noviembre novembro ноября",
    "december dezember decembre diciembre dezembro dicembre декабря",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
# Left out because each names several zones: IST, CST, BST, AST.
_ZONE_HOURS = {"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9, "aest": 10}
_ZONE_HOURS |= {"aedt": 11, "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:\d\d)?)?", re.ASCII)
_NOISE = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(st|nd|rd|th)\b|\b(at|de|of|um|uhr|hrs)\b")
_RESPELLINGS = (
    ("[年月日년월일]", " "),
    (r"[时時시] ?(\d\d)[分분]", r":\1"),
    ("[时時시]$", ":00"),
    (r"(?:오전|上午|午前) ?([\d:]+)", r"\1 am"),
    (r"(?:오후|下午|午後) ?([\d:]+)", r"\1 pm"),
    (r"([ap])\. m\.", r"\1m"),
    (r"(:\d\d ?[ap])$", r"\1m"),
    (r"^(\d{4} \d\d \d\d \d\d) (\d\d)$", r"\1:\2"),
    (r"([-+]\d\d:?\d\d) ?[(\[].*[)\]]$", r"\1"),  # JavaScript and Java name the zone after its offset
    (r"^(\d\d)(:\d\d)?z(\d\d?[a-z]{3}\d{4})$", r"\3 \1\2z"),  # GrADS
)
_CLOCK_FIRST = re.compile(r"(|[a-z]+ \d+ )(\d{1,2}:[\d:]+(?: ?[ap]m)?(?: ?(?:z|utc|gmt))?),? (.+)")
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,})\W{0,3}((?<!\d)\d{1,2}|[^\W\d_]{3,})\W{0,3}((?<!\d)\d{1,4})(?!\d)[t\s,_:.-]*(.*)"
)
_COMPACT = re.compile(r"(18[5-9]\d|19\d\d|20\d\d)(\d\d)(\d\d)[t _]?((?:\d\d){0,3}(?!\d).*|\d:.*)")
_ORDINAL = re.compile(r"(1[89]\d\d|2[01]\d\d)[-/. ]?(\d{3})(?:[t _:]+(.*))?")
_CLOCK = re.compile(r"(\d{1,2}?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,]\d+)?)?)?(?![\d:.,])h? ?(?:([ap])\.?m\.?)? ?(.*)")
_SERIAL_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_NOT_A_TIME = "is not a date and time. Write it as 2024-05-01 12:00."


def month_number(cell: str) -> str:
    return str(_MONTHS.get(fold(cell).rstrip("."), cell))


def serial_as_date(cell: str) -> str | None:
    """A spreadsheet's count of whole days."""
    return f"{_SERIAL_ZERO + timedelta(days=int(cell)):%Y-%m-%d}" if re.fullmatch(r"[1-7]\d{4}", cell) else None


def parse_stamps(cells: pd.Series, order: DateOrder | None, zone_given: bool) -> pd.Series:
    """A datetime for each cell, aware where the cell names its zone. One order of day and month must fit all."""
    parse = partial(_parse_stamp, zone_given=zone_given)
    doubtful = [cell for cell in cells.unique() if not _ISO.fullmatch(cell) and _needs_order(cell)]
    if order or not doubtful:
        return map_distinct(cells, partial(parse, order=order or "ymd"))
    order = _only_order(cells, doubtful, parse)
    stamps = map_distinct(cells, partial(parse, order=order))
    _refuse_half_converted(cells, stamps, doubtful)
    return stamps


def _only_order(cells: pd.Series, doubtful: list[str], parse: Callable[..., datetime]) -> DateOrder:
    readings: dict[DateOrder, list[date]] = {}
    failures: list[tuple[int, str, str]] = []
    for order in _ORDERS:
        days: list[date] = []
        try:
            days.extend(parse(cell, order=order).date() for cell in doubtful)
            readings[order] = days
        except ValueError as error:
            failures.append((len(days), doubtful[len(days)], str(error)))
    if not readings:
        _, cell, complaint = max(failures)
        raise fault(cells, cells == cell, complaint)
    spans = {order: max(days) - min(days) for order, days in readings.items()}
    # 13/01/24, 14/01/24 are two days of 2024, and not the 24th of January in two years.
    if "ymd" in spans and len(spans) > 1 and (spans["ymd"] > min(spans.values()) or max(readings["ymd"]) > _horizon()):
        del readings["ymd"]
    for cell, *days in zip(doubtful, *readings.values(), strict=True):
        if len(set(days)) > 1:
            options = " or ".join(f'{day:%d %B %Y} ("{order}")' for order, day in zip(readings, days, strict=True))
            raise fault(cells, cells == cell, f"could be {options}. Which is it? Set table.date_order.")
    return next(iter(readings))


def _refuse_half_converted(cells: pd.Series, stamps: pd.Series, doubtful: list[str]) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the other dates as text."""
    is_text = cells.isin(doubtful)
    converted, left = ({stamp.day for stamp in stamps[rows]} for rows in (~is_text, is_text))
    if converted and max(converted) <= 12 < min(left):
        raise InputError(
            f"Column {cells.name!r} mixes dates such as {cells[~is_text].iloc[0]!r} and {doubtful[0]!r}, so a "
            "spreadsheet may have swapped day and month in the first kind. Check them, then set table.date_order."
        )


def _horizon() -> date:
    return now().date() + timedelta(days=400)


@lru_cache(maxsize=4096)
def _normalise(cell: str) -> str:
    text = fold(cell)
    for pattern, plain in _RESPELLINGS:
        text = re.sub(pattern, plain, text)
    text = " ".join(_NOISE.sub("", text).split())
    match = _CLOCK_FIRST.fullmatch(text)
    return f"{match[1]}{match[3]} {match[2]}" if match else text


def _needs_order(cell: str) -> bool:
    match = None if _ORDINAL.fullmatch(cell) else _DATE.fullmatch(_normalise(cell))
    return bool(match and len(match[1]) <= 2 and match[2].isdigit())


def _parse_stamp(cell: str, *, order: DateOrder, zone_given: bool) -> datetime:
    if _ISO.fullmatch(cell) and cell[11:13] != "24":
        try:
            return _plausible(datetime.fromisoformat(cell))
        except ValueError:
            raise ValueError(_NOT_A_TIME) from None
    text = _normalise(cell)
    if re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", text):
        return _SERIAL_ZERO + timedelta(minutes=round(float(text.replace(",", ".")) * 1440))
    if re.fullmatch(r"(\d{9}|1[0-7]\d{8}|18[0-4]\d{7})(\.\d+)?|1\d{12}", text):
        return datetime.fromtimestamp(int(float(text)) // (1000 if float(text) > 1e11 else 1), UTC)
    if match := _ORDINAL.fullmatch(text):
        elapsed, zone = _parse_clock(match[3] or "", zone_given)
        return _day_of_year(int(match[1]), int(match[2])).replace(tzinfo=zone) + elapsed
    match = _COMPACT.fullmatch(text) or _DATE.fullmatch(text)
    if match is None:
        raise ValueError(_NOT_A_TIME)
    elapsed, zone = _parse_clock(match[4], zone_given)
    return _midnight(match[1], match[2], match[3], order).replace(tzinfo=zone) + elapsed


def _day_of_year(year: int, day: int) -> datetime:
    midnight = datetime(year, 1, 1) + timedelta(days=day - 1)  # noqa: DTZ001
    if midnight.year != year:
        raise ValueError(f"is not a day of {year}. Count from 1 for the first of January.")
    return midnight


def _midnight(first: str, second: str, third: str, order: DateOrder) -> datetime:
    if first.isalpha():
        order = "mdy"
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha():
        order = "dmy"
    parts = dict(zip(order, (first, second, third), strict=True))
    try:
        year = int(parts["y"])
        if len(parts["y"]) == 2:
            year += 2000 if year < 69 else 1900
        return _plausible(datetime(year, int(month_number(parts["m"])), int(parts["d"])))  # noqa: DTZ001
    except ValueError:
        raise ValueError(_NOT_A_TIME) from None


def _plausible(stamp: datetime) -> datetime:
    if not 1700 < stamp.year < 2200:
        raise ValueError(_NOT_A_TIME)
    return stamp


def _parse_clock(text: str, zone_given: bool) -> tuple[timedelta, tzinfo | None]:
    if not text:
        return timedelta(0), None
    match = _CLOCK.fullmatch(text)
    if match is None:
        raise ValueError(_NOT_A_TIME)
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if max(minute, second) > 59 or (hour, minute, second) > (24, 0, 0) or (match[4] and hour > 12):
        raise ValueError(_NOT_A_TIME)
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    return timedelta(hours=hour, minutes=minute, seconds=second), _cell_zone(match[5], zone_given)


def _cell_zone(text: str, zone_given: bool) -> tzinfo | None:
    """The zone that a cell names. One that could be several is left to the setting."""
    text = text.strip("()[] ")
    if text.lower() in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[text.lower()]))
    zone = parse_zone(text) or parse_zone(text.title()) or parse_zone(re.sub(r"(?<=\d) \(?[a-z]+$", "", text))
    if zone or not text or (zone_given and text.replace(" ", "").isalpha()):
        return zone
    raise ValueError(f'has the zone {text.upper()!r}, which is unclear. Set table.time_zone, such as "Asia/Kolkata".')


def column_zone(text: str, zone_given: bool) -> tzinfo | None:
    """In a column of its own, a zone may also be a number of hours or of seconds."""
    if re.fullmatch(r"[-+]?(\d|1[0-4])([.,](0|5|25|75)0?)?", text):
        return timezone(timedelta(hours=float(text.replace(",", "."))))
    seconds = re.fullmatch(r"([-+]?\d{4,5})(\.0+)?", text)
    # -0700 is seven hours, and -7200 is two.
    if seconds and not re.match(r"[-+]0", text) and abs(int(seconds[1])) <= 50400 and not int(seconds[1]) % 900:
        return timezone(timedelta(seconds=int(seconds[1])))
    return _cell_zone(text, zone_given)
