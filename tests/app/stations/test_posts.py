"""What consoles send, and what becomes of it before the hour is over."""

import json
import socket
import time
from contextlib import ExitStack
from datetime import timedelta

import pytest
from sqlalchemy import event

from adaweather.errors import InputError, NotFoundError
from adaweather.store import stations
from adaweather.store.database import Database
from adaweather.store.keys import digest
from adaweather.times import now
from app.api.stations.protocols import Post
from app.api.web import inbox
from tests.app.api.serving import api, bearer, detail
from tests.app.stations.garden import Garden, post, send_raw
from tests.waiting import wait_for

WUNDERGROUND = "/weatherstation/updateweatherstation.php"


@pytest.fixture
def garden(tmp_path):
    return Garden(tmp_path)


def values_of(text):
    return Post.parse("", text.encode(), b"").values


def test_every_way_of_joining_the_fields_to_the_path_is_read(garden):
    secret = garden.add()
    starts = [
        *(f"{WUNDERGROUND}{joint}ID=garden&PASSWORD={secret}&" for joint in ("?", "", "??", "&", "?&")),
        f"/data/report/ID=garden&PASSWORD={secret}&",
        *(f"/data/report/{secret}{joint}" for joint in ("?", "/?", "&", "", "ID=x&PASSWORD=y&")),
    ]
    with api(garden) as client:
        for minute, start in enumerate(starts):
            stated = f"{garden.ago(2):%Y-%m-%d+%H}%3A{minute}%3A0"
            answer = send_raw(client, f"GET {start}tempf=50&dateutc={stated}&action=updateraw HTTP/1.0\r\n\r\n")
            assert answer.endswith("\r\n\r\nsuccess\n"), start
    expected = [(garden.ago(2) + timedelta(minutes=n), {"temperature": 283.15}) for n in range(len(starts))]
    assert garden.readings() == expected


def test_lost_and_indoor_sensors_give_nothing():
    assert values_of("tempf=-9999&humidity=--&winddir=&baromin=nan&windspeedmph=inf&tempinf=70&indoortempf=70") == {}
    assert values_of("windspdmph_avg2m=-9999&windspeedmph=10&dailyrainin=1&yearlyrainin=2&rainin=9") == {
        "wind_speed": 4.47,
        "yearlyrainin": 50.8,
    }


@pytest.mark.parametrize(
    ("model", "temperature", "pressure", "counter"),
    [
        ("gw1000bpro", 307.15, 837.793, {"yearlyrainin": 112.801}),
        ("gw2000a_1", 296.761, 964.308, {"yrain_piezo": 0}),
        ("ws2900", 267.594, 1010.126, {"totalrainin": 378.206}),
    ],
)
def test_recorded_posts(garden, real_data, model, temperature, pressure, counter):
    secret, fields = garden.add(), json.loads((real_data / "replies" / f"ecowitt-{model}.json").read_text())
    with api(garden) as client:
        assert "over a day back" in detail(post(client, secret, **fields), 422)
        assert post(client, secret, **fields | {"dateutc": "now"}).text == "success\n"
    ((_, values),) = garden.readings()
    assert values.items() >= ({"temperature": temperature, "pressure": pressure} | counter).items()


def test_a_secret_is_no_key_and_a_key_no_secret(garden):
    secret, key = garden.add(), bearer(garden)["Authorization"].split()[1]
    with api(garden, private=True) as client:
        assert post(client, secret, tempf=50).is_success
        assert client.get("/v1/products", headers={"X-API-Key": secret}).status_code == 401
        assert client.post("/v1/ingest/truth", headers={"X-API-Key": secret}, content="x").status_code == 401
        assert client.get(WUNDERGROUND, params={"PASSWORD": key}, headers={"X-API-Key": key}).status_code == 401
        garden.run("stations", "revoke", "garden")
        wait_for(lambda: post(client, secret, tempf=50).status_code == 401)
    assert garden.readings() == []


def test_strangers_store_nothing_and_hold_nothing_up(garden):
    secret = garden.add()
    with api(garden) as client, ExitStack() as stalled:
        for _ in range(40):
            connection = stalled.enter_context(socket.create_connection((client.base_url.host, client.base_url.port)))
            connection.sendall(b"POST /data/report/ HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\ntempf")
        assert post(client, "a" * 20, tempf=50).status_code == 401
        assert post(client, secret, tempf="5" * 9000).status_code == 413
        assert "dateutc must be" in detail(post(client, secret, "noon"), 422)
        assert client.read("/v1/products")
    assert garden.readings() == []


def test_a_wrong_clock_gives_way_to_the_arrival(garden, monkeypatch):
    secret, start = garden.add(), garden.ago(1)
    box = inbox.Inbox(garden.store.database)
    for minute, error in enumerate([timedelta(hours=2), -timedelta(hours=5), -timedelta(hours=5)]):
        monkeypatch.setattr(inbox, "now", lambda minute=minute: start + timedelta(minutes=minute))
        box.add(digest(secret), inbox.now() + error, {"humidity": minute})
    box.close()
    times = {each.values["humidity"]: each.time for each in garden.readings()}
    assert (times[0], times[2]) == (start, start + timedelta(minutes=2))


def test_many_posts_are_two_writes_and_no_more_wait_than_the_limit(garden, monkeypatch):
    monkeypatch.setattr(inbox, "MOST_WAITING", 200)
    secret, database, commits = garden.add(), garden.store.database, []
    event.listen(database.engine, "commit", commits.append)
    box = inbox.Inbox(database)
    box.add(digest(secret), None, {})
    wait_for(garden.readings)
    for minute in range(200):
        box.add(digest(secret), garden.ago(5) + timedelta(minutes=minute), {})
    with pytest.raises(Exception, match="429"):
        box.add(digest(secret), None, {})
    box.close()
    assert (len(garden.readings()), len(commits)) == (201, 2)


def test_readings_outlast_an_outage_of_the_database(garden, monkeypatch, caplog):
    monkeypatch.setattr(inbox, "WRITE_SECONDS", 0.01)
    secret = garden.add()
    box = inbox.Inbox(Database(f"sqlite:///{garden.folder}/mounted/adaweather.db"))
    box.add(digest(secret), None, {"humidity": 50})
    wait_for(lambda: "wait in memory" in caplog.text)
    time.sleep(0.05)
    (garden.folder / "mounted").symlink_to(garden.folder / "data")
    wait_for(garden.readings)
    box.close()
    assert caplog.text.count("wait in memory") == 1


def test_the_commands_name_each_mistake(tmp_path):
    garden = Garden(tmp_path, places=2)
    for options, said in [
        ((), "--place"),
        (("--place", "Budwa"), "Budva"),
        (("--place", "Bar", "--ignore", "wind"), "wind_"),
        (("--place", "Bar", "--elevation", "nan"), "metres"),
    ]:
        with pytest.raises(InputError, match=said):
            garden.add("garden", *options)
    secret = garden.add("garden", "--place", "bar")
    with pytest.raises(InputError, match="'garden' at Bar already"):
        garden.add("roof", "--place", "Bar")
    with pytest.raises(NotFoundError, match="garden"):
        garden.run("stations", "revoke", "gardn")
    assert garden.run("stations", "list") == "Station garden at Bar: nothing has been posted yet\n"
    with garden.store.database.write() as connection:
        stations.add_readings(connection, {digest(secret): [(now() - timedelta(hours=2), {})]})
    assert "silent since" in garden.run("status")
