"""The feeds that are Zarr stores, each against a copy of its layout and its traps."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from adaweather.errors import InputError, UnavailableError
from tests.workers.sources.feeds.replicas import zarr_stores as stores
from tests.workers.sources.feeds.replicas.server import CUT_SHORT
from tests.workers.sources.feeds.replicas.weather import (
    NOW,
    assert_reads,
    hours_of,
    kelvin,
    midnight,
    open_replica,
    utc,
)
from tests.workers.sources.making import by_lead

LONG_AGO = utc(2000, 1, 1)
TRUTH = {"members": [0], "leads": [0]}


def make_flaky(server):
    """Returns a function that says whether every fault was met."""
    faults = [server.fail(r"/(c/)?\d[\d./]*$", kind, 2, "GET") for kind in (503, CUT_SHORT)]
    return lambda: not any(fault.times for fault in faults)


def test_weatherbench_ifs_has_no_control_and_an_empty_run(server):
    runs = list(pd.date_range(utc(2019, 10, 16), periods=4, freq="12h"))
    source = open_replica("weatherbench2-ifs-ens", stores.publish_weatherbench_ifs(server, runs, empty=[runs[2]]))
    assert list(source.available(LONG_AGO)) == runs[::2]

    server.log.clear()
    all_met = make_flaky(server)
    assert_reads(source, runs[0], range(1, 51))
    assert all_met()
    assert {each.path.partition("zarr/")[2] for each in server.fetched()} == {
        "2m_temperature/0.0.2.0.0",
        "2m_temperature/0.0.4.0.0",
    }
    assert_reads(source, runs[2], [], leads=[])
    assert source.problems == []
    assert source.notes == ["The run of 2019-10-17T00:00:00Z has none of its 50 members at 12, 24 h."]
    assert_reads(pickle.loads(pickle.dumps(source)), runs[0], range(1, 51))


@pytest.mark.parametrize("feed", ["weatherbench2-gencast", "weatherbench2-fgn"])
def test_weatherbench_has_leads_as_plain_hours(server, feed):
    source = open_replica(feed, stores.publish_yearly(server, "wb2/x.zarr", [run := utc(2022, 3, 1)]))
    all_met = make_flaky(server)

    assert list(source.available(LONG_AGO)) == [run]
    assert_reads(source, run, range(4))
    assert all_met()


def test_a_box_across_the_stores_edge_fetches_each_chunk_once(server):
    run, names = utc(2022, 3, 1), "time prediction_timedelta sample lat lon"
    array = stores.ensemble([run], [12, 24], range(2), names, longitude=np.arange(0, 360, 2.0))
    url = stores.publish(server, "x.zarr", xr.Dataset({"2m_temperature": array}), chunks={"prediction_timedelta": 1})

    assert_reads(open_replica("weatherbench2-fgn", url), run, range(2))
    assert len(server.fetched(r"2m_temperature/\d")) == 2


def test_an_archive_is_not_fetched_whole_for_want_of_a_start(server):
    source = open_replica("weatherbench2-fgn", stores.publish_yearly(server, "x.zarr", [utc(2022, 3, 1)]))

    assert source.available() == {}
    assert "replay --from DATE" in source.problems[0]


def test_the_estimate_counts_whole_global_chunks(server):
    runs = [utc(2020, 1, day) for day in (1, 2, 3)]
    source = open_replica("weatherbench2-ifs-ens", stores.publish_weatherbench_ifs(server, runs))
    estimate = source.download_bytes(runs)

    decoded = len(runs) * 2 * 50 * 13 * 24 * 4
    assert decoded / 2 < estimate < decoded


def test_a_store_that_is_absent_down_or_damaged(server):
    runs = [utc(2022, 3, 1), utc(2022, 3, 2)]
    with pytest.raises(InputError, match=r"x\.zarr"):
        open_replica("weatherbench2-fgn", f"{server.url}/x.zarr").available(LONG_AGO)
    source = open_replica("weatherbench2-fgn", stores.publish_yearly(server, "x.zarr", runs))
    server.objects["x.zarr/2m_temperature/0.0.0.0.0"] = b"damaged"
    server.fail(r"/1\.0\.0\.0\.0", 500)

    assert [field[:2] for field in by_lead(source.read(runs))] == [(runs[0], 24)]
    assert "damaged" in source.problems[0]
    assert "answered 500" in source.problems[1]

    server.fail("", 503)
    with pytest.raises(UnavailableError, match="answered 503"):
        list(source.read(runs))


def test_arco_offers_what_its_attributes_vouch_for_and_again_once_it_is_final(server):
    first, day = midnight(9), timedelta(days=1)
    url = stores.publish_arco(server, first, final=first, preliminary=first + day, bias=1)
    source, all_met = open_replica("arco-era5", url, truth=True), make_flaky(server)

    before = source.available(LONG_AGO)
    assert list(before) == [first + timedelta(hours=hours) for hours in (0, 12, 24, 36)]
    assert_reads(source, first + day, **TRUTH, offset=1)
    assert all_met()

    stores.publish_arco(server, first, final=first + day, preliminary=first + 2 * day, bias=1)
    changed = [time for time, mark in source.available(LONG_AGO).items() if before.get(time) != mark]
    assert changed == [first + timedelta(hours=hours) for hours in (24, 36, 48, 60)]
    assert_reads(source, first + day, **TRUTH)
    assert source.problems == []


def test_an_empty_day_within_arcos_range_is_a_problem_until_it_is_filled(server):
    day = midnight(7)
    source = open_replica("arco-era5", stores.publish_arco(server, day, day, day, empty=[day]), truth=True)

    assert day in source.available()
    assert list(source.read([day])) == []
    assert "tried again" in source.problems[0]

    stores.publish_arco(server, day, day, day)
    source.available()
    assert_reads(source, day, **TRUTH)


def test_weatherbench_era5(server):
    times = list(pd.date_range(utc(2021, 1, 1), periods=4, freq="6h"))
    dataset = xr.Dataset({"2m_temperature": stores.analysis(times), "2m_temperature_max": stores.analysis(times) + 9})
    source = open_replica("weatherbench2-era5", stores.publish(server, "era5.zarr", dataset), truth=True)
    all_met = make_flaky(server)

    assert list(source.available(LONG_AGO)) == times[::2]
    assert_reads(source, times[2], **TRUTH)
    assert all_met()


def test_weathernext_2_joins_its_years_and_waits_for_each_runs_marker(server):
    old, new = utc(2024, 12, 31), utc(2025, 1, 1)
    stores.publish_yearly(server, "wn/2024_to_2025/predictions.zarr", [old])
    folder = stores.publish_weathernext_run(server, "wn/2025_to_present", new, marker=False)
    source, all_met = open_replica("weathernext-2", f"{server.url}/wn"), make_flaky(server)
    span = old, new + timedelta(days=1)
    assert list(source.available(*span)) == [old]

    server.objects[f"{folder}/success"] = b""
    assert list(source.available(*span)) == [old, new]
    assert_reads(source, old, range(4))
    assert_reads(source, new, range(4))
    assert all_met()


def test_weathernext_says_what_access_takes(server):
    server.fail("", 403)

    with pytest.raises(UnavailableError, match=r"allowlist.*GOOGLE_APPLICATION_CREDENTIALS"):
        open_replica("weathernext-2", f"{server.url}/wn").available()


def test_weathernext_gen_lists_the_parts_of_a_year_and_retries_a_run_that_is_half_written(server):
    old = [utc(2023, 1, 1), utc(2023, 7, 1)]
    for part, time in enumerate(old):
        stores.publish_yearly(server, f"wn/gen/125156073_2023_to_2024/{part}/forecasts_15d/part{part}.zarr", [time])
    # The one cycle that is 9 to 15 hours old.
    new = pd.Timestamp(NOW - timedelta(hours=9)).floor("6h").to_pydatetime()
    stores.publish_weathernext_run(server, "wn/gen/126478713_2024_to_present", new, marker=False)
    late = server.withhold(r"present.*/3\.1\.0\.0")
    source = open_replica("weathernext-gen", "s3://wn/gen", cycles=[0, 6, 12, 18])

    assert list(source.available(old[0], old[1])) == old
    assert_reads(source, old[1], range(4))
    assert list(source.available()) == [new]
    assert [len(values) for *_, values in by_lead(source.read([new]))] == [4, 3]
    assert "3 of its 4 members at 24 h. It will be tried again." in source.problems[0]

    server.objects |= late
    assert_reads(source, new, range(4))


def test_stationbench_is_matched_by_id_and_each_chunk_fetched_once(server, tmp_path):
    times = pd.date_range(utc(2018, 1, 1), periods=4400, freq="h")
    latitude, longitude = np.array([28.58, 52.47, 41.99], "f4"), np.array([77.2, 13.4, -87.93], "f4")
    values = kelvin(latitude, longitude, hours_of(times[0]) + np.arange(len(times))[:, None]).astype("f4")
    places = {"latitude": latitude, "longitude": longitude, "elevation": np.array([211, 50, 205])}
    coordinates = {name: ("station_id", column) for name, column in places.items()}
    coordinates |= {"time": stores.naive(times), "station_id": np.array(["42182", "01038", "KORD0"])}
    dataset = xr.Dataset({"2m_temperature": (("time", "station_id"), values)}, coordinates)
    url = stores.publish(server, "meteostat_benchmark.zarr", dataset, chunks={"time": 4380})
    (listed := tmp_path / "stations.csv").write_text("id,lat,lon\nKORD0,41.99,-87.93\n1038,52.47,13.4\n")
    source = open_replica("stationbench", url, truth=True, domain={"stations": str(listed)})
    all_met = make_flaky(server)

    offered = list(source.available(times[4340]))
    assert offered == list(times[4344::12])
    for time in offered:
        assert_reads(source, time, **TRUTH)
    assert len(server.fetched(r"2m_temperature/\d")) == 2
    assert all_met()
    assert source.download_bytes(offered) == 2 * source.download_bytes(offered[:2])
