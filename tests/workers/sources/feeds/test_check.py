"""`adaweather sources check` and `list`, and the mistakes that opening a feed refuses."""

import json
import pickle

import pytest
import tomlkit

from adaweather.errors import InputError
from tests.commands import invoke
from tests.services import Site
from tests.workers.sources.feeds.replicas import zarr_stores as stores
from tests.workers.sources.feeds.replicas.grib_runs import publish_ifs
from tests.workers.sources.feeds.replicas.sites import preset_site
from tests.workers.sources.feeds.replicas.weather import midnight, open_replica
from workers.formats import remote
from workers.sources.feeds import FEEDS
from workers.sources.feeds.check import check_source
from workers.sources.feeds.feed import Feed


@pytest.fixture
def site(server, tmp_path):
    """IFS works, AIFS is at a wrong address, and GEFS refuses its token."""
    publish_ifs(server, midnight(1), [12], members=range(3))
    server.fail("^gefs", 403)
    paths = {"ifs": f"{server.url}/ecmwf", "aifs": f"{server.url}/wrong", "gefs": f"{server.url}/gefs?token=hush"}
    paths["truth"] = stores.publish_arco(server, *[midnight(6)] * 3)
    return preset_site(tmp_path, "usa-open", paths, leads=[12])


def check(site, *arguments):
    return invoke("sources", "check", *arguments, "--config", site.config, check=False)


def test_check_says_what_each_source_holds_or_why_it_fails(site):
    result = check(site)

    assert result.exit_code == 1
    for said in (
        "ifs: ok (ECMWF IFS ENS)",
        "Read the newest at +12 h: 3 members",
        "degF on 24885 of 24885 cells",
        "Runs wait for 51 members",
        "aifs: FAILED",
        "/wrong has nothing for this product",
        "gefs: FAILED",
        "was denied",
        "truth: ok (ARCO-ERA5)",
        "2 valid times",
    ):
        assert said in result.stdout
    assert "hush" not in result.stdout
    assert not (site.folder / "data").exists()


def test_check_of_named_sources_without_reading_as_json(server, site):
    result = check(site, "ifs", "--no-read", "--json")

    (finding,) = json.loads(result.stdout)["usa-t2m"]
    assert (result.exit_code, finding["source"], finding["times"], finding["sample"]) == (0, "ifs", 1, None)
    assert not server.fetched()
    with pytest.raises(InputError, match="Did you mean 'gefs'"):
        check(site, "gfs")


@pytest.fixture
def farm(tmp_path):
    """Power is the first variable, and the expert has only wind. The last power was measured before the last wind."""
    (tmp_path / "farm.csv").write_text("id,latitude,longitude\nfarm,54,7")
    (tmp_path / "model.csv").write_text("init_time,lead_hours,wind speed (m/s)\n2026-11-01T00:00Z,1,2.19")
    (tmp_path / "power.csv").write_text("time,power (MW)\n2026-11-01T01:00Z,0.04")
    (tmp_path / "wind.csv").write_text("time,wind speed (m/s)\n2026-11-02T01:00Z,3")
    site = Site(tmp_path)
    product = {
        "variables": {"power": {"units": "MW"}, "wind_speed": {}},
        "leads": [1],
        "domain": {"stations": "farm.csv"},
        "experts": {"model": {"path": "model.csv"}},
        "truth": {"path": ["power.csv", "wind.csv"]},
    }
    site.config.write_text(tomlkit.dumps({"products": {"farm": product}}))
    return site


def test_check_shows_each_variable_in_its_own_unit_and_fails_on_one_without_forecasts(farm):
    result = check(farm)

    assert result.exit_code == 1
    for said in (
        "model: ok",
        "wind_speed: Read the newest at +1 h: 1 member, 2.2 to 2.2 m/s",
        "It has no forecasts of power.",
        "power: Read the newest, 0.04 to 0.04 MW",
        "wind_speed: Read the newest, 3.0 to 3.0 m/s",
        "No expert gives power, so it has no forecasts. Add an expert",
    ):
        assert said in result.stdout
    assert "no observations" not in result.stdout
    model, _, verdict = json.loads(check(farm, "--json").stdout)["farm"]
    assert (model["sample"]["units"], model["lacks"], verdict["source"]) == ("m/s", ["power"], "variables")


def test_an_expert_that_is_not_tried_or_has_nothing_yet_may_have_the_variable(farm):
    assert check(farm, "truth").exit_code == 0
    with farm.editing() as document:
        document["products"]["farm"]["experts"]["uploads"] = {}
    assert check(farm).exit_code == 0


def test_a_sample_fetches_only_the_leads_that_add_a_variable(server):
    publish_ifs(server, midnight(1), [6, 12, 18, 24], members=range(2), others=["tp"])
    variables = {"temperature": {}, "precipitation": {"period": "18h"}, "irradiance": {}}
    product = open_replica("ecmwf-ifs-ens", f"{server.url}/ecmwf", variables=variables, leads="6..24/6").product

    (finding,) = check_source(product, "x")

    assert [(each.variable, each.lead_hours) for each in finding.samples] == [("temperature", 6), ("precipitation", 18)]
    assert finding.lacks == ["irradiance"]
    assert not server.fetched("-(12|24)h-")


def test_list_names_every_feed():
    listed = invoke("sources", "list").stdout

    assert all(f"{name:22} {feed.title}" in listed for name, feed in FEEDS.items())


@pytest.mark.parametrize("name", [name for name, feed in FEEDS.items() if issubclass(feed, Feed)])
def test_a_feed_opens_and_pickles_without_a_request_and_has_terms(monkeypatch, name):
    monkeypatch.setattr(remote.objects, "_locate", lambda url, *_: pytest.fail(f"{url} was asked for"))
    monkeypatch.setattr(remote.http, "send", lambda url, *_: pytest.fail(f"{url} was asked for"))
    daily = {"variable": {"statistic": "maximum", "period": "24h"}} if name == "salient-gem" else {}

    source = pickle.loads(pickle.dumps(open_replica(name, [], truth=FEEDS[name].is_truth, **daily)))

    assert all(address.startswith(("https://", "gs://", "s3://")) for address in source.addresses)
    assert source.licence
    assert source.credit


@pytest.mark.parametrize("name", ["arco-era5", "weatherbench2-era5", "cds-era5"])
def test_era5_has_the_licence_of_july_2025(name):
    assert FEEDS[name].licence == "CC-BY-4.0"


def test_the_configurations_terms_outrank_the_feeds(server):
    assert open_replica("noaa-gefs", server.url, source={"licence": "Ours"}).licence == "Ours"


@pytest.mark.parametrize(
    ("feed", "path", "options", "cure"),
    [
        ("ecmwf-ifs", [], {}, "Did you mean 'ecmwf-ifs-ens'"),
        ("arco-era5", [], {}, "gives observations"),
        ("noaa-gefs", [], {"truth": True}, "gives forecasts. Choose from: arco-era5"),
        ("noaa-gefs", "downloads", {}, "keep path and remove feed"),
        ("weathernext-2", ["s3://a", "s3://b"], {}, "one address"),
        ("earth2studio", [], {}, "needs the folder of your own runs"),
        ("noaa-gefs", [], {"variable": {"statistic": "mean", "period": "6h"}}, "gives temperature, minimum_temp"),
        ("ecmwf-aifs-ens", [], {"variable": {"statistic": "maximum", "period": "6h"}}, "gives temperature, dew_point"),
        ("ecmwf-aifs-ens", [], {"variables": ["wind_gust"]}, "wind_speed, wind_direction, pressure"),
    ],
)
def test_a_feed_that_cannot_work_is_refused_at_once(feed, path, options, cure):
    with pytest.raises(InputError, match=cure):
        open_replica(feed, path, **options)
