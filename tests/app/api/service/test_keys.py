import pytest
from sqlalchemy import select

from adaweather.errors import AdaWeatherError
from adaweather.store.schema import api_keys
from tests.app.api.serving import api, bearer, detail
from tests.waiting import wait_for


def test_writes_are_off_until_there_is_a_key_and_then_need_one(started):
    reader = bearer(started, "reader", "read")
    with api(started) as client:

        def upload(headers):
            return client.post("/v1/ingest/truth", content=b"file", headers=headers)

        assert "adaweather keys add" in detail(upload({}), 403)
        writer = bearer(started)
        wait_for(lambda: upload(writer).status_code == 202)
        assert upload({"X-API-Key": writer["Authorization"].split()[1]}).status_code == 202
        assert upload({}).headers["www-authenticate"] == "Bearer"
        assert "needs a valid key" in detail(upload({"Authorization": writer["Authorization"][:-1]}), 401)
        assert "may only read" in detail(upload(reader), 403)
        started.run("keys", "revoke", "tester")
        wait_for(lambda: upload(writer).status_code == 403)


def test_a_private_service_shows_no_data_without_a_key(started):
    key = bearer(started, scope="read")
    with api(started, private=True) as client:
        paths = client.read("/openapi.json")["paths"]
        answered = {path for path in paths if client.get(path).status_code not in (401, 405)}
        assert answered == {"/healthz", "/readyz", "/edr/api"}
        assert client.post("/v1/forecast", json={"points": [{"place": "Diu"}]}).status_code == 401
        assert client.get("/v1/forecast?place=Diu", headers=key).headers["cache-control"] == "private, max-age=30"
        assert client.read("/readyz")["warnings"] == []
        assert client.get("/readyz", headers=key).json()["warnings"]


def test_a_key_is_shown_once_and_stored_only_as_a_digest(bench):
    assert "uploads are off" in bench.run("keys", "list")
    secret = bench.run("keys", "add", "night-shift").strip()
    listed = bench.run("keys", "list")
    with bench.store.database.read() as connection:
        (stored,) = connection.execute(select(api_keys)).all()
    assert listed.split()[:2] == ["night-shift", "write"]
    assert len(secret) > 40
    assert secret[3:] not in listed + str(stored)


def test_mistakes_with_keys_are_explained(bench):
    bench.run("keys", "add", "night-shift")
    for arguments, words in [
        (("add", "night-shift"), "revoke it first"),
        (("add", "two words"), "cannot name a key"),
        (("revoke", "nightshift"), "Did you mean 'night-shift'"),
    ]:
        with pytest.raises(AdaWeatherError, match=words):
            bench.run("keys", *arguments)
