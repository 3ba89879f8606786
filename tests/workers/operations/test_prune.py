from datetime import timedelta

import pytest

from adaweather.store import schema
from adaweather.store.jobs import Request
from adaweather.times import now
from tests.services import PRODUCT
from tests.workers.engine.weather import Bench, assert_same, invent
from tests.workers.operations.watching import (
    POINT,
    answers,
    ask,
    client_of,
    configure,
    in_background,
    queue,
    wait_until_idle,
)
from workers.engine import replay
from workers.engine.ingest.offers import take_files
from workers.engine.opening import open_contexts
from workers.operations import prune, retention
from workers.operations.references import item_of

KEEP_NOTHING = {"corrections": "0h", "members": "0h", "runs": "0h"}


@pytest.fixture
def pass_days(monkeypatch):
    def move(days):
        for module in (prune, retention):
            monkeypatch.setattr(module, "now", lambda: now() + timedelta(days=days))

    return move


@pytest.fixture
def groups_of_two_days(monkeypatch):
    """A group is deleted only when all of its runs have expired."""
    monkeypatch.setattr(replay, "_WINDOW_RUNS", 2)


def files(site):
    return {entry.key for entry in site.store.objects.list()}


@pytest.mark.long
def test_by_default_a_replayed_archive_loses_nothing(replayed, pass_days):
    before = files(replayed), answers(replayed)
    pass_days(5000)
    assert "Closed 0 rounds" in replayed.run("prune")
    assert (files(replayed), answers(replayed)) == before


@pytest.mark.long
@pytest.mark.usefixtures("groups_of_two_days")
def test_the_harshest_retention_changes_nothing_that_is_learned(bench, tmp_path, pass_days):
    spared = Bench.of(tmp_path / "spared", bench.archive)
    spared.run("replay")
    configure(bench, retention=KEEP_NOTHING)
    pass_days(2)
    for day in (3, 5, 7):
        bench.run("replay", "--until", f"2024-01-0{day}")
        bench.run("prune")
    bench.run("replay")
    kept, everything = bench.issued(), spared.issued()
    assert len(kept) < len(everything)
    assert len(files(bench)) < len(files(spared))
    assert_same(kept, {key: everything[key] for key in kept})
    assert_same(bench.learned(), spared.learned())
    assert answers(bench)["scores"] == answers(spared)["scores"]
    assert "sound" in bench.run("verify")

    # A source that offers its whole history again brings nothing back.
    (bench.folder / "archive.nc").touch()
    assert "Issued 0 runs and learned 0 rounds" in bench.run("replay")
    changed = bench.archive.assign(
        forecast_sharp=bench.archive.forecast_sharp.copy(data=bench.archive.forecast_sharp + 1)
    )
    assert "Issued 0 runs and learned 0 rounds" in bench.give_run(0, ["sharp"], changed)
    with client_of(bench) as client:
        assert client.get("/v1/forecast", params=POINT | {"init": "2024-01-01"}).status_code == 404
        assert client.get("/v1/scores", params=POINT | {"from": "2024-01-01"}).status_code == 422


@pytest.mark.usefixtures("groups_of_two_days")
def test_members_can_go_while_every_run_is_still_served(bench):
    configure(bench, retention={"corrections": "1d", "members": "1d"}).run("replay")
    before, stored = answers(bench), files(bench)
    said = bench.run("prune", "--dry-run")
    assert files(bench) == stored
    assert not bench.rounds()["closed"].any()
    assert said.partition(": ")[2] == bench.run("prune").partition(": ")[2]
    assert {key.split("/")[1] for key in stored - files(bench)} == {"members"}
    assert answers(bench) == before


def test_truth_counts_within_the_correction_window_and_not_after(replayed):
    configure(replayed, retention={"corrections": "3d"})
    # The newest run is of 8 January, so the rounds valid on 2, 3 and 4 January close.
    assert "Closed 5 rounds" in replayed.run("prune")
    corrected = replayed.archive.observation + 0.5
    assert "learned 0 rounds" in replayed.give_truth(corrected.sel(time=["2024-01-04"]))
    assert "learned 2 rounds" in replayed.give_truth(corrected.sel(time=["2024-01-05"]))


@pytest.mark.long
def test_nothing_expires_while_truth_is_awaited_or_unlearned(lone_bench):
    bench = configure(lone_bench, retention=KEEP_NOTHING)
    with open_contexts(bench.settings) as contexts:
        for expert in ("sharp", "warm", "single"):
            take_files(contexts[PRODUCT], expert, [bench.folder / "archive.nc"])
        bench.give_run(0, ["sharp"])
        assert "Closed 0 rounds. Dropped 0 runs, 0 fields" in bench.run("prune")
        bench.give_truth(bench.archive.observation[-1:])
        take_files(contexts[PRODUCT], "truth", [bench.folder / "archive.nc"])
    assert "Closed 0 rounds. Dropped 0 runs, 0 fields" in bench.run("prune")
    assert "learned 15 rounds" in bench.run("replay")


def test_orphans_go_once_their_writer_cannot_be_at_work(bench, pass_days):
    bench.run("replay")
    store, sound = bench.store, files(bench)
    strangers = {"notes.txt", f"{PRODUCT}/notes.txt"}
    orphans = {f"{PRODUCT}/issued/lost.zarr/quantiles/c.0.0.0", f"{PRODUCT}/uploads/lost"}
    orphans.add(f"{PRODUCT}/state/temperature/lost.zarr/shift/c.0.0.0")
    for key in strangers | orphans:
        store.objects.put(key, b"x")
    bench.run("prune")
    assert files(bench) == sound | strangers | orphans
    pass_days(2)
    bench.run("prune")
    assert files(bench) == sound | strangers
    assert bench.learned()


@pytest.mark.long
def test_orphans_go_from_a_bucket(tmp_path, bucket, pass_days):
    site = configure(Bench.of(tmp_path, invent(1, leads=(24,))), store={"arrays": bucket()})
    site.run("replay")
    sound = files(site)
    for key in ("issued/lost.zarr/quantiles/c.0.0.0", "uploads/lost"):
        site.store.objects.put(f"{PRODUCT}/{key}", b"x")
    pass_days(2)
    assert "Deleted 2 stored items" in site.run("prune")
    assert files(site) == sound


def test_a_new_database_leaves_an_older_ones_arrays_alone(replayed, pass_days):
    theirs = files(replayed)
    configure(replayed, store={"database": "another.db"}).run("replay", "--dry-run")
    with replayed.store.database.write() as connection:
        connection.execute(schema.products.update().values(registered_at=now() + timedelta(minutes=1)))
    pass_days(2)
    assert "older than this database" in replayed.run("prune")
    assert files(replayed) == theirs


def test_an_upload_is_kept_until_it_is_taken_in_or_given_up(bench, pass_days):
    bench.run("replay", "--dry-run")
    uploads = {state: Request.upload(PRODUCT, "sharp") for state in ("queued", "done", "failed")}
    for state, request in uploads.items():
        bench.store.objects.put(request.arguments["key"], b"x")
        ask(bench, request)
        with bench.store.database.write() as connection:
            connection.execute(schema.jobs.update().filter_by(id=request.id).values(state=state))

    def left():
        bench.run("prune")
        kept = [state for state, request in uploads.items() if request.arguments["key"] in files(bench)]
        return kept, sorted(job.state for job in queue(bench).values())

    assert left() == (["queued", "failed"], ["done", "failed", "queued"])
    pass_days(31)
    assert left() == (["queued"], ["queued"])


def test_the_scheduler_has_it_done(replayed):
    configure(replayed, retention=KEEP_NOTHING)
    with in_background(replayed):
        wait_until_idle(replayed)
    assert "Dropped 5 runs" in queue(replayed)[Request.prune(PRODUCT).id].message


@pytest.mark.parametrize(
    ("key", "item"),
    [
        ("p/issued/a.zarr/zarr.json", "p/issued/a.zarr"),
        ("p.zarr/members/e.zarr/a.zarr/members/c.0.0.0", "p.zarr/members/e.zarr/a.zarr"),
        ("p.zarr/uploads/abc", "p.zarr/uploads/abc"),
    ],
)
def test_names_that_end_like_a_group_are_not_taken_for_one(key, item):
    assert item_of(key) == item
