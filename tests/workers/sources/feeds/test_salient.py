from datetime import timedelta

import pytest
import xarray as xr

from adaweather.errors import InputError, UnavailableError
from tests.workers.sources.feeds.replicas import zarr_stores as stores
from tests.workers.sources.feeds.replicas.server import CUT_SHORT
from tests.workers.sources.feeds.replicas.weather import FROM_DATE_LINE, assert_reads, midnight, open_replica, utc

RUNS = [midnight(2), midnight(1)]


@pytest.fixture
def keys(monkeypatch):
    monkeypatch.setenv("SALIENT_DIRECT_ID", "customer-id")
    monkeypatch.setenv("SALIENT_DIRECT_SECRET", "customer-secret")


def publish_gem(server, processed):
    names = "forecast_date lead sample lat lon"
    mean = stores.ensemble(RUNS, [24, 48], range(5), names, longitude=FROM_DATE_LINE) - 273.15
    dataset = xr.Dataset({"tmin": mean - 4, "tmax": mean + 4}, {"processed": ("forecast_date", processed)})
    stores.publish(server, "replica/forecast", dataset, consolidated=False, chunks={"forecast_date": 1})


def open_gem(statistic):
    variable = {"statistic": statistic, "period": "24h"}
    return open_replica("salient-gem", "s3://replica/forecast", variable=variable, leads=[24, 48])


@pytest.mark.parametrize(("statistic", "offset"), [("maximum", 4), ("minimum", -4), ("mean", 0)])
def test_daily_temperatures_are_read_with_the_customers_keys_once_processed(server, keys, statistic, offset):
    publish_gem(server, processed=[True, False])
    source = open_gem(statistic)
    assert list(source.available()) == RUNS[:1]

    publish_gem(server, processed=[True, True])
    assert list(source.available()) == RUNS
    faults = [server.fail(r"tm../\d", kind, 2) for kind in (503, CUT_SHORT)]
    assert_reads(source, RUNS[1], range(5), leads=[24, 48], offset=offset)

    assert not any(fault.times for fault in faults)
    assert all("customer-id/" in each.authorization and "/enam/" in each.authorization for each in server.log)


def test_missing_keys_are_named_and_refused_ones_are_not_shown(server, keys, monkeypatch):
    server.fail("", 403)
    with pytest.raises(UnavailableError, match="denied") as refusal:
        open_gem("maximum").available()
    assert "customer" not in str(refusal.value)

    monkeypatch.delenv("SALIENT_DIRECT_SECRET")
    with pytest.raises(InputError, match="Set SALIENT_DIRECT_SECRET in the environment"):
        open_gem("maximum").available()


def test_a_product_of_instants_cannot_have_it():
    with pytest.raises(InputError, match="daily values only"):
        open_replica("salient-gem", "s3://replica/forecast")


def test_the_reforecast_is_sharded_and_each_tile_is_fetched_once_for_all_its_leads(server):
    pytest.importorskip("pcodec", reason="needs the salient extra")
    run = utc(2024, 1, 1)
    source = open_replica("salient-gem-v3", stores.publish_gem_reforecast(server, [run]), leads=[12, 36])
    assert list(source.available(run - timedelta(days=9))) == [run]
    faults = [server.fail("2m_temperature/c", kind, 1) for kind in (503, CUT_SHORT)]

    assert_reads(source, run, range(5), leads=[12, 36])

    assert not any(fault.times for fault in faults)
    assert len(server.fetched("2m_temperature/c")) <= 4  # the cut reply, the shard's index and two tiles
