"""Each feed gives all the variables that its provider has, from one reading of its indexes or its store."""

from collections import Counter
from datetime import timedelta

import pandas as pd
import pytest
import xarray as xr

from adaweather.variable import CORE_VARIABLES
from tests.workers.sources.feeds.replicas import zarr_stores as stores
from tests.workers.sources.feeds.replicas.grib_runs import publish_gefs, publish_ifs
from tests.workers.sources.feeds.replicas.weather import assert_gives, midnight, open_replica, utc, values_of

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


@pytest.mark.long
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


DECLARED = {
    "power": {"units": "MW"},
    "air": {"standard_name": "air_temperature", "units": "degC"},
    "temperature": {},
    "breeze": {"standard_name": "wind_speed", "units": "km/h"},
    "wind_speed_100m": {"standard_name": "wind_speed", "height": 100},
    "half_day": {"standard_name": "lwe_thickness_of_precipitation_amount", "period": "12h"},
    "whole_day": {"standard_name": "lwe_thickness_of_precipitation_amount", "period": "24h"},
}


def assert_gives_the_declared(source, run):
    values = values_of(source, run)
    assert {name: list(by_lead) for name, by_lead in values.items()} == {
        **{name: [12, 24] for name in ("air", "temperature", "breeze", "half_day")},
        "whole_day": [24],
    }
    assert values["air"][24] == pytest.approx(values["temperature"][24] - 273.15, abs=0.01)
    for name, value in (("breeze", 18), ("half_day", 6), ("whole_day", 12)):
        assert values[name][24] == pytest.approx(value, abs=0.01)


def test_one_message_serves_every_name_of_its_quantity_and_no_other_height(server):
    publish_ifs(server, RUN, members=range(2), others=["10u", "10v", "tp"])
    source = open_replica("ecmwf-ifs-ens", f"{server.url}/ecmwf", variables=DECLARED)
    source.members = 2

    assert_gives_the_declared(source, RUN)
    assert (source.lacks, source.notes) == (["power", "wind_speed_100m"], [])
    assert len(server.fetched("grib2")) == 2 * 2 * 4  # steps, members and parameters


def test_one_array_serves_every_name_of_its_quantity_and_no_other_height(server):
    run = utc(2020, 1, 1)
    array = stores.ensemble([run], [6, 12, 18, 24], range(2), "time prediction_timedelta sample lat lon")
    dataset = steady(array, total_precipitation_6hr=0.003)
    source = open_replica("weatherbench2-fgn", stores.publish(server, "fgn.zarr", dataset), variables=DECLARED)

    assert_gives_the_declared(source, run)
    assert (source.lacks, source.notes) == (["power", "wind_speed_100m"], [])


def test_earth2studio_gives_its_variables_under_any_name(tmp_path):
    array = stores.ensemble([RUN], [6, 12, 18, 24], range(2), "time lead_time ensemble lat lon")
    others = {name: array * 0 + value for name, value in {"u10m": 3, "v10m": 4, "tp06": 0.003}.items()}
    xr.Dataset({"t2m": array} | others).to_netcdf(tmp_path / "a.nc")

    assert_gives_the_declared(open_replica("earth2studio", str(tmp_path), variables=DECLARED), RUN)
