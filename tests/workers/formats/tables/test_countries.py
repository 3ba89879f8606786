"""Dates, clocks and zones as they are headed and written in many countries."""

import pytest

from adaweather.errors import InputError
from tests.workers.formats.tables.reading import forecasts, observations, read

QUICK_CASES = 2


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Datum;Tid (UTC)", "2024-01-13;18:00:00"),
        ("Date;Relevé", "13/01/2024;18h00"),
        ("Kuupäev;Kell", "13.01.2024;18:00"),
        ("Year;Month;Day;Klo", "2024;1;13;18:00"),
        ("Data;Godzina", "13.01.2024;18"),
        ("YYYYMMDD;HH", "20240113;18"),
        ("AAAAMMJJHH", "2024011318"),
        ("Tanggal;Jam (WIB)", "14-01-2024;01:00"),
        ("时间(北京时)", "2024年1月14日2时"),
        ("일시 (KST)", "2024년 1월 14일 오전 3:00"),
        ("Fecha", "13/01/2024 6:00:00 p. m."),
        ("time", "Sat Jan 13 2024 23:30:00 GMT+0530 (India Standard Time)"),
        ("date;term", "2024-01-13;18Z"),
        ("obs_date;obs_hour", "2024-01-13;18"),
        ("date;time;am/pm", "2024-01-13;6:00;PM"),
        ("date;time;zone", "2024-01-13;19:00;CET"),
        ("time;offset", "2024-01-13 23:30;+05:30"),
        ("time;zone", "2024-01-13 18:00;coastal"),
        ("time (UTC+5.5)", "2024-01-13 23:30"),
        ("time (UTC + 1)", "2024-01-13 19:00"),
        ("time", "2024-01-13T19:00+01:00[Europe/Berlin]"),
        ("дата", "13 января 2024 18:00"),
        ("time", "18Z13JAN2024"),
        ("time", "٢٠٢٤-٠١-١٣ ١٨:٠٠"),  # noqa: RUF001
    ],
)
def test_the_hour_is_never_lost(headings, cells):
    assert observations(read(f"station;{headings};temp (°C)\nA;{cells};12,5")) == {("A", "2024-01-13 18:00"): 12.5}


@pytest.mark.parametrize(
    "heading",
    ["Ortszeit", "Heure locale", "Hora oficial", "Время (мск)", "Tid(norsk normaltid)", "Time (EAT)", "LocalTime"],
)
def test_local_clocks_need_their_zone(heading):
    table = f"station;date;{heading};temp (°C)\nA;2024-01-13;09:00;12,5"
    with pytest.raises(InputError, match=r"table\.time_zone"):
        read(table)
    assert list(observations(read(table, time_zone="+03:00"))) == [("A", "2024-01-13 06:00")]


def test_a_clock_far_from_the_date_gets_a_question():
    table = "station,date,temp (°C),kell\nA,2024-01-13,12.5,18:00"
    with pytest.raises(InputError, match=r"table\.columns\.hour"):
        read(table)
    assert list(observations(read(table, columns={"hour": "kell"}))) == [("A", "2024-01-13 18:00")]


def test_bare_dates_are_pointed_out():
    assert "read as 00:00" in " ".join(read("station,date,temp (°C)\nA,2024-01-13,12.5").notes)


def test_a_date_and_the_hour_of_its_run():
    table = read("station,date,run,fhr,t2m (K)\nA,2024-01-12,12,18,280")
    assert forecasts(table) == {("2024-01-12 12", 18, 0, "A"): 280}


TABLE = "time,temp (°C),dewpoint (°C)\n2024-01-13 06:00,12.5,1\n"


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        (f"All times in Indian Standard Time\n{TABLE}", "table.time_zone"),
        (f"{TABLE}\nNote: times are IST", "table.time_zone"),
        (f"Station: A\n{TABLE}\nStation: B\n{TABLE.replace('13', '14')}", "Line 5 starts a table"),
        (f"{TABLE}time,dewpoint (°C),temp (°C)\n2024-01-14 06:00,1,12.5", "Line 3 starts a table"),
        (TABLE.replace("temp", "temp_10m"), "No column is air_temperature"),
        ("init,lead,member,temp (°C)\n2024-01-12,6,mean,12\n2024-01-12,6,max,1", "not a member"),
    ],
)
def test_what_would_be_misread_is_refused(table, complaint):
    with pytest.raises(InputError, match=complaint):
        read(table)


@pytest.mark.parametrize(
    "table",
    [
        f"Exported 2024-02-01T10:00:00+01:00\n{TABLE}",
        "\n".join(f'"{line}"' for line in TABLE.splitlines()),
        f"Time zone: UTC+5:30\n{TABLE.replace('06:00', '11:30')}",
        "# T : Temperatuur (in 0.1 graden Celsius)\n# YYYYMMDD,HH,T\n20240113,6,125",
        TABLE.encode().decode("cp1252"),
        TABLE.replace("temp", "temp_2m").replace("dewpoint", "temp_10m"),
    ],
)
def test_what_an_export_adds_changes_nothing(table):
    assert observations(read(table)) == {("", "2024-01-13 06:00"): 12.5}
