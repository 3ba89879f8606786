from datetime import timedelta

import orjson
import pytest

from adaweather.store import feeds, status
from adaweather.store.jobs import Request
from adaweather.times import now, parse_time
from tests.services import PRODUCT
from tests.workers.engine.weather import Bench, invent
from tests.workers.operations.watching import ask


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    bench = Bench.of(tmp_path_factory.mktemp("site"), invent(1), truth={"delay": "6d"})
    bench.run("replay")
    return bench


@pytest.mark.parametrize(
    ("time", "stale"),
    [("2024-01-03T10:00", []), ("2024-01-03T10:01", ["sharp"]), ("2024-01-09T00:01", ["sharp", "truth"])],
)
def test_a_feed_is_stale_once_two_deliveries_are_overdue(site, monkeypatch, time, stale):
    monkeypatch.setattr(feeds, "now", lambda: parse_time(time))
    (found,) = status.read_statuses(site.store.database)
    assert [feed.source for feed in found.feeds if feed.stale and feed.source in ("sharp", "truth")] == stale
    assert found.needs_attention == bool(stale)


def test_status_counts_outliers_and_its_json_keeps_their_field(tmp_path):
    archive = invent(4, leads=(24,), shape=(1, 2))
    archive.observation[-1, 0, 0] += 24
    site = Bench.of(tmp_path, archive)
    site.run("replay")
    assert "1 outlier among the observations" in site.run("status")
    assert orjson.loads(site.run("status", "--json"))["products"][0]["wild_observations"] == 1


def test_jobs_that_no_worker_takes_need_attention(site, monkeypatch):
    monkeypatch.setattr(feeds, "now", lambda: parse_time("2024-01-02"))
    ask(site, Request.advance(PRODUCT))
    assert "overdue" not in site.run("status", "--check")
    monkeypatch.setattr(status, "now", lambda: now() + timedelta(minutes=6))
    with pytest.raises(AssertionError, match="Jobs are overdue"):
        site.run("status", "--check")
