"""Each feed gives all the variables that its provider has, from one reading of its indexes or its store."""

from collections import Counter
from datetime import timedelta

import pandas as pd
import pytest
import xarray as xr

from adaweather.variable import CORE_VARIABLES
from tests.workers.sources.feeds.replicas import zarr_stores as stores
from tests.workers.sources.feeds.replicas.grib_runs import publish_gefs, publish_ifs
from tests.workers.sources.feeds.replicas.weather import assert_gives, midnight, open_replica, utc

RUN = midnight(days_ago=1)
ALL = list(CORE_VARIABLES)
IFS = ["2d", "10u", "10v", "msl", "tcc", "10fg3", "tp"]
ERA5 = {
    "10m_u_component_of_wind": 3,
    "10m_v_component_of_wind": 4,
    "mean_sea_level_pressure": 101000,
    "surface_pressure": 90000,
}


def fetched_twice(server, pattern):
    return [path for path, count in Counter(each.path for each in server.fetched(pattern)).items() if count > 1]


@pytest.mark.parametrize(("leads", "steps", "rain"), [([12, 24], [12, 24], 6), ([4, 5, 6, 7], [3, 6, 9], 0.5)])
def test_ifs_on_and_between_its_steps(server, leads, steps, rain):
    publish_ifs(server, RUN, steps, range(3), others=IFS)
    source = open_replica("ecmwf-ifs-ens", f"{server.url}/ecmwf", variables=ALL, leads=leads)

    assert list(source.available()) == [RUN]
    assert_gives(source, RUN, ALL, leads, rain)
    assert not fetched_twice(server, "index")
    assert all("3 of its 51 members" in note for note in source.notes)


def test_gefs_with_rain_from_its_buckets(server):
    publish_gefs(server, RUN, [6, 9], others=["DPT", "RH", "UGRD", "VGRD", "GUST", "PRMSL", "APCP", "TCDC"])
    variables = {name: {} for name in ALL} | {"precipitation": {"period": "9h"}}
    source = open_replica("noaa-gefs", f"{server.url}/gefs", variables=variables, leads=[9])

    assert_gives(source, RUN, ALL, [9], rain=4.5)
    assert not fetched_twice(server, "idx")
    assert len(server.fetched("f006$")) == 31  # only its rain
    assert source.download_bytes([RUN]) == 31 * 10 * source.message_bytes
    assert not source.notes


def steady(temperature, **values):
    return xr.Dataset({"2m_temperature": temperature} | {n: temperature * 0 + v for n, v in (ERA5 | values).items()})


def test_weatherbench_without_units(server):
    run = utc(2020, 1, 1)
    array = stores.ensemble([run], [6, 12, 18, 24], range(2), "time prediction_timedelta sample lat lon")
    dataset = steady(array, total_precipitation_6hr=0.003, total_precipitation=0.1)
    source = open_replica("weatherbench2-fgn", stores.publish(server, "fgn.zarr", dataset), variables=ALL)

    assert_gives(source, run, ["temperature", "wind_speed", "wind_direction", "pressure", "precipitation"], [12, 24], 6)
    assert not fetched_twice(server, "lat/|lon/|time/|zmetadata")


def test_era5_adds_up_its_hours(server):
    day = midnight(7)
    array = stores.analysis(pd.date_range(day, periods=13, freq="h"))
    others = {"total_precipitation": 0.0005, "total_cloud_cover": 0.75, "instantaneous_10m_wind_gust": 7}
    dataset = steady(array, **others, **{"10m_wind_gust_since_previous_post_processing": 9})
    dataset["2m_dewpoint_temperature"] = array - 5
    dataset.attrs = dict.fromkeys(("valid_time_start", "valid_time_stop"), f"{day:%Y-%m-%d}")
    source = open_replica("arco-era5", stores.publish(server, "arco.zarr", dataset), truth=True, variables=ALL)

    assert_gives(source, day + timedelta(hours=12), ALL, [12], rain=6)


def test_earth2studio_takes_the_wind_at_10_m_and_not_at_10_hpa(tmp_path):
    array = stores.ensemble([RUN], [6, 12, 18, 24], range(2), "time lead_time ensemble lat lon")
    values = {"u10m": 3, "v10m": 4, "u10": 50, "v10": 50, "msl": 101000, "tp06": 0.003}
    xr.Dataset({"t2m": array} | {name: array * 0 + value for name, value in values.items()}).to_netcdf(
        tmp_path / "a.nc"
    )
    source = open_replica("earth2studio", str(tmp_path), variables=ALL)

    assert_gives(source, RUN, ["temperature", "wind_speed", "wind_direction", "pressure", "precipitation"], [12, 24], 6)
