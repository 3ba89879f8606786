"""An operator's mistakes, and their cures, through the command line."""

import numpy as np
import orjson
import pytest

from adaweather.errors import InputError, NotFoundError
from adaweather.score_sums import blend_sums, expert_sums
from models.adaptive.priors import SMALL_PRODUCT
from tests.commands import adaweather
from tests.services import PRODUCT
from tests.workers.engine.weather import EXPERTS, Bench, assert_same, invent, row_as_stations
from tests.workers.operations.watching import POINT, client_of, get, wait_until_idle

STATIONS = {"north": (22, 70), "middle": (21, 70), "south": (20, 70), "east": (20, 72)}


def status(bench):
    return orjson.loads(bench.run("status", "--json"))


def held(bench):
    return status(bench)["products"][0]["held"]


def sums(bench):
    """All that was learned but the clocks, which a withdrawal leaves where they are."""
    return {key: each for key, each in bench.learned().items() if isinstance(key, int) or key[-1] != "clock"}


def test_a_file_dated_next_year_is_held_aside_shown_and_can_be_released(bench):
    bench.run("replay")
    future = invent(1, start="2124-01-01")
    assert "held aside. It lies in the future" in bench.give_run(0, ["sharp"], archive=future)
    assert "held aside" in bench.give_truth(future.observation)
    run, truth = held(bench)
    assert (run["source"], run["first"], truth["source"]) == ("sharp", "2124-01-01T00:00:00Z", "truth")
    assert f"Held aside as {run['id']}" in bench.run("status")
    with client_of(bench) as client:
        assert get(client, "forecast", **POINT)["init_time"] == "2024-01-12T00:00:00Z"
        sources = {each["name"]: each for each in get(client, "products")["products"][0]["sources"]}
        assert ([each["id"] for each in sources["sharp"]["held"]], sources["warm"]["held"]) == ([run["id"]], [])
        assert sources["sharp"]["age_hours"] > 0
        assert f'adaweather_held{{product="{PRODUCT}",source="sharp"}} 1.0' in client.get("/metrics").text

    bench.run("prune")
    bench.run("discard", truth["id"])
    assert "Released 2 fields" in bench.run("release", run["id"])
    assert held(bench) == []
    with pytest.raises(NotFoundError, match="held aside"):
        bench.run("release", run["id"])


@pytest.mark.parametrize("first", ["warm", pytest.param("sharp", marks=pytest.mark.long)])
def test_a_field_in_the_wrong_unit_is_held_whenever_it_comes_and_only_until_released(tmp_path, first):
    archive = invent(1)
    archive.forecast_warm[:] += 35
    bench = Bench.of(tmp_path, archive, deadline="99999d", truth={})
    bench.give_run(0, sorted(EXPERTS, key=lambda name: name != first))
    (doubted,) = held(bench)
    assert (doubted["source"], bench.revisions()) == ("warm", [])
    assert "Issued 1 run" in bench.run("release", doubted["id"])
    assert bench.revisions()[0].inputs.keys() == EXPERTS.keys()


def test_observations_far_from_all_experts_are_held_and_a_lone_outlier_is_not(tmp_path):
    archive = invent(4)
    archive.observation[1] += 35
    archive.observation[2, 0, 0] += 35
    bench = Bench.of(tmp_path, archive)
    bench.run("replay")
    assert [(each["source"], each["first"]) for each in held(bench)] == [("truth", "2024-01-03T00:00:00Z")]
    assert blend_sums(bench.score_sums()[24]).cases == 3 * 12


@pytest.mark.parametrize(
    "method", ["adaptive", pytest.param("vtmos", marks=pytest.mark.long), pytest.param("emos", marks=pytest.mark.long)]
)
def test_a_withdrawn_run_is_unlearned_stays_on_record_and_does_not_come_back(tmp_path, new_database, method):
    archive = invent(5)
    bench, never = (
        Bench.of(tmp_path / name, each, new_database(), method=method, truth={})
        for name, each in (("a", archive), ("b", archive.drop_isel(init_time=4)))
    )
    for each in (bench, never):
        each.run("replay")
        each.give_truth(archive.observation[:4])
    bench.give_truth(archive.observation[4:5])
    never.give_truth(archive.observation[4:5])
    assert "what 1 round taught" in bench.run("withdraw", "run", "--init", "2024-01-05", "--yes")
    assert "Issued 0 runs" in bench.run("replay")
    assert_same(never.score_sums(), bench.score_sums(), 1e-6)
    if method == "vtmos":
        assert_same(sums(never), sums(bench), 1e-6)
    for each in (bench, never):
        each.give_run(0, archive=invent(1, start="2024-01-09", seed=1))
    one, other = (each.array(each.revisions()[-1], "quantiles") for each in (bench, never))
    np.testing.assert_allclose(one, other, atol=0.25)

    bench.run("withdraw", "run", "--init", "2024-01-09", "--yes")
    with client_of(bench) as client:
        newest, named = (get(client, "forecast", **POINT, **init) for init in ({}, {"init": "2024-01-05"}))
        assert (newest["init_time"], newest["withdrawn"], named["withdrawn"]) == ("2024-01-04T00:00:00Z", False, True)
        assert [run["withdrawn"] for run in get(client, "runs")["runs"]] == [True, True, False, False, False, False]


@pytest.mark.long
def test_without_an_experts_part_a_run_is_issued_and_scored_again(tmp_path):
    archive = invent(6)
    bench = Bench.of(tmp_path / "a", archive)
    bench.run("replay")
    bench.run("withdraw", "run", "--init", "2024-01-03", "--expert", "warm", "--yes")
    archive.forecast_warm[2] = np.nan
    never = Bench.of(tmp_path / "b", archive)
    never.run("replay")

    third = [(each.withdrawn, "warm" in each.inputs) for each in bench.revisions() if each.init_time.day == 3]
    assert third == [(True, True), (False, False)]
    for lead in (24, 48):
        ours, theirs = (expert_sums(each.score_sums()[lead], list(EXPERTS)) for each in (bench, never))
        np.testing.assert_allclose([each[:3] for each in ours.values()], [each[:3] for each in theirs.values()])
    bench.give_run(2, ["warm"], archive=invent(6))
    assert [each.number for each in bench.revisions() if each.init_time.day == 3] == [1, 2]


@pytest.mark.parametrize(
    ("method", "place"),
    [
        ("adaptive", "MIDDLE"),
        pytest.param("vtmos", None, marks=pytest.mark.long),
        pytest.param("emos", None, marks=pytest.mark.long),
    ],
)
def test_withdrawn_observations_are_as_if_they_had_never_come(tmp_path, method, place):
    archive = row_as_stations(invent(6, shape=(1, 4)), STATIONS)
    good = archive.observation.copy()
    good[2:4, 1 if place else slice(None)] = np.nan
    bench, never = (Bench.of(tmp_path / name, archive, method=method, truth={}) for name in "ab")
    for each, truth in ((bench, archive.observation), (never, good)):
        each.run("replay")
        each.give_truth(truth)
    said = bench.run(
        "withdraw",
        "truth",
        "--from",
        "2024-01-04",
        "--to",
        "2024-01-05",
        "--yes",
        *(["--place", place] if place else []),
    )
    assert f"takes back {2 if place else 8} observations" in said
    assert_same(sums(never), sums(bench), 1e-5)
    assert_same(never.score_sums(1), bench.score_sums(1), 1e-5)
    for each in (bench, never):
        each.give_truth(archive.observation)
    assert_same(sums(never), sums(bench), 1e-5)


def test_a_stretch_that_lies_between_two_observations_takes_neither(replayed_bench):
    with pytest.raises(NotFoundError, match="no such observation"):
        replayed_bench.run("withdraw", "truth", "--from", "2024-01-02T00:20", "--to", "2024-01-02T23:40", "--yes")


@pytest.mark.long
def test_withdraw_says_what_it_will_do_and_does_nothing_unless_agreed(replayed_bench):
    before = replayed_bench.learned()
    refused = adaweather("withdraw", "run", "--init", "2024-01-03", cwd=replayed_bench.folder, check=False)
    assert (refused.returncode, "marks 1 revision" in refused.stdout, "--yes" in refused.stderr) == (1, True, True)
    with pytest.raises(NotFoundError, match="no run of 2023"):
        replayed_bench.run("withdraw", "run", "--init", "2023-01-03", "--yes")
    with pytest.raises(InputError, match="Did you mean 'warm'"):
        replayed_bench.run("withdraw", "run", "--init", "2024-01-03", "--expert", "worm", "--yes")
    assert_same(before, replayed_bench.learned())


def list_stations(bench, names, stations=STATIONS):
    rows = [f"{name},{stations[name][0]},{stations[name][1]}" for name in names]
    (bench.folder / "stations.csv").write_text("\n".join(["id,latitude,longitude", *rows]))
    with bench.editing() as document:
        document["products"][PRODUCT]["domain"] = {"stations": "stations.csv"}


@pytest.mark.parametrize("method", ["adaptive", pytest.param("vtmos", marks=pytest.mark.long)])
def test_stations_come_go_and_swap_and_the_rest_keep_what_they_learned(tmp_path, new_database, method):
    archive = row_as_stations(invent(8, shape=(1, 4)), STATIONS)
    bench, steady = (Bench.of(tmp_path / name, archive, new_database(), method=method) for name in "ab")
    for each in (bench, steady):
        list_stations(each, ["north", "middle", "south"])
        each.run("replay", "--until", "2024-01-05")
    list_stations(bench, ["south", "east", "north"])
    for each in (bench, steady):
        each.run("replay")

    def answers(site, place):
        with client_of(site) as client:
            return [get(client, route, place=place, **more)[part] for route, part, more in asked]

    asked = [("forecast", "steps", {"init": "2024-01-03"}), ("scores", "scores", {"to": "2024-01-03"})]
    if method == "vtmos":
        asked += [("forecast", "steps", {}), ("scores", "scores", {}), ("scores", "scores", {"from": "2024-01-02"})]
    assert [answers(bench, name) for name in ("north", "south")] == [answers(steady, n) for n in ("north", "south")]
    newest = bench.revisions()[-1]
    assert bench.array(newest, "rounds_learned")[0].tolist() == [7, 3, 7]
    assert np.isfinite(bench.array(newest, "quantiles")).all()
    assert "sound" in bench.run("verify")


@pytest.mark.parametrize("counts", [(1, 2), (2, 1), (2, SMALL_PRODUCT + 1), (SMALL_PRODUCT + 1, 2)], ids=str)
@pytest.mark.long
def test_a_station_keeps_its_bias_when_the_domains_size_changes_the_predictors(tmp_path, counts):
    stations = {f"S{number}": (20 + number // 50, 70 + number % 50) for number in range(max(counts))}
    archive = row_as_stations(invent(12, shape=(1, len(stations))), stations)
    archive = archive.assign({name: each.copy(data=each + 6) for name, each in archive.items() if "forecast" in name})
    bench = Bench.of(tmp_path, archive, method="adaptive")
    for count, until in zip(counts, ("2024-01-11", "2024-01-13"), strict=True):
        list_stations(bench, list(stations)[:count], stations)
        bench.run("replay", "--until", until)
    newest = bench.revisions()[-1]
    assert bench.array(newest, "rounds_learned")[0, 0] == 11
    assert np.median(bench.array(newest, "quantiles")[0, 0]) == pytest.approx(archive.observation[11, 0], abs=2)


@pytest.mark.parametrize(
    "change", [{"method": "emos"}, {"domain": {"bbox": [70, 20, 70.5, 20.5]}}], ids=["method", "grid"]
)
@pytest.mark.long
def test_a_changed_product_is_rebuilt_while_the_old_one_is_served(bench, tmp_path, change):
    bench.run("replay")
    fresh = Bench.of(tmp_path / "fresh", bench.archive, **change)
    fresh.run("replay")
    if "method" in change:
        (bench.folder / "archive.nc").unlink()

    def served(site, **options):
        with client_of(site) as client:
            assert [each["name"] for each in get(client, "products")["products"]] == [PRODUCT]
            return get(client, "forecast", **POINT, **options)["steps"], get(client, "scores", **POINT, **options)[
                "scores"
            ]

    before = served(bench)
    with bench.editing() as document:
        document["products"][PRODUCT].update(change)
    bench.run("replay", "--until", "2024-01-04")
    assert "being rebuilt" in bench.run("status")
    assert served(bench) == before
    assert "has taken over" in bench.run("replay")
    assert served(bench) == served(fresh)

    former = status(bench)["products"][1]["product"]
    bench.run("prune")
    assert served(bench, product=former) == before
    bench.run("remove", former, "--yes")
    assert "sound" in bench.run("verify")
    assert served(bench) == served(fresh)


@pytest.mark.long
def test_a_change_that_is_undone_before_it_takes_over_loses_nothing(replayed_bench):
    issued, learned = replayed_bench.issued(), replayed_bench.learned()
    for method in ("emos", "adaptive"):
        with replayed_bench.editing() as document:
            document["products"][PRODUCT]["method"] = method
        replayed_bench.run("replay", "--until", "2024-01-04")
    assert "Issued 0 runs and learned 0" in replayed_bench.run("replay")
    assert_same(issued, replayed_bench.issued())
    assert_same(learned, replayed_bench.learned())


@pytest.mark.long
def test_broken_products_are_set_aside_and_the_others_run(lone_bench):
    with lone_bench.editing() as document:
        sound = document["products"][PRODUCT]
        document["products"] |= {"typo": sound | {"leeds": [24]}, "lost": sound | {"domain": {"like": "gone.nc"}}}
    with lone_bench.serve() as client:
        wait_until_idle(lone_bench)
        assert len(lone_bench.revisions()) == 12
        faults = status(lone_bench)["set_aside"]
        assert ("Did you mean 'leads'" in faults["typo"], "gone.nc" in faults["lost"]) == (True, True)
        assert 'adaweather_product_fault{part="configuration",product="lost"} 1.0' in client.get("/metrics").text


def test_a_damaged_chunk_stops_only_the_rounds_that_need_it(lone_bench):
    for day in range(3):
        lone_bench.give_run(day)
    path = lone_bench.revisions()[-4].inputs["warm"].address.segments[0].path
    chunk = lone_bench.store.objects.root / path / "members" / "c.0.0.0"
    sound = chunk.read_bytes()
    chunk.write_bytes(sound[:-1])
    with pytest.raises(InputError, match="is damaged"):
        lone_bench.give_truth(lone_bench.archive.observation[:4])
    with pytest.raises(InputError, match="is damaged"):
        lone_bench.give_run(3, ["warm"])
    assert lone_bench.revisions()[-1].init_time.day == 4
    assert (lone_bench.rounds()["truth"] != 0).tolist()[:6] == [True, True, False, False, True, True]
    assert "waits for damaged arrays" in lone_bench.run("status")

    chunk.write_bytes(sound)
    assert "Issued 0 runs" in lone_bench.give_truth(lone_bench.archive.observation[:4])
    assert lone_bench.rounds()["truth"][:6].all()
    assert "damaged" not in lone_bench.run("status")
