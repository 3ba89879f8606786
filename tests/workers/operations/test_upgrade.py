import itertools
import os
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import xarray as xr
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect

from adaweather.errors import InputError, UnavailableError
from adaweather.store import schema
from adaweather.store.arrays import ArrayStore
from adaweather.store.database import Database
from tests.workers.operations import frozen
from tests.workers.operations.forks import forked
from tests.workers.operations.frozen import assert_still_says
from tests.workers.operations.frozen_events import ask
from tests.workers.operations.watching import answers, client_of, configure
from workers.operations.backup import Backup
from workers.operations.snapshots import list_snapshots, open_snapshot

FORMATS = [1, *(pytest.param(version, marks=pytest.mark.long) for version in range(2, schema.FORMAT_VERSION + 1))]
"""The first passes through every migration."""


def tables_of(database):
    """All that the database says of its tables but the order of their columns, and the rows that name its format."""
    with database.read() as connection:
        inspector = inspect(connection)
        return {
            name: {
                "columns": {column["name"]: repr(column) for column in inspector.get_columns(name)},
                "key": inspector.get_pk_constraint(name),
                "indexes": inspector.get_indexes(name),
                "rows": connection.exec_driver_sql(f"SELECT * FROM {name}").all(),
            }
            for name in inspector.get_table_names()
        }


def test_the_migrations_lead_to_the_schema_and_to_what_a_new_store_has(new_database):
    migrated, new = Database(new_database()), Database(new_database())
    migrated.upgrade(1)
    migrated.upgrade()
    assert migrated.format_version() == schema.FORMAT_VERSION
    with migrated.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        for name, table in schema.metadata.tables.items():
            key = inspect(connection).get_pk_constraint(name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()
    new.prepare()
    assert tables_of(new) == tables_of(migrated)


@pytest.mark.parametrize("version", FORMATS)
@pytest.mark.parametrize("way", ["upgrade", pytest.param("restore", marks=pytest.mark.long)])
def test_a_frozen_store_answers_as_it_did_and_goes_on(version, way, tmp_path, request):
    site, said = frozen.thaw(f"format-{version}", tmp_path)
    if way == "upgrade":
        site.run("db", "upgrade")
    else:
        shutil.rmtree(site.folder / "data")
        configure(site, store={"database": request.getfixturevalue("postgres").new_database()})
        site.run("restore", site.folder / "backup")
    assert_still_says(answers(site), said)
    assert "Issued 2 runs and learned 7 rounds" in site.run("replay")
    assert "sound" in site.run("verify")


def thaw_eventful(name, folder, database=None):
    site, said = frozen.thaw(f"format-1-{name}", folder, database)
    site.archive = xr.load_dataset(folder / "archive.nc")
    return site, said


@pytest.mark.long
@pytest.mark.parametrize(("name", "on_postgres"), [("tiles", False), ("tiles", True), ("network", False)])
def test_an_eventful_store_answers_as_it_did_and_learns_as_it_would_have(name, on_postgres, tmp_path, postgres):
    site, said = thaw_eventful(name, tmp_path, postgres.new_database() if on_postgres else None)
    site.run("db", "upgrade")
    assert_still_says(ask(site, said["before"]), said["before"])
    site.give_run(6, ["warm", "single"])
    site.give_truth(site.archive.observation[5:])
    site.give_run(7)
    # Since format 2, quantiles are stored to 1/200 of their 10-90% range, which is about 2 K.
    assert_still_says(ask(site, said["after"]), said["after"], ignored={"issued_at"}, abs=0.01)
    assert "sound" in site.run("verify")
    served = ask(site, said["after"])
    assert "Compacted" in configure(site, retention={"corrections": "9d", "members": "9d", "compact": True}).run(
        "prune"
    )
    assert ask(site, said["after"]) == served


def die_at_the_second_state():
    finish, calls = ArrayStore.finish, itertools.count()
    ArrayStore.finish = lambda *arguments: os.kill(os.getpid(), signal.SIGKILL) if next(calls) else finish(*arguments)


@pytest.mark.long
def test_an_upgrade_that_is_killed_loses_nothing(tmp_path, database_url):
    site, said = thaw_eventful("tiles", tmp_path, database_url)
    with forked(site, "db", "upgrade", prepare=die_at_the_second_state) as process:
        process.join(180)
    database = Database(site.settings.store.database)
    assert (process.exitcode, database.format_version()) == (-signal.SIGKILL, 1)
    database.close()
    size = Path(str(database)).stat().st_size if database.is_sqlite else None
    assert "Upgraded from format 1" in site.run("db", "upgrade")
    assert_still_says(ask(site, said["before"]), said["before"])
    assert "Deleted 0 stored items" in configure(site, retention={"corrections": "9d", "members": "9d"}).run("prune")
    assert size is None or Path(str(database)).stat().st_size < size / 3


@pytest.mark.long
def test_a_store_is_backed_up_before_its_upgrade_and_after_to_the_same_place(tmp_path):
    site, said = thaw_eventful("network", tmp_path / "site")
    first = site.run("backup", backup := tmp_path / "backup").split()[3]
    assert "0 new items" in site.run("backup", backup)
    with open_snapshot(Backup(str(backup)).root, first) as snapshot:
        assert snapshot.format_version() == 1
    site.run("db", "upgrade")
    assert "and 2 new items" in site.run("backup", backup, "--keep", 2)
    for number, name in enumerate(list_snapshots(Backup(str(backup)).root)):
        configure(site, store={"database": f"{number}.db", "arrays": f"arrays-{number}"})
        site.run("restore", backup, "--snapshot", name)
        assert "sound" in site.run("verify")
        assert_still_says(ask(site, said["before"]), said["before"])
    assert number == 1


def test_upgrade_creates_a_store_and_is_safe_to_repeat(bench):
    assert "nothing stored yet" in bench.run("status")
    assert "Created a store" in bench.run("db", "upgrade")
    assert "already" in bench.run("db", "upgrade")


def test_a_newer_store_is_refused_by_every_command(bench, tmp_path):
    with bench.store.database.write() as connection:
        connection.execute(schema.store_format.update().values(version=schema.FORMAT_VERSION + 1))
    for command in (["db", "upgrade"], ["replay"], ["status"], ["prune"], ["retry"], ["backup", tmp_path / "backup"]):
        with pytest.raises(InputError, match="newer than this AdaWeather's"):
            bench.run(*command)
    with client_of(bench) as client:
        assert "Install a newer AdaWeather" in client.get("/readyz").json()["detail"]


def test_an_older_store_is_sent_to_upgrade(lone_bench, monkeypatch):
    lone_bench.run("db", "upgrade")
    monkeypatch.setattr("adaweather.store.database.FORMAT_VERSION", schema.FORMAT_VERSION + 1)
    with pytest.raises(InputError, match="adaweather db upgrade"):
        lone_bench.run("replay")


def test_what_is_not_ours_is_left_as_it_is(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE products (price)")
    with pytest.raises(InputError, match="another program's tables"):
        Database(f"sqlite:///{tmp_path / 'other.db'}").prepare()
    (tmp_path / "notes.db").write_text("Not a database, whatever its name.")
    with pytest.raises(UnavailableError, match="not a database"):
        Database(f"sqlite:///{tmp_path / 'notes.db'}").prepare()


@pytest.mark.long
def test_an_error_never_shows_the_password(postgres):
    url = postgres.new_database().replace("postgres@", "postgres:hunter2@") + "_absent"
    with pytest.raises(UnavailableError, match="does not exist") as caught:
        Database(url).prepare()
    assert "hunter2" not in str(caught.value)
