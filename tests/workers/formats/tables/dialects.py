"""Writes one known table in a random dialect and layout."""

import csv
import io
import random
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple
from zoneinfo import ZoneInfo

from adaweather.units import convert
from adaweather.variable import CORE_VARIABLES
from tests.workers.formats.tables.reading import workbook

STATIONS = ("Zürich", "Bergen")
TIMES = [datetime(2024, month, day, hour, tzinfo=UTC) for month, day in ((1, 5), (7, 19)) for hour in (10, 11, 12)]
SPELLINGS = {
    # Its first value and the rise to each next one, its names, its units, and a column that it is not.
    "temperature": (268, 2.5, ["Temperature", "Air Temp", "t2m"], ["°C", "°F", "K", "deg C"], "Indoor Temperature"),
    "dew_point": (262, 1.5, ["Dew Point", "dewpoint", "Td"], ["°C", "°F"], "Wet Bulb"),
    "humidity": (44, 5, ["Rel Hum", "RH", "Outdoor Humidity"], ["%"], "Inside Humidity"),
    "cloud_cover": (0, 6.25, ["Cloud Cover", "Total Cloud"], ["%", "oktas"], "Low Cloud"),
    "wind_speed": (0, 1.5, ["Wind Speed", "wspd"], ["m/s", "km/h", "knots", "mph"], "Wind Run"),
    "wind_gust": (4, 2, ["Wind Gust", "gust"], ["m/s", "km/h", "kt"], "Wind Speed"),
    "wind_direction": (22.5, 22.5, ["Wind Direction", "wdir"], ["deg", "degrees"], "Gust Direction"),
    "pressure": (994, 2.5, ["Sea Level Pressure", "MSLP"], ["hPa", "inHg", "mmHg", "Pa"], "Station Pressure"),
    "precipitation": (0, 0.4, ["Rain", "Precipitation"], ["mm", "in"], "Snow Depth"),
}
CLOCKS = [
    {"time": "%Y-%m-%dT%H:%M"},
    {"Timestamp": "%d.%m.%Y %H:%M"},
    {"Date/Time": "%m/%d/%y %I:%M %p"},
    {"datetime": "%d %b %Y %H:%M:%S"},
    {"date": "%Y%m%d%H"},
    {"time": "%Y-%jT%H:%M"},
    {"Date": "%d/%m/%Y", "Time": "%H:%M"},
    {"date": "%Y%m%d", "hour": "%H%M"},
    {"Year": "%Y", "Month": "%m", "Day": "%d", "Hour": "%H"},
    {"year": "%Y", "doy": "%j", "hour": "%H"},
]
PLUS_TWO = timezone(timedelta(hours=2))
ZONES = [
    # The clock, what its heading adds, the lines above the header, and the setting.
    (UTC, "", [], None),
    (UTC, " (UTC)", [["Local time = UTC+1"]], None),
    (UTC, "", [["Times in UTC (CET = UTC+1)"]], None),
    (PLUS_TWO, " (UTC+2)", [], None),
    (PLUS_TWO, "", [["Time zone: +02:00"]], None),
    (PLUS_TWO, " (LST)", [], "Europe/Helsinki"),
    (PLUS_TWO, "", [["elevation", "utc_offset_seconds", "timezone", "lat"], [9, 7200, "Europe/Oslo", ""], []], None),
    (ZoneInfo("America/Denver"), " (local)", [], "America/Denver"),
    (ZoneInfo("America/Denver"), " (local)", [], None),
]


class Written(NamedTuple):
    content: bytes
    variable: str
    settings: dict
    expected: dict
    """By station and time, in the variable's usual unit."""


def write_table(seed):
    choose = random.Random(seed)
    variable = choose.choice(list(SPELLINGS))
    first, rise, names, units, other = SPELLINGS[variable]
    name, unit = choose.choice(names), choose.choice(units)
    keys = [(station, time) for station in STATIONS for time in TIMES]
    known = {key: first + rise * number for number, key in enumerate(keys)}
    cells = {key: round(convert(float(value), CORE_VARIABLES[variable].units, unit), 5) for key, value in known.items()}
    gap = choose.choice(keys)
    cells[gap] = choose.choice(["", "NA", "M", "---", -9999, "12s"])
    zone, mark, titles, setting = choose.choice(ZONES)
    clock = choose.choice(CLOCKS)
    layout = choose.choice([_row_per_reading, _row_per_reading, _row_per_quantity, _column_per_station])
    above, columns = layout(choose, cells, name, unit, other)
    times = columns.pop(("time",))
    for heading, spelling in reversed(clock.items()):
        columns = {("", heading + mark, ""): [f"{time.astimezone(zone):{spelling}}" for time in times]} | columns
    header = [list(row) for row in zip(*columns, strict=True) if any(row)]
    rows = [list(row) for row in zip(*columns.values(), strict=True)][:: choose.choice([1, -1])]
    title = choose.choice([[], [["Export of our network"], []], [["# Checked by hand"]]])
    footer = choose.choice([[], [[], ["Source: the observatory"]]])
    expected = {(at, f"{time:%Y-%m-%d %H:%M}"): value for (at, time), value in known.items() if (at, time) != gap}
    content = _save(choose, [*title, *above, *titles, *header, *rows, *footer])
    return Written(content, variable, {"time_zone": setting}, expected)


def _row_per_reading(choose, cells, name, unit, other):
    """The lines above the header, and the columns by their cells above, in and below the row of names."""
    values, above = list(cells.values()), []
    *top, last = name.split()
    style = choose.choice(["brackets", "in", "row", "two rows", "legend", "cells"])
    heading = {
        "brackets": ("", f"{name} [{unit}]", ""),
        "in": ("", f"{name} in {unit}", ""),
        "row": ("", name, unit),
        "two rows": (" ".join(top), last, f"({unit})"),
        "legend": ("", "V1", ""),
        "cells": ("", name, ""),
    }[style]
    if style == "legend":
        above = [[f"V1 = {name} ({unit})"]]
    if style == "cells":
        values = [f"{value} {unit}" if isinstance(value, float) else value for value in values]
    rest = [
        (heading, values),
        (("", f"{other} ({unit})", ""), [7.5] * len(cells)),
        (("", "Battery", ""), [12] * len(cells)),
    ]
    choose.shuffle(rest)
    stations, times = zip(*cells, strict=True)
    return above, {("time",): times, ("", choose.choice(["station", "Site ID", "Name"]), ""): stations, **dict(rest)}


def _row_per_quantity(choose, cells, name, unit, other):
    rows = [(*key, *pair, unit) for key, value in cells.items() for pair in ((name, value), (other, 7.5))]
    stations, times, *rest = zip(*rows, strict=True)
    headings = [("", heading, "") for heading in ("station", choose.choice(["parameter", "element"]), "value", "unit")]
    return [], {("time",): times, **dict(zip(headings, [stations, *rest], strict=True))}


def _column_per_station(choose, cells, name, unit, other):
    by_station = {station: [cells[station, time] for time in TIMES] for station in STATIONS}
    if choose.random() < 0.5:
        return [[f"Variable: {name}"]], {("time",): TIMES} | {
            ("", f"{at} ({unit})", ""): v for at, v in by_station.items()
        }
    columns = {("time",): TIMES}
    for station, values in by_station.items():
        columns |= {(station, other, unit): [7.5] * len(TIMES), (station, name, unit): values}
    return [], columns


def _save(choose, rows):
    separator = choose.choice([",", ";", "\t", "|", "Excel"])
    if separator == "Excel":
        return workbook(Data=rows)
    decimal, text = choose.choice(".,"), io.StringIO()
    quoting, ending = choose.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), choose.choice(["\n", "\r\n"])
    width = choose.choice([0, len(rows[-3])])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(
        [str(cell).replace(".", decimal) if isinstance(cell, float) else cell for cell in row]
        + [""] * (width - len(row))
        for row in rows
    )
    return text.getvalue().encode(choose.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
