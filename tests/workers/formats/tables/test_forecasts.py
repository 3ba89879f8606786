import pytest

from adaweather.errors import InputError
from tests.workers.formats.tables.reading import blocks, forecasts, observations, read, values

QUICK_CASES = 2
RUN = "2024-01-02 12"


@pytest.mark.parametrize(
    "table",
    [
        "init_time,lead,member,station,t2m\n2024-01-02 12:00,24,1,A,5\n2024-01-02 12:00,24,2,A,6",
        "run,valid_time,station,m1,m2,mean\n2024-01-02 12:00,2024-01-03 12:00,A,5,6,5.5",
        "issued,time,station,temp_member_1,temp_member_2\n2024-01-02 12:00,2024-01-03 12:00,A,5,6",
        "valid,Lead (days),station,ens1,ens2\n2024-01-03 12:00,1,A,5,6",
        "init_date,cycle,lead_hours,station,e1,e2\n20240102,12,24,A,5,6",
        "init_time,step,station,e1,e2\n2024-01-02 12:00,1 days 00:00:00,A,5,6",
    ],
)
def test_layouts_of_an_ensemble(table):
    assert forecasts(read(table, units="C")) == {(RUN, 24, 1, "A"): 5, (RUN, 24, 2, "A"): 6}


@pytest.mark.parametrize(
    "table",
    [
        "init_time,lead,q0.1,q0.9\n2024-01-02 12:00,6,1,9",
        "init_time,lead,P90,P10\n2024-01-02 12:00,6,9,1",
        "init_time,lead,percentile,value\n2024-01-02 12:00,6,10,1\n2024-01-02 12:00,6,90,9",
    ],
)
def test_quantiles_are_not_members(table):
    block = read(table, units="C")
    assert block.holds == "quantiles"
    assert forecasts(block) == {(RUN, 6, 0.1, ""): 1, (RUN, 6, 0.9, ""): 9}


def test_several_models_and_their_observations():
    table = "model,init_time,lead,forecast (C),observed (C)\nifs,2024-01-02 12:00,6,1,3\ngfs,2024-01-02 12:00,6,2,3"
    assert [forecasts(read(table, role=name))[RUN, 6, 0, ""] for name in ("ifs", "gfs")] == [1, 2]
    assert observations(read(table, role="truth")) == {("", "2024-01-02 18:00"): 3}


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("time,lead,temp\n2024-01-02,6,1", "start of the run or the valid time"),
        ("time,forecast\n2024-01-02,1", "when their runs started"),
        ("time,m1,m2\n2024-01-02,1,2", "when their runs started"),
        ("init_time,temp\n2024-01-02,1", "a lead or valid time"),
        ("init_time,lead,temp\n2024-01-02,1.5,1", "whole hours"),
        ("init_time,valid_time,temp\n2024-01-02,2024-01-01,1", "after its run starts"),
        ("init_time,valid_time,lead,temp\n2024-01-02,2024-01-03,1,1", "valid time minus the init time"),
    ],
)
def test_unclear_forecasts_are_refused(table, complaint):
    with pytest.raises(InputError, match=complaint):
        read(table, units="C")


@pytest.mark.parametrize(
    "rows",
    [
        "mean (F),spread (F)\n{0},50,9",
        "t2m_sd,t2m_ens_mean (F)\n{0},9,50",
        "forecast (F),Standard Deviation\n{0},50,9",
        "temperature_2m (°F),temperature_2m_spread (K),wind_sd\n{0},50,5,1",
        "member,temp (F)\n{0},stddev,9\n{0},mean,50",
        "statistic,value (F)\n{0},ensemble mean,50\n{0},spread,9",
    ],
)
def test_a_mean_and_its_spread(rows):
    found = blocks("init_time,lead," + rows.format("2024-01-02 12:00,6"))
    assert {block.holds: (values(block), block.units) for block in found} == {
        "mean": ([50], "degF"),
        "spread": ([9], "degF"),
    }


def test_each_variable_has_its_own_members():
    table = "init_time,lead,wind_10m_m1 (kt),wind_10m_m2 (kt),t2m_m1 (C),t2m_m2 (C)\n2024-01-02 12:00,6,1,2,3,4"
    assert [values(read(table, name)) for name in ("wind_speed", "temperature")] == [[1, 2], [3, 4]]


@pytest.mark.parametrize("chances", ["p06,p12", "P6,P24", "q06,q12"])
def test_chances_of_rain_are_not_percentiles(chances):
    block = read(f"init_time,lead,temperature (°F),{chances}\n2024-01-02 12:00,6,66,15,20")
    assert (block.holds, values(block)) == ("values", [66])


def test_a_mean_and_a_spread_for_each_expert():
    table = "init_time,lead,ifs_mean,ifs_sd,gfs_mean,gfs_sd\n2024-01-02 12:00,6,281.5,1,282.5,2"
    assert [(block.holds, values(block)) for block in blocks(table, role="gfs")] == [("mean", [282.5]), ("spread", [2])]
