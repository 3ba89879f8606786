"""A place that `start` made switches to its own station. Simulated weather."""

import re
from datetime import timedelta

import numpy as np
import pytest

from adaweather.store import inputs
from adaweather.times import from_hours, now, to_hours
from tests.app.api.serving import api
from tests.app.place.places import GFS, ICON, PlaceSite, midnight
from tests.app.place.test_start import latest, serve_once
from tests.app.stations.garden import last_hour, post
from tests.providers.weather import SimulatedWeather
from workers.engine.ingest.own_stations import take_readings


def truth(site, variable, hours):
    with site.store.database.read() as connection:
        address = inputs.read_truth(connection, site.name, variable, None, None).only(hours)
    return site.store.arrays.read(address, "observation")[:, 0]


@pytest.mark.long
def test_the_airports_later_reports_and_the_reanalysis_leave_the_stations_hours_alone(provide, tmp_path, clock):
    provide(SimulatedWeather([GFS, ICON]))
    site = PlaceSite(tmp_path, days=10, variables=["temperature", "wind_speed", "precipitation"])
    site.catch_up()
    secret = re.search(r"/data/report/(\w+)", site.run("stations", "add", "garden"))[1]
    clock.skip(3)
    hour, before = to_hours(last_hour()), latest(site)
    with api(site) as client:
        for back, (tempf, rain) in enumerate([(59, 0.3), (50, 0.1)]):
            assert post(client, secret, from_hours(hour - back), tempf=tempf, dailyrainin=rain).is_success
    with site.context() as context:
        assert take_readings(context) == 3
    serve_once(site)
    assert latest(site)["revision"] > before["revision"]
    assert latest(site)["notes"] == ["Budva learns its temperature from its own station, garden."]
    assert "Tivat" in latest(site, "wind_speed")["notes"][0]

    clock.skip(24 * 7)
    serve_once(site)
    hours = range(hour - 1, hour + 3)
    np.testing.assert_allclose(truth(site, "temperature", hours), [283.15, 288.15])
    np.testing.assert_allclose(truth(site, "precipitation", hours)[1:], [5.08])
    assert len(truth(site, "wind_speed", hours)) == 4


@pytest.mark.long
def test_a_history_that_is_given_before_the_start_is_learned_instead_of_the_airports(provide, tmp_path, clock):
    weather = provide(SimulatedWeather([GFS, ICON])).weather
    site = PlaceSite(tmp_path, days=25, variables=["temperature"])
    hours = np.arange(to_hours(midnight(25)), to_hours(now() - timedelta(hours=2)))
    hollow = weather.truth("temperature", hours) - 4
    rows = (f"{from_hours(hour):%Y-%m-%dT%H:%MZ},{value:.1f}" for hour, value in zip(hours, hollow, strict=True))
    (tmp_path / "history.csv").write_text("\n".join(["time,temperature (°C)", *rows]))
    site.run("stations", "add", "garden")
    site.run("ingest", "truth", tmp_path / "history.csv")
    site.catch_up()
    steps = latest(site, units="degC")["steps"][24:96]
    at_the_airport = weather.truth("temperature", to_hours(midnight()) + np.arange(25, 97))
    assert abs(np.mean([step["mean"] for step in steps] - at_the_airport) + 4) < 1
    # Though it was all there, the replay used none of it before its time.
    assert latest(site, init=midnight(10).isoformat())["steps"][0]["rounds_learned"] == 15
