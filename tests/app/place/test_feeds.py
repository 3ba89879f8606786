import json
from datetime import date

import numpy as np
import pytest

from adaweather.times import to_hours
from tests.app.place.places import GFS, ICON, PlaceSite, is_history, midnight
from tests.commands import invoke
from tests.providers.airports import DES_MOINES
from tests.providers.open_meteo import MODELS
from tests.providers.weather import EncodedRuns, SimulatedWeather
from workers.sources.feeds.points.open_meteo import read_hourly

pytestmark = pytest.mark.usefixtures("clock")


def observed(site, variable):
    """The hours since 1970, and the values."""
    fields = site.fields("truth", variable)
    hours = np.concatenate([to_hours(each.time) + each.leads for each in fields])
    return hours, np.concatenate([each.values[:, 0, 0] for each in fields])


def test_no_replayed_value_comes_from_a_run_that_was_not_out(provide, tmp_path):
    weather = provide(EncodedRuns()).weather
    site = PlaceSite(tmp_path, days=10)
    experts = site.product.settings.experts
    assert len(experts) == 9
    for name, expert in experts.items():
        runs = site.fields(name, "pressure", replaying=True)
        assert [each.time for each in runs] == [midnight(days) for days in range(10, 0, -1)]
        for run in runs:
            ages = to_hours(run.time) - weather.run_of(run.values)
            assert MODELS[expert.model][1] <= ages.min()
            assert ages.max() <= 48


def test_todays_run_takes_the_newest_model_only_for_the_hours_ahead(provide, tmp_path, clock):
    weather = provide(EncodedRuns([GFS])).weather
    site = PlaceSite(tmp_path, days=1)
    clock.skip(6)
    run = site.fields("gfs", "pressure")[-1]
    starts = weather.run_of(run.values[:, 0, 0]) - to_hours(midnight())
    assert (run.time, run.leads.tolist()) == (midnight(), list(range(1, 199)))
    # Fetched at 09:30 and at 15:30, with runs that are out after 6 h.
    assert (starts[:9].max(), set(starts[9:15]), set(starts[15:])) == (-18, {0}, {6})


def test_an_ensemble_comes_live_with_its_members(provide, tmp_path):
    providers = provide(SimulatedWeather([GFS, "ncep_gefs025"]))
    (run,) = PlaceSite(tmp_path, "--model", "gefs", days=5).fields("gefs", "temperature")
    assert run.values.shape == (189, 31, 1)
    assert len(np.unique(run.values[-1])) > 15
    assert {path for path, query, *_ in providers.requests if "gefs" in query.get("models", "")} == {"/v1/ensemble"}


def test_a_recorded_reply_is_read_by_its_own_offset_and_units(real_data):
    reply = json.loads((real_data / "replies" / "open-meteo-previous-runs-ifs.json").read_text())
    hourly = reply["hourly"]
    day = (date.fromisoformat(hourly["time"][0][:10]) - date(1970, 1, 1)).days
    suffixes = ["_previous_day1", "_previous_day2", "_previous_day3"]
    values = read_hourly(reply, range(day, day + 1), ["temperature", "wind_speed"], suffixes)
    assert values[:, 0, 0] == pytest.approx(np.add(hourly["temperature_2m_previous_day1"][2:26], 273.15))
    assert values[:, 1, 1] == pytest.approx(np.divide(hourly["wind_speed_10m_previous_day2"][2:26], 3.6))
    assert np.isnan(values[..., 2]).all()


@pytest.mark.long
def test_a_failure_in_mid_stream_is_asked_again(provide, tmp_path):
    providers = provide(SimulatedWeather([GFS]))
    broken = [(200, '{"latitude": 42.25, "hourly": {Unexpected error while streaming data: timeout')]
    providers.faults.append(lambda _, query: is_history(query) and broken and broken.pop())
    assert len(PlaceSite(tmp_path, days=3).fields("gfs", "pressure", replaying=True)) == 3
    assert not broken


def test_rain_outside_the_us_comes_from_era5_and_not_from_iems_zeros(provide, tmp_path):
    weather = provide(SimulatedWeather([GFS])).weather
    site = PlaceSite(tmp_path, days=30)
    hours, rain = observed(site, "precipitation")
    assert rain == pytest.approx(weather.truth("precipitation", hours), abs=0.051)
    assert (rain.max() > 0.2, hours[-1]) == (True, to_hours(midnight(5)) + 9)
    for variable, offset, error in (("temperature", 273.15, 0.01), ("wind_speed", 0, 0.01), ("pressure", 0, 0.2)):
        hours, values = observed(site, variable)
        assert values - offset == pytest.approx(weather.truth(variable, hours), abs=error)
        assert hours.tolist() == list(range(to_hours(midnight(30)), to_hours(midnight()) + 10))


def test_american_rain_is_that_of_routine_reports_before_the_hour(provide, tmp_path):
    providers = provide(SimulatedWeather([GFS]), [DES_MOINES])
    hours, rain = observed(PlaceSite(tmp_path, "--station", "KDSM", days=30), "precipitation")
    assert rain == pytest.approx(providers.weather.truth("precipitation", hours), abs=0.13)
    assert (rain.max() > 0.2, len(hours)) == (True, 30 * 24 + 10)
    assert 429 not in providers.statuses()


@pytest.mark.parametrize(
    ("reply", "last_hour"),
    [(None, 9), *(pytest.param(reply, 6, marks=pytest.mark.long) for reply in [(204, ""), (500, ""), (200, "{}x")])],
)
def test_aviationweather_adds_the_last_hours_if_it_can(provide, tmp_path, reply, last_hour):
    providers = provide(SimulatedWeather([GFS]))
    providers.airports.hours_behind = 3
    providers.faults.append(lambda path, _: path == "/api/data/metar" and reply)
    hours, values = observed(PlaceSite(tmp_path, days=2), "temperature")
    assert hours[-1] == to_hours(midnight()) + last_hour
    assert values - 273.15 == pytest.approx(providers.weather.truth("temperature", hours), abs=0.06)


def test_sources_check_asks_anew_and_names_what_has_changed(provide, tmp_path):
    providers = provide(SimulatedWeather([GFS, ICON]))
    site = PlaceSite(tmp_path)
    assert site.run("sources", "check").count(": ok") == 3
    providers.faults.append(lambda _, query: is_history(query) and query["models"] == GFS and (200, {"data": []}))
    providers.faults.append(lambda path, _: path.endswith("asos.py") and (200, "<html>Moved</html>"))
    providers.weather.models = [GFS]
    result = invoke("sources", "check", "--config", site.config, check=False)
    assert (result.exit_code, result.stdout.count(": FAILED")) == (1, 3)
    for said in ("does not answer as expected", "No data is available for this location", "no table of reports"):
        assert said in result.stdout
