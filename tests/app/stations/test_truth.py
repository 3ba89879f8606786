"""From a console's posts to the product's truth."""

from datetime import timedelta

import pytest

from adaweather.errors import InputError
from adaweather.store import stations
from adaweather.store.keys import digest
from adaweather.times import now
from tests.app.stations.garden import Garden, post, send_raw
from tests.waiting import wait_for
from workers.engine.ingest import own_stations

AIRPORT = "station,temperature (°C),sea level pressure (hPa)"


def store_readings(garden, secret, first, last, values):
    """Every 5 minutes between these hours ago. `values` is a function of the minutes until the last hour."""
    minutes = range(60 * first, 60 * last - 1, -5)
    with garden.store.database.write() as connection:
        own = [(garden.hour - timedelta(minutes=each), values(each)) for each in minutes]
        stations.add_readings(connection, {digest(secret): own})


def cooling(minutes):
    return {"temperature": 283.15 + minutes / 60}


@pytest.mark.long
def test_a_real_server_learns_from_a_console_and_keeps_its_secret(tmp_path):
    garden = Garden(tmp_path)
    garden.give_run()
    with garden.serve("--api-only") as client:
        secret = garden.add()
        wait_for(lambda: post(client, secret, garden.ago(3), tempinf=70).is_success)
        for minute in range(-125, 1, 5):
            fields = {"tempf": 50 + minute / 60 * 1.8, "humidity": 100, "dailyrainin": (minute + 130) % 100 / 500}
            fields |= {"windspeedmph": 10, "windgustmph": 30 if minute == -30 else 12, "baromin": 30}
            assert post(client, secret, garden.hour + timedelta(minutes=minute), **fields).text == "success\n"
        answers = [
            post(client, secret, secret).text,
            client.put(f"/data/report/{secret}").text,
            client.get(f"/data/reprot/{secret}").text,
            send_raw(client, f"GET PASSWORD={secret} HTTP/1.0\r\n\r\n"),
            client.get("/metrics").text,
        ]
        client.process.terminate()
        client.process.wait()
        logs = client.process.output()
    assert 'route="/data/report{rest:path}"' in answers[-1]
    assert len(garden.readings()) == 27
    with garden.serve() as client:
        wait_for(lambda: "3 rounds learned" in garden.run("status"))
        wait_for(lambda: client.get("/v1/forecast?place=Budva").json()["revision"] > 1)
        logs += client.process.output()
    assert garden.truth() == garden.truth("dew_point") == {2: 8, 1: 9, 0: 10}
    assert garden.truth("wind_gust") == {1: 5.4, 0: 13.4}
    assert garden.truth("precipitation") == {1: 3.0, 0: 2.8}
    assert garden.truth("pressure")[0] == 1015.9
    stored = [path.read_bytes().decode("latin-1") for path in tmp_path.rglob("*") if path.is_file()]
    assert not [text for text in (*answers, logs, garden.run("status", "--json"), *stored) if secret in text]


def test_the_station_outranks_the_airport_in_what_it_measures_until_it_is_revoked(tmp_path, database_url):
    garden = Garden(tmp_path, places=2, database=database_url)
    secret = garden.add("garden", "--place", "Bar")

    def report(name, place, temperature, hours):
        garden.table(f"airport/{name}.csv", AIRPORT, dict.fromkeys(hours, f"{place},{temperature},1000"))
        garden.run("replay")

    report("early", "Bar", 20, [5, 4])
    store_readings(garden, secret, 4, 2, cooling)
    assert garden.take() == 3
    report("late", "Bar", 21, range(6))
    report("other", "Budva", 22, range(6))
    assert garden.truth(cell=1) == {5: 21, 4: 14, 3: 13, 2: 12}
    assert garden.truth("pressure", cell=1) == dict.fromkeys(range(6), 1000)
    assert garden.truth(cell=0) == dict.fromkeys(range(6), 22)
    garden.run("stations", "revoke", "garden")
    report("late", "Bar", 23.5, range(6))
    assert garden.truth(cell=1) == {5: 23.5, 4: 14, 3: 13, 2: 12, 1: 23.5, 0: 23.5}


def test_a_sensor_that_proves_stuck_is_unlearned_and_shown(tmp_path):
    garden = Garden(tmp_path)
    garden.give_run()
    secret = garden.add()

    def stuck(minutes):
        return {"temperature": 280.15, "humidity": 50 + minutes / 60}

    store_readings(garden, secret, 7, 3, stuck)
    garden.take()
    garden.run("replay")
    assert garden.truth() == dict.fromkeys(range(3, 8), 7)
    assert " 0 rounds learned" not in garden.run("status")
    store_readings(garden, secret, 3, 0, stuck)
    garden.take()
    garden.run("replay")
    assert garden.truth() == garden.truth("dew_point") == {}
    assert len(garden.truth("humidity")) == 8
    status = garden.run("status")
    assert "Its temperature was left out" in status
    assert " 0 rounds learned" in status


def test_an_ignored_variable_and_a_withdrawn_hour_stay_out(tmp_path):
    garden = Garden(tmp_path)
    secret = garden.add("garden", "--ignore", "humidity")
    store_readings(garden, secret, 4, 2, lambda minutes: cooling(minutes) | {"humidity": 50})
    garden.take()
    hour = garden.ago(3).isoformat()
    garden.run("withdraw", "truth", "--from", hour, "--to", hour, "--yes")
    garden.run("stations", "change", "garden", "--ignore", "none")
    store_readings(garden, secret, 1, 1, lambda minutes: cooling(minutes) | {"humidity": 60})
    garden.take()
    assert garden.truth() == {4: 14, 2: 12, 1: 11}
    assert garden.truth("humidity").keys() <= {2, 1}
    assert garden.truth("humidity")[1] == 60


def test_a_station_measures_a_usual_variable_under_any_name_and_no_other(tmp_path):
    variables = {
        "power": {"units": "MW"},
        "air": {"standard_name": "air_temperature", "units": "degC"},
        "damp": {"standard_name": "relative_humidity"},
        "breeze": {"standard_name": "wind_speed"},
        "wind_speed_100m": {"standard_name": "wind_speed", "height": 100},
    }
    garden = Garden(tmp_path, variables=variables)
    secret = garden.add("garden", "--ignore", "humidity,power")
    store_readings(garden, secret, 2, 1, lambda minutes: cooling(minutes) | {"humidity": 50, "wind_speed": 3})
    assert garden.take() == 4
    assert (garden.truth("air"), garden.truth("breeze")) == ({2: 12, 1: 11}, {2: 3, 1: 3})
    assert "the truth for air, breeze\n" in garden.run("stations", "list")
    with pytest.raises(InputError, match="Did you mean 'breeze'"):
        garden.run("stations", "change", "garden", "--ignore", "breez")


def test_an_hour_waits_until_it_is_over_and_old_readings_go(tmp_path, monkeypatch):
    garden = Garden(tmp_path)
    secret = garden.add()
    store_readings(garden, secret, 60, 0, lambda minutes: cooling(minutes % 300))
    for minutes, newest in ((2.9, 1), (3, 0)):
        monkeypatch.setattr(own_stations, "now", lambda minutes=minutes: garden.hour + timedelta(minutes=minutes))
        garden.take()
        assert min(garden.truth()) == newest
    assert garden.take() == 0
    assert len(garden.truth()) == 61
    assert garden.readings()[0].time > now() - timedelta(hours=52)


@pytest.mark.parametrize(
    ("places", "options"), [(1, ()), pytest.param(2, ("--station", "garden"), marks=pytest.mark.long)]
)
def test_a_history_that_names_no_station_is_the_stations_and_outranks_too(tmp_path, places, options):
    garden = Garden(tmp_path, places)
    garden.add("garden", "--place", place := "Budva" if places == 1 else "Bar")
    history = garden.table("history.csv", "Outdoor Temperature (°F)", {402: 50, 401: 59, 400: 68})
    assert "readings of the station 'garden'" in garden.run("ingest", "truth", history, *options)
    garden.table("airport/all.csv", AIRPORT, dict.fromkeys([403, 402, 401, 400, 1], f"{place},5,1000"))
    garden.run("replay")
    assert garden.truth(cell=places - 1) == {403: 5, 402: 10, 401: 15, 400: 20, 1: 5}
