"""One table, saved in many ways."""

import bz2
import gzip
import io
import zipfile
from datetime import date, datetime, time

import pytest

from adaweather.errors import InputError
from adaweather.variable import Variable
from tests.workers.formats.tables.reading import observations, read, values, workbook

QUICK_CASES = 2
TABLE = "station,time,temperature (°C)\nZürich,2024-01-02 06:00,-3.5\nZürich,2024-01-13 12:00,4.25\n"
EXPECTED = {("Zürich", "2024-01-02 06:00"): -3.5, ("Zürich", "2024-01-13 12:00"): 4.25}
HEADER, FIRST, SECOND = TABLE.splitlines()


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


SPELLINGS = {
    **{name: TABLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "stray byte": TABLE.encode().replace("ü".encode(), b"\xfc", 1),
    "old Mac": TABLE.replace("\n", "\r"),
    "tabs": TABLE.replace(",", "\t"),
    "pipes": TABLE.replace(",", " | "),
    "spaces": TABLE.replace(" (°C)", "_c").replace(",", "   "),
    "decimal comma": "sep=;\n" + TABLE.replace(",", ";").replace(".", ","),
    "quoted decimal comma": TABLE.replace("-3.5", '"-3,5"').replace("4.25", '"4,25"'),
    "capitals": TABLE.replace(HEADER, "STATION ID , Date/Time,AIR_TEMP_DEG_C"),
    "German": TABLE.replace(HEADER, "Station,Zeitstempel,Lufttemperatur [Grad C]"),
    "camel case": TABLE.replace(HEADER, "stationId,validTime,tempC"),
    "titles": "Readings of the station, by date and time\nDate:,2024-02-01\nExported,2024-02-01,by hand\n\n" + TABLE,
    "unit in the title": "Air temperature in °C\n" + TABLE.replace(" (°C)", ""),
    "row of units": f"station,time,temperature\n,UTC,°C\n{FIRST}\n{SECOND}",
    "unit in the cells": TABLE.replace(" (°C)", "").replace("5\n", "5 °C\n"),
    "gaps and footers": f"{HEADER}\n\n{FIRST}\n,,\n# moved\n{HEADER}\n{SECOND}\nTotal,,0.75\nSource: our logger\n",
    "minus sign": TABLE.replace("-3.5", "\u22123.5"),
    "trailing minus": TABLE.replace("-3.5", "3.5-"),
    "unnamed time": TABLE.replace(",time,", ",,"),
    "repeated row": TABLE + FIRST,
    "gzip": gzip.compress(TABLE.encode()),
    "bzip2": bz2.compress(TABLE.encode()),
    "zip": zipped(a=f"{HEADER}\n{FIRST}", b=f"{HEADER}\n{SECOND}", README="About these files"),
    "row for each quantity": "station,time,parameter,value,unit\nZürich,2024-01-02 06:00,temperature,-3.5,C\n"
    "Zürich,2024-01-02 06:00,humidity,80,%\nZürich,2024-01-13 12:00,temperature,39.65,F\n",
    "column for each station": "time,Zürich (°C),Bern (°C)\n2024-01-02 06:00,-3.5,\n2024-01-13 12:00,4.25,\n",
    "Excel": workbook(
        About=[["Made by the observatory"]],
        Data=[
            ["Readings"],
            [],
            [None, "Station", "Date", "Time", "Temp °C"],
            [None, "Zürich", date(2024, 1, 2), time(6), -3.5],
            [None, "Zürich", date(2024, 1, 13), time(11, 59, 59), "4,25"],
        ],
    ),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_readings(content):
    block = read(content)
    assert observations(block) == EXPECTED
    assert block.units == "degC"


def test_sheets_without_a_station_column_are_named_after_their_stations():
    def rows(value):
        return [["time", "temp (F)"], [datetime.fromisoformat("2024-01-02 05:59:59.998"), value]]

    content = workbook(Pune=rows(70), Agra=rows(50))
    assert observations(read(content)) == {("Pune", "2024-01-02 06:00"): 70, ("Agra", "2024-01-02 06:00"): 50}
    assert list(observations(read(content, sheet="Agra")).values()) == [50]


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "NaN", "---", "M", "null", "#DIV/0!", "-999", "-9999.0", "999.9"])
def test_a_missing_value_is_no_reading(mark):
    assert list(observations(read(TABLE.replace("-3.5", mark))).values()) == [4.25]


def test_a_code_page_is_noted_and_can_be_set():
    content = TABLE.replace("Zürich", "Москва").encode("cp1251")
    assert "table.encoding" in read(content).notes[0]
    assert list(read(content, encoding="cp1251").geometry.ids) == ["Москва"]


def test_only_kelvin_needs_no_unit():
    assert read("time,t2m\n2024-01-02 06:00,280.4").units == "K"
    with pytest.raises(InputError, match=r"names no unit.*read\.units"):
        read("time,temp\n2024-01-02 06:00,280")  # tenths of a degree, perhaps


def test_the_statistic_chooses_the_column():
    table = "date,Min Temp (C),Max Temp (C),Dew Point Temp (C)\n2024-01-02,1,9,0"
    highest = Variable(statistic="maximum", period="24h")
    assert list(observations(read(table, variable=highest, time_of_day="24h")).values()) == [9]
    with pytest.raises(InputError, match="No column is air_temperature"):
        read(table)


@pytest.mark.parametrize(
    ("content", "complaint", "cure", "first"),
    [
        (TABLE.replace(" (°C)", ""), r"from -3\.5 to 4\.25.*read\.units", {"units": "degF"}, -3.5),
        (TABLE.replace("-3.5", "broken"), r"Line 2.*'broken'.*table\.missing", {"missing": ["Broken"]}, 4.25),
        (TABLE + FIRST.replace("-3.5", "7"), r"Lines 2 and 4 give -3\.5 and 7", {"duplicates": "last"}, 7),
        ("time,temp_c,t2m (C)\n2024-01-02,1,2", r"Each of.*read\.variable", {"column": "T2M"}, 2),
        ("wann,temp_c\n2024010206,1", r"No column gives a time.*table\.columns", {"columns": {"time": "wann"}}, 1),
        ("time,temp_c,who\n2024-01-02,1,a\n2024-01-02,2,b", "tells them apart", {"columns": {"station": "who"}}, 1),
    ],
)
def test_a_doubt_names_the_setting_that_ends_it(content, complaint, cure, first):
    with pytest.raises(InputError, match=complaint):
        read(content)
    assert next(iter(observations(read(content, **cure)).values())) == first


def test_a_thousands_mark_is_not_taken_for_a_decimal_comma():
    rain = {"variable": Variable(standard_name="precipitation_amount", units="mm")}
    table = "date;rain (mm)\n2024-01-02;1,234"
    with pytest.raises(InputError, match=r"table\.decimal"):
        read(table, **rain)
    assert values(read(table, decimal=".", **rain)) == [1234]
    assert values(read(table + "\n2024-01-03;0,5", **rain))[0] == 1.234


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        ("<html><body>Sign in</body></html>", "HTML"),
        (bytes(range(256)), "not GRIB"),
        (gzip.compress(TABLE.encode())[:-12], "cannot be unpacked"),
        (b"\xd0\xcf\x11\xe0 cut short", "workbook cannot be opened"),
        (TABLE.replace("4.25", "4,25"), "Line 3 has 4 cells"),
        (TABLE.replace("Zürich", '"Zürich', 1), "Line 2 opens a quote"),
        (TABLE.replace("Zürich", "", 1), "Line 2.*its station"),
        (TABLE.replace("2024-01-13", "2024-02-30"), "Line 3.*not a date"),
        (TABLE.replace("°C", "mm"), "does not convert"),
        ("time temp_c rh\n2024010206 80", "Line 2 has 2 cells"),
        ("time,humidity\n2024-01-02,80", "No column is air_temperature"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_broken_table_is_refused_with_the_cause(content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content)


@pytest.mark.parametrize("header", ["temperature (°C)\n,max", "temperature\n,Max. (°C)"])
def test_a_maximum_that_only_a_second_header_row_names_is_no_instant(header):
    table = f"time,{header}\n2024-01-02 06:00,12.5"
    with pytest.raises(InputError, match="No column is air_temperature"):
        read(table)
    daily = Variable(statistic="maximum", period="24h")
    assert list(observations(read(table, variable=daily)).values()) == [12.5]


def test_a_short_row_whose_values_may_have_shifted_is_pointed_out():
    table = "time,temperature (°C),dew point\n2024-01-02 06:00,5,1\n2024-01-02 07:00\n2024-01-02 08:00,2"
    assert "Line 4 has fewer cells than the header (1 in all)" in " ".join(read(table).notes)
    assert "fewer cells" not in " ".join(read(table + ",").notes)
