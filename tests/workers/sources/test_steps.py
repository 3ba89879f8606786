"""A product's leads from other steps, periods and cycles."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from adaweather.variable import Variable
from tests.workers.sources.making import (
    START,
    analysis,
    expected,
    forecast,
    grib,
    product,
    read,
    save,
    stations,
    times,
    weather,
    write,
)
from workers.formats.block import HOUR
from workers.sources import open_files
from workers.sources.fitting import reading
from workers.sources.fitting.step_weights import find_step_weights

QUICK_CASES = 1


def rain(period, **settings):
    return product(
        variable={"standard_name": "precipitation_amount", "units": "mm", "statistic": "sum", "period": period},
        **settings,
    )


def firsts(found):
    return {sum(key): pytest.approx(float(values[0, 0]), abs=1e-3) for key, values in found.items()}


def totals(path, *steps):
    """Each step is a start, an end and millimetres."""
    keys = {"productDefinitionTemplateNumber": 8, "paramId": 228228}
    return write(
        path, *(grib(b, **keys, stepRange=f"{a}-{b}", values=lambda x, mm=mm: x * 0 + mm) for a, b, mm in steps)
    )


def test_steps_are_interpolated_member_by_member_only_where_that_is_asked_for(tmp_path):
    path = save(forecast(leads=[0, 3, 9, 21]), tmp_path / "a.nc")
    assert list(read(path, product(leads="1..24"))) == [(0, 3), (0, 9), (0, 21)]
    found = read(path, chosen := product(leads="1..24", variables=["temperature"]))
    assert [lead for _, lead in found] == [*range(1, 10), 21]
    for (_, lead), values in found.items():
        np.testing.assert_allclose(values, expected(chosen, lead), atol=1e-3)
    assert len(read(path, product(leads="1..24", max_gap="12h"))) == 21
    assert len(read(path, product(leads="1..24", variables=["temperature"], max_gap=0))) == 3


def test_members_are_paired_by_their_numbers(tmp_path):
    path = write(tmp_path / "a.grib", grib(6, 1), grib(6, 2), grib(12, 2), grib(12, 3))
    found = read(path, chosen := product(leads=[9], max_gap="6h"))
    np.testing.assert_allclose(found[0, 9], expected(chosen, 9, [2]), atol=2e-3)


def test_direction_turns_the_shorter_way(tmp_path):
    data = weather(forecast(leads=[0, 3]), wdir10=("degree", xr.DataArray([340, 10], dims="lead_time")))
    assert firsts(read(save(data, tmp_path / "a.nc"), product(leads="1..2", variables="wind_direction"))) == {
        1: 350,
        2: 0,
    }


@pytest.mark.parametrize("most", [1, 10_000])
def test_the_gaps_that_an_expert_leaves_on_an_archives_leads_are_interpolated(tmp_path, monkeypatch, most):
    monkeypatch.setattr(reading, "FIELDS_VALUES", most)
    data = forecast(leads=[2, 5, 11, 18], hours=[0, 24]).reindex(forecast(leads=range(1, 20)).lead_time.coords)
    path = save(data.rename(t2m="forecast_model"), tmp_path / "a.nc")
    found = read(path, chosen := product(leads="1..19", variables=["temperature"]))
    assert list(found) == [(run, lead) for run in (0, 24) for lead in (*range(2, 12), 18)]
    for (_, lead), values in found.items():
        np.testing.assert_allclose(values, expected(chosen, lead), atol=1e-3)


BUCKETS = [(0, 3, 1), (0, 6, 3), (6, 9, 3), (6, 12, 7), (12, 15, 5), (12, 18, 11), (18, 21, 7), (18, 24, 15)]


@pytest.mark.parametrize(
    ("period", "settings", "right"),
    [
        ("24h", {"leads": [24]}, {24: 36}),
        ("6h", {"leads": [6, 9, 12]}, {6: 3, 9: 5, 12: 7}),
        ("3h", {"leads": [3, 12]}, {3: 1, 12: 4}),
        ("1h", {"leads": [1, 10, 12], "max_gap": "3h"}, {1: 1 / 3, 10: 4 / 3, 12: 4 / 3}),
        ("2h", {"leads": [10], "max_gap": "3h"}, {10: 1 + 4 / 3}),
        ("1h", {"leads": [1, 10, 12]}, {}),
    ],
)
def test_rain_in_buckets_gives_any_period(tmp_path, period, settings, right):
    found = read(totals(tmp_path / "a.grib", *BUCKETS), rain(period, **settings))
    assert firsts(found) == right
    assert bool(found.problems) == (not right)


def test_a_total_with_a_step_missing_is_left_out_and_reported(tmp_path):
    found = read(totals(tmp_path / "a.grib", (0, 6, 1), (6, 12, 2), (18, 24, 4)), rain("12h", leads=[12, 24]))
    assert firsts(found) == {12: 3}
    assert (
        "Left out 1 period of precipitation for which some steps are missing, the first ending at 2024-05-02T00"
        in found.notes
    )


@pytest.mark.parametrize(("statistic", "right"), [("maximum", 284), ("minimum", 280), ("mean", 282)])
def test_a_days_statistic_comes_from_those_of_its_parts(tmp_path, statistic, right):
    data = weather(forecast(leads=[6, 12, 18, 24]), t2m=("K", xr.DataArray([281, 284, 280, 283], dims="lead_time")))
    chosen = product(
        variable={"statistic": statistic, "period": "1d"}, leads=[24], read={"statistic": statistic, "period": "6h"}
    )
    assert firsts(read(save(data, tmp_path / "a.nc"), chosen)) == {24: right}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 6), min_size=1, max_size=12), st.integers(1, 12), st.integers(1, 12))
def test_however_rain_is_bucketed_each_period_gets_what_fell_in_it(lengths, bucket, period):
    ends = np.cumsum(lengths).tolist()
    fallen = np.cumsum([0, *np.repeat(np.arange(len(lengths)) ** 2 % 7, lengths)])
    steps = [([0, *ends][at - at % bucket], end) for at, end in enumerate(ends)]
    variable = Variable(statistic="sum", period=f"{period}h")
    by_lead = find_step_weights(variable, [(a * HOUR, b * HOUR) for a, b in steps], range(80), 6 * HOUR)
    assert list(by_lead) == list(range(period, ends[-1] + 1))
    for lead, step_weights in by_lead.items():
        total = sum(weight * (fallen[steps[at][1]] - fallen[steps[at][0]]) for at, weight in step_weights.items())
        assert total == pytest.approx(fallen[lead] - fallen[lead - period], abs=1e-9)


def test_hourly_rain_adds_up_to_the_truth_of_a_day_and_no_period_is_guessed(tmp_path):
    hours = range(1, 49)
    path = save(weather(analysis(*hours), tp=("mm", xr.DataArray(list(hours), dims="time"))), tmp_path / "a.nc")
    assert firsts(read(path, rain("1d", leads=[24], read={"period": "1h"}), "truth")) == {24: 300, 48: 876}
    refusal = read(path, rain("1d", leads=[24]), "truth").problems
    assert "no more than the 1h between its times" in refusal
    assert "1d" not in refusal
    assert "only 1h apart" in read(path, rain("1d", leads=[24], read={"period": "1d"}), "truth").notes


def test_an_archives_hourly_rain_adds_up_if_its_interval_says_what_it_is(tmp_path):
    data = weather(forecast(leads=range(1, 13)), forecast_model=("mm", 1))
    data.forecast_model.attrs["cell_methods"] = "time: sum (interval: 1 hour)"
    assert firsts(read(save(data, tmp_path / "a.nc"), rain("6h"))) == {6: 6, 12: 6}


def test_a_stations_ten_minute_totals_add_up_to_hours(tmp_path):
    place = {"station": ["a"], "latitude": ("station", [52]), "longitude": ("station", [0])}
    tips = ("time", "station"), np.arange(17.0)[:, None], {"units": "mm"}
    data = xr.Dataset({"tp": tips}, place | {"time": times(*np.arange(1, 18) / 6).round("s")})
    chosen = rain("1h", domain=stations(tmp_path, ("a", 52, 0, 0)), leads="1..6", read={"period": "10min"})
    assert firsts(read(save(data, tmp_path / "a.nc"), chosen, "truth")) == {1: 15, 2: 51}


@pytest.mark.parametrize("clock", [0, 12])
@pytest.mark.parametrize(
    ("table", "end"),
    [({}, None), ({"time_of_day": "24h"}, 24), ({"time_of_day": "2h", "time_zone": "Europe/Paris"}, 0)],
)
def test_a_daily_value_without_bounds_needs_the_end_of_its_day(tmp_path, clock, table, end):
    data = weather(analysis(clock, clock + 24), tmax=("K", xr.DataArray([290, 295], dims="time")))
    chosen = product(variable={"statistic": "maximum", "period": "1d"}, leads=[24], read={"period": "1d"}, table=table)
    found = read(save(data, tmp_path / "a.nc"), chosen, "truth")
    assert firsts(found) == ({} if end is None else {end: 290, end + 24: 295})
    assert ("Set table.time_of_day" in found.problems) == (end is None)


def test_steps_between_the_hours_and_other_stations_are_reported(tmp_path):
    found = read(save(forecast(leads=[6, 11.75, 12.25]), tmp_path / "a.nc"))
    assert list(found) == [(0, 6)]
    assert "Left out 2 steps whose run or valid time is not on the hour, the first at 2024-05-01T11:45" in found.notes
    at = {"latitude": xr.Variable("station", [52, 51]), "longitude": xr.Variable("station", [0, 2])}
    path = save(forecast().sel(at).assign_coords(station=["a", "b"]), tmp_path / "b.nc")
    assert "Left out 1 station, not the product's: b." in read(path, product(stations(tmp_path, ("a", 52, 0, 0)))).notes


def test_with_max_age_an_expert_offers_the_runs_and_leads_that_can_stand_in(tmp_path):
    path = save(forecast(leads=range(40), hours=[-15, -7, 0]), tmp_path / "a.nc")
    assert list(read(path)) == [(0, 6), (0, 12)]
    assert list(read(path, product(max_age="12h"))) == [(-7, 13), (-7, 19), (0, 6), (0, 12)]
    chosen = product(max_age="12h", experts={"model": {"max_age": "1d", "cycles": [9]}})
    assert [lead for run, lead in read(path, chosen) if run in (-15, 0)] == [21, 27, 6, 12, 30, 36]
    assert list(open_files(product(max_age="1d", experts={"model": {"max_age": 0}}), "model", [path]).available()) == [
        START
    ]
