from dataclasses import replace
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from models.scenarios.windows import Steps, chance


def steps(init, leads, period=0):
    every = np.ones(len(leads), bool)
    hours = datetime.fromisoformat(f"{init}T00:00Z").timestamp() / 3600 + np.array(leads)
    return Steps(hours, every, every, period, adds_up=bool(period))


def leads_by_day(init, leads, zone, period=0):
    days = steps(init, leads, period).days(ZoneInfo(zone))
    return {day.day: (np.array(leads)[rows].tolist(), complete) for day, (rows, complete) in days.items()}


@pytest.mark.parametrize(
    ("init", "zone", "period", "first", "last"),
    [
        ("2026-03-28", "Europe/Podgorica", 0, 23, 45),
        ("2026-10-24", "Europe/Podgorica", 0, 22, 46),
        ("2026-10-24", "Europe/Podgorica", 1, 23, 47),
        ("2026-05-01", "Asia/Kathmandu", 0, 19, 42),
        ("2026-05-01", "Asia/Kathmandu", 1, 19, 42),
        ("2026-09-05", "America/Santiago", 0, 28, 50),  # that day has no midnight
    ],
)
def test_the_second_local_day_has_its_own_hours(init, zone, period, first, last):
    days = leads_by_day(init, range(1, 61), zone, period)
    assert days[date.fromisoformat(init).day + 1] == ([*range(first, last + 1)], True)
    assert [lead for leads, _ in days.values() for lead in leads] == [*range(1, 61)]


def test_midnight_begins_a_day_of_instants_and_ends_one_of_periods():
    leads = [6, 12, 18, 24]
    assert leads_by_day("2026-05-01", leads, "UTC") == {1: ([6, 12, 18], False), 2: ([24], False)}
    assert leads_by_day("2026-05-01", leads, "UTC", 6) == {1: (leads, True)}


def test_totals_are_not_counted_twice_and_gaps_between_them_are_no_whole_day():
    assert leads_by_day("2026-05-01", [6, 12, 18, 24], "UTC", 12) == {1: ([12, 24], True)}
    assert leads_by_day("2026-05-01", [6, 12, 18, 24], "UTC", 1) == {1: ([6, 12, 18, 24], False)}


@pytest.mark.parametrize(
    ("leads", "period", "zone", "expected"),
    [
        ([24, 48], 24, "UTC", {1: [24], 2: [48]}),
        ([24, 48], 24, "Europe/Podgorica", {1: [24], 2: [48]}),
        ([24, 48], 24, "America/Denver", {1: [24], 2: [48]}),
        ([24, 48], 24, "Pacific/Kiritimati", {2: [24], 3: [48]}),
        (range(24, 51), 24, "Europe/Podgorica", {2: [46]}),  # of 24 h highs at every hour, the one up to midnight
        (range(24, 73, 12), 24, "Asia/Kolkata", {1: [24], 2: [48], 3: [72]}),
        ([18, 30, 42, 54], 12, "Europe/Podgorica", {1: [18], 2: [30, 42], 3: [54]}),
        ([30, 54], 12, "UTC", {2: [30], 3: [54]}),  # the night's low is the morning's
        (range(20, 26), 1, "Europe/Podgorica", {1: [20, 21, 22], 2: [23, 24, 25]}),
    ],
)
def test_a_low_or_a_high_belongs_to_the_day_that_its_period_fits_best(leads, period, zone, expected):
    extremes = replace(steps("2026-05-01", leads, period), adds_up=False, by_nearest_day=True)
    days = extremes.days(ZoneInfo(zone))
    assert {day.day: np.array(leads)[window.rows].tolist() for day, window in days.items()} == expected


def test_chances_by_hand():
    scenarios = np.array([[0, 0.1, 2, 3], [0, 0, 0, 4]], np.float32)
    assert [chance(scenarios, of, above=0.1) for of in ("any", "all", "sum")] == [0.5, 0.25, 0.5]
    assert [chance(scenarios, of, below=2) for of in ("any", "all", "sum")] == [0.75, 0.5, 0.5]
