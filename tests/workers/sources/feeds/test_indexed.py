"""ECMWF's and NOAA's feeds: their layouts, and runs that are late, damaged or half published."""

import pickle
from datetime import timedelta

import pytest

from adaweather.errors import UnavailableError
from tests.workers.sources.feeds.replicas.grib_runs import publish_aifs, publish_gefs, publish_ifs
from tests.workers.sources.feeds.replicas.server import CUT_SHORT, SILENT
from tests.workers.sources.feeds.replicas.weather import assert_reads, midnight, open_replica, utc
from tests.workers.sources.making import by_lead
from workers.formats import remote

RUN = midnight(days_ago=1)
FEW = range(3)
FEEDS = {
    "ecmwf-ifs-ens": (publish_ifs, "ecmwf", 51),
    "ecmwf-aifs-ens": (publish_aifs, "ecmwf", 51),
    "noaa-gefs": (publish_gefs, "gefs", 31),
}


def open_ifs(server, *roots, **product):
    return open_replica("ecmwf-ifs-ens", [f"{server.url}/{root}" for root in roots or ["ecmwf"]], **product)


@pytest.mark.parametrize(
    "feed",
    [
        pytest.param("ecmwf-ifs-ens", marks=pytest.mark.long),
        pytest.param("ecmwf-aifs-ens", marks=pytest.mark.long),
        "noaa-gefs",
    ],
)
def test_a_run_is_offered_once_whole_and_read_through_503s_and_cut_replies(server, feed):
    publish, root, size = FEEDS[feed]
    publish(server, RUN)
    source = open_replica(feed, f"{server.url}/{root}", deadline="3d")
    late = server.withhold(r"-12h-enfo-.f\.index|gep17.*f012\.idx")
    assert source.available() == {}

    server.objects |= late
    faults = [server.fail("", 503, 2, "HEAD"), server.fail("index|idx", CUT_SHORT, 2, "GET")]
    faults += [server.fail(r"grib2$|f\d+$", kind, 2) for kind in (503, CUT_SHORT)]
    assert list(source.available()) == [RUN]
    assert_reads(source, RUN, range(size))

    assert (source.problems, source.notes) == ([], [])
    assert not any(fault.times for fault in faults)
    assert max(each.size for each in server.fetched(r"grib2$|f\d+$")) < 1000  # one message, never the file


@pytest.mark.parametrize(
    "time", [utc(2023, 6, 1), utc(2024, 2, 28), utc(2024, 2, 28, 6), utc(2026, 5, 12), utc(2026, 5, 12, 6)]
)
def test_each_of_ecmwfs_past_layouts_gives_the_control_too(server, time):
    publish_ifs(server, time, members=FEW)
    source = open_ifs(server, cycles=[0, 6])

    assert list(source.available(time - timedelta(days=1), time + timedelta(days=1))) == [time]
    assert_reads(source, time, FEW)


@pytest.mark.long
def test_gefs_has_an_analysis_and_a_coarser_grid_beyond_ten_days(server):
    publish_gefs(server, RUN, leads=(0, 246))
    source = open_replica("noaa-gefs", f"{server.url}/gefs", leads=[0, 246])

    assert_reads(source, RUN, range(31), leads=(0, 246))


def test_the_dew_point_is_its_own_message(server):
    publish_ifs(server, RUN, members=FEW, others=["2d"])

    assert_reads(open_ifs(server, variable={"standard_name": "dew_point_temperature"}), RUN, FEW, offset=-5)


def test_the_dew_point_is_offered_from_its_own_first_run(server):
    for time in (utc(2024, 3, 5), utc(2024, 3, 5, 6)):
        publish_ifs(server, time, members=FEW)
    source = open_ifs(server, variables=["dew_point"], cycles=[0, 6])

    assert list(source.available(utc(2024, 3, 5), utc(2024, 3, 6))) == [utc(2024, 3, 5, 6)]
    both = open_ifs(server, variables=["temperature", "dew_point"])
    assert_reads(both, utc(2024, 3, 5), FEW)
    assert not both.problems


@pytest.mark.long
def test_gefs_has_its_dew_point_in_another_file_beyond_ten_days(server):
    publish_gefs(server, RUN, leads=[246], others=["DPT"])
    source = open_replica("noaa-gefs", f"{server.url}/gefs", leads=[246], variables=["dew_point"])

    assert_reads(source, RUN, range(31), leads=[246], offset=-5)


def test_gefs_is_not_asked_for_runs_before_its_twelfth_version(server):
    for hour in (0, 12):
        publish_gefs(server, utc(2020, 9, 23, hour))
    source = open_replica("noaa-gefs", f"{server.url}/gefs", cycles=[0, 12])

    assert list(source.available(utc(2020, 9, 22), utc(2020, 9, 24))) == [utc(2020, 9, 23, 12)]


@pytest.mark.long
def test_one_members_stale_index_loses_only_that_member(server):
    publish_gefs(server, RUN, leads=(12, 24, 36))
    for path in [path for path in server.objects if "gep04" in path and not path.endswith(".idx")]:
        server.objects[path] = b"repacked" + server.content(path)
    source = open_replica("noaa-gefs", f"{server.url}/gefs", leads=[12, 24, 36])

    assert_reads(source, RUN, [member for member in range(31) if member != 4], leads=(12, 24, 36))
    assert "does not match its index" in source.problems[0]


def test_a_damaged_variable_hides_no_other(server):
    publish_ifs(server, RUN, leads=[12], members=FEW, others=["2d"])
    for path in [path for path in server.objects if path.endswith("index")]:
        server.objects[path] = server.content(path).replace(b'"2d"', b'"x"').replace(b'"mx2t3"', b'"2d"')
    source = open_ifs(server, variables=["temperature", "dew_point"], leads=[12])

    assert_reads(source, RUN, FEW, leads=[12])
    assert "does not match its index" in source.problems[0]


def test_a_busy_mirror_does_not_turn_an_unpublished_run_into_a_failure(server):
    source = open_ifs(server, "first", "second")
    server.fail("^second.*-24h-", 429)

    assert source.available(RUN, RUN) == {}
    assert not source.problems
    assert len([each for each in server.log if each.path.startswith("second") and "-24h-" in each.path]) == 2


@pytest.mark.long
def test_at_the_deadline_a_run_is_taken_as_it_is_and_later_completed_without_fetching_it_all_again(server):
    publish_ifs(server, RUN)
    late, source = server.withhold("-24h-oper"), open_ifs(server)
    partial = source.available()[RUN]

    assert [len(values) for *_, values in by_lead(source.read([RUN]))] == [51, 50]
    assert source.problems == []
    assert "50 of its 51 members at 24 h" in source.notes[0]

    server.objects |= late
    server.log.clear()
    assert source.available()[RUN] != partial
    assert_reads(source, RUN, range(51))
    assert not server.fetched("-12h-")


def test_gaps_after_downtime_are_offered_and_complete_runs_are_not_asked_about_again(server):
    runs = [midnight(days) for days in (9, 8, 5, 1)]
    for run in runs:
        publish_ifs(server, run, members=FEW)
    source = open_ifs(server)

    offered = source.available(midnight(10))
    assert list(offered) == runs
    assert list(source.available()) == [RUN]

    server.log.clear()
    assert source.available(midnight(10)) == offered == open_ifs(server).available(midnight(10))
    assert sum(f"{runs[0]:%Y%m%d}" in each.path for each in server.log) == 1  # by the new source alone


@pytest.mark.parametrize(
    ("suffix", "damage", "cause"),
    [
        ("index", lambda data: data[: len(data) // 2 - 9], "is damaged or lacks temperature"),
        ("index", lambda data: b"<html>Maintenance</html>", "is damaged or lacks temperature"),
        ("grib2", lambda data: data[:4000], "Cannot read"),
        ("grib2", lambda data: b"padding" + data, "does not match its index"),
    ],
)
def test_a_damaged_lead_is_a_problem_and_hides_no_other(server, suffix, damage, cause):
    publish_ifs(server, RUN, members=FEW)
    (path,) = (path for path in server.objects if path.endswith(f"12h-enfo-ef.{suffix}"))
    server.objects[path], source = damage(server.content(path)), open_ifs(server)

    assert_reads(source, RUN, FEW, leads=[24])
    assert cause in source.problems[0]


def test_a_control_left_over_from_another_run_is_not_served(server):
    publish_ifs(server, old := RUN - timedelta(days=1), members=FEW)
    stale = server.withhold("")
    publish_ifs(server, RUN, members=FEW)
    server.objects |= {path.replace(f"{old:%Y%m%d}", f"{RUN:%Y%m%d}"): stale[path] for path in stale if "oper" in path}

    assert_reads(open_ifs(server), RUN, [1, 2])


@pytest.mark.parametrize("fault", [503, 403, pytest.param(SILENT, marks=pytest.mark.long)])
def test_a_mirror_that_is_down_is_passed_over(server, monkeypatch, fault):
    if fault == SILENT:
        monkeypatch.setitem(remote.RETRY, "timeout", 2)
        monkeypatch.setitem(remote.RETRY, "attempts", 1)
    publish_ifs(server, RUN, members=FEW, root="second")
    server.fail("^first", fault)
    source = open_ifs(server, "first", "second")

    assert list(source.available()) == [RUN]
    assert "Another mirror is used" in source.notes[0]
    server.log.clear()
    assert_reads(source, RUN, FEW)
    assert all(each.path.startswith("second") for each in server.log)


def test_mirrors_make_up_for_each_others_missing_and_damaged_files(server):
    for root in ("first", "second"):
        publish_ifs(server, RUN, members=FEW, root=root)
    server.withhold("^first.*-12h-|^second.*24h-oper")
    server.fail("^first.*24h-enfo-ef.grib2", CUT_SHORT)
    source = open_ifs(server, "first", "second", deadline="3d")

    assert list(source.available()) == [RUN]
    assert_reads(source, RUN, FEW)


def test_a_provider_that_is_down_is_an_error_and_not_a_run_without_data(server):
    publish_ifs(server, RUN, members=FEW)
    source = open_ifs(server)
    source.available()
    server.fail("", 503)

    with pytest.raises(UnavailableError, match="answered 503"):
        list(source.read([RUN]))
    with pytest.raises(UnavailableError, match="answered 503"):
        source.available()


def test_a_feed_that_has_stopped_says_since_when(server):
    publish_ifs(server, last := midnight(4), members=FEW)
    source = open_ifs(server)

    assert list(source.available(midnight(7))) == [last]
    assert f"has nothing for this product after {last:%Y-%m-%d}" in source.problems[0]


def test_leads_that_are_not_published_are_named_and_not_waited_for(server):
    publish_ifs(server, time := RUN + timedelta(hours=6), leads=[12], members=FEW)
    source = open_ifs(server, cycles=[6], leads=[12, 13, 150], deadline="3d")

    assert list(source.available()) == [time]
    assert "06 UTC runs have no lead of 13, 150 h" in source.notes[0]
    assert source.download_bytes([time]) == pytest.approx(51 * 0.65e6, rel=0.1)


def test_a_copy_in_another_process_reads_the_same(server):
    publish_ifs(server, RUN, members=FEW)
    source = open_ifs(server)
    source.available()

    assert_reads(pickle.loads(pickle.dumps(source)), RUN, FEW)
