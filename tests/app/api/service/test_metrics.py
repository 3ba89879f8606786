import re

import pytest

from adaweather.store import jobs
from adaweather.times import now, parse_time
from tests.app.api.serving import api, scrape
from tests.services import PRODUCT
from tests.waiting import wait_for
from tests.workers.engine.weather import Bench, invent


def test_feeds_have_an_age(india):
    value, age = scrape(india), (now() - parse_time("2024-01-08")).total_seconds()
    assert value("run_age_seconds") == pytest.approx(age, abs=600)
    assert value("feed_age_seconds", source="sim_heron") == pytest.approx(age, abs=600)
    assert value("feed_age_seconds", source="truth") == pytest.approx(age - 3 * 86400, abs=600)
    assert (value("feed_stale", source="truth"), value("feed_failing", source="truth")) == (1, 0)
    assert value("store_up") == 1


def test_the_rolling_crps_spans_the_last_thirty_runs(tmp_path, database_url):
    site = Bench.of(tmp_path, invent(40, leads=(24,)), database_url, method="vtmos")
    site.run("replay")
    with api(site) as client:
        value, rows = scrape(client), client.read("/v1/scores?from=2024-01-11")["scores"]
    assert [row["cases"] for row in rows] == [30 * 12] * 4
    for row in rows:
        assert value("rolling_crps", method=row["method"], lead_hours="24") == pytest.approx(row["crps"])
    assert value("rolling_crps_ratio", expert=rows[1]["method"]) == pytest.approx(rows[0]["crps"] / rows[1]["crps"])


def test_the_queue_and_the_latency_are_counted(started):
    with api(started) as client:
        waiting = scrape(client)("jobs", state="queued")
        with started.store.database.write() as connection:
            jobs.enqueue(connection, jobs.Request.poll(PRODUCT, "warm"))
        for path in ("/v1/forecast?place=Diu", "/v1/forecast?lat=20&lon=70", "/v1/jobs/one", "/v1/jobs/two", "/x"):
            client.get(path)
        value = scrape(client)
    assert (value("jobs", state="queued"), value("jobs", state="failed")) == (waiting + 1, 0)
    assert value("queue_wait_seconds") > 0
    assert value("request_seconds_count", route="/v1/forecast", status="200") == 2
    assert value("request_seconds_count", route="/v1/jobs/{id}", status="404") == 2
    assert value("request_seconds_count", route="other") == 1


@pytest.mark.long
def test_one_scrape_has_the_requests_of_every_process(coast_site):
    asked = 0
    with coast_site.serve("--api-only", "--workers", 2) as client:

        def counts_of_both():
            nonlocal asked
            asked += client.get("/v1/places", headers={"Connection": "close"}).is_success
            text = client.get("/metrics", headers={"Connection": "close"}).text
            counts = re.findall(r'seconds_count{process="\d+",route="/v1/places",status="200"} (\S+)', text)
            return len(counts) == 2 and sum(map(float, counts)) == asked

        wait_for(counts_of_both)
