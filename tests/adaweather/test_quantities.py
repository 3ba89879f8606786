from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adaweather.errors import InputError
from adaweather.tables import to_csv
from adaweather.times import format_duration, parse_duration, parse_time
from adaweather.units import convert


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (-40, "°C", "degrees_Fahrenheit", -40),
        (212, "degF", "Kelvin", 373.15),
        (0.002, "m", "kg m**-2", 2),
        (1e-5, "kg m-2 s-1", "mm/day", 0.864),
        (36, "km/h", "m s**-1", 10),
    ],
)
def test_units_convert_in_any_usual_spelling(value, source, target, expected):
    assert convert(value, source, target) == pytest.approx(expected)


def test_a_difference_takes_no_offset():
    assert convert(1.0, "K", "degF", difference=True) == pytest.approx(1.8)


def test_another_quantity_is_refused():
    with pytest.raises(InputError, match="It converts to: K, degC, degF"):
        convert(1.0, "K", "mm")


@given(st.integers(0, 999_999))
def test_a_duration_survives_being_written(seconds):
    assert parse_duration(format_duration(timedelta(seconds=seconds))) == timedelta(seconds=seconds)


@pytest.mark.parametrize("text", ["2024-05-01", "2024-05-01T00:00Z", " 2024-05-01 05:30+05:30 "])
def test_times_end_in_utc(text):
    assert parse_time(text) == datetime(2024, 5, 1, tzinfo=UTC)


def test_a_date_whose_day_and_month_could_be_swapped_is_refused():
    with pytest.raises(InputError, match="Write it as 2024-05-01"):
        parse_time("01/05/2024")


def test_text_stays_text_in_csv():
    assert (
        to_csv(["place", "value"], [["=1+1", -1.5], ['a,"b"', None]]) == 'place,value\r\n\'=1+1,-1.5\r\n"a,""b""",\r\n'
    )
