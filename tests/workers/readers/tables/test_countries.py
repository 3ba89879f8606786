"""Dates, clocks and zones as they are headed and written in many countries."""

import pytest

from adaweather.errors import InputError
from tests.workers.readers.tables.reading import forecasts, observations, read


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
        ("time", "18Z13JAN2024"),
        ("time", "٢٠٢٤-٠١-١٣ ١٨:٠٠"),  # noqa: RUF001
    ],
)
def test_the_hour_is_never_lost(headings, cells):
    assert observations(read(f"station;{headings};temp (°C)\nA;{cells};12,5")) == {("A", "2024-01-13 18:00"): 12.5}


@pytest.mark.parametrize(
    "heading", ["Ortszeit", "Heure locale", "Hora oficial", "Время (мск)", "Tid(norsk normaltid)", "Time (EAT)"]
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
    assert "read as 00:00" in " ".join(read("station,date,temp (°C)\nA,2024-01-13,12.5").attrs["notes"])


def test_a_date_and_the_hour_of_its_run():
    table = read("station,date,run,fhr,t2m (K)\nA,2024-01-12,12,18,280")
    assert forecasts(table) == {("2024-01-12 12", 18, 0, "A"): 280}
