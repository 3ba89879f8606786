import shutil
from pathlib import Path

import pytest
import xarray as xr

from adaweather.errors import InputError, UnavailableError
from adaweather.store import keys, registry
from adaweather.store.database import Database
from adaweather.store.jobs import Request
from adaweather.times import now
from tests.damage import flip_a_bit
from tests.services import PRODUCT
from tests.workers.engine.weather import Bench, assert_same, invent
from tests.workers.operations.watching import answers, ask, chunk_of, configure, queue
from workers.operations import backup


def empty_twin(site, folder, database=None, **store):
    return configure(Bench.of(folder, site.archive, database), store=store)


@pytest.mark.parametrize("to_postgres", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_restored_store_answers_and_goes_on_learning_alike(bench, tmp_path, to_postgres, request):
    bench.run("replay", "--until", "2024-01-05")
    store, upload = bench.store, Request.upload(PRODUCT, "sharp")
    store.objects.put(upload.arguments["key"], b"waiting")
    ask(bench, upload)
    with store.database.write() as connection:
        secret = keys.add_key(connection, "desk", "read")
        path = registry.write_weights(store.objects, PRODUCT, b"weights")
        network = registry.add_network(connection, PRODUCT, "unet", path, now(), {})
    bench.run("backup", tmp_path / "backup")
    before = answers(bench)
    bench.run("replay")
    database = request.getfixturevalue("postgres").new_database() if to_postgres else None
    twin = empty_twin(bench, tmp_path / "twin", database)
    twin.run("restore", tmp_path / "backup")
    assert answers(twin) == before
    assert twin.store.objects.get(upload.arguments["key"]) == b"waiting"
    assert registry.read_weights(twin.store.objects, network) == b"weights"
    with twin.store.database.read() as connection:
        assert keys.digest(secret) in keys.read_keys(connection)
    assert "Issued 3 runs" in twin.run("replay")
    assert_same(bench.issued(), twin.issued())
    assert_same(bench.learned(), twin.learned())
    for group in (f"{PRODUCT}/cells.zarr", twin.revisions()[0].address.segments[0].path):
        assert xr.open_zarr(Path(twin.settings.store.arrays, group), consolidated=False).sizes["cell"] == 12


@pytest.mark.long
def test_buckets_and_folders_back_each_other_up(tmp_path, bucket):
    site = configure(Bench.of(tmp_path / "site", invent(2, leads=(24,))), store={"arrays": bucket()})
    site.run("replay")
    site.run("backup", tmp_path / "backup")
    in_bucket, in_folder = empty_twin(site, tmp_path / "a", arrays=bucket()), empty_twin(site, tmp_path / "b")
    in_bucket.run("restore", tmp_path / "backup")
    in_bucket.run("backup", remote := bucket("backups"))
    assert "0 new items" in in_bucket.run("backup", remote, "--keep", 1)
    in_folder.run("restore", remote)
    assert answers(in_folder) == answers(in_bucket) == answers(site)


@pytest.mark.long
@pytest.mark.parametrize("overtaken", [False, True])
def test_a_backup_is_of_one_moment_while_the_store_moves_on(bench, tmp_path, monkeypatch, overtaken):
    for day in range(3):
        bench.give_run(day, ["sharp"])
    before, copy, meanwhile = answers(bench), backup.copy_checked, [("replay",), *[("prune",)] * overtaken]
    configure(bench, retention={"corrections": "0h", "runs": "0h"})

    def copy_late(*arguments):
        while meanwhile:
            bench.run(*meanwhile.pop(0))
        return copy(*arguments)

    monkeypatch.setattr(backup, "copy_checked", copy_late)
    bench.run("backup", tmp_path / "backup")
    twin = empty_twin(bench, tmp_path / "twin")
    twin.run("restore", tmp_path / "backup")
    assert answers(bench) != before
    assert answers(twin) == (answers(bench) if overtaken else before)


@pytest.mark.long
def test_a_backup_ends_though_the_state_is_replaced_whenever_it_can_be(bench, tmp_path, monkeypatch):
    for day in range(8):
        bench.give_run(day, ["sharp"])
    observations, copy, lock = iter(bench.archive.observation), backup.copy_checked, Database.lock
    locked = []

    def learn():
        assert "learned 0" not in bench.give_truth(next(observations).expand_dims("time"))

    def copy_states_late(source, target, items, report):
        if not locked and any("/state/" in item for item in items):
            learn()
        return copy(source, target, items, report)

    learn()
    store = bench.store
    monkeypatch.setattr(backup, "copy_checked", copy_states_late)
    monkeypatch.setattr(store.database, "lock", lambda: locked.append(True) or lock(store.database))
    assert not backup.Backup(str(tmp_path / "backup")).add(store, lambda done, total: None).faults
    assert locked
    twin = empty_twin(bench, tmp_path / "twin")
    twin.run("restore", tmp_path / "backup")
    assert_same(bench.learned(), twin.learned())


def test_a_restore_has_the_sources_read_again(halfway, tmp_path):
    halfway.run("backup", tmp_path / "backup")
    halfway.run("restore", tmp_path / "backup", "--replace")
    assert queue(halfway)[Request.poll(PRODUCT, "truth").id].state == "queued"


@pytest.mark.long
def test_later_backups_add_to_earlier_ones_until_those_are_let_go(halfway, tmp_path):
    first = halfway.run("backup", folder := tmp_path / "backup").split()[3]
    early, early_files = answers(halfway), {path: path.stat().st_mtime_ns for path in folder.rglob("c.*")}
    halfway.run("replay")
    halfway.run("backup", folder)
    assert {path: path.stat().st_mtime_ns for path in early_files} == early_files
    twin = empty_twin(halfway, tmp_path / "twin")
    twin.run("restore", folder, "--snapshot", first)
    assert answers(twin) == early
    with pytest.raises(InputError, match="--replace"):
        twin.run("restore", folder)

    configure(halfway, retention={"corrections": "0h", "runs": "0h"}).run("prune")
    assert "Deleted 2 older" in halfway.run("backup", folder, "--keep", 1)
    assert not all(path.exists() for path in early_files)
    twin.run("restore", folder, "--replace")
    assert answers(twin) == answers(halfway)


def test_damage_does_not_get_into_a_backup_unnoticed(halfway, tmp_path):
    flip_a_bit(chunk := chunk_of(halfway, halfway.revisions()[0].address, "quantile_gaps"))
    with pytest.raises(UnavailableError, match=f"{chunk.parent.parent.name}/quantile_gaps/.* is damaged"):
        halfway.run("backup", tmp_path / "backup")
    with pytest.raises(UnavailableError, match="no sound copy"):
        halfway.run("restore", tmp_path / "backup", "--repair")


def test_mistakes_are_refused_before_anything_is_written(halfway, tmp_path):
    twin = empty_twin(halfway, tmp_path / "twin")
    with pytest.raises(InputError, match="no store at"):
        twin.run("backup", tmp_path / "backup")
    for inside in ("data", "data/arrays/copy"):
        with pytest.raises(InputError, match="overlaps"):
            halfway.run("backup", halfway.folder / inside)
    with pytest.raises(InputError, match="a folder or s3"):
        halfway.run("backup", "ftp://127.0.0.1/backup")
    with pytest.raises(InputError, match="no finished backup"):
        twin.run("restore", tmp_path / "backup")
    halfway.run("backup", tmp_path / "backup")
    with pytest.raises(InputError, match=r"no snapshot '1999'. Choose from"):
        twin.run("restore", tmp_path / "backup", "--snapshot", "1999")
    flip_a_bit(next((tmp_path / "backup" / "snapshots").iterdir()))
    with pytest.raises(InputError, match="is damaged"):
        twin.run("restore", tmp_path / "backup")
    assert not (twin.folder / "data").exists()


@pytest.mark.long
def test_a_backup_that_was_cut_off_is_completed_by_the_next(halfway, tmp_path):
    halfway.run("backup", folder := tmp_path / "backup")
    shutil.rmtree(folder / "snapshots")
    group = folder / "arrays" / halfway.revisions()[0].address.segments[0].path
    (group / "zarr.json").unlink()
    next(group.glob("quantile_gaps/c.*")).write_bytes(b"half")
    assert "1 new item" in halfway.run("backup", folder)
    twin = empty_twin(halfway, tmp_path / "twin")
    twin.run("restore", folder)
    assert answers(twin) == answers(halfway)
