"""What a NetCDF file says of its times, other than in bounds."""

import numpy as np
import pandas as pd
import pytest

from tests.workers.formats.reading import blocks, valid_times, values
from tests.workers.sources.making import analysis, product, read, save

CDS = "cfgrib\nearthkit.transforms.aggregate.temporal.daily_reduce(2m_temperature_stream-oper, how={}, **{{}})"


def era5(*hours, **attrs):
    data = analysis(*hours).assign_attrs(attrs)
    return data.assign(t2m=data.t2m.assign_attrs(GRIB_stepType="instant"))


@pytest.mark.parametrize(
    ("history", "statistic"),
    [
        (CDS.format("max"), "maximum"),
        (CDS.format("mean"), "mean"),
        (CDS.format("'min'"), "minimum"),
        ("earthkit.transforms.temporal.daily_mean(t2m)", "mean"),
        ("Mon Jun 03 2024: cdo -b F32 -daymin -sellonlatbox,0,9,45,55 in.nc out.nc", "minimum"),
        ("Mon Jun 03 2024: cdo monmean in.nc out.nc\nSun Jun 02 2024: cdo daymax a.nc in.nc", "mean"),
        ("Mon Jun 03 2024: cdo mergetime daymax.nc ensmean.nc out.nc", "point"),
    ],
)
def test_a_statistic_in_the_history_outranks_the_variables_labels(tmp_path, history, statistic):
    path = save(era5(0, 24, history=history), tmp_path / "a.nc")
    assert blocks(path)[0].statistic == statistic
    found = read(path, product(leads=[24]), "truth")
    assert (bool(found), "not instants" in found.problems) == (statistic == "point", statistic != "point")


def wrf(*clocks):
    data = analysis(*range(len(clocks))).assign_coords(time=pd.to_datetime([f"2024-05-01 {each}" for each in clocks]))
    return data.assign_attrs(START_DATE="2024-05-01_00:00:00")


def test_steps_just_off_the_hour_count_for_it_and_others_are_named(tmp_path):
    path = save(wrf("05:59:58", "12:00:36", "12:02:00", "18:12:00"), tmp_path / "a.nc")
    assert valid_times(blocks(path)[0]) == ["05-01 06:00", "05-01 12:00", "05-01 12:02", "05-01 18:12"]
    found = read(path, product(leads=[6, 12, 18]))
    assert list(found) == [(0, 6), (0, 12)]
    assert "T18:12:00Z are off the hour" in found.notes


def test_wrfs_rain_is_that_of_all_its_schemes_and_buckets_since_the_start(tmp_path):
    data = wrf("06:00:20", "12:00:00").assign_attrs(BUCKET_MM=100.0)
    ones = data.t2m * 0 + 1
    data = data.assign(RAINC=2 * ones, RAINNC=30 * ones, I_RAINC=0 * ones, I_RAINNC=ones)
    (block,) = blocks(save(data, tmp_path / "a.nc"), "precipitation")
    assert (block.statistic, block.periods.tolist()) == ("sum", [6 * 3600, 12 * 3600])
    assert (values(block) == 132).all()


@pytest.mark.parametrize("kind", ["ERA5", "ERA5-Land", "dry"])
def test_the_values_tell_over_what_period_hourly_rain_fell(tmp_path, kind):
    hourly = np.random.default_rng(0).gamma(0.5, 1e-3, (2, 24)) * (kind != "dry")
    data = analysis(*range(1, 49)).rename(t2m="tp")
    data.tp[:] = (hourly.cumsum(axis=1) if kind == "ERA5-Land" else hourly).reshape(-1, 1, 1)
    (block,) = blocks(save(data, tmp_path / "a.nc"), "precipitation", "truth", units="m")
    hours = None if block.periods is None else (block.periods // 3600).tolist()
    assert hours == {"ERA5": [1] * 48, "ERA5-Land": [*range(1, 25)] * 2, "dry": None}[kind]
