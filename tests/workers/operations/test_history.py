"""What bounds the disk: sums in the place of old scores, refreshes that go, compaction, and the size in `status`."""

import shutil
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import orjson
import pytest
from sqlalchemy import select

from adaweather.config.operations import RetentionSettings
from adaweather.store import schema, sizes, states
from adaweather.store.groups import NewGroup
from adaweather.store.history import period_of
from adaweather.store.states import StateKey
from adaweather.times import now, parse_time
from tests.damage import flip_a_bit
from tests.services import PRODUCT
from tests.workers.engine.weather import Bench, assert_same, invent
from tests.workers.operations.watching import answers, chunk_of, client_of, configure, get
from workers.engine import replay
from workers.engine.advance import advance
from workers.engine.ingest.offers import find_new, take_offers
from workers.engine.opening import open_contexts
from workers.engine.plan.clock import Clock
from workers.operations.prune import prune
from workers.sources import open_source

DIU = {"Diu": [20.25, 70.5]}
BOUNDED = {"corrections": "0h", "history": "2d"}


def column(site, column, **conditions):
    with site.store.database.read() as connection:
        return connection.scalars(select(column).filter_by(**conditions).order_by(column)).all()


def groups(site):
    return {entry.key for entry in site.store.objects.list() if entry.key.endswith(".zarr/zarr.json")}


@pytest.fixture(scope="module")
def spared(tmp_path_factory):
    """From 26 January to 8 February."""
    site = Bench.of(tmp_path_factory.mktemp("spared"), invent(14, start="2024-01-26"), places=DIU)
    site.run("replay")
    return site


@pytest.fixture
def forgetful(spared, tmp_path, database_url, monkeypatch):
    monkeypatch.setattr(replay, "_WINDOW_RUNS", 4)
    site = Bench.of(tmp_path, spared.archive, database_url, places=DIU)
    configure(site, retention=BOUNDED | {"every": "1h"}).run("replay")
    return site


@pytest.mark.long
def test_old_runs_leave_only_the_sums_of_their_scores(forgetful, spared):
    kept_from = datetime(2024, 2, 6, tzinfo=UTC)
    assert_same(forgetful.learned(), spared.learned(), 1e-12)
    assert "28 rounds learned" in forgetful.run("status")
    for each in (schema.inputs.c.time, schema.seen.c.time, schema.rounds.c.init_time):
        assert column(forgetful, each)[0] == kept_from
    days = [f"{time:%m-%d}" for time in column(forgetful, schema.scores.c.init_time, cell=-1)]
    assert days == ["01-01", "02-01", "02-06", "02-07", "02-08"]

    with client_of(forgetful) as client, client_of(spared) as other:
        for area in ({"place": "Diu"}, {"place": "Diu", "area": "patch"}, {"area": "domain"}):
            cut = get(client, "scores", **area, **{"from": "2024-01-30", "to": "2024-02-02"})
            assert (cut["from"], cut["to"]) == ("2024-01-01T00:00:00Z", "2024-02-05T23:59:59Z")
            assert "by month" in cut["note"]
            whole = get(other, "scores", **area, to="2024-02-05")["scores"]
            assert cut["scores"] == [pytest.approx(row) for row in whole]
        recent = {"place": "Diu", "from": "2024-02-06"}
        assert get(client, "scores", **recent) == get(other, "scores", **recent)
        assert client.get("/v1/scores", params={"lat": 20, "lon": 70, "from": "2024-02-02"}).status_code == 422

    # Neither a watched file nor one that is handed over has the past learned again.
    before = groups(forgetful)
    (forgetful.folder / "archive.nc").touch()
    assert "Issued 0 runs and learned 0 rounds" in forgetful.run("replay")
    assert groups(forgetful) == before
    assert "Issued 0 runs and learned 0 rounds. Left 1 past run" in forgetful.give_run(0)
    assert "learned 0 rounds" in forgetful.give_truth(spared.archive.observation[:3] + 1)
    forgetful.run("prune")
    assert "sound" in forgetful.run("verify")
    assert column(forgetful, schema.inputs.c.time)[0] == kept_from
    assert_same(forgetful.learned(), spared.learned(), 1e-12)


@pytest.mark.long
def test_months_become_years(tmp_path):
    site = Bench.of(tmp_path, invent(7, start="2021-01-10", every="200D", leads=(24,)), interval="1d")
    configure(site, retention=BOUNDED).run("replay", "--until", "2022-04-01")
    site.run("prune")
    assert [f"{time:%Y-%m-%d}" for time in column(site, schema.scores.c.init_time)] == [
        "2021-01-01",
        "2021-07-01",
        "2022-02-14",
    ]
    site.run("replay")
    before = site.score_sums()
    site.run("prune")
    days = [f"{time:%Y-%m-%d}" for time in column(site, schema.scores.c.init_time)]
    assert days == ["2021-01-01", "2022-01-01", "2023-03-01", "2023-10-01", "2024-04-24"]
    assert_same(site.score_sums(), before, 1e-12)


@pytest.mark.parametrize(
    ("time", "first", "last"),
    [
        ("2024-02-29T18:00", "2024-02-01", "2024-02-29T23:59:59"),
        ("2023-12-31", "2023-12-01", "2023-12-31T23:59:59"),
        ("2022-12-31", "2022-01-01", "2022-12-31T23:59:59"),
        ("2020-06-01", "2020-01-01", "2020-12-31T23:59:59"),
        ("2024-05-02", "2024-05-01", "2024-05-09T23:59:59"),
        ("2024-05-10", "2024-05-10", "2024-05-10"),
    ],
)
def test_the_period_of_a_sum(time, first, last):
    assert period_of(parse_time(time), parse_time("2024-05-10")) == (parse_time(first), parse_time(last))


def live(site, hours, retention=None):
    """Hour by hour through the archive, pruning every third."""
    with open_contexts(site.settings) as contexts:
        context = contexts[PRODUCT]
        sources = {name: open_source(context.product, name) for name in context.product.settings.sources}
        for hour in range(hours):
            time = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=hour)
            take_offers(context, {name: find_new(context, name, each, None, time) for name, each in sources.items()})
            advance(context, Clock(time))
            if retention and hour % 3 == 2:
                prune(context.store, PRODUCT, retention, context.publishing)
    return site


@pytest.mark.long
def test_an_hourly_place_takes_less_room_and_learns_the_same(tmp_path, database_url):
    archive = invent(3, every="6h", leads=range(1, 7), shape=(1, 1))
    plain, tidy = (
        Bench.of(tmp_path / name, archive, url, refresh=True, interval="1d")
        for name, url in (("plain", None), ("tidy", database_url))
    )
    retention = RetentionSettings(compact=True, refreshes="0h").model_copy(update={"orphans": timedelta(0)})
    live(plain, 15)
    live(tidy, 15, retention)
    prune(tidy.store, PRODUCT, retention, tidy.store.database.write)
    numbers = [(each.init_time.hour, each.number) for each in tidy.revisions()]
    # Each run keeps its own and its last revision, and the newest one those that are still being scored.
    assert numbers == [(0, 1), (0, 6), (6, 1), (6, 6), (12, 1), (12, 2), (12, 3)]
    kept, everything = tidy.issued(), plain.issued()
    assert_same(kept, {key: everything[key] for key in kept})
    assert_same(tidy.learned(), plain.learned())
    assert_same(tidy.score_sums(refreshes=True), plain.score_sums(refreshes=True))
    assert len(groups(tidy)) < len(groups(plain)) / 3
    assert "sound" in tidy.run("verify")

    # Truth that has moved is no correction, and a correction still finds what it replaces.
    observed = archive.observation[:14].copy()
    observed[[0, -1]] += 1
    for site in (plain, tidy):
        assert "learned 2 rounds" in site.give_truth(observed)
    assert_same(tidy.learned(), plain.learned())


@pytest.mark.long
def test_compaction_changes_no_answer_and_leaves_damage_for_verify(lone_bench):
    for day in range(3):
        lone_bench.give_run(day)
    lone_bench.give_truth(lone_bench.archive.observation[:3])
    before = answers(lone_bench)
    flip_a_bit(chunk_of(lone_bench, damaged := lone_bench.revisions()[-1].inputs["warm"].address, "members"))
    assert "Compacted" in configure(lone_bench, retention={"compact": True}).run("prune")
    assert answers(lone_bench) == before
    *others, last = lone_bench.revisions()
    assert last.inputs["warm"].address == damaged
    assert all(each.address.paths == last.address.paths for each in others)
    assert "Issued 0 runs" in lone_bench.give_run(2, ["sharp"])


def test_compaction_joins_only_groups_with_the_same_predictors_and_keeps_them(halfway):
    store = halfway.store
    columns = [["constant", "spread"], ["constant", "spread"], ["spread", "constant"], ["spread", "constant"], None]
    written = {}
    for cycle, names in enumerate(columns, 1):
        time = datetime(2024, 1, 1, cycle, tzinfo=UTC)
        group = NewGroup(NewGroup.name(f"{PRODUCT}/state/temperature", time), ((time, (24,)),), 12, 12)
        attributes = {"units": "K"} | ({"predictors": {"shift": names}} if names else {})
        store.arrays.write(group, {"shift": np.full((1, 12, 2), cycle, "f4")}, attributes)
        (written[StateKey("temperature", cycle)],) = group.addresses()
    with store.database.write() as connection:
        states.replace_states(connection, PRODUCT, "adaptive", written)

    assert "Compacted" in configure(halfway, retention={"compact": True}).run("prune")
    with store.database.read() as connection:
        moved = states.read_states(connection, PRODUCT)
    paths = [moved[key].segments[0].path for key in written]
    assert paths[0] == paths[1] != paths[2] == paths[3] != paths[4]
    for key, path, names in zip(written, paths, columns, strict=True):
        assert store.arrays.group(path).attributes.get("predictors", {}).get("shift") == names
        assert (store.arrays.read(moved[key], "shift") == key.cycle).all()


def test_status_shows_the_size_its_growth_and_the_days_left(lone_bench, monkeypatch):
    def size():
        return orjson.loads(lone_bench.run("status", "--json"))["store"]

    lone_bench.run("replay", "--until", "2024-01-03")
    lone_bench.run("prune")
    early = size()
    assert (early["bytes_per_day"], early["days_left"]) == (None, None)
    assert early["array_bytes"] > sum(entry.size for entry in lone_bench.store.objects.list()) > 0

    lone_bench.run("replay")
    monkeypatch.setattr(sizes, "now", lambda: now() + timedelta(days=2))
    lone_bench.run("prune")
    late = size()
    grown = sum(late[part] - early[part] for part in ("array_bytes", "database_bytes"))
    assert late["bytes_per_day"] == pytest.approx(grown / 2, rel=0.01)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=int(5.2 * grown)))
    assert "free, which lasts 10 days. Free some space" in lone_bench.run("status")
