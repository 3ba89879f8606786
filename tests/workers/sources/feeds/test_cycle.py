"""Presets at work: a real service, or a replay, against the replicas."""

import json
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient

from adaweather.errors import UnavailableError
from adaweather.presets import INDIA_CITIES
from adaweather.store import runs
from adaweather.store.products import read_description
from adaweather.times import format_time, now
from app.api import create_app
from tests.waiting import wait_for
from tests.workers.sources.feeds.replicas import zarr_stores as stores
from tests.workers.sources.feeds.replicas.grib_runs import publish_aifs, publish_gefs, publish_ifs
from tests.workers.sources.feeds.replicas.server import CUT_SHORT
from tests.workers.sources.feeds.replicas.sites import preset_site
from tests.workers.sources.feeds.replicas.weather import hours_of, kelvin, midnight, utc
from workers.engine.advance import advance
from workers.engine.ingest.offers import poll
from workers.engine.opening import open_contexts
from workers.engine.plan.clock import Clock
from workers.sources import load_product, open_source
from workers.sources.feeds.check import check_source

DAY = timedelta(days=1)
COARSE_INDIA = {"bbox": [68, 6, 98, 38], "resolution": 2}


@pytest.mark.long
@pytest.mark.usefixtures("real_clock")
def test_india_open_follows_its_feeds_through_a_scheduled_cycle(server, tmp_path):
    past, today = midnight(8, now()), midnight(0, now())
    for publish in (publish_ifs, publish_aifs, publish_gefs):
        publish(server, past, [24])
        publish(server, today, [24])
    late = server.withhold(f"gefs.{today:%Y%m%d}.*gep3")
    truth = stores.publish_arco(server, past + DAY, past + DAY, past + DAY)
    paths = {"ifs": f"{server.url}/ecmwf", "aifs": f"{server.url}/ecmwf", "truth": truth}
    paths["gefs"] = f"{server.url}/gefs?token=hush"
    site = preset_site(tmp_path, "india-open", paths, poll="2s", leads=[24], cycles=[0], start=past, deadline="2d")
    assert "Issued 1 run and learned 0 rounds" in site.run("replay", "--until", format_time(past + DAY))
    faults = [server.fail(path, kind, 1, "GET") for path in ("grib2", "idx", r"e/\d") for kind in (503, CUT_SHORT)]

    with site.serve() as api:

        def forecast():
            return api.get("/v1/forecast", params={"place": "Delhi"}).json()

        def sources():
            return {source["name"]: source for source in api.get("/v1/products").json()["products"][0]["sources"]}

        scores = wait_for(lambda: api.get("/v1/scores", params={"place": "Delhi"}).json().get("scores"))
        assert {row["method"] for row in scores} >= {"adaptive", "ifs", "aifs", "gefs"}
        wait_for(lambda: all(sources()[name]["newest"] == format_time(today) for name in ("ifs", "aifs")))
        assert forecast()["init_time"] == format_time(past)  # today's run waits for the rest of GEFS

        server.objects |= late
        wait_for(lambda: forecast()["init_time"] == format_time(today))
        issued = forecast()
        (step,) = issued["steps"]
        assert (issued["revision"], step["missing"], step["rounds_learned"]) == (1, [], 1)
        assert step["quantiles"]["0.5"] == pytest.approx(kelvin(*INDIA_CITIES["Delhi"], hours_of(today) + 24), abs=3)
        assert not any(fault.times for fault in faults)
        assert {name: source["licence"] for name, source in sources().items()} == {
            "ifs": "CC-BY-4.0",
            "aifs": "CC-BY-4.0",
            "gefs": "US government open data",
            "truth": "CC-BY-4.0",
        }
        assert "ECMWF" in sources()["ifs"]["credit"]

        # One feed breaks, and ERA5 goes on to its next day.
        server.fail("^gefs", 403)
        stores.publish_arco(server, past + DAY, past + DAY, past + 2 * DAY)
        wait_for(lambda: sources()["truth"]["newest"] == format_time(past + 2 * DAY))
        wait_for(lambda: "/gefs/gefs." in site.run("status") and "was denied" in site.run("status"))
        assert "hush" not in site.run("status") + api.process.output() + json.dumps(sources())


@pytest.mark.long
def test_era5s_late_day_and_its_correction_reach_the_store_and_count_once(server, tmp_path):
    day = (run := midnight(9)) + DAY
    experts = {"ifs": {"feed": "weatherbench2-fgn"}}
    paths = {"ifs": stores.publish_yearly(server, "fgn.zarr", [run])}
    paths["truth"] = stores.publish_arco(server, run, run, day + DAY, empty=[day], bias=1)
    site = preset_site(tmp_path, "india-open", paths, leads=[24], cycles=[0], domain=COARSE_INDIA, experts=experts)

    def polled():
        """The raw expert's cases and score after one more poll."""
        with open_contexts(site.settings) as contexts:
            context = contexts["india-t2m"]
            for name in ("ifs", "truth"):
                list(poll(context, name, open_source(context.product, name)))
            advance(context, Clock(now()))
        with TestClient(create_app(site.settings)) as api:
            scores = api.get("/v1/scores", params={"place": "Delhi"}).json()["scores"]
        return [(row["cases"], round(row["crps"], 2)) for row in scores if row["method"] == "ifs"]

    with site.editing() as document:
        document["products"]["india-t2m"]["start"] = run
    assert polled() == []
    polled()
    assert f"{format_time(day)} has no values" in site.run("status")

    # The members lie 0, 0.1, 0.2 and 0.3 K above final ERA5, and ERA5T lies 1 K above it.
    stores.publish_arco(server, run, run, day + DAY, bias=1)
    assert polled() == [(1, 0.79)]
    assert "has no values" not in site.run("status")
    stores.publish_arco(server, run, day, day + DAY, bias=1)
    assert polled() == [(1, 0.09)]


@pytest.fixture
def paper(server, tmp_path):
    """The last run of 2022 from the archives, and the first of 2024 from the feeds that follow them."""
    pytest.importorskip("pcodec", reason="needs the salient extra")
    old, new = utc(2022, 12, 31), utc(2024, 1, 1)
    stores.publish_weathernext_run(server, "wn/gen/126478713_2024_to_present", new)
    stores.publish_yearly(server, "wn/gen/125057031_2022_to_2023/0/forecasts_15d/a.zarr", [old])
    for year, run in ((2022, old), (2023, utc(2023, 1, 1, 6)), (2024, new)):
        stores.publish_yearly(server, f"wn/2/{year}_to_{year + 1}/predictions.zarr", [run])
    publish_ifs(server, new, [24], members=range(3))
    analyses = stores.analysis([old + DAY, new + DAY]).to_dataset(name="2m_temperature")
    analyses.attrs = {"valid_time_start": "1940-01-01", "valid_time_stop": "2024-12-31"}
    paths = {
        "fcn3": "inbox/fcn3",
        "fgn": f"{server.url}/wn/2",
        "gencast": "s3://wn/gen",
        "ifs": f"{server.url}/ecmwf",
        "ifs history": stores.publish_weatherbench_ifs(server, [old]),
        "gem": stores.publish_gem_reforecast(server, [old, new]),
        "truth": stores.publish(server, "arco.zarr", analyses),
    }
    return preset_site(tmp_path, "paper", paths, leads=[24], domain=COARSE_INDIA)


@pytest.mark.long
def test_check_tries_an_experts_history_too_and_says_what_the_user_must_bring(paper):
    said = paper.run("sources", "check", "fcn3", "gem")

    assert "fcn3: empty" in said
    assert "It needs the folder of your own runs" in said
    assert "2 runs: 2022-12-31T00:00:00Z to 2024-01-01T00:00:00Z" in said
    product = load_product("paper", paper.settings.products["india-t2m"])
    _, history = check_source(product, "ifs")
    assert (history.source, history.sample.members, history.problems) == ("ifs (history)", 50, [])


@pytest.mark.long
def test_the_paper_replays_across_its_archives_and_resumes_after_an_outage(server, paper):
    replay = ["replay", "--from", "2022-12-31", "--until", "2023-01-09"]
    assert "to download" in paper.run(*replay, "--dry-run")
    assert not server.fetched(r"2m_temperature/(c/)?\d")

    outage = server.fail("^wb2", 503)
    with pytest.raises(UnavailableError, match="503"):
        paper.run(*replay)

    outage.times = 0
    assert "Issued 1 run and learned 1 round." in paper.run(*replay)
    assert "Issued 1 run and learned 1 round." in paper.run("replay", "--from", "2024-01-01", "--until", "2024-01-09")
    with paper.store.database.read() as connection:
        revisions = runs.read_revisions(connection, "india-t2m", utc(2022, 1, 1), utc(2025, 1, 1))
        terms = read_description(connection, "india-t2m").experts["ifs"]
    assert [sorted(each.inputs) for each in revisions] == [["fgn", "gem", "gencast", "ifs"]] * 2
    assert terms.licence == "CC-BY-4.0. Runs before 2023-01-01: TIGGE licence: for research only"
