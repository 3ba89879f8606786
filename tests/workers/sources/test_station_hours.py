"""Hourly values from a station's readings, worked out by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adaweather.config.product import ProductSettings
from adaweather.store.stations import StationReading
from adaweather.times import from_hours
from workers.sources.station.checks import CheckedReadings
from workers.sources.station.hourly import hourly_values
from workers.sources.station.source import HourlyValues

NAN = np.nan


def hourly(minutes, elevation=None, **series):
    """The values at hour 1, 2 and so on, and the quantities that were flagged. A series may be a function of time."""
    minutes = np.array(minutes, float)
    columns = {name: np.broadcast_to(x(minutes) if callable(x) else x, minutes.shape) for name, x in series.items()}
    readings = [
        StationReading(from_hours(minute / 60), {name: float(column[row]) for name, column in columns.items()})
        for row, minute in enumerate(minutes)
    ]
    checked = CheckedReadings(readings, elevation)
    values = hourly_values(checked, np.arange(1, round(minutes[-1] / 60) + 1))
    return values, {flag.quantity for flag in checked.flags}


def close(expected, tolerance=0.01):
    return pytest.approx(expected, abs=tolerance, nan_ok=True)


def test_an_instant_is_the_hours_own_and_no_mean_of_the_hour():
    values, flagged = hourly(range(63), temperature=lambda m: 287.15 + m / 10, humidity=50, dew_point=250)
    assert values["temperature"] == close([293.15])
    assert values["dew_point"] == close([282.41])
    assert not flagged
    assert hourly([50, 100, 130], temperature=[280, 281, 282])[0]["temperature"] == close([280, NAN])
    assert hourly([60], temperature=293.15, dew_point=282.41)[0]["humidity"] == close([50], 0.05)


def test_wind_is_a_mean_of_ten_minutes_and_the_gust_the_hours_strongest():
    values, _ = hourly(
        range(61),
        wind_speed=lambda m: np.where(m > 50, 2 + 2 * (m % 2), 7),
        wind_direction=lambda m: np.where(m % 2, 330, 60),
        wind_gust=lambda m: np.where(m == 1, 15, 8),
    )
    assert [values[name][0] for name in ("wind_speed", "wind_gust", "wind_direction")] == close([3, 15, 356.565])
    values, _ = hourly([*range(20), *range(50, 61)], wind_speed=0, wind_direction=90, wind_gust=0)
    assert [values[name][0] for name in ("wind_speed", "wind_gust", "wind_direction")] == close([0, NAN, NAN])


@pytest.mark.parametrize(
    ("counter", "rain", "flagged"),
    [
        ([5, 5, 6, 6, 6, 6, 8], 3, set()),
        ([5, 6, 7, 0.5, 1, 1, 1], 3, set()),
        ([5, 5, 0, 0, 5, 5, 6], 1, set()),
        ([500, 500, 400, 400, 401, 401, 401], 1, set()),
        ([5, 5, 4.9, 4.9, 4.9, 4.9, 4.9], 0, set()),
        ([5, 5, 300, 300, 300, 300, 300], NAN, {"precipitation"}),
    ],
    ids=["rise", "reset", "restart", "corrected", "rounded", "leap"],
)
def test_rain_is_the_rise_of_a_counter(counter, rain, flagged):
    values, found = hourly(range(0, 61, 10), dailyrainin=counter)
    assert (values["precipitation"], found) == (close([rain]), flagged)


def test_across_a_gap_only_a_dry_spell_is_known():
    minutes = [0, 60, 90, 150, 180, 240]
    assert hourly(minutes, drain_piezo=[0, 1, 1, 1, 2, 2])[0]["precipitation"] == close([1, 0, 1, 0])
    assert hourly(minutes, drain_piezo=[0, 1, 1, 4, 5, 5])[0]["precipitation"] == close([1, NAN, NAN, 0])


@pytest.mark.long
@given(st.lists(st.sampled_from([0, 0, 0.2, 0.4]), min_size=180, max_size=180), st.integers(1, 180))
def test_the_hours_add_up_to_what_fell_wherever_midnight_lies(tips, midnight):
    tips = np.array([0, *tips])
    tips[midnight] = 0
    counter = np.r_[3 + tips[:midnight].cumsum(), tips[midnight:].cumsum()]
    assert hourly(range(181), dailyrainin=counter)[0]["precipitation"] == close(tips[1:].reshape(3, 60).sum(axis=1))


def test_pressure_counts_if_it_is_calibrated_or_can_be_reduced():
    assert hourly([60], pressure=1010, station_pressure=952)[0]["pressure"] == close([1010])
    values, flagged = hourly([60], pressure=964, station_pressure=964)
    assert (values["pressure"], flagged) == (close([NAN]), {"pressure"})
    # The standard atmosphere at 500 m.
    values, flagged = hourly([60], 500, pressure=954.61, station_pressure=954.61, temperature=284.9)
    assert (values["pressure"], flagged) == (close([1013.25], 0.05), set())


def test_a_mountains_unreduced_pressure_is_no_fault_once_its_height_is_known():
    values, flagged = hourly([60], 2000, pressure=794.95, station_pressure=794.95, temperature=275.15)
    assert (values["pressure"], flagged) == (close([1013.25], 0.1), set())


def test_impossible_readings_and_spikes_are_left_out_but_a_front_is_not():
    values, flagged = hourly(
        range(0, 61, 5), humidity=lambda m: 50 + 205 * (m == 60), wind_gust=lambda m: 5 + 70 * (m == 30)
    )
    assert (values["humidity"], values["wind_gust"], flagged) == (close([50]), close([5]), {"humidity", "wind_gust"})
    values, flagged = hourly(range(0, 61, 5), temperature=lambda m: np.where(m > 30, 285, 300))
    assert (values["temperature"], flagged) == (close([285]), set())


@pytest.mark.parametrize(
    ("hours", "series", "flagged"),
    [
        (5, {"temperature": 280}, set()),
        (6, {"temperature": 280}, {"temperature"}),
        (20, {"humidity": 99, "wind_speed": 0, "wind_direction": 10, "dailyrainin": 0}, set()),
        (24, {"wind_speed": 0}, {"wind_speed"}),
        (7, {"wind_speed": lambda m: 3 + m % 7, "wind_direction": 10}, {"wind_direction"}),
        (3, {"temperature": 280, "humidity": 70, "wind_speed": 2, "wind_direction": 10}, None),
    ],
)
def test_stuck_sensors_are_told_from_still_weather(hours, series, flagged):
    values, found = hourly(range(0, 60 * hours + 1, 5), **series)
    assert found == (set(series) if flagged is None else flagged)
    assert all(np.isnan(values[name]).all() for name in found)


def test_a_product_gets_its_own_hours_periods_and_units():
    variables = {"precipitation": {"units": "cm"}, "temperature": {"statistic": "maximum"}}
    given = {"variables": variables, "leads": "3..48/3", "domain": {"bbox": [0, 0, 1, 1]}, "experts": {"a": {}}}
    values = dict.fromkeys(variables, np.arange(1.0, 8))
    source = HourlyValues(ProductSettings.model_validate(given), np.arange(1, 8), values)
    (fields,) = source.read(list(source.available()))
    assert (fields.variable, fields.leads.tolist()) == ("precipitation", [3, 6])
    assert fields.values.ravel() == close([0.6, 1.5])


def test_the_days_extremes_are_those_of_all_readings_and_need_every_hour():
    def warmth(minutes):
        return 285 + minutes % 7 / 10 + 3 * (minutes == 95) - 4 * (minutes == 805)

    values, _ = hourly([minute for minute in range(0, 27 * 60 + 1, 5) if not 1570 < minute < 1600], temperature=warmth)
    variables = ["temperature", "minimum_temperature", "maximum_temperature"]
    given = {"variables": variables, "leads": "1..48", "domain": {"bbox": [0, 0, 1, 1]}, "experts": {"a": {}}}
    source = HourlyValues(ProductSettings.model_validate(given), np.arange(1, 28), values)
    fields = source.read([from_hours(hour) for hour in range(24, 28)])
    assert {each.variable: each.values.ravel().tolist() for each in fields} == {
        "temperature": close([285.5, 285.2, 285.6, 285.3]),
        "minimum_temperature": close([281, 281, 281]),
        "maximum_temperature": close([288.4, 288.4, 285.6]),
    }
