"""The daily minimum and maximum temperature, side by side with the instant's."""

from datetime import timedelta

import pandas as pd
import pytest
import xarray as xr

from tests.workers.sources.feeds.replicas import zarr_stores as stores
from tests.workers.sources.feeds.replicas.grib_runs import publish_aifs, publish_gefs, publish_ifs
from tests.workers.sources.feeds.replicas.weather import highest, lowest, midnight, open_replica, utc, values_of
from tests.workers.sources.feeds.test_dynamical import forecasts, publish  # noqa: F401 - a fixture
from tests.workers.sources.feeds.test_salient import keys, publish_gem  # noqa: F401 - a fixture

RUN = midnight(days_ago=1)
EXTREMES = ["minimum_temperature", "maximum_temperature"]
THREE = ["temperature", *EXTREMES]


def assert_side_by_side(source, time, leads, days, decisive_hour):
    """That the instants come at `leads`, and at `days` the extremes of the period that ends at `decisive_hour`."""
    values = values_of(source, time)
    assert [list(values[name]) for name in THREE] == [leads, days, days]
    assert all(((each > 270) & (each < 300)).all() for each in values["temperature"].values())
    for day in days:
        assert values["minimum_temperature"][day] == pytest.approx(lowest(decisive_hour), abs=0.01)
        assert values["maximum_temperature"][day] == pytest.approx(highest(decisive_hour), abs=0.01)
    assert (source.lacks, source.notes) == ([], [])


@pytest.mark.long
@pytest.mark.parametrize(("leads", "days"), [([12, 24], [24]), pytest.param([156], [156], marks=pytest.mark.long)])
def test_ifs_from_periods_of_three_hours_and_then_of_six(server, leads, days):
    publish_ifs(server, RUN, range(3, 145, 3), range(2), others=["mn2t3", "mx2t3"])
    publish_ifs(server, RUN, [150, 156], range(2), others=["mn2t6", "mx2t6"])
    source = open_replica("ecmwf-ifs-ens", f"{server.url}/ecmwf", variables=THREE, leads=leads)
    source.members = 2

    assert list(source.available()) == [RUN]
    assert_side_by_side(source, RUN, leads, days, decisive_hour=21)


def test_gefs_from_its_buckets(server):
    publish_gefs(server, RUN, [6, 12, 18, 24], others=["TMIN", "TMAX"])
    source = open_replica("noaa-gefs", f"{server.url}/gefs", variables=THREE)
    source.members = 2

    assert_side_by_side(source, RUN, [12, 24], [24], decisive_hour=18)


def test_dynamicals_gefs_from_its_buckets(publish):  # noqa: F811
    dataset = forecasts([RUN])
    hours = dataset["lead_time"] / 3600
    for name, value, kind in (("minimum", lowest(hours), "min"), ("maximum", highest(hours), "max")):
        array = (dataset["temperature_2m"] * 0 + value - 273.15).where(hours > 0).astype("f4")
        dataset[f"{name}_temperature_2m"] = array.assign_attrs(units="degree_Celsius", step_type=kind)
    dataset["lead_time"] = forecasts([RUN])["lead_time"]
    source = open_replica("dynamical-gefs", publish(dataset), variables=THREE, leads=[12, 24, 36])

    assert_side_by_side(source, RUN, [12, 24, 36], [24, 36], decisive_hour=18)


def test_era5_from_its_hours(server):
    day = midnight(7)
    array = stores.analysis(pd.date_range(day - timedelta(days=1), periods=25, freq="h"))
    dataset = xr.Dataset({"2m_temperature": array})
    for name, extreme in (("minimum", lowest), ("maximum", highest)):
        dataset[f"{name}_2m_temperature_since_previous_post_processing"] = array * 0 + extreme(array["time.hour"])
    dataset.attrs = {"valid_time_start": "1940-01-01", "valid_time_stop": f"{day:%Y-%m-%d}"}
    source = open_replica("arco-era5", stores.publish(server, "arco.zarr", dataset), truth=True, variables=THREE)

    assert_side_by_side(source, day, [0], [0], decisive_hour=23)


@pytest.mark.usefixtures("keys")
def test_salient_has_the_extremes_and_no_instants(server):
    publish_gem(server, processed=[True, True])
    source = open_replica("salient-gem", "s3://replica/forecast", variables=THREE, leads=[24, 48])

    values = values_of(source, RUN)
    assert (list(values), source.lacks) == (EXTREMES, ["temperature"])
    assert values["maximum_temperature"][48] - values["minimum_temperature"][48] == pytest.approx(8, abs=0.01)


@pytest.mark.long
def test_a_feed_of_instants_lacks_them_and_goes_on(server, tmp_path):
    run = utc(2025, 8, 1)
    publish_aifs(server, run, [24])
    stores.ensemble([run], [24], range(2), "time lead_time ensemble lat lon").rename("t2m").to_netcdf(tmp_path / "a.nc")
    paths = {
        "ecmwf-aifs-ens": f"{server.url}/ecmwf",
        "weatherbench2-fgn": stores.publish_yearly(server, "fgn.zarr", [run]),
        "earth2studio": str(tmp_path),
    }
    for feed, path in paths.items():
        source = open_replica(feed, path, variables=THREE, leads=[24])
        assert list(source.available(run, run)) == [run]
        assert list(values_of(source, run)) == ["temperature"]
