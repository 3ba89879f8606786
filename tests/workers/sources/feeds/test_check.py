"""`adaweather sources check` and `list`, and the mistakes that opening a feed refuses."""

import json
import pickle

import pytest

from adaweather.errors import InputError
from tests.commands import invoke
from tests.workers.sources.feeds.replicas import zarr_stores as stores
from tests.workers.sources.feeds.replicas.grib_runs import publish_ifs
from tests.workers.sources.feeds.replicas.sites import preset_site
from tests.workers.sources.feeds.replicas.weather import midnight, open_replica
from workers.formats import remote
from workers.sources.feeds import FEEDS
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
