import pytest
from pydantic import ValidationError

from adaweather.config.tables import TableOptions
from adaweather.errors import InputError
from tests.workers.formats.tables.reading import observations, read

QUICK_CASES = 2


def times(*cells, heading="time", title="", **options):
    """The UTC time of each row, in the order of the rows."""
    rows = "".join(f"{cell};{number}\n" for number, cell in enumerate(cells))
    found = observations(read(f"{title}\n{heading};temp_c\n{rows}", **options))
    return [time for _, time in sorted(found, key=found.get)]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T18:00:00Z",
        "2024-01-31T23:30+05:30",
        "2024-01-31 13:00:00 -0500",
        "2024-01-31 19:00 CET",
        "2024-01-31 18:00:00.000 UTC",
        "2024-01-31T18Z",
        "2024/1/31 18:00",
        "31.01.2024 18.00",
        "31/01/2024, 18h00",
        "1/31/2024 6:00 PM",
        "31/01/24 18:00",
        "31-Jan-24 18:00",
        "31JAN2024:18:00:00",
        "31. Januar 2024 18:00 Uhr",
        "January 31st, 2024 at 6 pm",
        "Wed, 31 Jan 2024 18:00:00 GMT",
        "Wed Jan 31 18:00:00 2024",
        "18:00 31/01/2024",
        "2024年1月31日 18:00",
        "2024013118",
        "202401311800",
        "20240131T180000Z",
        "2024-031T18:00",
        "2024031 18:00",
        "2024 01 31 18 00",
        "1/31/24 6:00 p",
        "45322.75",
        "1706724000",
        "1706724000000",
    ],
)
def test_spellings_of_one_time(cell):
    assert times(cell) == ["2024-01-31 18:00"]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Date;Time", "31.01.2024;6:00"),
        ("date;hour", "20240131;6"),
        ("date;time (UTC)", "2024-01-31;600"),
        ("date;time", "2024-01-31;11:30+05:30"),
        ("Year;Month;Day;Hour;Min", "2024;Jan;31;6;0"),
        ("YEAR;MO;DY;HR", "2024.0;1.0;31.0;6.0"),
        ("year;doy;hour", "2024;31;6"),
        ("Year;Julian Day;hhmm", "2024;031;600"),
        ("year;day_of_year", "2024;31.25"),
        ("#YY;MM;DD;hh;mm", "24;01;31;06;00"),
        ("LST_DATE;LST_TIME;UTC_DATE;UTC_TIME", "20240130;2300;20240131;0600"),
        ("time;utc_offset_seconds", "2024-01-31 04:00;-7200"),
        ("time;utc offset", "2024-01-30 23:00;-0700"),
        ("time_utc;timezone", "2024-01-31 06:00;Asia/Kolkata"),
        ("dt_iso;timezone", "2024-01-31 06:00:00 +0000 UTC;3600"),
        ("dt;timezone", "1706680800;3600"),
        ("date;hour;minute;tz", "20240131.0;11.0;30.0;+05:30"),
        ("local time;time_utc", "2024-01-31 11:30;2024-01-31 06:00"),
        ("time;timezone", "2024-01-31 11:30;Asia/Kolkata"),
        ("time (UTC+5:30)", "2024-01-31 11:30"),
        ("valid(America/New_York)", "2024-01-31 01:00"),
    ],
)
def test_a_time_spread_over_columns_and_headings(heading, cell):
    assert times(cell, heading=heading) == ["2024-01-31 06:00"]


def test_both_midnights():
    assert times("2024-01-31 24:00", "2024-01-31 12:00 AM") == ["2024-02-01 00:00", "2024-01-31 00:00"]


@pytest.mark.parametrize("cell", ["01/02/2024", "01.02.2024", "1-2-24"])
def test_day_and_month_that_could_be_swapped_get_a_question(cell):
    with pytest.raises(InputError, match=r"01 February 2024.*02 January 2024.*table\.date_order"):
        times(cell)
    assert times(cell, date_order="dmy") == ["2024-02-01 00:00"]
    assert times(cell, date_order="mdy") == ["2024-01-02 00:00"]


def test_one_clear_date_settles_the_column():
    assert times("01/02/24", "13/02/24")[0] == "2024-02-01 00:00"
    assert times("01/02/2024", "01/13/2024")[0] == "2024-01-02 00:00"
    with pytest.raises(InputError, match="is not a date"):
        times("13/01/2024", "01/14/2024")


def test_a_year_that_could_be_a_day_gets_a_question():
    with pytest.raises(InputError, match=r"table\.date_order"):
        times("24-01-13", "24-01-14")


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    with pytest.raises(InputError, match="swapped day and month"):
        times("2024-12-01 00:00:00", "13/01/2024")


@pytest.mark.parametrize(
    ("cell", "layout"),
    [
        ("2024-01-31 11:30", {"heading": "Time (IST)"}),
        ("2024-01-31 11:30", {"heading": "local_time"}),
        ("2024-01-31 11:30", {"title": "All in local time"}),
        ("2024-01-31 11:30", {"title": "Time zone: IST"}),
        ("2024-01-31 11:30 IST", {}),
    ],
)
def test_local_time_needs_its_zone(cell, layout):
    with pytest.raises(InputError, match=r"table\.time_zone"):
        times(cell, **layout)
    assert times(cell, **layout, time_zone="Asia/Kolkata") == ["2024-01-31 06:00"]


def test_times_without_a_zone_are_utc_and_say_so():
    assert "table.time_zone" in read("time,temp_c\n2024-01-31 06:00,1").notes[0]
    assert read("time,temp_c\n2024-01-31 06:00Z,1").notes == ()


def test_an_offset_in_the_cell_beats_the_setting():
    assert times("2024-01-31T06:00Z", time_zone="Asia/Kolkata") == ["2024-01-31 06:00"]


def test_the_hour_that_comes_twice_goes_by_the_order_of_rows():
    local = [f"2024-10-27 0{hour}:00" for hour in (1, 2, 2, 3)]
    utc = ["2024-10-26 23:00", "2024-10-27 00:00", "2024-10-27 01:00", "2024-10-27 02:00"]
    assert times(*local, time_zone="Europe/Berlin") == utc
    assert times(*local[::-1], time_zone="Europe/Berlin") == utc[::-1]
    assert times(*local[:2], time_zone="Europe/Berlin") == utc[:1]


def test_the_hour_that_never_comes_is_refused():
    with pytest.raises(InputError, match="does not exist in Europe/Berlin"):
        times("2024-03-31 02:30", time_zone="Europe/Berlin")


@pytest.mark.parametrize("options", [{"time_zone": "IST"}, {"time_zone": "Asia/"}, {"encoding": "hex"}])
def test_unusable_options_are_refused(options):
    with pytest.raises(ValidationError, match=r"write a time zone|name an encoding"):
        TableOptions(**options)


def test_a_day_of_the_year_must_be_one():
    assert times("2024;366", "2024;60", heading="year;day") == ["2024-12-31 00:00", "2024-02-29 00:00"]
    for day in ("366", "0.5"):
        with pytest.raises(InputError, match="is not a day of 2023"):
            times(f"2023;{day}", heading="year;doy")


@pytest.mark.parametrize(
    "layout",
    [
        {"heading": "Date/Time (LST)"},
        {"heading": "Tid(norsk normaltid)"},
        {"heading": "time_lst"},
        {"heading": "Zeit (Winterzeit)"},
        {"title": "All times are in Local Standard Time"},
        {"title": "Local time without daylight saving"},
    ],
)
def test_standard_time_has_no_summer(layout):
    cells = "2024-07-01 12:00", "2024-03-31 02:30"
    with pytest.raises(InputError, match=r"table\.time_zone"):
        times(*cells, **layout)
    assert times(*cells, **layout, time_zone="Europe/Oslo") == ["2024-07-01 11:00", "2024-03-31 01:30"]


def test_a_winter_name_that_is_read_with_summer_time_is_pointed_out():
    block = read("time (EST),temp_c\n2024-07-01 12:00,1", time_zone="America/New_York")
    assert "set table.time_zone to its offset" in block.notes[0]


@pytest.mark.parametrize(
    "title",
    [
        "HH = hour (UT. 12 UT=13 MET, 14 MEST)",
        "Times in UTC (CET = UTC+1)",
        "All times GMT. Add 1 hour for local time",
        "Times are UTC; local time is UTC+05:30",
    ],
)
def test_a_zone_that_is_only_explained_is_not_the_tables(title):
    assert times("2024-07-01 12:00", title=title) == ["2024-07-01 12:00"]
