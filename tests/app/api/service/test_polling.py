"""ETags, compression, CORS and the rate limit."""

import pytest

from tests.app.api.serving import api, bearer, detail
from tests.waiting import wait_for

DELHI = "/v1/forecast?place=Delhi"


def test_a_conditional_request_gives_304_until_a_new_run_lands(started):
    with api(started) as client:
        first = client.get("/v1/forecast?place=Diu")
        scores = client.read("/v1/scores")

        def poll():
            return client.get("/v1/forecast?place=Diu", headers={"If-None-Match": first.headers["etag"]})

        assert (poll().status_code, poll().content, poll().headers["etag"]) == (304, b"", first.headers["etag"])
        started.give_truth(started.archive.observation.isel(time=[0]))
        wait_for(lambda: client.read("/v1/scores") != scores)
        assert poll().status_code == 304
        assert len(client.read("/v1/weights?place=Diu")["runs"]) == 1
        started.give_run(1, ["sharp"])
        wait_for(lambda: poll().status_code == 200)
        assert poll().json()["init_time"] == "2024-01-02T00:00:00Z"
        assert len(client.read("/v1/weights?place=Diu")["runs"]) == 2


@pytest.mark.parametrize("path", [DELHI, f"{DELHI}&format=csv", "/v1/scores", "/v1/field?format=netcdf", "/v1/runs"])
def test_a_tag_holds_in_another_process_and_without_gzip(india, india_site, path):
    tag = india.get(path).headers["etag"]
    with api(india_site) as other:
        headers = {"If-None-Match": f'"old", {tag}', "Accept-Encoding": "identity"}
        assert other.get(path, headers=headers).status_code == 304
        assert other.get(path, headers={"If-None-Match": '"old"'}).status_code == 200


def test_cache_control_suits_the_answer(india):
    paths = DELHI, "/v1/runs", "/readyz", "/v1/forecast"
    found = [india.get(path).headers["cache-control"] for path in paths]
    assert found == ["public, max-age=30", "public, no-cache", "no-store", "no-store"]


def test_gzip_goes_to_those_who_ask_for_it(india):
    packed, plain = (india.get("/v1/scores", headers={"Accept-Encoding": each}) for each in ("gzip", "identity"))
    assert (packed.headers["content-encoding"], packed.headers["vary"]) == ("gzip", "Accept-Encoding")
    assert packed.content == plain.content
    assert packed.num_bytes_downloaded < plain.num_bytes_downloaded / 3


def test_head_gives_the_headers_alone(india):
    response = india.head(DELHI)
    assert (response.status_code, response.content) == (200, b"")
    assert response.headers["etag"] == india.get(DELHI).headers["etag"]


def test_cors_is_for_the_listed_sites_alone(india, india_site):
    ours, allowed = {"Origin": "https://maps.example"}, "access-control-allow-origin"
    assert allowed not in india.get(DELHI, headers=ours).headers
    with api(india_site, cors_origins=["https://maps.example"]) as client:
        assert allowed not in client.get(DELHI, headers={"Origin": "https://other.example"}).headers
        assert "ETag" in client.get(DELHI, headers=ours).headers["access-control-expose-headers"]
        assert client.get("/v1/forecast", headers=ours).headers[allowed] == ours["Origin"]
        asked = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "content-type,x-api-key"}
        assert client.options("/v1/forecast", headers=ours | asked).status_code == 200


def test_each_caller_has_a_rate_of_its_own(started):
    key = bearer(started, scope="read")
    with api(started, requests_per_minute=1) as client:
        assert client.get("/v1/places").status_code == 200
        refused = client.get("/v1/places", headers={"X-API-Key": "made-up"})
        assert "1 requests a minute" in detail(refused, 429)
        assert 1 <= int(refused.headers["retry-after"]) <= 60
        assert [client.get("/v1/places", headers=key).status_code for _ in range(2)] == [200, 429]
        assert [client.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
