"""Rain as each row's total, as a running total and as a rate, and the periods that come of them."""

import pandas as pd
import pytest

from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES
from tests.workers.formats.tables.reading import notes, observations, read, values

QUICK_CASES = 2
DAILY = CORE_VARIABLES["precipitation"].model_copy(update={"period": pd.Timedelta("24h").to_pytimedelta()})


def rain(heading, cells, step="1h", start="2024-07-15 22:00", variable="precipitation", **settings):
    times = pd.date_range(start, periods=len(cells), freq=step)
    rows = "".join(f"{time}Z;{cell}\n" for time, cell in zip(times, cells, strict=True) if cell is not None)
    return read(f"time;{heading}\n{rows}", variable, **settings)


def hours(block):
    return (block.periods / 3600).tolist()


def test_an_hours_rain_is_never_taken_for_the_products_day():
    block = rain("rain (mm)", [1, 2, None, 3, 4], variable=DAILY)

    assert (block.statistic, hours(block)) == ("sum", [1] * 4)
    assert "total of the 1h before each row" in notes(block)


@pytest.mark.parametrize("heading", ["precip_24h (mm)", "Rain last 24 hours (mm)", "24-hr precipitation (mm)"])
def test_a_period_in_the_heading_outranks_the_step(heading):
    assert hours(rain(heading, [1, 2])) == [24, 24]


def test_the_products_period_chooses_among_totals():
    headings, cells = "rain_1h (mm);rain_24h (mm);Rain Rate (mm/h)", ["1;9;4", "2;8;4"]

    assert (values(rain(headings, cells)), values(rain(headings, cells, variable=DAILY))) == ([1, 2], [9, 8])


def test_totals_that_are_rarer_than_the_rows_need_their_period():
    cells = [1, "", "", 2, "", "", 3, "", "", 4]
    with pytest.raises(InputError, match=r"a row every 1h, but 'RR \(mm\)' only every 3h"):
        rain("RR (mm)", cells)
    assert hours(rain("RR (mm)", cells, period="3h")) == [3] * 4


@pytest.mark.parametrize(
    "heading",
    [
        "Daily Rain(mm)",
        "dailyrainmm",
        "Precip. Accum. (mm)",
        "Rain today (mm)",
        "Precipitation since 9am local time in mm",
    ],
)
def test_a_running_total_gives_its_rises(heading):
    block = rain(heading, [4, 5, 5.2, 0.4, 0.4, 1])

    assert (values(block), hours(block)) == ([1, 0.2, 0.4, 0, 0.6], [1] * 5)


def test_more_rain_after_the_reset_than_before_it():
    days = [1] * 2 + [0] * 23 + [0.2] + [3] * 2

    assert [value for value in values(rain("Daily Rain (mm)", days)) if value] == [0.2, 3]


def test_a_counter_that_drops_out_or_is_corrected_makes_no_rain():
    block = rain("Yearly Rain (mm)", [500, 501, 0, 501, 502, 501.5, 502])

    assert values(block) == [1, 1]
    assert "Left out 4 rises" in notes(block)


def test_daily_rain_in_daily_rows_is_no_counter():
    assert values(read("date,Daily rain (mm)\n2024-07-15,5\n2024-07-16,7", DAILY, time_of_day="24h")) == [5, 7]


def test_a_counter_that_does_not_say_so_gets_a_question():
    cells = [0.2 * (hour // 4) for hour in range(4, 40)]
    with pytest.raises(InputError, match=r"hardly ever falls\. Set table\.rain"):
        rain("rain (mm)", cells)
    assert sum(values(rain("rain (mm)", cells, rain="counter"))) == pytest.approx(1.6)
    assert len(values(rain("rain (mm)", cells, rain="total"))) == 36


def test_a_rate_holds_since_the_row_before():
    block = rain("Rain Rate (in/hr)", [1, 0.5], step="30min")

    assert (values(block), block.units, hours(block)) == ([12.7, 6.35], "mm", [0.5, 0.5])
    assert values(rain("Rain Rate", [2, 1], step="30min", units="mm")) == [1, 0.5]


def test_a_product_gets_whole_hours():
    block = rain("rain (mm)", [9, 1, 2, 3, 1, "NA", 1, 0, 0, 5], step="20min", role="truth")

    assert observations(block) == {("", "2024-07-15 23:00"): 6, ("", "2024-07-16 01:00"): 5}
    assert "Left out 2 hours" in notes(block)


@pytest.mark.parametrize(
    ("heading", "leads", "periods"),
    [("rain", (3, 6, 12, 18), [3, 3, 6, 6]), ("accumulated rain", (6, 12), [6, 12]), ("rain", (30, 54), None)],
)
def test_the_periods_of_a_forecast(heading, leads, periods):
    block = read(f"init_time,lead,{heading} (mm)\n" + "".join(f"2024-07-15,{lead},1\n" for lead in leads), DAILY)

    assert (None if block.periods is None else hours(block)) == periods
