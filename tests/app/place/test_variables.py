"""A place's feeds give the usual variables that they have, under any name, and lack all others."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from adaweather.errors import InputError
from adaweather.times import to_hours
from tests.app.place.places import GFS, PlaceSite, midnight
from tests.app.place.test_feeds import observed
from tests.commands import invoke
from tests.providers.open_meteo import refusal
from tests.providers.weather import SimulatedWeather
from workers.sources.feeds.points.models import MODELS

pytestmark = pytest.mark.usefixtures("clock")

NINE = "temperature,dew_point,humidity,cloud_cover,wind_speed,wind_gust,wind_direction,pressure,precipitation"
REPORTED = "temperature,dew_point,humidity,wind_speed,wind_direction,pressure"
DECLARED = {
    "power": {"units": "MW"},
    "air": {"standard_name": "air_temperature", "units": "degC"},
    "breeze": {"standard_name": "wind_speed", "units": "km/h"},
    "wind_speed": {},
    "wind_speed_100m": {"standard_name": "wind_speed", "height": 100},
    "maximum_temperature": {},
}


def declared_site(folder, lacks):
    airports = {"Budva": {"id": "LYTV", "lacks": lacks}}
    return PlaceSite(folder, days=7, variables=DECLARED, truth={"feed": "metar", "airports": airports})


def test_the_cache_has_the_keys_of_the_last_release(provide, tmp_path):
    provide(SimulatedWeather([GFS]))
    site = PlaceSite(tmp_path, days=7)
    for name in ("gfs", "truth"):
        site.source(name).available(midnight(7))
    with closing(sqlite3.connect(tmp_path / "cache" / "feeds.db")) as cache:
        keys = {key for (key,) in cache.execute("SELECT key FROM days")}
    assert keys == {
        f"NewestForecast {GFS} at 42.2872,18.8392 {NINE} 1",
        f"PastForecasts {GFS} at 42.2872,18.8392 {NINE} 7",
        f"ArchivedReports LYTV {REPORTED} 1",
        f"LatestReports LYTV {REPORTED} 1",
        "Reanalysis ERA5 at 42.2872,18.8392 cloud_cover,wind_gust,precipitation 1",
    }


def test_own_names_arrive_in_their_units_and_other_quantities_do_not(provide, tmp_path):
    weather = provide(SimulatedWeather([GFS])).weather
    site = declared_site(tmp_path, lacks=["breeze", "power"])
    source = site.source("gfs")
    today = {fields.variable: fields.values for fields in source.read([max(source.available())])}
    assert list(today) == ["air", "breeze", "wind_speed"]
    assert today["breeze"] == pytest.approx(3.6 * today["wind_speed"])
    assert 0 < today["air"].mean() < 35
    assert source.lacks == site.source("truth").lacks == ["power", "wind_speed_100m", "maximum_temperature"]

    # The airport's wind is of this morning, and ERA5's five days old.
    for name, usual, scale, days_ago in (("air", "temperature", 1, 0), ("breeze", "wind_speed", 3.6, 5)):
        hours, values = observed(site, name)
        assert values / scale == pytest.approx(weather.truth(usual, hours), abs=0.051)
        assert hours[-1] == to_hours(midnight(days_ago)) + 9
    assert observed(site, "wind_speed")[0][-1] == to_hours(midnight()) + 9


def test_check_fails_on_variables_that_no_model_has_and_shows_the_others(provide, tmp_path):
    provide(SimulatedWeather([GFS]))
    site = declared_site(tmp_path, lacks=["wind_speed"])
    result = invoke("sources", "check", "--config", site.config, check=False)
    said = " ".join(result.stdout.split())
    assert (result.exit_code, said.count(": ok"), said.count("breeze: Read the newest")) == (1, 2, 2)
    assert "It has no forecasts of power, wind_speed_100m, maximum_temperature." in said
    assert "It has no observations of power, wind_speed_100m, maximum_temperature." in said
    assert "variables: FAILED No expert gives power, so it has no forecasts. Add an expert" in said
    assert "ERA5 gives breeze, wind_speed 5 days late" in said


@pytest.mark.long
def test_a_place_learns_the_variables_that_it_gets_and_names_the_other(provide, tmp_path, capsys):
    provide(SimulatedWeather([GFS]))
    site = PlaceSite(tmp_path, days=2, leads="1..12", variables={name: DECLARED[name] for name in ("power", "air")})
    site.catch_up()
    said = capsys.readouterr().out
    assert "No expert gives power" in said
    assert "Learned from 2 past runs" in said


def test_a_feed_that_has_none_of_the_variables_over_their_periods_names_the_cure(provide, tmp_path):
    provide(SimulatedWeather([GFS]))
    site = PlaceSite(tmp_path, leads="3..48/3", variables=["precipitation"])
    with pytest.raises(InputError, match="Use hourly leads"):
        site.source("gfs")


def add_irradiance(site):
    with site.editing() as document:
        document["products"][site.name]["variables"].append("irradiance")


def test_irradiance_comes_only_if_it_is_added_and_nothing_else_is_downloaded_again(provide, tmp_path):
    providers = provide(SimulatedWeather([GFS]))
    site = PlaceSite(tmp_path, days=7)
    assert site.fields("gfs", "irradiance") == site.fields("truth", "irradiance") == []
    assert not any("radiation" in query.get("hourly", "") for _, query, *_ in providers.requests)

    providers.requests.clear()
    add_irradiance(site)
    runs = site.fields("gfs", "irradiance")
    hours, values = observed(site, "irradiance")
    assert values == pytest.approx(providers.weather.truth("irradiance", hours), abs=0.051)
    assert [run.time for run in runs] == [midnight(days) for days in range(7, -1, -1)]
    # The newest run that was out at 09:30 is that of 00 UTC.
    start = to_hours(midnight())
    newest = providers.weather.forecast(GFS, "irradiance", start, start + runs[-1].leads)
    assert runs[-1].values[9:, 0, 0] == pytest.approx(newest[9:], abs=0.051)
    asked = {name for _, query, *_ in providers.requests for name in query["hourly"].split(",")}
    assert {name.partition("_previous")[0] for name in asked} == {"shortwave_radiation"}


@pytest.mark.long
def test_a_model_that_refuses_irradiance_gives_the_rest_and_check_says_so(provide, tmp_path):
    providers = provide(SimulatedWeather([GFS]))
    providers.faults.append(lambda _, query: "radiation" in query.get("hourly", "") and refusal(400, "No data"))
    site = PlaceSite(tmp_path, days=2)
    add_irradiance(site)
    assert len(site.fields("gfs", "temperature")) == 3
    result = invoke("sources", "check", "gfs", "--config", site.config, check=False)
    assert (result.exit_code, result.stdout.count("gfs: ok")) == (1, 1)
    assert "No expert gives irradiance" in result.stdout


def test_an_hours_mean_at_a_step_of_its_model_keeps_clear_of_the_next_run():
    ifs, leads = MODELS["ifs"], np.array([12, 13, 15])
    assert ifs.days_back(leads).tolist() == [1, 2, 1]
    assert ifs.days_back(leads, is_mean=True).tolist() == [2, 2, 2]
    assert MODELS["gfs"].days_back(leads, is_mean=True).tolist() == [1, 1, 1]
